import pytest

from tests.support.service import problem_in, quick_problem, unique_name

TOWN = {"preset": "town", "users": 40, "files": 60, "sites": 5, "files_per_user": 5, "seed": 3}


def test_a_presets_network_and_demand_fit_together(stack):
    name = unique_name()
    network = stack.client.post(f"/v1/networks/{name}/generate", json=TOWN)
    demand = stack.client.post(f"/v1/demands/{name}/generate", json=TOWN)
    assert len(network.raise_for_status().json()["masts"]) == 5
    assert stack.client.get(demand.headers["Location"]).json()["users"] == 40
    problem = {"network": name, "demand": name, "cache_size": 60, "objective": {"metric": "hit"}}
    policy = stack.client.get(f"/v1/policies/{stack.solve(problem)['policy_id']}").json()
    assert policy["objective"] == pytest.approx(1, abs=1e-3)


def test_the_papers_demand_suits_a_stored_network_and_meets_its_similarity(stack):
    name, headers = unique_name(), {"Idempotency-Key": unique_name()}
    stack.client.put(f"/v1/networks/{name}", json=quick_problem()["network"]).raise_for_status()
    route, preset = f"/v1/demands/{name}/generate", {"preset": "paper", "similarity": 0.5}
    demand, again = (
        stack.client.post(route, json=preset, params={"network": name}, headers=headers).json()
        for _ in range(2)
    )
    assert (demand["sites"], again["version"]) == (2, 1)
    assert demand["mean_similarity"] == pytest.approx(0.5, abs=0.02)
    problem_in(stack.client.post(route, json=preset, headers=headers), 422)


@pytest.mark.parametrize(
    ("preset", "query", "status", "message"),
    [
        ({"preset": "village"}, {}, 422, "'paper', 'town', 'city'"),
        ({"preset": "paper"}, {"network": "nowhere"}, 422, "No network is stored as 'nowhere'"),
        ({"preset": "town", "sites": 99_999}, {}, 413, "CELLCACHE_MAX_SITES"),
    ],
)
def test_a_preset_that_cannot_be_made_stores_nothing(stack, preset, query, status, message):
    name = unique_name()
    answer = stack.client.post(f"/v1/demands/{name}/generate", json=preset, params=query)
    assert message in problem_in(answer, status)["detail"]
    problem_in(stack.client.get(f"/v1/demands/{name}"), 404)
