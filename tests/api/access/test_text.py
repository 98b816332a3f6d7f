"""Users' text stays text, wherever the service writes it."""

import csv
import io
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families

from tests.support.nights import ok

FORMULAS = ["=1+1", "@SUM(A1)", "+cmd|x", '-2,"3"\r\n=4']
NAME = '=x"; y=<b>ü %0d%0aSet-Cookie: a'


def test_hostile_ids_and_names_stay_text_in_csv_headers_and_metrics(keyed):
    client, path = keyed.client, quote(NAME, safe="")
    sites = [{"id": site, "x_m": 70 * n, "y_m": n % 2 * 70} for n, site in enumerate(FORMULAS)]
    stored = client.put(f"/v1/networks/{path}", json={"layout": "sites", "sites": sites})
    assert ok(client.get(stored.headers["location"]))["name"] == NAME

    identity = [[float(row == column) for column in FORMULAS] for row in FORMULAS]
    demand = {"users": FORMULAS, "files": FORMULAS, "preferences": identity, "locations": identity}
    policy_id = keyed.solve({"network": NAME, "demand": demand, "cache_size": 1})["policy_id"]
    for table in ("placement", "probabilities", "sites", "users"):
        download = client.get(f"/v1/policies/{policy_id}/{table}", params={"format": "csv"})
        assert download.headers["x-content-type-options"] == "nosniff"
        _, *rows = csv.reader(io.StringIO(download.text, newline=""))
        assert {row[0] for row in rows} == {f"'{formula}" for formula in FORMULAS}
        assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row)

    ok(client.put(f"/v1/networks/{path}/active", json={"policy_id": policy_id}))
    families = text_string_to_metric_families(client.get("/metrics").text)
    assert {"network": NAME} in [sample.labels for family in families for sample in family.samples]
