"""Waiting for another process to get somewhere."""

import time

import pytest

# Generous, as it costs nothing until a test fails, and a first job may have kernels to compile.
PATIENCE_S = 180


def wait_for(condition, what, timeout_s=PATIENCE_S):
    """Poll `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    pause_s = 0.02
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout_s} s for {what}")
        time.sleep(pause_s)
        pause_s = min(1.3 * pause_s, 0.2)
    return outcome
