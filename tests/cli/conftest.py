import sys
from subprocess import CompletedProcess

import pytest

from cellcache_cli.main import main


@pytest.fixture
def run_main(monkeypatch, capsys):
    """Like `run_command`, but in this process, which saves the seconds that imports take."""

    def run(*arguments, **variables):
        monkeypatch.setattr(sys, "argv", ["cellcache", *map(str, arguments)])
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        with pytest.raises(SystemExit) as exited:
            main()
        return CompletedProcess(sys.argv, exited.value.code, *capsys.readouterr())

    return run
