"""Implements `cellcache serve`: runs the API, a worker and the dispatcher as child processes."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FrameType

import httpx

from cellcache.logs import configure_logging
from cellcache.service.db.migrate import migrate
from cellcache.settings import Settings, variable_name
from cellcache_api.access.authentication import check_address
from cellcache_cli.database_errors import explained_database_errors
from cellcache_cli.listening import local_url
from cellcache_cli.supervisor.child import Child, keep_running, stop_together
from cellcache_cli.supervisor.servers import Servers, running_servers

# -P: a file in the working directory must not shadow a module.
_CELLCACHE = (sys.executable, "-P", "-m", "cellcache_cli")
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_API_START_TIMEOUT_S = 120


def run_service(
    listener: socket.socket,
    data_dir: Path,
    concurrency: int,
    on_start: Callable[[str, Servers], None],
) -> None:
    """Serve until a stop signal. Once the API answers, call `on_start` in a separate thread."""
    _exit_on_signals()
    with explained_database_errors(), running_servers(data_dir) as servers:
        configure_logging("serve", servers.settings.log_level)
        migrate(servers.settings)
        check_address(servers.settings, listener.getsockname()[0])
        processes = _service_processes(servers.settings, listener, concurrency)
        api = processes[0]
        try:
            for process in processes:
                process.start()
            servers.record(processes)
            url = local_url(listener)
            api.wait_until(lambda: _answers(url), _API_START_TIMEOUT_S)
            threading.Thread(target=on_start, args=(url, servers), daemon=True).start()
            keep_running([*servers.embedded, *processes], lambda: servers.record(processes))
        finally:
            # Stop these before the servers: a worker needs Postgres to hand its jobs back.
            stop_together(processes)


def _service_processes(
    settings: Settings, listener: socket.socket, concurrency: int
) -> list[Child]:
    urls = {variable_name(name): getattr(settings, name) for name in ("database_url", "redis_url")}
    descriptor = listener.fileno()

    def child(name: str, *options: str, pass_fds: Sequence[int] = ()) -> Child:
        command = [*_CELLCACHE, name, *options]
        return Child(name, command, environment=os.environ | urls, pass_fds=pass_fds)

    return [
        child("api", f"--descriptor={descriptor}", pass_fds=[descriptor]),
        child("worker", f"--concurrency={concurrency}"),
        child("dispatcher"),
    ]


def _answers(url: str) -> bool:
    try:
        # No TLS here, and loading the system's certificates would slow every poll.
        httpx.get(f"{url}/healthz", trust_env=False, verify=False)
    except httpx.TransportError:
        return False
    return True


def _exit_on_signals() -> None:
    def exit_cleanly(number: int, frame: FrameType | None) -> None:
        # A second Ctrl-C must not interrupt the cleanup.
        for each in _STOP_SIGNALS:
            signal.signal(each, signal.SIG_IGN)
        sys.exit(os.EX_OK)

    for number in _STOP_SIGNALS:
        under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not under_nohup:
            signal.signal(number, exit_cleanly)
