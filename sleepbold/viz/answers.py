"""The small figures that answer a primary question. They are a quarter as wide as a report."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleepbold.types import Array
from sleepbold.viz.style import BLUE, GREY, ORANGE, literal, new_figure

_DOTS: dict[str, Any] = {"color": GREY, "alpha": 0.7, "s": 14, "linewidths": 0}


def _panels(titles: Mapping[str, str], quantity: str) -> tuple[Figure, dict[str, Axes]]:
    """Return a panel for each region, on one scale."""
    figure = new_figure(2.3)
    figure.set_figwidth(max(2.9, 0.9 * len(titles)))
    row = figure.subplots(1, len(titles), sharey=True, squeeze=False)[0]
    for axes, title in zip(row, titles.values(), strict=True):
        axes.axhline(0, color="black", lw=0.6)
        axes.set_title(literal(textwrap.fill(title, 17)), fontsize=8.5)
        axes.tick_params(labelsize=8)
    row[0].set_ylabel(quantity, fontsize=8.5)
    return figure, dict(zip(titles, row, strict=True))


def _spread(count: int) -> Array:
    """Return sideways offsets that keep the dots of neighbouring values apart."""
    return 0.4 * (np.arange(count) * 0.618 % 1 - 0.5)


def _swarm(axes: Axes, place: float, values: pd.Series) -> None:
    axes.scatter(place + _spread(len(values)), values.sort_values(), **_DOTS)


def plot_people(
    scores: pd.DataFrame, tests: pd.DataFrame, titles: Mapping[str, str], quantity: str
) -> Figure:
    """Show each person's ``value`` in each ``region``, beside the tested mean and its interval."""
    figure, panels = _panels(titles, quantity)
    for region, axes in panels.items():
        _swarm(axes, 0, scores.loc[scores["region"] == region, "value"])
        effect, low, high = tests.set_index("region").loc[region, ["effect", "ci_low", "ci_high"]]
        axes.plot([0.45, 0.45], [low, high], color=BLUE, lw=2)
        axes.plot(0.45, effect, "o", color=BLUE)
        axes.set(xticks=[], xlim=(-0.45, 0.8))
    return figure


def plot_levels(
    scores: pd.DataFrame, titles: Mapping[str, str], quantity: str, paired: bool
) -> Figure:
    """Show each person's ``value`` by ``level``, a stage or a group, with the plain means."""
    figure, panels = _panels(titles, quantity)
    levels = list(dict.fromkeys(scores["level"]))
    for region, axes in panels.items():
        own = scores[scores["region"] == region]
        wide = own.pivot_table("value", "level", "participant_id").reindex(levels)
        places = np.arange(len(levels))
        if paired:
            axes.plot(places, wide, ".-", color=GREY, alpha=0.6, lw=0.6)
        else:
            for place, level in enumerate(levels):
                _swarm(axes, place, wide.loc[level].dropna())
        axes.plot(places, wide.mean(axis=1), "o-" if paired else "o", color=BLUE, lw=2)
        axes.set_xticks(places, [literal(textwrap.fill(str(level), 8)) for level in levels])
        axes.set_xlim(-0.5, len(levels) - 0.5)
    return figure


def plot_slopes(scores: pd.DataFrame, titles: Mapping[str, str], quantity: str) -> Figure:
    """Show each person's ``value`` against the ``covariate`` as it was tested."""
    figure, panels = _panels(titles, quantity)
    for region, axes in panels.items():
        own = scores[scores["region"] == region]
        axes.scatter(own["covariate"], own["value"], **_DOTS)
    figure.supxlabel("Covariate, centred", fontsize=8.5)
    return figure


def plot_intervals(table: pd.DataFrame, quantity: str) -> Figure:
    """Show one person's ``effect`` in each region, by its ``title``; some are ``primary``."""
    figure = new_figure(0.6 + 0.16 * len(table))
    figure.set_figwidth(2.9)
    axes, places = figure.subplots(), -np.arange(len(table))
    colours = [ORANGE if primary else GREY for primary in table["primary"]]
    axes.axvline(0, color="black", lw=0.6)
    axes.hlines(places, table["ci_low"], table["ci_high"], colors=colours, lw=1.2)
    axes.scatter(table["effect"], places, c=colours, s=14)
    axes.set_yticks(places, [literal(title[:26]) for title in table["title"]])
    axes.tick_params(labelsize=7.5)
    axes.set_xlabel(quantity, fontsize=8.5)
    return figure
