import json

import numpy as np
import pytest
from scipy.sparse import csr_array
from typer.testing import CliRunner

from cellcache.demand.statistics import mean_similarity, zipf
from cellcache.demand.synthesis.generate import generate_demand, preset_network
from cellcache.errors import InputError
from cellcache.planning.load import load_problem
from cellcache.schemas.generation import CityPreset, TownPreset
from cellcache_cli.main import app
from tests.support.data import CASES


@pytest.fixture
def generate(tmp_path):
    def run(options):
        out = tmp_path / "made.json"
        arguments = ["generate", *options.split(), "--out", str(out)]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return out

    return run


def by_number(matrix, row_ids, column_ids):
    rows, columns = (np.argsort(list(map(int, ids))) for ids in (row_ids, column_ids))
    return matrix.toarray()[rows][:, columns]


def test_the_paper_preset_is_the_papers_setting_in_the_dense_form(generate):
    document = json.loads(generate("--preset paper --similarity 0.4 --seed 3").read_text())
    demand = {key: np.array(rows) for key, rows in document["demand"].items()}
    assert (document["network"]["layout"], document["cache_size"]) == ("hexagonal", 10)
    assert demand["activity"] == pytest.approx(zipf(50, 0.4))
    assert demand["activity"] @ demand["preferences"] == pytest.approx(zipf(100, 0.6), abs=1e-9)
    assert np.allclose(np.sort(demand["locations"])[:, ::-1], zipf(7, 1))
    assert mean_similarity(csr_array(demand["preferences"])) == pytest.approx(0.4, abs=0.02)


def test_the_seed_fixes_the_document(generate):
    first, again, other = (generate(f"--sites 5 --seed {seed}").read_text() for seed in (1, 1, 2))
    assert first == again != other


def test_the_tables_of_a_sparse_preset_read_back_as_the_demand_that_was_drawn(generate):
    problem = load_problem(generate("--preset city --users 200 --files 40 --sites 12"))
    preset = CityPreset(users=200, files=40, sites=12)
    drawn, read = generate_demand(preset, preset_network(preset)), problem.demand
    assert problem.network.radio.tx_power_dbm == 46
    assert list(read.user_ids) == drawn.user_ids
    assert read.activity == pytest.approx(drawn.activity)
    preferences = by_number(read.profiles, read.user_ids, read.file_ids)
    assert np.allclose(preferences, drawn.profiles.toarray())
    places = [csr_array((d.visits.share, (d.visits.user, d.visits.site))) for d in (read, drawn)]
    assert np.allclose(places[0].toarray(), places[1].toarray())


@pytest.mark.parametrize("preset", ["paper", "town"])
def test_sectors_of_a_site_file_merge_into_sites_and_the_document_stands_alone(
    generate, tmp_path, preset
):
    sites = tmp_path / "sites.csv"
    sites.write_text("id,x_m,y_m\n007,0,0\n008,0,0\nb,90,0\nc,0,90\n")
    path = generate(f"--preset {preset} --users 30 --site-file {sites}")
    sites.unlink()
    problem = load_problem(path)
    assert problem.network.site_ids == ("007", "b", "c")
    assert set(problem.demand.visits.site) == {0, 1, 2}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--tastes 3", "--tastes: does not apply to the paper preset"),
        ("--activity-skew -1", "--activity-skew: should be greater than or equal to 0"),
        ("--similarity 0.3 --theta 0.5", "similarity or theta, not both"),
        ("--similarity 0", "out of reach"),
        ("--clusters 51", "51 clusters need at least as many users"),
        ("--users 100000", "the town and city presets are sparse"),
        ("--preset town --files 10", "only 10 files"),
    ],
)
def test_bad_settings_are_refused_and_nothing_is_written(generate, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        generate(options)
    assert not list(tmp_path.iterdir())


def test_sparse_presets_need_sites_with_positions():
    measured = load_problem(CASES / "two-cells.json").network
    with pytest.raises(InputError, match="have positions"):
        generate_demand(TownPreset(), measured)
