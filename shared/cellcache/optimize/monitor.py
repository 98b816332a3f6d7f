"""The time limit, cancellation and progress of one solve."""

import math
import time
from collections.abc import Callable

from cellcache.errors import CancelledError
from cellcache.schemas.policy import Progress

OnProgress = Callable[[Progress], None]
IsCancelled = Callable[[], bool]


class OutOfTimeError(Exception):
    """A long step was abandoned at the time limit."""


class Monitor:
    """A method calls `expired()` between short steps, and `report()` with its progress."""

    def __init__(
        self,
        time_limit_s: float = math.inf,
        on_progress: OnProgress | None = None,
        is_cancelled: IsCancelled | None = None,
    ) -> None:
        self._started = time.perf_counter()
        self._last_check_s = self._longest_step_s = 0.0
        self._time_limit_s = self._hard_limit_s = time_limit_s
        self._on_progress = on_progress
        self._is_cancelled = is_cancelled

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining_s(self) -> float:
        return max(0.0, self._time_limit_s - self.elapsed_s)

    def reserve(self, seconds: float) -> None:
        """Expire that much earlier, to leave time for the work that follows the method."""
        self._time_limit_s = self._hard_limit_s - min(seconds, self._hard_limit_s / 2)

    def is_cancelled(self) -> bool:
        return self._is_cancelled is not None and self._is_cancelled()

    def raise_if_cancelled(self) -> None:
        if self.is_cancelled():
            raise CancelledError("The work was cancelled.")

    def raise_if_overdue(self) -> None:
        """For use within a step, which may run on into the time that is reserved."""
        self.raise_if_cancelled()
        if self.elapsed_s >= self._hard_limit_s:
            raise OutOfTimeError

    def expired(self) -> bool:
        """Whether it is time to stop. Raises `CancelledError` once the caller has cancelled.

        Where steps are long, it expires a little early, so that the last step ends in time.
        """
        self.raise_if_cancelled()
        now_s = self.elapsed_s
        self._longest_step_s = max(self._longest_step_s, now_s - self._last_check_s)
        self._last_check_s = now_s
        reserve_s = min(3 * self._longest_step_s, 0.05 * self._time_limit_s)
        return now_s + reserve_s >= self._time_limit_s

    def report_stage(self, stage: str, fraction: float | None = None) -> None:
        """Report progress outside a method. Raises `CancelledError` as `expired()` does."""
        self.expired()
        if self._on_progress is not None:
            self._on_progress(Progress(stage=stage, fraction=fraction))

    def report(self, step: int, objective: float | None, upper_bound: float | None = None) -> None:
        if self._on_progress is not None:
            self._on_progress(
                Progress(stage="solving", step=step, objective=objective, upper_bound=upper_bound)
            )
