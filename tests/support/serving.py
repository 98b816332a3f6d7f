"""`cellcache serve` as a user starts it."""

import os
import re
import subprocess
import sys
from contextlib import suppress

import httpx
import psutil

from cellcache_cli.supervisor.child import Child, end_with_parent
from tests.support.waiting import WAIT_LIMIT_S, wait_for

CELLCACHE = (sys.executable, "-m", "cellcache_cli")


def run_command(*arguments, **variables):
    command = [*CELLCACHE, *map(str, arguments)]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


class Serve:
    """Runs `cellcache serve` for the length of a `with` block."""

    def __init__(self, log_path, *arguments, command=CELLCACHE, variables=None, **options):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "serve", "--port", "0", "--concurrency", "1", *map(str, arguments)],
                env=os.environ | (variables or {}),
                stdout=log,
                stderr=log,
                preexec_fn=end_with_parent(Child.orphan_signal),
                **options,
            )
        self.client = httpx.Client(timeout=WAIT_LIMIT_S, trust_env=False)

    def __enter__(self):
        try:
            self.client.base_url = self.wait_for_output(r"serving at (\S+)")[1]
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        self.process.terminate()
        self.process.wait()
        print(self.output())

    def output(self):
        return self._log_path.read_text()

    def wait_for_output(self, pattern):
        def found():
            assert self.process.poll() is None, self.output()
            return re.search(pattern, self.output())

        return wait_for(found, f"serve to print {pattern}")

    def wait_until_ready(self):
        wait_for(lambda: self.client.get("/readyz").is_success, "the service to be ready")

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def part(self, name):
        """The process of "api", "worker", "dispatcher", "postgres" or "valkey-server", if alive."""
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if is_alive(child) and name in (child.name(), *child.cmdline()):
                    return child
        return None


def is_alive(process):
    """A zombie counts as dead: in a container, the first process may never reap orphans."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_gone(processes):
    wait_for(lambda: not any(map(is_alive, processes)), f"the end of {processes}")
