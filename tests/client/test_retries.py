import time
import tracemalloc
from email.utils import formatdate

import httpx
import pytest

from cellcache import InputError
from cellcache.client import Client, ServiceError, UnreachableError
from cellcache.client.uploads import document_body
from cellcache.schemas.demand import DemandDocument
from tests.support.proxy import LOSE_ANSWER, dead_url, unreliable_proxy
from tests.support.service import quick_problem, unique_name
from tests.support.waiting import WAIT_LIMIT_S


@pytest.fixture
def proxy(stack):
    with unreliable_proxy(stack.client) as running:
        yield running


@pytest.fixture
def via_proxy(proxy):
    with Client(proxy.url, retry_s=WAIT_LIMIT_S, timeout_s=WAIT_LIMIT_S) as client:
        yield client


def test_each_change_happens_once_though_its_answer_is_lost(client, proxy, via_proxy, tmp_path):
    def with_a_loss(call, *arguments):
        proxy.faults.append(LOSE_ANSWER)
        answer = call(*arguments)
        assert not proxy.faults
        return answer

    name, problem = unique_name(), quick_problem()
    client.put_network(name, problem["network"])
    (tmp_path / "log.csv").write_text("time,user,site,file\n2026-05-01,u,1,a\n2026-05-02,u,2,b\n")
    assert with_a_loss(via_proxy.put_demand, name, {"log": tmp_path / "log.csv"}).version == 1

    stored = {"network": name, "demand": name, "cache_size": 1}
    first = with_a_loss(via_proxy.submit_job, stored)
    assert [job.id for job in client.list_jobs(network=name)] == [first.id]

    jobs = [first, client.submit_job(stored), client.submit_job(stored)]
    policies = [client.wait(job.id).policy_id for job in jobs]
    for policy_id in policies:
        client.activate_policy(name, policy_id)
    assert with_a_loss(via_proxy.roll_back_policy, name).policy_id == policies[1]

    client.put_schedule(name, stored | {"cron": "0 3 * * *", "paused": True})
    with_a_loss(via_proxy.delete_schedule, name)
    with pytest.raises(ServiceError, match=name):
        client.delete_schedule(name)


def test_a_callers_own_idempotency_key_holds_across_calls(client):
    key = unique_name()
    first, second = (client.submit_job(quick_problem(), idempotency_key=key) for _ in range(2))
    assert first.id == second.id


def test_retry_after_is_respected(proxy, via_proxy):
    proxy.faults.append((429, {"Retry-After": "1"}))
    assert list(via_proxy.list_jobs(kind="none such")) == []
    first, second = proxy.arrivals
    assert second - first >= 1


@pytest.mark.parametrize(
    "fault",
    [
        (503, {"Retry-After": "3600"}),
        (503, {"Retry-After": formatdate(time.time() + 86400, usegmt=True)}),
        (500, {}),
        (200, {}),
        (301, {"Location": "/elsewhere"}),
    ],
    ids=["long pause", "late date", "fault", "other content", "redirect"],
)
def test_a_permanent_or_long_failure_is_not_retried(proxy, via_proxy, fault):
    proxy.faults.append(fault)
    with pytest.raises(ServiceError, match=f"{proxy.url} answered {fault[0]}") as refused:
        via_proxy.get_network("north")
    assert (refused.value.code, len(proxy.arrivals)) == ("unexpected_answer", 1)


def test_a_service_that_stays_down_is_named_without_its_password():
    with dead_url() as url, Client(url.replace("//", "//me:secret@"), retry_s=0.3) as client:
        with pytest.raises(UnreachableError, match=f"No answer from the service at {url} ") as down:
            client.get_network("north")
        assert "secret" not in str(down.value)


def test_a_file_is_streamed(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(50_000_000)
    tracemalloc.start()
    body = document_body({"log": tmp_path / "log.csv"}, DemandDocument)
    sent = sum(map(len, httpx.Request("PUT", "/", **body).stream))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert sent > 50_000_000 > 10 * peak


HEADINGS, REQUEST = "time,user,site,file\n", "2026-05-01,u,1,a\n"


def test_a_growing_log_is_sent_as_it_was_at_first(proxy, via_proxy, tmp_path, monkeypatch):
    log = tmp_path / "log.csv"
    log.write_text(HEADINGS + REQUEST)
    proxy.faults += [(503, {}), (503, {})]
    monkeypatch.setattr(time, "sleep", lambda _: log.write_text(log.read_text() + REQUEST))
    assert via_proxy.put_demand(unique_name(), {"log": log}).learning.requests == 1


@pytest.mark.parametrize("rotation", ["copytruncate", "create", "nocreate"])
def test_a_log_that_is_rotated_before_it_is_sent_is_refused(tmp_path, rotation):
    log = tmp_path / "log.csv"
    log.write_text(HEADINGS + REQUEST)
    body = document_body({"log": log}, DemandDocument)
    if rotation != "copytruncate":
        log.rename(tmp_path / "log.csv.1")
    if rotation != "nocreate":
        log.write_text(HEADINGS + REQUEST * 2 * (rotation == "create"))
    with pytest.raises(InputError, match="changed while it was sent"):
        httpx.Request("PUT", "/", **body).read()
