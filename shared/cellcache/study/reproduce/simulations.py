"""The figures of the paper's Section V, and the trials that they need."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
import polars as pl

from cellcache.arrays import Floats
from cellcache.study.reproduce.figure import Figure, Panel, Series, empirical_cdf
from cellcache.study.reproduce.trials import Outcome, Scheme, Setting, Trial

SCHEMES = {
    "Policy 1": Scheme("auto"),
    "Policy 2": Scheme("auto", 1.0),
    "Local popularity": Scheme("local_popularity"),
    "Policy 1 (Pop)": Scheme("popularity_optimized"),
    "Policy 2 (Pop)": Scheme("popularity_optimized", 1.0),
    "Femtocaching": Scheme("femtocaching"),
    "Femtocaching (UP)": Scheme("femtocaching_preferences"),
}
_AXES = {
    "similarity": "Mean preference similarity",
    "locality_skew": "Spatial locality skew",
    "activity_skew": "Activity skew",
}
_SUCCESS = Setting(metric="success")
_SUCCESS_LEVELS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Design:
    """Which values each figure's axis takes."""

    seeds: range
    sweeps: Mapping[str, Sequence[float]]
    """By the field of `Setting` that is swept."""
    fairness_weights: Sequence[float]

    def swept(self, field: str) -> list[Setting]:
        changes: list[dict[str, Any]] = [{field: value} for value in self.sweeps[field]]
        return [Setting(**change) for change in changes]

    def trials(self) -> list[Trial]:
        """All trials without duplicates, since the sweeps share the paper's setting."""
        settings = [setting for field in self.sweeps for setting in self.swept(field)]
        pairs = [(at, scheme) for at in (*settings, _SUCCESS) for scheme in SCHEMES.values()]
        pairs += [(_SUCCESS, Scheme("auto", weight)) for weight in self.fairness_weights]
        return [Trial(*pair, seed) for seed in self.seeds for pair in dict.fromkeys(pairs)]


@dataclass(frozen=True, eq=False)
class Results:
    design: Design
    outcomes: Mapping[Trial, Outcome]

    def figures(self) -> list[Figure]:
        return [*map(self._sweep, self.design.sweeps), self._success_cdf(), self._trade_off()]

    def table(self) -> pl.DataFrame:
        """A row for each solve, with its gap and why it stopped."""
        keys = {"network_utility", "min_user_utility", "gap", "termination", "solve_seconds"}
        rows = [
            {"seed": trial.seed, **trial.setting._asdict(), **trial.scheme._asdict()}
            | outcome.summary.model_dump(include=keys)
            for trial, outcome in self.outcomes.items()
        ]
        return pl.DataFrame(rows, infer_schema_length=None)

    def _samples(self, figure: str, points: Sequence[tuple[Setting, Scheme]]) -> Floats:
        """(seeds, points) One attribute of the policies' summaries."""
        read = attrgetter(figure)
        return np.array(
            [
                [read(self.outcomes[Trial(*point, seed)].summary) for point in points]
                for seed in self.design.seeds
            ]
        )

    def _sweep(self, field: str) -> Figure:
        values, settings = self.design.sweeps[field], self.design.swept(field)

        def panel(title: str, figure: str) -> Panel:
            curves = [(name, scheme, figure) for name, scheme in SCHEMES.items()]
            if (field, figure) == ("similarity", "min_user_utility"):
                curves.append(("No cache", Scheme("auto"), f"baselines.no_cache.{figure}"))
            series = [
                Series(name, values, self._samples(key, [(at, scheme) for at in settings]))
                for name, scheme, key in curves
            ]
            return Panel(title, _AXES[field], "Average rate, Mbit/s", series)

        return Figure(
            field.replace("_", "-"),
            f"Rate against {_AXES[field].lower()}",
            [panel("All requests", "network_utility"), panel("The worst user", "min_user_utility")],
        )

    def _success_cdf(self) -> Figure:
        series = []
        for name in ("Policy 1", "Policy 2"):
            trials = [Trial(_SUCCESS, SCHEMES[name], seed) for seed in self.design.seeds]
            shares = [empirical_cdf(self.outcomes[t].user_utility, _SUCCESS_LEVELS) for t in trials]
            series.append(Series(name, _SUCCESS_LEVELS, shares, "line"))
        panel = Panel("At -5 dB", "A user's success probability", "Share of users up to it", series)
        return Figure("success-cdf", "How success is spread over users", [panel])

    def _trade_off(self) -> Figure:
        def curve(name: str, schemes: list[Scheme], colour: int, labels: list[str]) -> Series:
            points = [(_SUCCESS, scheme) for scheme in schemes]
            mean, worst = (
                self._samples(k, points) for k in ("network_utility", "min_user_utility")
            )
            return Series(name, mean, worst, labels=labels, colour=colour)

        weights = self.design.fairness_weights
        optimised = [Scheme("auto", weight) for weight in weights]
        series = [curve("Optimised", optimised, 0, [f"η = {weight:g}" for weight in weights])]
        series += [
            curve(name, [scheme], colour, [])
            for colour, (name, scheme) in enumerate(SCHEMES.items())
            if scheme.method != "auto"
        ]
        panel = Panel("At -5 dB", "Success over all requests", "The worst user's success", series)
        return Figure("trade-off", "What fairness costs", [panel])
