"""A figure as data, from which both its image and its table are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from cellcache.arrays import Floats

Style = Literal["marked", "line", "dashed", "dots", "bars"]


@dataclass(frozen=True, eq=False)
class Series:
    """`x` and `y` are (points,), or (seeds, points) where they differ from seed to seed."""

    name: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "marked"
    labels: Sequence[str] | None = None
    """What each point stands for, where `x` doesn't say."""
    colour: int | None = None
    """A place in the palette. Without it, the series' place in its panel."""

    @property
    def seed_count(self) -> int:
        return len(np.atleast_2d(self.y))


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    is_log_log: bool = False
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Figure:
    name: str
    """Its files' name, without the suffix."""
    title: str
    panels: Sequence[Panel]
    columns: int = 2

    def table(self) -> pl.DataFrame:
        """A row for each point drawn."""
        return pl.concat(_rows(panel, series) for panel in self.panels for series in panel.series)


def mean_and_spread(samples: ArrayLike) -> tuple[Floats, Floats]:
    """The mean over seeds, and the standard deviation between them."""
    rows = np.atleast_2d(np.asarray(samples, dtype=np.float64))
    return rows.mean(axis=0), rows.std(axis=0, ddof=min(1, len(rows) - 1))


def share_up_to(values: Floats, levels: Floats) -> Floats:
    """The empirical distribution function of `values` at `levels`."""
    return np.searchsorted(np.sort(values), levels, side="right") / len(values)


def _rows(panel: Panel, series: Series) -> pl.DataFrame:
    (x, x_spread), (y, y_spread) = mean_and_spread(series.x), mean_and_spread(series.y)
    return pl.DataFrame(
        {
            "panel": panel.title.replace("\n", ". "),
            "series": series.name,
            "label": pl.Series(series.labels or [None] * len(x), dtype=pl.String),
            "x": x,
            "x_std": x_spread,
            "y": y,
            "y_std": y_spread,
            "seeds": series.seed_count,
        }
    )
