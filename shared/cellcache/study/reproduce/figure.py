"""A figure as data, and its output as a table and as an image.

Bands and whiskers reach one standard deviation between seeds.
"""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import matplotlib.figure
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from PIL import Image

from cellcache.arrays import Floats

Style = Literal["marked", "line", "dashed", "dots", "bars"]

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#56B4E9", "#E69F00", "#CC79A7", "#000000", "#888888")
_MARKERS = "os^vDP*x"
_DOTS_PER_INCH = 110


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
    """An index into the palette. By default, the series' position in its panel."""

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
    """The name of its files, without the suffix."""
    title: str
    panels: Sequence[Panel]
    columns: int = 2

    def table(self) -> pl.DataFrame:
        """A row for each point drawn."""
        return pl.concat(_rows(panel, series) for panel in self.panels for series in panel.series)


def mean_and_std(samples: ArrayLike) -> tuple[Floats, Floats]:
    """The mean over seeds, and the standard deviation between them."""
    rows = np.atleast_2d(np.asarray(samples, dtype=np.float64))
    return rows.mean(axis=0), rows.std(axis=0, ddof=min(1, len(rows) - 1))


def empirical_cdf(values: Floats, levels: Floats) -> Floats:
    """The empirical distribution function of `values` at `levels`."""
    return np.searchsorted(np.sort(values), levels, side="right") / len(values)


def _rows(panel: Panel, series: Series) -> pl.DataFrame:
    (x, x_std), (y, y_std) = mean_and_std(series.x), mean_and_std(series.y)
    return pl.DataFrame(
        {
            "panel": panel.title.replace("\n", ". "),
            "series": series.name,
            "label": pl.Series(series.labels or [None] * len(x), dtype=pl.String),
            "x": x,
            "x_std": x_std,
            "y": y,
            "y_std": y_std,
            "seeds": series.seed_count,
        }
    )


def draw(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    columns = min(figure.columns, len(figure.panels))
    rows = math.ceil(len(figure.panels) / columns)
    size = (min(12, 3 + 4 * columns), 0.9 + (3.9 if columns <= 2 else 3) * rows)
    canvas = matplotlib.figure.Figure(figsize=size, layout="constrained")
    canvas.suptitle(figure.title, parse_math=False)
    for number, panel in enumerate(figure.panels, start=1):
        _draw_panel(canvas.add_subplot(rows, columns, number), panel)
    _add_legends(canvas, 4 if columns > 1 else 3)
    image = io.BytesIO()
    canvas.savefig(image, dpi=_DOTS_PER_INCH)
    # A palette looks the same at a third of the size.
    Image.open(image).convert("RGB").quantize(dither=Image.Dither.NONE).save(path, optimize=True)


def _add_legends(canvas: matplotlib.figure.Figure, columns: int) -> None:
    """One legend below all panels if they show the same series, or else one in each panel."""
    entries = [axes.get_legend_handles_labels() for axes in canvas.axes]
    handles, names = max(entries, key=lambda entry: len(entry[1]))
    if len(names) > 1 and all(set(others) <= set(names) for _, others in entries):
        canvas.legend(handles, names, loc="outside lower center", ncols=columns, frameon=False)
        return
    for axes, (_, names) in zip(canvas.axes, entries, strict=True):
        if len(names) > 1:
            axes.legend(frameon=False, fontsize=9)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title, fontsize=10)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8e8e8")
    if panel.is_log_log:
        axes.set(xscale="log", yscale="log")
    for position, series in enumerate(panel.series):
        shade = position if series.colour is None else series.colour
        if series.style == "bars":
            _draw_bars(axes, series, _COLOURS[shade], position, len(panel.series))
        else:
            _draw_curve(axes, series, _COLOURS[shade], _MARKERS[shade])
    if panel.y_range is not None:
        axes.set_ylim(panel.y_range)


def _draw_bars(axes: Axes, series: Series, colour: str, position: int, count: int) -> None:
    (x, _), (y, y_std) = mean_and_std(series.x), mean_and_std(series.y)
    width = 0.8 / count
    bars = axes.bar(
        x + width * (position - (count - 1) / 2),
        y,
        width,
        yerr=y_std if series.seed_count > 1 else None,
        color=colour,
        label=series.name,
    )
    axes.bar_label(bars, [f"{value:.2f}" if value > 0.005 else "" for value in y], fontsize=9)
    axes.set_xticks(x, series.labels)
    axes.grid(visible=False, axis="x")
    axes.margins(y=0.1)


def _draw_curve(axes: Axes, series: Series, colour: str, marker: str) -> None:
    (x, x_std), (y, y_std) = mean_and_std(series.x), mean_and_std(series.y)
    axes.plot(
        x,
        y,
        color=colour,
        label=series.name,
        linestyle={"dashed": "--", "dots": ""}.get(series.style, "-"),
        linewidth=1.4,
        marker={"marked": marker, "dots": "."}.get(series.style, ""),
        markerfacecolor="none" if series.style == "marked" else colour,
        markersize=6 if series.style == "marked" else 4,
    )
    if np.ndim(series.x) == 2:
        axes.errorbar(x, y, y_std, x_std, fmt="none", color=colour, alpha=0.3, linewidth=1)
        _name_points(axes, series, colour)
    elif series.seed_count > 1:
        # Clipped to the range of the seeds, or a share could seem to fall below 0.
        band = np.clip([y - y_std, y + y_std], np.min(series.y, 0), np.max(series.y, 0))
        axes.fill_between(x, band[0], band[1], color=colour, alpha=0.13, linewidth=0)


def _name_points(axes: Axes, series: Series, colour: str) -> None:
    """Label the points, except those whose label would overlap the previous one."""
    points = np.column_stack([mean_and_std(series.x)[0], mean_and_std(series.y)[0]])
    gap, last = 0.12 * np.ptp(points, axis=0), np.full(2, np.inf)
    for label, point in zip(series.labels or (), points, strict=False):
        if (np.abs(point - last) > gap).any():
            axes.annotate(label, tuple(point), (6, 5), textcoords="offset points", color=colour)
            last = point
    axes.margins(0.12, 0.08)
