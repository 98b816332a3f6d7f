"""A job's latest progress, and a bounded history of its objective and bound."""

import math
import time
from threading import Lock

from cellcache.schemas.jobs import HistoryPoint
from cellcache.schemas.policy import Progress

MAX_POINTS = 200


class ProgressLog:
    """Keeps the first report, the last one, and others spread evenly over those between."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._lock = Lock()
        self._progress = Progress(stage="starting")
        self._kept: list[HistoryPoint] = []
        self._last: HistoryPoint | None = None
        self._count = 0
        self._stride = 1

    def report(self, progress: Progress) -> None:
        with self._lock:
            self._progress = progress
            if progress.objective is None or not math.isfinite(progress.objective):
                return
            self._last = HistoryPoint(
                elapsed_s=round(time.monotonic() - self._started, 3),
                objective=progress.objective,
                upper_bound=progress.upper_bound,
            )
            if self._count % self._stride == 0:
                self._kept.append(self._last)
            self._count += 1
            if len(self._kept) == MAX_POINTS:
                self._kept = self._kept[::2]
                self._stride *= 2

    def snapshot(self) -> tuple[Progress, list[HistoryPoint]]:
        with self._lock:
            if self._last is None or self._last is self._kept[-1]:
                return self._progress, list(self._kept)
            return self._progress, [*self._kept, self._last]
