import csv
import io

import pytest

from cellcache.planning.load import load_problem
from cellcache.planning.solve import solve
from tests.support.service import problem_in, unique_name

SITES = [str(number) for number in range(40)]
FILES = ["=1+1", "<img src=x>", "007", 'a,"b"']
PROBLEM = {
    "network": {
        "layout": "sites",
        "sites": [{"id": site, "x_m": 90 * int(site), "y_m": 0} for site in SITES]
        + [{"id": "sector/ü", "x_m": 90 * 35, "y_m": 0}],
    },
    "demand": {
        "preferences": {"user": ["u", "u", "v", "v"], "file": FILES, "weight": [4, 3, 2, 1]},
        "locations": {"user": ["u"] * 20 + ["v"] * 19, "site": SITES[:39], "weight": [1] * 39},
    },
    "cache_size": 1.5,
    "objective": {"metric": "hit"},
    "solver": {"method": "local_popularity"},
}


@pytest.fixture(scope="module")
def policy_url(stack):
    return f"/v1/policies/{stack.solve(PROBLEM)['policy_id']}"


@pytest.fixture(scope="module")
def local():
    return solve(load_problem(PROBLEM))


@pytest.mark.parametrize("table", ["probabilities", "placement"])
def test_stored_tables_are_those_of_a_local_solve(stack, policy_url, local, table):
    expected = local.to_document()[table]
    assert stack.client.get(f"{policy_url}/{table}").json() == expected

    rows = [row for row, site in enumerate(expected["site"]) if site == "35"]
    assert rows
    for site in ("35", "sector/ü"):
        one = stack.client.get(f"{policy_url}/{table}", params={"site": site}).json()
        assert one == {key: [column[row] for row in rows] for key, column in expected.items()}
    unknown = stack.client.get(f"{policy_url}/{table}", params={"site": "035"})
    assert "035" in problem_in(unknown, 404)["detail"]


def test_csv_has_the_same_rows_and_no_formula(stack, policy_url, local):
    response = stack.client.get(f"{policy_url}/probabilities", headers={"Accept": "text/csv"})
    rows = list(csv.DictReader(io.StringIO(response.text)))
    expected = local.to_document()["probabilities"]
    assert "=1+1" in expected["file"]
    assert [row["file"] for row in rows] == [name.replace("=", "'=") for name in expected["file"]]
    assert [float(row["probability"]) for row in rows] == expected["probability"]


@pytest.mark.parametrize(
    ("accept", "query", "media_type"),
    [
        ("*/*", "", "application/json"),
        ("text/csv, */*", "", "text/csv"),
        ("text/csv;q=0.5, application/json", "", "application/json"),
        ("text/html", "?format=csv", "text/csv"),
    ],
)
def test_the_format_follows_accept(stack, policy_url, accept, query, media_type):
    response = stack.client.get(f"{policy_url}/placement{query}", headers={"Accept": accept})
    assert response.headers["content-type"].startswith(media_type)


def test_utility_reads_by_user_and_by_cell(stack, policy_url, local):
    users = stack.client.get(f"{policy_url}/users").json()
    assert users == {"user": ["u", "v"], "utility": local.user_utility.tolist()}
    cells = stack.client.get(f"{policy_url}/sites").json()
    assert cells == {"site": SITES, "utility": [*local.cell_utility[:39].tolist(), None]}
    assert stack.client.get(f"{policy_url}/network").json()["masts"][35]["aliases"] == ["sector/ü"]


def test_empty_caches_give_empty_tables(stack):
    url = f"/v1/policies/{stack.solve(PROBLEM | {'cache_size': 0})['policy_id']}/placement"
    assert stack.client.get(url).json() == {"site": [], "file": []}
    assert stack.client.get(url, params={"format": "csv"}).text == "site,file\n"


def test_erasing_a_demand_leaves_its_policies_readable(stack):
    name = unique_name()
    stored = stack.client.put(f"/v1/demands/{name}", json=PROBLEM["demand"]).json()
    url = f"/v1/policies/{stack.solve(PROBLEM | {'demand': name})['policy_id']}"
    paths = (url, f"{url}/placement", f"{url}/probabilities")
    before = [stack.client.get(path).json() for path in paths]

    assert stack.client.delete(f"/v1/demands/{name}").status_code == 204

    assert [stack.client.get(path).json() for path in paths] == before
    assert stack.query("SELECT id FROM archives WHERE demand_version_id = %s", stored["id"]) == []
    assert stack.client.get(f"/v1/demands/{name}").json()["erased_at"]
    problem_in(stack.client.get(f"{url}/users"), 410)
    refused = stack.client.post("/v1/jobs", json=PROBLEM | {"demand": name})
    assert "erased" in problem_in(refused, 422)["detail"]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("/placement?sites=3", "sites: is not a known parameter; did you mean `site`?"),
        ("/placement?site=3&site=4", "site: is given more than once"),
        ("?site=3", "this route takes none"),
    ],
)
def test_no_query_parameter_is_silently_dropped(stack, policy_url, query, message):
    assert message in problem_in(stack.client.get(policy_url + query), 422)["detail"]


def test_a_misspelt_version_erases_nothing(stack):
    url = f"/v1/demands/{unique_name()}"
    stack.client.put(url, json=PROBLEM["demand"]).raise_for_status()
    problem_in(stack.client.delete(url, params={"verison": 1}), 422)
    assert stack.client.get(url).raise_for_status().json()["erased_at"] is None
