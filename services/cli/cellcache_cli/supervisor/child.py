"""Child processes that end with their parent, and the loop that restarts them when they die."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cellcache.errors import CellcacheError

log = logging.getLogger(__name__)

_PR_SET_PDEATHSIG = 1
_QUOTED_LOG_LINES = 5
_START_POLL_S = 0.02
_RESTART_POLL_S = 0.1
_MIN_BACKOFF_S = 0.25
_MAX_BACKOFF_S = 10.0
# A child that ran this long was healthy, so its restart backoff begins at the minimum again.
_HEALTHY_AFTER_S = 30.0


class StartError(CellcacheError):
    """A process of the service could not start."""


class Child:
    """Runs `command` in a session of its own, so that Ctrl-C reaches only the supervisor.

    Start it from a long-lived thread: Linux sends `orphan_signal` when the starting thread ends.
    """

    stop_signal = signal.SIGTERM
    orphan_signal = signal.SIGKILL
    stop_timeout_s = 20.0

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path] = (),
        *,
        environment: Mapping[str, str] | None = None,
        log_path: Path | None = None,
        pass_fds: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.log_path = log_path
        self._command = command
        self._options = {"env": environment, "pass_fds": pass_fds}
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self.is_running() else None

    @property
    def exit_status(self) -> int | None:
        """Negative if a signal ended it, and None while it runs."""
        return self._process.poll() if self._process else None

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self._spawn(self._command, **self._options)

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.send_signal(self.stop_signal)
            self._process.send_signal(signal.SIGCONT)

    def await_stop(self) -> None:
        """Give it `stop_timeout_s` to end, then kill what is left of it."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(self.stop_timeout_s)
            self.kill()

    def stop(self) -> None:
        self.ask_to_stop()
        self.await_stop()

    def kill(self) -> None:
        """Kill it and the processes that it started."""
        # Once the child has been reaped, its pid may belong to an unrelated process.
        if self._process and self.is_running():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def wait_until(self, is_ready: Callable[[], bool], timeout_s: float) -> None:
        deadline = time.monotonic() + timeout_s
        while not is_ready():
            if not self.is_running():
                raise self._start_error(f"ended with status {self.exit_status}")
            if time.monotonic() > deadline:
                raise self._start_error(f"did not answer within {timeout_s:g} s")
            time.sleep(_START_POLL_S)

    def _spawn(self, command: Sequence[str | Path], **options: Any) -> None:
        self.kill()
        with self.log_path.open("ab") if self.log_path else nullcontext() as output:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=end_with_parent(self.orphan_signal),
                **options,
            )

    def _start_error(self, what_happened: str) -> StartError:
        message = f"{self.name} {what_happened}"
        if self.log_path:
            lines = self.log_path.read_text(errors="replace").splitlines()[-_QUOTED_LOG_LINES:]
            message = "\n".join([f"{message}. {self.log_path} ends:", *lines])
        return StartError(message)


def end_with_parent(orphan_signal: signal.Signals) -> Callable[[], None] | None:
    """A `preexec_fn` that has Linux signal the child when this process dies, even by SIGKILL."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    parent = os.getpid()

    def request_signal() -> None:
        prctl(_PR_SET_PDEATHSIG, int(orphan_signal))
        if os.getppid() != parent:
            os._exit(1)

    return request_signal


@dataclass
class _Restarter:
    """Restarts one child, with exponential backoff if it keeps dying."""

    child: Child
    started_at: float = field(default_factory=time.monotonic)
    backoff_s: float = 0.0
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
        doubled_s = min(max(2 * self.backoff_s, _MIN_BACKOFF_S), _MAX_BACKOFF_S)
        self.backoff_s = _MIN_BACKOFF_S if was_healthy else doubled_s
        fields = {"exit_status": self.child.exit_status, "restart_in_s": self.backoff_s}
        log.warning("%s ended", self.child.name, extra=fields)
        return now + self.backoff_s


def keep_running(children: Sequence[Child], on_restart: Callable[[], None]) -> None:
    """Restart each child that ends. Only an exception, as from a signal handler, ends the loop."""
    restarters = [_Restarter(child) for child in children]
    while True:
        for restarter in restarters:
            if restarter.restart_if_due():
                on_restart()
        time.sleep(_RESTART_POLL_S)


def stop_together(children: Sequence[Child]) -> None:
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.await_stop()
