import json

from tests.support.data import CASES


def test_a_network_is_described_with_its_derived_plan(run_main, tmp_path):
    (tmp_path / "sites.csv").write_text("name,x,y\na,0,0\nb,90,0\nc,0,0\n")
    (tmp_path / "network.json").write_text('{"layout": "sites", "sites": "sites.csv"}')
    ended = run_main("network", tmp_path / "network.json", "--out", tmp_path / "out.json")
    assert "2, from 3 rows" in ended.stdout
    assert "a plan was derived" in ended.stderr
    masts = json.loads((tmp_path / "out.json").read_text())["masts"]
    assert [mast["channel"] for mast in masts] == ["0", "1"]


def test_a_problems_cells_are_written_as_geojson(run_main, tmp_path):
    run_main("network", CASES / "irregular.json", "--geojson", "--out", tmp_path / "map.json")
    features = json.loads((tmp_path / "map.json").read_text())["features"]
    assert [feature["geometry"]["type"] for feature in features] == ["Polygon"] * 9 + ["Point"] * 9
