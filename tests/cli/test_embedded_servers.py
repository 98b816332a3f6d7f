import os
import stat
import subprocess
import sys

import psutil
import psycopg
import pytest

from cellcache.errors import InputError
from cellcache_cli.supervisor import postgres
from cellcache_cli.supervisor.child import Child, StartError
from cellcache_cli.supervisor.data_folder import DataFolder, runtime_folder
from cellcache_cli.supervisor.postgres import Postgres
from tests.support.servers import running_postgres

pytestmark = pytest.mark.server

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root starts Postgres as another user")
SLEEP = [sys.executable, "-S", "-c", "import signal; signal.pause()"]


def test_postgres_keeps_its_commits_through_a_kill_and_a_pid_file_that_names_another_process():
    with running_postgres() as server:
        with psycopg.connect(server.url) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7 AS number")
        server.kill()
        pid_file = server.log_path.parent / "cluster" / "postmaster.pid"
        _, *rest = pid_file.read_text().splitlines()
        owner = {"user": pid_file.stat().st_uid} if os.geteuid() == 0 else {}
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, **owner) as unrelated:
            pid_file.write_text("\n".join([str(unrelated.pid), *rest]))
            server.start()
        with psycopg.connect(server.url) as connection:
            assert connection.execute("SELECT number FROM kept").fetchall() == [(7,)]


def test_neither_server_listens_on_the_network(databases, redis_url):
    servers = [each for each in psutil.Process().children() if "python" not in each.name()]
    assert {each.name() for each in servers} >= {"postgres", "valkey-server"}
    listening = psutil.net_connections("inet")
    assert not {each.pid for each in listening} & {each.pid for each in servers}


def test_a_server_that_cannot_start_says_why(tmp_path):
    (tmp_path / "cluster").mkdir(mode=0o700)
    with runtime_folder() as sockets:
        server = Postgres(tmp_path / "cluster", sockets, tmp_path / "postgres.log")
        with pytest.raises(StartError, match=r"(?s)postgres ended.*postgresql\.conf"):
            server.start()


@as_root
def test_root_runs_postgres_from_an_installation_that_only_root_can_enter(tmp_path, monkeypatch):
    closed = tmp_path / "closed"
    closed.mkdir(mode=0o700)
    (closed / "site-packages").symlink_to(postgres._site_packages())
    monkeypatch.setattr(postgres, "_site_packages", lambda: closed / "site-packages")
    with running_postgres() as server:
        assert psutil.Process(server.pid).uids().effective != 0
    assert stat.S_IMODE(closed.stat().st_mode) == 0o700


@pytest.mark.parametrize("name", ["with space", "x" * 120])
def test_sockets_avoid_an_awkward_temporary_folder(tmp_path, monkeypatch, name):
    (tmp_path / name).mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / name))
    with runtime_folder() as folder:
        assert str(folder.parent) == "/tmp"


def test_a_data_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "data").touch()
    with pytest.raises(InputError, match="is a file"), DataFolder(tmp_path / "data").held():
        pass


@pytest.mark.parametrize(("clock_shift_s", "survives"), [(0, False), (-100, True)])
def test_the_next_start_ends_a_leftover_but_not_another_process_with_its_pid(
    tmp_path, clock_shift_s, survives
):
    folder, child = DataFolder(tmp_path), Child("leftover", SLEEP)
    child.start()
    try:
        with folder.held():
            folder.record([child])
            record = folder.read_record()
        record.processes[0].started_at += clock_shift_s
        (tmp_path / "running.json").write_text(record.model_dump_json())
        with DataFolder(tmp_path).held():
            assert child.is_running() == survives
    finally:
        child.kill()
