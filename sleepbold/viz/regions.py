"""Connectivity between regions: a person's in each stage, and a group's differences."""

import re
from collections.abc import Mapping, Sequence
from itertools import groupby
from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from sleepbold.fmri.regions.atlases import lobe_of
from sleepbold.fmri.regions.settings import region_title
from sleepbold.stats.edges import as_matrix
from sleepbold.types import Array
from sleepbold.viz.style import BLUE, GREY, ORANGE, literal, new_figure

_MOST_NAMED = 24  # regions along an axis
_MOST_PANELS, _STRONGEST = 6, 10
_SHORT = {
    r" \(.*| (Gyrus|Cortex|division|part)\b": "",
    "^Left ": "L ",
    "^Right ": "R ",
    "Superior ": "Sup. ",
    "Inferior ": "Inf. ",
    "Middle ": "Mid. ",
    " anterior": " ant.",
    " posterior": " post.",
}


def _short(name: str) -> str:
    if lobe_of(name):
        for pattern, short in _SHORT.items():
            name = re.sub(pattern, short, name)
    name = region_title(name)
    return literal(name if len(name) <= 34 else f"{name[:16]}…{name[-17:]}")


def _show(axes: Axes, values: Array, names: Sequence[str], limit: float, rows: bool) -> AxesImage:
    """Draw a matrix, and name its regions or their lobes; its ``rows`` only if asked."""
    colours = colormaps["RdBu_r"].with_extremes(bad="#DDDDDD")
    image = axes.imshow(values, colours, vmin=-limit, vmax=limit, interpolation="none")
    if len(names) <= _MOST_NAMED:
        places, labels = np.arange(len(names), dtype=float), list(map(_short, names))
    elif all(map(lobe_of, names)):
        lobes = [(lobe or "", len(list(own))) for lobe, own in groupby(names, lobe_of)]
        sizes = np.array([size for _, size in lobes])
        ends = np.cumsum(sizes) - 0.5
        places, labels = ends - sizes / 2, [lobe for lobe, _ in lobes]
        for end in ends[:-1]:
            axes.axhline(end, color="black", lw=0.4)
            axes.axvline(end, color="black", lw=0.4)
    else:
        places = np.linspace(0, len(names) - 1, 12).round()
        labels = [_short(names[int(place)]) for place in places]
    axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
    axes.set_yticks(places, labels if rows else [""] * len(labels), fontsize=8)
    return image


def plot_matrices(matrices: Mapping[str, pd.DataFrame]) -> Figure:
    """Show correlations by region and region, under their titles."""
    columns = min(3, len(matrices))
    rows = -(-len(matrices) // columns)
    figure = new_figure(3.9 * rows)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for number, (title, matrix) in enumerate(matrices.items()):
        image = _show(panels[number], matrix.to_numpy(), list(matrix), 1, number % columns == 0)
        panels[number].set_title(literal(title), fontsize=10)
    for axes in panels[len(matrices) :]:
        axes.set_axis_off()
    figure.colorbar(image, ax=panels, shrink=0.7 / rows, label="Correlation (grey: no data)")
    return figure


def plot_stage_edges(table: pd.DataFrame, alpha: float = 0.05) -> Figure:
    """Show each test's matrix, and its strongest edges with their intervals.

    ``table`` has a row for each edge of each ``title``. Above the diagonal stand only the edges
    whose corrected p is below ``alpha``.
    """
    tests = [own for _, own in table.groupby(["title", "space"], sort=False)]
    ranked = sorted(range(len(tests)), key=lambda n: (tests[n]["p_corrected"].min(), n))
    shown = [tests[number] for number in sorted(ranked[:_MOST_PANELS])]
    figure = new_figure(3.9 * len(shown))
    limit = max(np.quantile(own["effect"].abs(), 0.999) for own in shown) or 1
    for own, part in zip(shown, figure.subfigures(len(shown), squeeze=False).flat, strict=True):
        left, right = part.subplots(1, 2, width_ratios=(3, 2))
        names = list(dict.fromkeys([*own["first"], *own["second"]]))
        effect, p = (as_matrix(own, name, names).to_numpy() for name in ("effect", "p_corrected"))
        hidden = np.triu(p >= alpha)
        image = _show(left, np.where(hidden, 0, effect), names, limit, rows=True)
        if len(names) > _MOST_NAMED:  # a cell is a few pixels
            left.scatter(
                *np.nonzero(np.triu(p < alpha))[::-1], 28, "none", edgecolors="black", lw=0.5
            )
        part.colorbar(image, ax=left, shrink=0.8, label="Difference (Fisher z)")
        _strongest(right, own, alpha)
        count = (
            f"{(own['p_corrected'] < alpha).sum()} of {len(own)} edges at corrected p < {alpha:g}"
        )
        title = shorten(own["title"].iloc[0], 95, placeholder="…")
        part.suptitle(literal(f"{title}: {count}"), fontsize=10)
    if len(tests) > len(shown):
        figure.suptitle(f"The {len(shown)} of {len(tests)} differences with the smallest p")
    return figure


def _strongest(axes: Axes, edges: pd.DataFrame, alpha: float) -> None:
    best = edges.sort_values(["p_corrected", "p"]).head(_STRONGEST)
    colours = np.where(
        best["p_corrected"] < alpha, np.where(best["effect"] > 0, ORANGE, BLUE), GREY
    )
    places = np.arange(len(best))
    axes.axvline(0, color="black", lw=0.5)
    axes.hlines(places, best["ci_low"], best["ci_high"], colours.tolist())
    axes.scatter(best["effect"], places, 18, colours.tolist())
    pairs = zip(best["first"], best["second"], strict=True)
    axes.set_yticks(places, [f"{_short(a)} – {_short(b)}" for a, b in pairs], fontsize=8)
    axes.invert_yaxis()
    axes.set_xlabel("Strongest edges, with uncorrected 95% CI\n(grey: not significant)", fontsize=9)
