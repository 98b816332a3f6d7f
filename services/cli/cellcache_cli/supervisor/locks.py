"""File locks, which the system releases however their holder ends."""

import fcntl
import time

_RETRY_S = 0.05


def try_lock(descriptor: int, timeout_s: float) -> bool:
    """Lock the open file or folder for its holders alone, waiting up to `timeout_s`."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_RETRY_S)
        else:
            return True
