"""The controls of one run, and of everyone."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sleepbold.controls.movements import STEP, EEGMovements
from sleepbold.controls.words import recall_by_size
from sleepbold.types import Array
from sleepbold.viz.style import BLUE, GREY, ORANGE, literal, new_figure

_PHASE_BINS = 10
_COLOURS = {"passed": BLUE, "failed": ORANGE, "undecided": GREY}
_OF_EVERYONE = {
    "lag_volumes": ("Lag (volumes)", 0.0),
    "spindle_recall": ("Spindles found", 1.0),
    "spindle_amplitude": ("Spindle amplitude kept", 1.0),
    "slow_wave_amplitude": ("Slow wave amplitude kept", 1.0),
    "sham_positives": ("Sham voxels at p < 0.05", 0.05),
}
"""Each one's heading, and its ideal value."""
_MOST_NAMED = 40


@dataclass(frozen=True)
class Clocks:
    """What the lag between EEG and BOLD is read from."""

    moved: EEGMovements
    displacement: Array
    tr: float
    evidence: pd.Series
    """What `lag_evidence` returns."""


def plot_controls(
    table: pd.DataFrame, phases: Mapping[str, Array], clocks: Clocks | None = None
) -> Figure:
    """Show a run's movements in both recordings, its recall by size, and its spindles' phases.

    ``phases`` has, by the name of a cycle, the share of it at which each spindle peaks.
    """
    figure = new_figure(5 if clocks else 2.6)
    axes = figure.subplot_mosaic("MML;R01" if clocks else "R01")
    if clocks:
        _movements(axes["M"], axes["L"], clocks)
    _recall(axes["R"], table)
    cycles = [(name, own) for name, own in phases.items() if len(own)]
    for place in range(2):
        if place < len(cycles):
            _phases(axes[str(place)], *cycles[place])
        else:
            axes[str(place)].set_axis_off()
    return figure


def _movements(course: Axes, lags: Axes, clocks: Clocks) -> None:
    course.plot(clocks.displacement, color=BLUE, lw=1, label="BOLD")
    top = max(0.5, np.nanmax(clocks.displacement))
    events = clocks.moved.events
    steps = events["kind"] == STEP
    for own, marker, label in (
        (events[steps], "v", "EEG: step"),
        (events[~steps], "|", "EEG: burst"),
    ):
        if len(own):
            height = np.full(len(own), 1.12 * top)
            course.plot(own["onset"] / clocks.tr, height, marker, color=ORANGE, label=label)
    course.set(xlabel="Volume", ylabel="Displacement (mm)", ylim=(0, 1.22 * top))
    course.set_title("Head movements", loc="left", fontsize=10)
    course.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3, frameon=False, fontsize=9)
    lags.vlines(clocks.evidence.index, 0, clocks.evidence / np.log(10), color=BLUE, lw=2)
    lags.axvline(0, color=GREY, lw=0.8, ls=":")
    lags.set(xlabel="Volumes that the EEG is later", ylabel="log₁₀ likelihood ratio")
    lacking = ": none" * (not clocks.evidence.any())
    lags.set_title(f"Evidence for each lag{lacking}", loc="left", fontsize=10)


def _recall(axes: Axes, table: pd.DataFrame) -> None:
    sizes = recall_by_size(table)
    places = np.arange(len(sizes))
    axes.vlines(places, sizes["low"], sizes["high"], color=BLUE, lw=1)
    axes.plot(places, sizes["value"], "o-", color=BLUE, clip_on=False)
    axes.set_xticks(places, sizes["size"])
    axes.set(ylim=(0, 1), xlabel="µV from peak to peak", ylabel="Share found")
    axes.set_title("Added spindles" + ": none were sought" * sizes.empty, loc="left", fontsize=10)


def _phases(axes: Axes, cycle: str, phases: Array) -> None:
    axes.hist(phases, _PHASE_BINS, range=(0, 1), color=BLUE, rwidth=0.9)
    axes.axhline(len(phases) / _PHASE_BINS, color=GREY, ls="--", lw=1)
    axes.set(xlabel=f"Share of the {cycle}'s cycle", ylabel="Spindles", xlim=(0, 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_title(f"Spindles by {cycle} (dashed: chance)", loc="left", fontsize=10)


def plot_everyone(table: pd.DataFrame) -> Figure:
    """Show each run's main controls with their intervals, from the group's ``desc-controls``."""
    parts = [table["participant_id"].astype(str)]
    for column, key in (("session", "ses"), ("task", "task"), ("run", "run")):
        if table[column].nunique() > 1:
            parts.append(table[column].map(f" {key}-{{}}".format, na_action="ignore").fillna(""))
    names = pd.Series(["".join(row) for row in zip(*parts, strict=True)], table.index)
    places, runs = pd.factorize(names)
    shown = [name for name in _OF_EVERYONE if (table["control"] == name).any()]
    figure = new_figure(1.3 + 0.22 * min(len(runs), _MOST_NAMED))
    panels = figure.subplots(1, max(1, len(shown)), sharey=True, squeeze=False)[0]
    for axes, control in zip(panels, shown, strict=False):
        heading, ideal = _OF_EVERYONE[control]
        axes.axvline(ideal, color="black", lw=1, ls=":")
        for verdict, colour in _COLOURS.items():
            own = ((table["control"] == control) & (table["verdict"] == verdict)).to_numpy()
            rows, marker = table[own], "X" if verdict == "failed" else "o"
            axes.hlines(places[own], rows["low"], rows["high"], color=colour, lw=1)
            axes.plot(rows["value"], places[own], marker, color=colour, ms=5, label=verdict)
            for place in places[own][rows["value"].isna()]:
                where = axes.get_yaxis_transform()
                axes.text(0.03, place, verdict, color=colour, size=7, va="center", transform=where)
        low, high = axes.get_xlim()
        least = {0.0: (-2.0, 2.0), 1.0: (0.0, 1.05)}.get(ideal, (0.0, 0.15))
        axes.set_xlim(min(low, least[0]), max(high, least[1]))
        axes.set_title(heading, fontsize=10)
    step = -(-len(runs) // _MOST_NAMED)
    panels[0].set_yticks(range(0, len(runs), step), map(literal, runs[::step]), fontsize=8)
    panels[0].set_ylim(len(runs) - 0.5, -0.5)
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
