from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from cellcache.errors import InputError
from cellcache.readers.kinds import LOG
from cellcache.readers.values.times import parse_time
from tests.support.tables import parquet, read, refusal, warning_codes, workbook

MOMENT = datetime(2026, 3, 14, 21, 30, tzinfo=UTC)
REST = {"user": "u", "site": "s", "file": "f"}


def log(*written):
    return "time\tuser\tsite\tfile\n" + "".join(f"{value}\tu\ts\tf\n" for value in written)


def times(content, **options):
    return read(LOG, content, **options).frame["time"].to_list()


AS_TEXT = [
    "2026-03-14T21:30:00Z",
    "2026-03-14 21:30",
    "2026-03-14T22:30:00.000000000+01:00",
    "2026-03-14 16:30:00-05",
    "2026-03-15 03:00:00 +0530",
    "2026-03-14 22:30 CET",
    "2026-03-14 22:30 GMT+1",
    "2026-03-14T22:30:00+01:00[Europe/Berlin]",
    "2026-03-14 21:30:00,000",
    "2026-03-14-21.30.00.000000",
    "2026/3/14 21:30",
    "20260314T213000Z",
    "14/03/2026 21:30",
    "14.03.26 21:30",
    "14-MAR-26 09.30.00.000000 PM",
    "March 14, 2026 9:30 pm",
    "[14/Mar/2026:14:30:00 -0700]",
    "Sat Mar 14 21:30:00 +0000 2026",
]
DIGITS = ["1773523800", "1773523800000", "1773523800000000000", "1773523800.0", "202603142130"]


@pytest.mark.parametrize("written", [*AS_TEXT, *DIGITS, "20260314213000", "3/14/26 9:30:00 PM"])
def test_each_form_of_a_time(written):
    assert times(log(written)) == [MOMENT]


def test_forms_may_be_mixed_in_a_column():
    assert times(log(*AS_TEXT, *AS_TEXT)) == [MOMENT] * (2 * len(AS_TEXT))


@pytest.mark.parametrize(("unambiguous", "month"), [("13/04/2026", 4), ("04/13/2026", 3)])
def test_the_whole_column_shows_the_order_of_day_and_month(unambiguous, month):
    assert times(log(*["03/04/2026"] * 1000, unambiguous))[0].month == month


def test_ambiguous_dates_are_refused_until_the_option_settles_them():
    content = log("04/04/2026", "03/04/2026")
    assert refusal(LOG, content).startswith(
        "upload, row 3, column time: '03/04/2026' may be 03 April 2026 or 04 March 2026, "
        'and no other row tells; set "date_order"'
    )
    assert times(content, date_order="day_first")[1].month == 4
    assert times(content, date_order="month_first")[1].month == 3


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["13/04/2026", "04/13/2026"], "row 3, column time: '04/13/2026' has the month first, but"),
        (["26/03/14", "26/03/15"], "may be 26 March 2014 or 14 March 2026"),
        (["03042026"], 'set "date_order"'),
        (["260314213000"], 'set "time_format"'),
        (["2026-03-14", "2026-02-30"], "row 3, column time: '2026-02-30' is not a time"),
        (["13/04/2026", "soon"], "row 3, column time: 'soon' is not a time"),
        (["20260314", "20260315", "20261345"], "row 4, column time: '20261345' is not a time"),
        (["1773523800", "1773523801", "0"], "row 4, column time: '0' is out of scale"),
        (["2026-03-14 09:30 IST"], "is not a time"),
        (["21:30:00"], "is not a time"),
    ],
)
def test_an_ambiguous_time_is_refused(written, message):
    assert message in refusal(LOG, log(*written))


def test_a_pattern_or_unit_may_be_given():
    assert times(log("260314213000"), time_format="%y%m%d%H%M%S") == [MOMENT]
    pattern = "%d %m %Y %H%M%S.%f"
    assert times(log("14 03 2026 213000.5"), time_format=pattern)[0].microsecond == 500_000
    assert times(log("1500"), time_format="epoch_ms")[0].timestamp() == 1.5
    assert "does not fit time_format '%Q'" in refusal(LOG, log("x"), time_format="%Q")


@pytest.mark.parametrize(
    ("written", "expected"),
    [("46095.895833333", MOMENT), ("90", datetime(1970, 1, 1, 0, 1, 30, tzinfo=UTC))],
)
def test_small_numbers_are_read_with_a_warning(written, expected):
    table = read(LOG, log(written))
    assert (table.frame["time"][0], warning_codes(table)) == (expected, ["time_guessed"])


def test_the_zone_applies_to_times_without_an_offset_also_when_clocks_change():
    content = log("2026-03-14 22:30", "2026-03-14 21:30Z", "2026-03-29 02:30", "2026-10-25 02:30")
    found = [f"{moment:%H:%M}" for moment in times(content, time_zone="Europe/Berlin")]
    assert found == ["21:30", "21:30", "01:30", "00:30"]
    assert "is no IANA zone" in refusal(LOG, content, time_zone="../etc")


@pytest.mark.parametrize(
    "content",
    [
        "date,time,user,site,file\n14/03/2026,21:30:00,u,s,f\n",
        "Date,Time,user,site,file\n20260314,213000,u,s,f\n",
        "2026-03-14,21:30,u,s,f\n",
        workbook(a=[["date", "time", *REST], [date(2026, 3, 14), time(21, 30), *REST.values()]]),
        workbook(a=[["time", *REST], [MOMENT.replace(tzinfo=None), *REST.values()]]),
        parquet(pl.DataFrame({"time": [MOMENT.astimezone(ZoneInfo("Asia/Tokyo"))], **REST})),
        parquet(pl.DataFrame({"date": [MOMENT.date()], "time": [MOMENT.time()], **REST})),
        parquet(pl.DataFrame({"time": [1773523800000], **REST})),
        parquet(pl.DataFrame({"time": [20260314213000], **REST})),
    ],
    ids=range(9),
)
def test_typed_times_and_dates_in_a_column_of_their_own(content):
    assert times(content) == [MOMENT]


def test_a_single_time():
    assert parse_time("2026-03-14 22:30", place="until", time_zone="Europe/Rome") == MOMENT
    assert parse_time(MOMENT.date(), place="until") == MOMENT - timedelta(hours=21.5)
    assert parse_time(1773523800, place="until") == MOMENT
    with pytest.raises(InputError, match="until: '03/04/2026' is not a clear time"):
        parse_time("03/04/2026", place="until")
