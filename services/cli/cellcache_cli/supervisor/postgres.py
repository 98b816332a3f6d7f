"""An embedded Postgres 16."""

import os
import shutil
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import psycopg

from cellcache_cli.supervisor.child import Child, StartError
from cellcache_cli.supervisor.locks import try_lock
from cellcache_cli.supervisor.postgres_install import Account, binaries_for

_USER = "cellcache"
_PORT = 5432  # Only names the socket file.
_START_TIMEOUT_S = 600  # Recovery after a crash replays up to a gigabyte of log.
_PREDECESSOR_TIMEOUT_S = 30
_OPTIONS = {
    "listen_addresses": "",
    "port": str(_PORT),
    "max_connections": "200",
    "timezone": "UTC",
    "log_timezone": "UTC",
    "log_checkpoints": "off",
    # Statements and the details of errors quote rows, and so subscribers.
    "log_min_error_statement": "panic",
    "log_error_verbosity": "terse",
    # Unlike the default, this leaves nothing in /dev/shm after a kill.
    "dynamic_shared_memory_type": "mmap",
}


class Postgres(Child):
    """Keeps its data in `cluster`, and listens on a unix socket alone under `runtime_folder`.

    Without `durable`, commits survive a kill but not a power cut.
    """

    stop_signal = signal.SIGINT  # Postgres's "fast" shutdown: it does not wait for clients.
    orphan_signal = signal.SIGQUIT  # Its "immediate" one, which ends the backends too.
    stop_timeout_s = 60.0

    def __init__(
        self, cluster: Path, runtime_folder: Path, log_path: Path, *, durable: bool = True
    ) -> None:
        super().__init__("postgres", log_path=log_path)
        self._cluster = cluster
        self._durable = durable
        self._account = Account.for_cluster(cluster)
        self._socket_folder = runtime_folder / "postgres"
        self._socket_folder.mkdir(mode=0o700)
        if self._account:
            self._account.give(self._socket_folder)
            runtime_folder.chmod(0o711)
        self._binaries = binaries_for(self._account, runtime_folder / "binaries")
        self.url = self.url_of("postgres")

    def url_of(self, database: str) -> str:
        host = quote(str(self._socket_folder))
        return f"postgresql://{_USER}@/{database}?host={host}&port={_PORT}"

    def start(self) -> None:
        if not self._cluster.exists():
            self._create_cluster()
        options = {**_OPTIONS, "unix_socket_directories": f'"{self._socket_folder}"'}
        if not self._durable:
            options["fsync"] = "off"
        with self._sole_use_of(self._cluster) as descriptor:
            # These name a pid, which may since have gone to another process.
            (self._cluster / "postmaster.pid").unlink(missing_ok=True)
            (self._socket_folder / f".s.PGSQL.{_PORT}.lock").unlink(missing_ok=True)
            arguments = [f"--{name}={value}" for name, value in options.items()]
            self._run("postgres", self._cluster, descriptor, arguments)
        self.wait_until(self._answers, _START_TIMEOUT_S)

    def _create_cluster(self) -> None:
        """Made under another name, so that an interrupted first start leaves no half cluster."""
        draft = self._cluster.with_suffix(".new")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        arguments = [f"--username={_USER}", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        arguments += ["--no-instructions", "--data-checksums" if self._durable else "--no-sync"]
        with self._sole_use_of(draft) as descriptor:
            self._run("initdb", draft, descriptor, arguments)
        self.wait_until(lambda: self.exit_status == 0, _START_TIMEOUT_S)
        draft.rename(self._cluster)

    @contextmanager
    def _sole_use_of(self, cluster: Path) -> Iterator[int]:
        """A locked descriptor. Every backend inherits it, so the lock lasts as long as any does."""
        descriptor = os.open(cluster, os.O_RDONLY)
        try:
            if not try_lock(descriptor, _PREDECESSOR_TIMEOUT_S):
                raise StartError(f"an earlier Postgres still uses {cluster}; stop it first")
            if self._account:
                self._account.give(cluster)
            yield descriptor
        finally:
            os.close(descriptor)

    def _run(self, program: str, cluster: Path, descriptor: int, arguments: list[str]) -> None:
        # Through the descriptor, the account reaches a cluster under folders closed to it.
        shortcut = Path(f"/proc/self/fd/{descriptor}")
        path = shortcut if self._account and shortcut.exists() else cluster
        self._spawn(
            [self._binaries / program, "-D", path, *arguments],
            cwd=self._socket_folder,
            env={"PATH": os.defpath, "LC_ALL": "C", "TZ": "UTC"},
            pass_fds=[descriptor],
            **(self._account.popen_options if self._account else {}),
        )

    def _answers(self) -> bool:
        try:
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True
