import os
import shutil
import signal
import socket
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.serving import Serve, run_command, wait_until_gone
from tests.support.waiting import wait_for

pytestmark = pytest.mark.server

PARTS = ("postgres", "valkey-server", "api", "worker", "dispatcher")
NOBODY = 65534


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    closed = tmp_path_factory.mktemp("serve") / "closed to others"
    closed.mkdir(mode=0o700)
    return closed / "Zoë's data"


@pytest.fixture(scope="module")
def serve(data_dir):
    log_path = data_dir.parent / "serve.log"
    with Serve(log_path, "--data-dir", data_dir, "--example") as running:
        running.wait_for_output("Ctrl-C")
        yield running


def test_the_example_is_solved_through_the_api_and_shown_beside_the_baselines(serve):
    (job,) = serve.client.get("/v1/jobs").json()["items"]
    policy = serve.client.get(f"/v1/policies/{job['policy_id']}").json()
    assert policy["objective"] > policy["baselines"]["local_popularity"]["objective"]
    assert "local popularity" in serve.output().lower().replace("_", " ")
    assert f"/v1/policies/{job['policy_id']}" in serve.output()


def test_no_folders_permissions_are_loosened(serve, data_dir):
    for folder in (data_dir.parent, data_dir, data_dir / "postgres"):
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_a_second_serve_on_the_same_folder_is_refused_and_harms_nothing(serve, data_dir):
    second = run_command("serve", "--port", 0, "--data-dir", data_dir)
    assert second.returncode == 2
    assert f"in use by another cellcache (pid {serve.process.pid})" in second.stderr
    assert serve.client.get("/v1/jobs").is_success


def test_every_part_that_dies_is_started_again(serve):
    killed = {name: serve.part(name) for name in PARTS}
    for process in killed.values():
        process.kill()
    wait_until_gone(killed.values())
    wait_for(lambda: all(serve.part(name) for name in PARTS), "new parts")
    serve.wait_until_ready()
    assert len(serve.client.get("/v1/jobs").json()["items"]) == 1


def test_ctrl_c_leaves_nothing_behind(serve):
    """It ends the shared `serve`, so it comes last of the tests that use it."""
    processes = serve.descendants()
    sockets = Path(serve.part("valkey-server").cwd()).parent
    serve.process.send_signal(signal.SIGINT)
    assert serve.process.wait() == 0
    wait_until_gone(processes)
    assert not sockets.exists()
    assert "Traceback" not in serve.output()


def test_with_both_urls_set_it_uses_those_servers(tmp_path, blank_database_url, redis_url):
    variables = {"CELLCACHE_DATABASE_URL": blank_database_url, "CELLCACHE_REDIS_URL": redis_url}
    with Serve(tmp_path / "log", "--data-dir", tmp_path / "data", variables=variables) as serve:
        serve.wait_until_ready()
        assert serve.client.get("/v1/jobs").json()["items"] == []
        assert serve.part("postgres") is None
    assert not (tmp_path / "data").exists()


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = run_command("serve", "--port", port, "--data-dir", tmp_path / "data")
    assert refused.returncode == 2
    assert refused.stderr.startswith(f"Error: --port: {port} is in use")


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run as an ordinary user")
def test_an_ordinary_user_can_serve(tmp_path):
    # Root's own interpreter may lie where nobody else can reach it.
    python = shutil.which(f"python3.{sys.version_info.minor}", path=os.defpath) or sys.executable
    account = {"user": NOBODY, "group": NOBODY, "extra_groups": [], "cwd": "/"}
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        os.chown(home, NOBODY, NOBODY)
        paths = [path for path in sys.path if not path.startswith(sys.base_prefix)]
        variables = {"HOME": home, "XDG_DATA_HOME": "", "PYTHONPATH": os.pathsep.join(paths)}
        if not _can_import([python, "-c", "import cellcache_cli, psutil"], variables, account):
            pytest.skip("only root can reach this checkout or its Python")
        command = (python, "-m", "cellcache_cli")
        with Serve(tmp_path / "log", command=command, variables=variables, **account) as serve:
            serve.wait_until_ready()
            assert {process.uids().effective for process in serve.descendants()} == {NOBODY}
        assert Path(home, ".local/share/cellcache/postgres/PG_VERSION").exists()


def _can_import(command, variables, account):
    try:
        return subprocess.run(command, env=variables, **account).returncode == 0
    except PermissionError:
        return False
