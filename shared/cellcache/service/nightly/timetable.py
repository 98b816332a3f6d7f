"""Cron expressions in a time zone. Each time at which a schedule is due is called a slot."""

import zoneinfo
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

from cronsim import CronSim, CronSimError

from cellcache.errors import InputError

_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
}
_FORM = "give minute, hour, day of the month, month and day of the week, such as `30 2 * * *`"


@dataclass(frozen=True)
class Timetable:
    """A cron expression, read on one time zone's clock.

    A fixed time of day occurs once on both days when daylight saving changes. A skipped time
    occurs just after the change, and a repeated time on its first pass. With `*` in the minute or
    the hour, every moment at which the clock shows a matching time is a slot.
    """

    cron: str
    time_zone: str

    def check(self, now: datetime) -> None:
        if self.time_zone not in _zone_names():
            raise InputError("time_zone", "should be an IANA zone, such as Europe/Berlin or UTC")
        # With a sixth field, for seconds, cronsim skips or repeats a run when clocks change.
        if len(self._expression.split()) != 5:
            raise InputError("cron", f"should have five fields; {_FORM}")
        try:
            first = self.next_slot(now)
        except CronSimError as error:
            raise InputError("cron", f"has a {str(error).lower()}; {_FORM}") from None
        except (AssertionError, TypeError, ValueError):
            raise InputError("cron", f"can't be read; {_FORM}") from None
        if first is None:
            raise InputError("cron", "names a day that never comes")

    def slots_after(self, moment: datetime) -> Iterator[datetime]:
        """Yield the slots in UTC, where the times within a repeated hour compare correctly."""
        for local in CronSim(self._expression, self.local(moment)):
            # Started within a repeated hour, cronsim yields that hour's first pass again.
            if (slot := local.astimezone(UTC)) > moment:
                moment = slot
                yield slot

    def next_slot(self, moment: datetime) -> datetime | None:
        return next(self.slots_after(moment), None)

    def local(self, moment: datetime) -> datetime:
        return moment.astimezone(zoneinfo.ZoneInfo(self.time_zone))

    def in_words(self) -> str:
        return CronSim(self._expression, datetime.now(UTC)).explain()

    @property
    def _expression(self) -> str:
        return _SHORTHANDS.get(self.cron.strip().lower(), self.cron)


@cache
def _zone_names() -> set[str]:
    """Return the IANA zones, without `localtime`, which differs from machine to machine."""
    return zoneinfo.available_timezones() - {"localtime"}
