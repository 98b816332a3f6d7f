import math

import numpy as np
import pytest

from cellcache.schemas.policy import Progress
from cellcache_worker.heartbeat import MAX_POINTS, ProgressLog


@pytest.mark.parametrize("count", [1, MAX_POINTS - 1, MAX_POINTS, 10_000])
def test_history_keeps_both_ends_and_an_even_spread_between(count):
    log = ProgressLog()
    for step in range(count):
        log.report(Progress(stage="solving", objective=step))
    log.report(Progress(stage="placing", objective=-math.inf))
    progress, points = log.snapshot()
    steps = [point.objective for point in points]
    assert progress.stage == "placing"
    assert (steps[0], steps[-1]) == (0, count - 1)
    assert min(count, MAX_POINTS // 2) <= len(steps) <= MAX_POINTS
    assert len(set(np.diff(steps[:-1]))) <= 1
