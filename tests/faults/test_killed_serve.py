import signal
from contextlib import closing, contextmanager, suppress
from functools import partial

import psutil
import psycopg
import pytest

from cellcache_cli.supervisor.data_folder import DataFolder
from tests.faults.leases import EXTEND_ALL_LEASES, let_lost_leases_expire
from tests.faults.rig import small_problem
from tests.support.servers import query
from tests.support.serving import Serve, wait_until_gone
from tests.support.waiting import WAIT_LIMIT_S, wait_for

pytestmark = pytest.mark.server

VARIABLES = {"CELLCACHE_LEASE_S": "2", "CELLCACHE_DISPATCH_INTERVAL_S": "0.2"}


@contextmanager
def job_in_progress(serve, url):
    """A job that cannot store its policy, and so keeps running, until the block ends."""
    with closing(psycopg.connect(url)) as connection:
        connection.execute("LOCK policies IN SHARE MODE")
        location = serve.client.post("/v1/jobs", json=small_problem()).headers["Location"]
        wait_for(lambda: serve.client.get(location).json()["status"] == "running", "its start")
        yield location


def kill_the_supervisor(serve, _descendants):
    serve.process.kill()


def kill_every_process(serve, descendants):
    """Pause them all first, so that none can react to another's death."""
    for number in (signal.SIGSTOP, signal.SIGKILL):
        for process in [psutil.Process(serve.process.pid), *descendants]:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)


def test_after_kill_9_nothing_is_left_and_the_next_start_finishes_the_job(tmp_path):
    data_dir = tmp_path / "data"
    interrupted, sockets = None, None
    for kill in (kill_the_supervisor, kill_every_process, None):
        with Serve(tmp_path / "log", "--data-dir", data_dir, variables=VARIABLES) as serve:
            url = DataFolder(data_dir).read_record().urls["database_url"]
            if interrupted is None:
                query(url, EXTEND_ALL_LEASES)
            else:
                let_lost_leases_expire(partial(query, url))
                job = serve.client.get(interrupted, params={"wait": WAIT_LIMIT_S}).json()
                assert (job["status"], job["attempts"]) == ("succeeded", 2)
                assert not sockets.exists()
            if kill:
                with job_in_progress(serve, url) as interrupted:
                    sockets = DataFolder(data_dir).read_record().runtime_folder
                    descendants = serve.descendants()
                    kill(serve, descendants)
                    wait_until_gone(descendants)
