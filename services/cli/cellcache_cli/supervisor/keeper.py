"""The loop that starts a child again when it dies."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from cellcache_cli.supervisor.child import Child, StartError

log = logging.getLogger(__name__)

_POLL_S = 0.1
_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 10.0
# A child that ran this long was healthy, so its next restart is prompt again.
_HEALTHY_AFTER_S = 30.0


@dataclass
class _Watch:
    child: Child
    started_at: float = field(default_factory=time.monotonic)
    pause_s: float = 0.0
    restart_at: float | None = None

    def restart_if_due(self) -> bool:
        if self.child.is_running():
            return False
        if self.restart_at is None:
            self.restart_at = self._plan_restart()
        if time.monotonic() < self.restart_at:
            return False
        self.started_at, self.restart_at = time.monotonic(), None
        try:
            self.child.start()
        except (StartError, OSError) as error:
            log.error("%s could not start: %s", self.child.name, error)
        return True

    def _plan_restart(self) -> float:
        now = time.monotonic()
        was_healthy = now - self.started_at > _HEALTHY_AFTER_S
        doubled_s = min(max(2 * self.pause_s, _FIRST_PAUSE_S), _LONGEST_PAUSE_S)
        self.pause_s = _FIRST_PAUSE_S if was_healthy else doubled_s
        fields = {"exit_status": self.child.exit_status, "restart_in_s": self.pause_s}
        log.warning("%s ended", self.child.name, extra=fields)
        return now + self.pause_s


def keep_running(children: Sequence[Child], on_restart: Callable[[], None]) -> None:
    """Restart whichever child ends, until an exception such as a signal handler's stops this."""
    watches = [_Watch(child) for child in children]
    while True:
        for watch in watches:
            if watch.restart_if_due():
                on_restart()
        time.sleep(_POLL_S)


def stop_together(children: Sequence[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.await_stop()
