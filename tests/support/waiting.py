"""Waiting for a condition, so that no test depends on the machine's speed."""

import time

import pytest

# The one limit for every wait: polls, HTTP calls and the browser. Only a failing test reaches it.
WAIT_LIMIT_S = 300


def wait_for(condition, what):
    """Poll `condition` until it returns a true value, and return that value."""
    deadline = time.monotonic() + WAIT_LIMIT_S
    pause_s = 0.02
    while not (outcome := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {WAIT_LIMIT_S} s for {what}")
        time.sleep(pause_s)
        pause_s = min(1.3 * pause_s, 0.2)
    return outcome
