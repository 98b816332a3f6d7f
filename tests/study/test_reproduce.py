import numpy as np
import polars as pl
import pytest
from PIL import Image
from typer.testing import CliRunner

from cellcache.errors import InputError
from cellcache.schemas.base import FileReference
from cellcache.schemas.problem import SolverSettings
from cellcache.study.reproduce import run
from cellcache.study.reproduce.figure import Figure, Panel, Series
from cellcache.study.reproduce.plays import read_plays, synthetic_figure, top_plays
from cellcache.study.reproduce.simulations import Design
from cellcache.study.reproduce.trials import Scheme, Setting, Trial, TrialRunner
from cellcache_cli.main import app

FIGURES = {
    "utility-by-source",
    "one-cell",
    "two-cells",
    "theta",
    "data-analysis",
    "synthetic-beside-real",
    "similarity",
    "locality-skew",
    "activity-skew",
    "success-cdf",
    "trade-off",
}


def write_plays(path, counts):
    users, files = np.nonzero(counts)
    pl.DataFrame({"who": users, "what": files, "weight": counts[users, files]}).write_csv(path)
    return FileReference(path=str(path), columns={"user": "who", "file": "what"})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("figures")
    plays = write_plays(folder / "plays.txt", np.random.default_rng(0).poisson(0.5, (20, 30)))
    sweeps = {"similarity": (0.2,), "locality_skew": (0.0, 1.0), "activity_skew": (0.4,)}
    options = ["--plays", plays.path, "--column", "user=who", "--column", "file=2", "--seeds", "1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "QUICK", Design(range(2), sweeps, (0.0, 1.0)))
        # Without the short time limit, so that a slow machine finds the same policies.
        patch.setattr(run, "QUICK_SOLVER", SolverSettings(gap=0.1))
        arguments = ["reproduce", "--quick", "--out", str(folder), *options]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder


def drawn(folder, figure, **conditions):
    return pl.read_csv(folder / f"{figure}.csv").filter(**conditions)["y"].to_list()


def test_every_figure_comes_as_an_image_and_as_a_table(folder):
    assert {path.stem for path in folder.glob("*.png")} == FIGURES
    for name in FIGURES:
        with Image.open(folder / f"{name}.png") as image:
            assert len(image.getcolors()) > 16
        assert np.isfinite(pl.read_csv(folder / f"{name}.csv")["y"].to_numpy()).all()


def test_the_sources_have_the_known_rates_and_success(folder):
    rates = drawn(folder, "utility-by-source", panel="Rate")
    success = drawn(folder, "utility-by-source", panel="Success", x=-5)
    assert rates == pytest.approx([27.7707, 9.3453, 5.9563, 0.99737], rel=2e-3)
    assert success == pytest.approx([0.98865, 0.87612, 0.76895], rel=2e-3)


def test_the_two_cell_example_shows_the_known_fairest_policy(folder):
    expected = [0.7941, 0.2059, 0, 0, 0, 1]
    assert drawn(folder, "two-cells")[-6:] == pytest.approx(expected, abs=2e-3)


def test_a_sweep_shows_the_figures_of_its_solves(folder):
    solves = pl.read_csv(folder / "solves.csv").filter(
        metric="rate", method="auto", fairness_weight=1
    )
    expected = solves.sort("locality_skew")["min_user_utility"].to_list()
    assert drawn(folder, "locality-skew", panel="The worst user", series="Policy 2") == expected


def test_a_table_holds_the_mean_and_the_spread_over_seeds():
    series = Series("s", [1, 2], [[1, 10], [2, 10], [3, 10]])
    table = Figure("f", "t", [Panel("p", "x", "y", [series])]).table()
    assert table.select("x", "y", "y_std", "seeds").rows() == [(1, 2, 1, 3), (2, 10, 0, 3)]


def test_the_random_layout_differs_by_seed():
    runner = TrialRunner(SolverSettings(), random_layout=True, threads=2)
    trials = [Trial(Setting(similarity=1), Scheme("global_popularity"), seed) for seed in (0, 1)]
    first, second = runner.run(trials, lambda: None).values()
    assert abs(first.summary.objective - second.summary.objective) > 0.01


def test_only_the_most_active_users_and_their_most_played_files_are_kept(tmp_path):
    counts = np.outer(np.arange(1, 106), np.arange(1, 511))
    counts[0, 0] = 130_000  # The most of any one pair, but of a user who is left out.
    plays = top_plays(read_plays(write_plays(tmp_path / "plays.csv", counts)))
    assert np.array_equal(plays, counts[::-1, ::-1][:100, :500])


def test_the_plays_of_one_user_are_refused(tmp_path):
    with pytest.raises(InputError, match="at least two users"):
        top_plays(read_plays(write_plays(tmp_path / "plays.csv", np.ones((1, 4)))))


def test_plays_more_diverse_than_algorithm_2_can_be_get_its_nearest_fit():
    real, synthetic = synthetic_figure(np.eye(4), range(2)).panels[1].series
    assert real.name == "Real, mean 0.000"
    assert synthetic.name.startswith("Synthetic, mean 0.")
