import json
import os
import shutil
from uuid import uuid4

import numpy as np
import pytest

from cellcache import InputError
from cellcache.client import Client, JobFailedError, ServiceError, connection
from cellcache.example import example_folder
from tests.support.reactive_sites import ReactiveOperator
from tests.support.service import quick_problem, slow_problem, unique_name

ODD_SITES = ["..", "a/b?c#d", "Mühle 50%"]


def test_a_documents_files_are_found_beside_it_and_uploaded(client, tmp_path):
    """Two of them have one name, and the third is named in the long form."""
    problem = json.loads((example_folder() / "problem.json").read_text())
    for key in ("preferences", "locations"):
        (tmp_path / key).mkdir()
        shutil.copy(example_folder() / f"{key}.csv", tmp_path / key / 'Größe "1".csv')
        problem["demand"][key] = f'{key}/Größe "1".csv'
    (tmp_path / "no_suffix").write_text((example_folder() / "sites.csv").read_text())
    problem["network"]["sites"] = {"path": "no_suffix", "separator": ","}
    problem |= {"objective": {"metric": "hit"}, "solver": {"method": "local_popularity"}}
    (tmp_path / "problem.json").write_text(json.dumps(problem))
    stages = []
    job = client.wait(client.submit_job(tmp_path / "problem.json").id, on_progress=stages.append)
    assert stages[-1].stage == "succeeded"
    assert len(client.get_placement(job.policy_id).file) == 24 * 20
    assert len(client.get_csv(job.policy_id, "users").splitlines()) == 1 + 240


def test_a_mapping_may_hold_arrays_and_paths(client, tmp_path):
    (tmp_path / "pins.csv").write_text("site,file\n*,2\n")
    problem = quick_problem(constraints={"pinned": tmp_path / "pins.csv"})
    problem["demand"]["preferences"] = np.array(problem["demand"]["preferences"])
    policy_id = client.wait(client.submit_job(problem).id).policy_id
    assert client.get_probabilities(policy_id, site="1").file == ["2"]


def test_a_refusal_carries_the_services_message(client):
    with pytest.raises(ServiceError, match="did you mean `cache_size`") as refused:
        client.submit_job(quick_problem(cache_sise=1))
    error = refused.value
    assert (error.status, error.code, error.place) == (422, "invalid_input", "cache_sise")
    assert error.request_id


def test_what_cannot_be_sent_is_refused_by_the_client(client, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for sites, message in [("absent.csv", "no such file"), ("pipe", "a pipe"), ("", "a folder")]:
        with pytest.raises(InputError, match=message):
            client.put_network("never", {"sites": tmp_path / sites})
    for name in ("", "north/active"):
        with pytest.raises(InputError, match="is not a valid name"):
            client.get_network(name)


def test_a_wait_that_times_out_leaves_the_job_alone(client):
    job = client.submit_job(slow_problem())
    with pytest.raises(TimeoutError, match=r"after 0\.1 s"):
        client.wait(job.id, timeout_s=0.1)
    assert not client.get_job(job.id).has_ended
    client.cancel_job(job.id)
    with pytest.raises(JobFailedError, match="was cancelled") as ended:
        client.wait(job.id)
    assert ended.value.job.status == "cancelled"


def test_sites_of_any_name_get_their_manifests_and_report(client):
    name = f"{unique_name()} ü.?#"
    sites = [{"id": site, "x_m": 90 * number, "y_m": 0} for number, site in enumerate(ODD_SITES)]
    client.put_network(name, {"layout": "sites", "sites": sites})
    demand = {"files": ["a", "b"], "preferences": [[2, 1]], "locations": [[1, 1, 1]]}
    problem = {"network": name, "demand": demand, "solver": {"method": "global_popularity"}}
    small, large = (
        client.wait(client.submit_job(problem | {"cache_size": size}).id).policy_id
        for size in (1, 2)
    )
    client.activate_policy(name, small, if_active="none")
    with pytest.raises(ServiceError, match="Nothing was changed"):
        client.activate_policy(name, large, if_active=uuid4())
    client.activate_policy(name, large, if_active=small)
    for site in ODD_SITES:
        assert client.get_manifest(name, site).files.file == ["a", "b"]
        assert client.get_site_changes(name, site, since=small).fetch.file == ["b"]
        assert client.report_contents(name, site, {"a", "b"}).state == "done"
    assert client.get_rollout(name).is_complete
    assert client.roll_back_policy(name, if_active=large).policy_id == small


def test_a_list_goes_on_past_its_first_page(client, monkeypatch):
    monkeypatch.setattr(connection, "_PAGE_SIZE", 2)
    name, problem = unique_name(), quick_problem()
    client.put_network(name, problem["network"])
    made = [client.submit_job(problem | {"network": name}).id for _ in range(3)]
    assert [job.id for job in client.list_jobs(network=name)] == made[::-1]


def test_a_bad_address_or_key_is_refused_without_showing_the_key(stack):
    with pytest.raises(InputError, match="should be an address such as"):
        Client(stack.url.removeprefix("http://"))
    with pytest.raises(InputError, match=r"^key: should be plain ASCII, on one line$"):
        Client(stack.url, "secret\nsecret")


def test_a_site_gets_its_prefill_and_reports_both_tiers(client, stack):
    operator = ReactiveOperator(stack)
    free = operator.problem(reactive={"pinned_share": 0}, objective={"fill_price": 0})
    policy = client.get_policy(client.wait(client.submit_job(free).id).policy_id)
    assert (policy.settings["objective"]["fill_price"], policy.reactive.pinned_size) == (0, 0)
    client.activate_policy(operator.name, policy.id)
    prefill = client.get_manifest(operator.name, "west").prefill.file
    assert prefill == client.get_prefill(policy.id, site="west").file != []
    client.report_contents(operator.name, "west", [], reactive_files=reversed(prefill))
    assert operator.get("sites/west/contents")["reactive_files"] == prefill[::-1]
    with pytest.raises(TypeError, match="reactive_files"):
        client.report_contents(operator.name, "west", [], reactive_files="a")
