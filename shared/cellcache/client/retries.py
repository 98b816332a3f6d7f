"""When to send a request again."""

import random
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

import httpx

PASSING_STATUSES = (429, 502, 503, 504)

_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 10


class Retries:
    """The pauses between one request's tries. The time allowed counts from its first failure."""

    def __init__(self, allowed_s: float) -> None:
        self.count = 0
        self._allowed_s = allowed_s
        self._first_failure_at: float | None = None
        self._pause_s = _FIRST_PAUSE_S

    def pause(self, response: httpx.Response | None) -> bool:
        """Sleep until the next try. False, and at once, if that would come too late."""
        now = time.monotonic()
        if self._first_failure_at is None:
            self._first_failure_at = now
        # At random, so that all sites don't come back in the same instant.
        pause_s = max(self._pause_s * random.uniform(0.5, 1), _asked_pause_s(response))
        if now - self._first_failure_at + pause_s > self._allowed_s:
            return False
        time.sleep(pause_s)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self.count += 1
        return True


def _asked_pause_s(response: httpx.Response | None) -> float:
    """`Retry-After` holds seconds or, from some proxies, a date."""
    asked = "" if response is None else response.headers.get("Retry-After", "")
    if asked.isascii() and asked.isdecimal():
        return float(asked)
    with suppress(ValueError):
        return parsedate_to_datetime(asked).timestamp() - time.time()
    return 0
