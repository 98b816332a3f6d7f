"""The paper's analysis of play counts, and the synthetic preferences that are fitted to them."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from cellcache.arrays import Floats, Offsets
from cellcache.demand.statistics import fit_mandelbrot_zipf, mean_similarity, zipf
from cellcache.demand.synthesis.algorithm2 import Synthesis, algorithm2, theta_for_similarity
from cellcache.errors import InputError
from cellcache.readers.kinds import PREFERENCES
from cellcache.readers.read import read_table
from cellcache.readers.sources import local_files
from cellcache.readers.table import Table
from cellcache.schemas.base import FileReference
from cellcache.schemas.generation import PaperPreset
from cellcache.study.reproduce.figure import Figure, Panel, Series, Style, empirical_cdf

USER_COUNT, FILE_COUNT = 100, 500
_THETAS = np.linspace(0, 1, 21)
_SIMILARITIES = np.linspace(0, 1, 101)


def read_plays(source: FileReference) -> Table:
    return read_table(source, PREFERENCES, place="plays", files=local_files(Path.cwd()))


def top_plays(table: Table) -> Floats:
    """(users, files) The most active users' counts for their most played files, both sorted."""
    counts = csr_array((table.numbers("weight"), (table.codes("user"), table.codes("file"))))
    counts = counts[_top(counts.sum(axis=1), USER_COUNT)]
    counts = counts[:, _top(counts.sum(axis=0), FILE_COUNT)]
    plays = counts[_top(counts.sum(axis=1), USER_COUNT)].toarray()
    if min(plays.shape) < 2:
        raise InputError(table.name, "needs plays by at least two users, of at least two files")
    return np.asarray(plays)


def plays_figure(plays: Floats) -> Figure:
    return Figure(
        "data-analysis",
        f"Play counts of the {len(plays)} most active users, for their top {plays.shape[1]} files",
        [
            _fitted("Popularity", "File rank", plays.sum(axis=0)),
            _fitted("Activity", "User rank", plays.sum(axis=1)),
        ],
    )


def theta_figure(plays: Floats | None, seeds: range) -> Figure:
    preset = PaperPreset()
    laws = {
        "The paper's setting": (
            zipf(preset.files, preset.popularity_skew),
            zipf(preset.users, preset.activity_skew),
        )
    }
    if plays is not None:
        laws["The play counts"] = _marginals(plays)
    series = [
        Series(name, _THETAS, [_similarities(made) for made in _syntheses(*law, seeds)])
        for name, law in laws.items()
    ]
    panel = Panel("Algorithm 2, at a given popularity and activity", "θ", "Mean similarity", series)
    return Figure("theta", "Similarity against θ", [panel])


def synthetic_figure(plays: Floats, seeds: range) -> Figure:
    """Synthetic preferences with the data's popularity, activity and mean similarity."""
    target = mean_similarity(csr_array(plays))
    syntheses = _syntheses(*_marginals(plays), seeds)
    thetas = [theta_for_similarity(synthesis, target, tolerance=1) for synthesis in syntheses]
    synthetic = np.array([made(theta) for made, theta in zip(syntheses, thetas, strict=True)])
    synthetic *= plays.sum(axis=1, keepdims=True)
    reached = np.mean([mean_similarity(csr_array(rows)) for rows in synthetic])
    cosines = [
        Series(f"Real, mean {target:.3f}", _SIMILARITIES, _cosine_cdf(plays), "line"),
        Series(
            f"Synthetic, mean {reached:.3f} at θ = {np.mean(thetas):.2f}",
            _SIMILARITIES,
            [_cosine_cdf(rows) for rows in synthetic],
            "dashed",
        ),
    ]
    return Figure(
        "synthetic-beside-real",
        "Algorithm 2's preferences beside the real ones",
        [
            _two_users(plays, synthetic),
            Panel("All pairs of users", "Cosine similarity", "Share of pairs up to it", cosines),
        ],
    )


def _top(weights: Floats, count: int) -> Offsets:
    return np.argsort(-weights, kind="stable")[: min(count, np.count_nonzero(weights))]


def _marginals(plays: Floats) -> tuple[Floats, Floats]:
    return plays.sum(axis=0) / plays.sum(), plays.sum(axis=1) / plays.sum()


def _syntheses(popularity: Floats, activity: Floats, seeds: range) -> list[Synthesis]:
    return [algorithm2(popularity, activity, np.random.default_rng(seed)) for seed in seeds]


def _similarities(synthesis: Synthesis) -> list[float]:
    return [mean_similarity(csr_array(synthesis(theta))) for theta in _THETAS]


def _fitted(title: str, x_label: str, counts: Floats) -> Panel:
    fit, ranks = fit_mandelbrot_zipf(counts), np.arange(1, len(counts) + 1)
    name = f"Mandelbrot-Zipf: skew {fit.skew:.2f}, plateau {fit.plateau:.2f}"
    fitted = zipf(len(counts), fit.skew, fit.plateau)
    series = [
        Series("Real", ranks, np.sort(counts)[::-1] / counts.sum(), "dots"),
        Series(f"{name}, misfit {fit.misfit:.1%}", ranks, fitted, "line"),
    ]
    return Panel(title, x_label, "Share of plays", series, is_log_log=True)


def _two_users(plays: Floats, synthetic: Floats) -> Panel:
    """The users a tenth and nine tenths of the way down the ranking by activity."""
    series = []
    for colour, share in enumerate((0.1, 0.9)):
        user = max(1, round(share * len(plays))) - 1
        for kind, counts in (("real", plays[None, user]), ("synthetic", synthetic[:, user])):
            ranked = np.sort(counts)[:, ::-1]
            # A logarithmic axis cannot show 0, and a synthetic tail goes far below one play.
            ranked = ranked[:, np.median(ranked, axis=0) >= plays[plays > 0].min()]
            ranks = np.arange(1, ranked.shape[1] + 1)
            style: Style = "dots" if kind == "real" else "dashed"
            series.append(Series(f"User {user + 1}, {kind}", ranks, ranked, style, colour=colour))
    means = np.concatenate([np.asarray(curve.y).mean(axis=0) for curve in series])
    labels = "Two users' preferences", "The user's own file rank", "Plays"
    return Panel(*labels, series, is_log_log=True, y_range=(means.min() / 2, means.max() * 3))


def _cosine_cdf(rows: Floats) -> Floats:
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    cosines = (units @ units.T)[np.triu_indices(len(rows), 1)]
    return empirical_cdf(cosines.clip(max=1), _SIMILARITIES)
