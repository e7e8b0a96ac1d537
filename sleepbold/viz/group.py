"""The people's measures side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleepbold.sleep.stages import STAGES
from sleepbold.viz.style import BLUE, GREY, new_figure

_WHO = ["participant_id", "session", "task"]
_REGIONS = {
    "Precuneous Cortex": "Precuneus",
    "Frontal Medial Cortex": "Medial frontal",
    "Middle Temporal Gyrus posterior division": "Middle temporal",
    "Insular Cortex": "Insula",
    "Intracalcarine Cortex": "Visual",
    "Thalamus": "Thalamus",
}


def _by_person(axes: Axes, table: pd.DataFrame, across: str, value: str, order: list[str]) -> None:
    """Draw a line for each person and session, and their mean."""
    wide = table.fillna({"session": "", "task": ""}).pivot_table(value, across, _WHO)
    wide = wide.reindex([name for name in order if name in wide.index])
    places = np.arange(len(wide))
    if wide.size:
        axes.plot(places, wide, ".-", color=GREY, alpha=0.45, lw=0.7)
        axes.plot(places, wide.mean(axis=1), "o-", color=BLUE, lw=2)
    axes.set_xticks(
        places, [name.removeprefix("time_").removeprefix("spindle_") for name in wide.index]
    )
    axes.margins(x=0.15)


def plot_measures(sleep: pd.DataFrame, spindles: pd.DataFrame) -> Figure:
    """Show the time in each stage, and the spindles of N2."""
    figure = new_figure(3)
    first, *others = figure.subplots(1, 5, width_ratios=(2, 1, 1, 1, 1))
    _by_person(first, sleep, "measure", "value", [f"time_{stage}" for stage in STAGES])
    first.set(xlabel="Stage", ylabel="Time (min)")
    own = spindles[(spindles["channel"] == "all") & (spindles["stage"] == "N2")]
    labels = {
        "density": "Density (per min)",
        "frequency": "Frequency (Hz)",
        "amplitude": "Amplitude (µV)",
        "duration": "Duration (s)",
    }
    for axes, (column, label) in zip(others, labels.items(), strict=True):
        _by_person(axes, own, "trial_type", column, ["spindle_slow", "spindle_fast"])
        axes.set(xlabel="Spindles in N2", ylabel=label)
    return figure


def plot_coupling(table: pd.DataFrame) -> Figure:
    """Show the first seed's mean correlation with six regions, across the stages."""
    figure, seed = new_figure(3), table["seed"].iloc[0]
    own = table[table["seed"] == seed]
    for axes, (region, title) in zip(
        figure.subplots(1, 6, sharey=True), _REGIONS.items(), strict=True
    ):
        axes.axhline(0, color="black", lw=0.5)
        _by_person(axes, own[own["region"].str.endswith(region)], "stage", "effect", list(STAGES))
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Stage")
    figure.axes[0].set_ylabel(f"Seed {seed} (Fisher z)")
    return figure
