"""The data folder: the embedded database, the servers' logs, and a record of what is running."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from pydantic import BaseModel, ValidationError

from cellcache.errors import CellcacheError, InputError
from cellcache_cli.supervisor.child import Child

_RUNTIME_PREFIX = "cellcache-run-"
# A socket's path must fit in 104 bytes on macOS, and Celery's URLs can't hold every character.
_MAX_TEMP_PATH_LENGTH = 50
_LOCK_TIMEOUT_S = 1
_LOCK_RETRY_S = 0.05
_LEFTOVER_TIMEOUT_S = 10


class FolderInUseError(CellcacheError):
    """Another process holds the data folder."""


class RecordedProcess(BaseModel):
    pid: int
    started_at: float
    orphan_signal: int


class RunRecord(BaseModel):
    """Lets other commands reach a running `serve`, and the next one clean up after a crash."""

    pid: int
    runtime_folder: Path
    urls: dict[str, str] = {}
    processes: list[RecordedProcess] = []


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().resolve()
        self.cluster = self.path / "postgres"
        self._record_path = self.path / "running.json"
        self._record: RunRecord | None = None

    @contextmanager
    def held(self) -> Iterator[Path]:
        """Lock the folder, clean up after a killed predecessor, and yield a folder for sockets."""
        descriptor = self._open()
        try:
            if not try_lock(descriptor, _LOCK_TIMEOUT_S):
                raise self._in_use_error()
            self._clear_leftovers()
            with runtime_folder() as folder:
                self._record = RunRecord(pid=os.getpid(), runtime_folder=folder)
                try:
                    self.record()
                    yield folder
                finally:
                    self._record_path.unlink(missing_ok=True)
        finally:
            os.close(descriptor)

    def record(self, children: Iterable[Child] = (), **urls: str) -> None:
        """Record the running `children`, and the embedded servers' `urls`."""
        assert self._record is not None, "the folder is not held"
        self._record.urls.update(urls)
        self._record.processes = [found for child in children if (found := _identify(child))]
        temporary = self._record_path.with_suffix(".new")
        temporary.write_text(self._record.model_dump_json(indent=2))
        temporary.replace(self._record_path)

    def log_of(self, server: str) -> Path:
        return self.path / f"{server}.log"

    def read_record(self) -> RunRecord | None:
        try:
            return RunRecord.model_validate_json(self._record_path.read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def _open(self) -> int:
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except FileExistsError:
            raise InputError("--data-dir", f"{self.path} is a file; name a folder") from None
        except OSError as error:
            raise InputError("--data-dir", f"cannot make {self.path}: {error.strerror}") from None
        if not os.access(self.path, os.R_OK | os.W_OK | os.X_OK):
            raise InputError("--data-dir", f"this user cannot write to {self.path}; name another")
        return os.open(self.path, os.O_RDONLY)

    def _in_use_error(self) -> FolderInUseError:
        record = self.read_record()
        holder = f"another cellcache (pid {record.pid})" if record else "another cellcache"
        return FolderInUseError(f"{self.path} is in use by {holder}; stop it, or use --data-dir")

    def _clear_leftovers(self) -> None:
        """End a predecessor's processes. They survive it on macOS, and on Linux if paused."""
        if (record := self.read_record()) is None:
            return
        for recorded in record.processes:
            _end_leftover(recorded)
        if record.runtime_folder.name.startswith(_RUNTIME_PREFIX):
            shutil.rmtree(record.runtime_folder, ignore_errors=True)


@contextmanager
def runtime_folder() -> Iterator[Path]:
    """A private folder for sockets, with a short and plain path that any account can reach."""
    parent = Path(tempfile.gettempdir())
    is_plain = str(parent).isascii() and str(parent).replace("/", "").replace("_", "").isalnum()
    is_reachable = os.geteuid() != 0 or all(
        folder.stat().st_mode & 0o001 for folder in (parent, *parent.parents)
    )
    if not (is_plain and is_reachable and len(str(parent)) <= _MAX_TEMP_PATH_LENGTH):
        parent = Path("/tmp")
    with tempfile.TemporaryDirectory(prefix=_RUNTIME_PREFIX, dir=parent) as folder:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            # systemd-tmpfiles skips a locked folder when it removes old temporary files.
            try_lock(descriptor, timeout_s=0)
            yield Path(folder)
        finally:
            os.close(descriptor)


def _identify(child: Child) -> RecordedProcess | None:
    if (pid := child.pid) is None:
        return None
    try:
        started_at = psutil.Process(pid).create_time()
    except psutil.Error:
        return None
    return RecordedProcess(pid=pid, started_at=started_at, orphan_signal=child.orphan_signal)


def _end_leftover(recorded: RecordedProcess) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(recorded.pid)
        # The pid may since have been reused by an unrelated process.
        if process.create_time() != recorded.started_at or process.status() == psutil.STATUS_ZOMBIE:
            return
        descendants = process.children(recursive=True)
        process.send_signal(recorded.orphan_signal)
        process.resume()
        psutil.wait_procs([process], _LEFTOVER_TIMEOUT_S)
        for descendant in descendants:
            with suppress(psutil.Error):
                descendant.kill()


def try_lock(descriptor: int, timeout_s: float) -> bool:
    """Take an exclusive lock within `timeout_s`. The system releases it when its holders end."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_LOCK_RETRY_S)
        else:
            return True
