"""The time limit, cancellation and progress of one solve."""

import math
import time
from collections.abc import Callable

from cellcache.errors import CancelledError
from cellcache.formats.documents.policy import Progress

OnProgress = Callable[[Progress], None]
IsCancelled = Callable[[], bool]


class Monitor:
    """A method asks `expired()` between short steps, and tells `report()` how it is doing."""

    def __init__(
        self,
        time_limit_s: float = math.inf,
        on_progress: OnProgress | None = None,
        is_cancelled: IsCancelled | None = None,
    ) -> None:
        self._started = time.perf_counter()
        self._time_limit_s = time_limit_s
        self._on_progress = on_progress
        self._is_cancelled = is_cancelled

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._started

    @property
    def remaining_s(self) -> float:
        return max(0.0, self._time_limit_s - self.elapsed_s)

    def is_cancelled(self) -> bool:
        return self._is_cancelled is not None and self._is_cancelled()

    def expired(self) -> bool:
        """Whether time is up. Raises `CancelledError` once the caller has cancelled."""
        if self.is_cancelled():
            raise CancelledError("The work was cancelled.")
        return self.remaining_s == 0

    def report(self, step: int, objective: float | None, upper_bound: float | None = None) -> None:
        if self._on_progress is not None:
            self._on_progress(
                Progress(stage="solving", step=step, objective=objective, upper_bound=upper_bound)
            )
