"""A child process that can be started again, and that does not outlive its parent."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellcache.errors import CellcacheError

_PR_SET_PDEATHSIG = 1
_QUOTED_LOG_LINES = 5
_POLL_S = 0.02


class StartError(CellcacheError):
    """A part of the service could not start."""


class Child:
    """Runs `command` in a session of its own, so that Ctrl-C reaches only the supervisor.

    Start it from a thread that lasts: Linux ties the child's life to that thread's.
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
        """Negative for a signal, and None while it runs."""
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
        # Once it has been seen to end, its pid may go to a stranger.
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
            time.sleep(_POLL_S)

    def _spawn(self, command: Sequence[str | Path], **options: Any) -> None:
        self.kill()
        log = self.log_path.open("ab") if self.log_path else None
        try:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=end_with_parent(self.orphan_signal),
                **options,
            )
        finally:
            if log:
                log.close()

    def _start_error(self, what_happened: str) -> StartError:
        message = f"{self.name} {what_happened}"
        if self.log_path:
            lines = self.log_path.read_text(errors="replace").splitlines()[-_QUOTED_LOG_LINES:]
            message = "\n".join([f"{message}. {self.log_path} ends:", *lines])
        return StartError(message)


def end_with_parent(orphan_signal: signal.Signals) -> Callable[[], None] | None:
    """A `preexec_fn` by which Linux signals the child when this process dies, even by kill -9."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    parent = os.getpid()

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, int(orphan_signal))
        if os.getppid() != parent:
            os._exit(1)

    return arrange
