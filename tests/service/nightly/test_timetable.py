from datetime import UTC, datetime, timedelta
from itertools import takewhile

import pytest

from cellcache.errors import InputError
from cellcache.service.nightly.timetable import Timetable

SPRING = datetime(2026, 3, 28, 23, tzinfo=UTC)
AUTUMN = datetime(2026, 10, 24, 22, tzinfo=UTC)
"""Midnight in Berlin, two or three hours before its clocks change."""


def polled(timetable, start, hours):
    """The slots that a scheduler finds if it starts anew every ten minutes."""
    moments = [start + timedelta(minutes=10 * step) for step in range(6 * hours)]
    slots = [timetable.next_slot(moment) for moment in moments]
    assert all(slot > moment for slot, moment in zip(slots, moments, strict=True))
    return sorted({slot for slot in slots if slot <= start + timedelta(hours=hours)})


@pytest.mark.parametrize(
    ("cron", "start", "expected"),
    [
        ("30 2 * * *", SPRING, ["03:00+0200"]),
        ("30 2 * * *", AUTUMN, ["02:30+0200"]),
        ("0,30 2,3 * * *", SPRING, ["03:00+0200", "03:30+0200"]),
        ("0,30 2,3 * * *", AUTUMN, ["02:00+0200", "02:30+0200", "03:00+0100", "03:30+0100"]),
        (
            "30 * * * *",
            SPRING,
            ["00:30+0100", "01:30+0100", "03:30+0200", "04:30+0200", "05:30+0200"],
        ),
        (
            "30 * * * *",
            AUTUMN,
            ["00:30+0200", "01:30+0200", "02:30+0200", "02:30+0100", "03:30+0100"],
        ),
    ],
)
def test_slots_on_the_days_when_clocks_change(cron, start, expected):
    timetable = Timetable(cron, "Europe/Berlin")
    slots = polled(timetable, start, hours=5)
    assert [timetable.local(slot).strftime("%H:%M%z") for slot in slots] == expected


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_a_frequent_schedule_keeps_its_pace_as_clocks_change(start):
    slots = polled(Timetable("*/15 * * * *", "Europe/Berlin"), start, hours=5)
    assert slots == [start + timedelta(minutes=15 * step) for step in range(1, 21)]


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/New_York", "America/Santiago", "Australia/Lord_Howe"]
)
@pytest.mark.parametrize("cron", ["0 0 * * *", "45 1 * * *", "15 2 * * *", "30 23 * * *"])
def test_a_nightly_schedule_has_one_slot_on_each_local_date_of_a_year(zone, cron):
    timetable = Timetable(cron, zone)
    local = map(timetable.local, timetable.slots_after(datetime(2025, 12, 30, tzinfo=UTC)))
    dates = [slot.date() for slot in takewhile(lambda slot: slot.year < 2027, local)]
    of_the_year = [date for date in dates if date.year == 2026]
    assert len(of_the_year) == len(set(of_the_year)) == 365


@pytest.mark.parametrize(
    "cron",
    ["", "2:30", "0 30 2 * * *", "61 * * * *", "0 0 30 2 *", "0 0 * * 1#2/2", "0 0 */31 2 1#5"],
)
def test_a_cron_expression_that_is_malformed_or_never_due_is_refused(cron):
    with pytest.raises(InputError, match=r"^cron: "):
        Timetable(cron, "UTC").check(SPRING)


@pytest.mark.parametrize("zone", ["Berlin", "Europe", "+01:00", "localtime", ""])
def test_only_iana_zones_are_taken(zone):
    with pytest.raises(InputError, match=r"^time_zone: "):
        Timetable("@daily", zone).check(SPRING)
