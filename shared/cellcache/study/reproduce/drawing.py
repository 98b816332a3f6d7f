"""Figures as images. Bands and whiskers reach one standard deviation between seeds."""

import io
import math
from pathlib import Path

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

from cellcache.study.reproduce.figure import Figure, Panel, Series, mean_and_spread

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#56B4E9", "#E69F00", "#CC79A7", "#000000", "#888888")
_MARKERS = "os^vDP*x"
_DOTS_PER_INCH = 110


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
    """One below all panels where they show the same series, or else one in each that needs it."""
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
    for place, series in enumerate(panel.series):
        shade = place if series.colour is None else series.colour
        if series.style == "bars":
            _draw_bars(axes, series, _COLOURS[shade], place, len(panel.series))
        else:
            _draw_curve(axes, series, _COLOURS[shade], _MARKERS[shade])
    if panel.y_range is not None:
        axes.set_ylim(panel.y_range)


def _draw_bars(axes: Axes, series: Series, colour: str, place: int, count: int) -> None:
    (x, _), (y, spread) = mean_and_spread(series.x), mean_and_spread(series.y)
    width = 0.8 / count
    bars = axes.bar(
        x + width * (place - (count - 1) / 2),
        y,
        width,
        yerr=spread if series.seed_count > 1 else None,
        color=colour,
        label=series.name,
    )
    axes.bar_label(bars, [f"{value:.2f}" if value > 0.005 else "" for value in y], fontsize=9)
    axes.set_xticks(x, series.labels)
    axes.grid(visible=False, axis="x")
    axes.margins(y=0.1)


def _draw_curve(axes: Axes, series: Series, colour: str, marker: str) -> None:
    (x, x_spread), (y, spread) = mean_and_spread(series.x), mean_and_spread(series.y)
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
        axes.errorbar(x, y, spread, x_spread, fmt="none", color=colour, alpha=0.3, linewidth=1)
        _name_points(axes, series, colour)
    elif series.seed_count > 1:
        # Cut off where no seed went, or a share could seem to fall below 0.
        band = np.clip([y - spread, y + spread], np.min(series.y, 0), np.max(series.y, 0))
        axes.fill_between(x, band[0], band[1], color=colour, alpha=0.13, linewidth=0)


def _name_points(axes: Axes, series: Series, colour: str) -> None:
    """Label the points, but for those whose label would run into the last one."""
    points = np.column_stack([mean_and_spread(series.x)[0], mean_and_spread(series.y)[0]])
    gap, last = 0.12 * np.ptp(points, axis=0), np.full(2, np.inf)
    for label, point in zip(series.labels or (), points, strict=False):
        if (np.abs(point - last) > gap).any():
            axes.annotate(label, tuple(point), (6, 5), textcoords="offset points", color=colour)
            last = point
    axes.margins(0.12, 0.08)
