"""The coupling of spindles to slow oscillations, in a person and in the group."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle

from sleepbold.sleep.coupling import ALL, BINS
from sleepbold.stats.coupling import people_scores
from sleepbold.viz.style import CLASSES, GREY, literal, new_figure

_PHASES = {-180: "−180\ntrough", -90: "−90", 0: "0\ncrest", 90: "90", 180: "180\ntrough"}
_AROUND = {
    (1.38, 0): "0°\ncrest",
    (0, 1.25): "90° falling",
    (-1.42, 0): "180°\ntrough",
    (0, -1.25): "−90° rising",
}


def plot_coupling(measures: pd.DataFrame, histogram: pd.DataFrame, power: pd.DataFrame) -> Figure:
    """Show a person's power around the trough, and each class's phases against chance."""
    figure = new_figure(3.4)
    around, *panels = figure.subplots(1, 3, width_ratios=(1.5, 1, 1))
    count = int(power["n_oscillations"].max()) if len(power) else 0
    channel = literal(str(measures["channel"].iloc[0]))
    _power(around, power, f"Power around {count} troughs at {channel}")
    pooled = measures[measures["stage"] == ALL].set_index("trial_type")
    for axes, (kind, label, colour) in zip(panels, CLASSES, strict=True):
        bins = histogram[(histogram["stage"] == ALL) & (histogram["trial_type"] == kind)]
        row, title = pooled.loc[kind], f"No {label} spindles"
        axes.bar(bins["phase_degrees"], bins["count"], 0.9 * 360 / BINS, color=colour)
        edges = np.linspace(-180, 180, BINS + 1)
        axes.stairs(bins["chance"], edges, baseline=None, color="black", label="by chance")
        if row["n_spindles"]:
            title = (
                f"{label.title()}: {row['n_coupled']} of {row['n_spindles']} coupled, "
                f"{row['share']:.0%}\n(by chance {row['share_chance']:.0%})"
            )
        if row["locking_p"] < 0.05:
            axes.axvline(row["phase_degrees"], color=GREY, ls="--", label="preferred")
        axes.set_title(title, fontsize=10)
        axes.set_xticks(list(_PHASES), list(_PHASES.values()))
        axes.set(xlabel="Phase at the spindle's peak (°)", ylabel="Coupled spindles")
        axes.set_ylim(0, 1.3 * max(1, bins["count"].max(), bins["chance"].max()))
        axes.yaxis.get_major_locator().set_params(integer=True)
        axes.legend(frameon=True, edgecolor="none", fontsize=8, ncols=2, loc="upper center")
    return figure


def _power(axes: Axes, power: pd.DataFrame, title: str) -> None:
    if power.empty:
        axes.text(0.5, 0.5, "No slow oscillations", ha="center", va="center")
        axes.set_axis_off()
        return
    change = power.pivot_table("change", "frequency", "time").astype(float)
    limit = max(10.0, float(np.abs(change.loc[9:].to_numpy()).max()))
    picture = axes.pcolormesh(
        change.columns,
        change.index,
        change,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    axes.figure.colorbar(picture, ax=axes, label="Change of power (%)", extend="max")
    wave = power.groupby("time")["wave"].mean()
    axes.plot(wave.index, 21 + 3.5 * wave / wave.abs().max(), color="black", lw=1.2)
    axes.text(-1.9, 23.5, f"mean wave, {np.ptp(wave):.0f} µV", fontsize=8)
    axes.set(xlabel="Time from the trough (s)", ylabel="Frequency (Hz)")
    axes.set_title(title, fontsize=10)


def plot_group_coupling(coupling: pd.DataFrame, power: pd.DataFrame | None = None) -> Figure:
    """Show every person as a dot, in a row of panels for each session and task.

    The tables are the group's ``desc-coupling`` and ``desc-troughPower``.
    """
    scores = people_scores(coupling)
    units = list(scores[scores["stage"] == ALL].groupby(["session", "task"]))
    figure = new_figure(3.3 * len(units))
    rows = figure.subfigures(len(units), squeeze=False)[:, 0]
    for row, ((session, task), own) in zip(rows, units, strict=True):
        if len(units) > 1:
            names = (f"{k} {v}" for k, v in (("session", session), ("task", task)) if v)
            row.suptitle(literal(", ".join(names)), x=0, ha="left", fontweight="bold")
        around = pd.DataFrame() if power is None else power
        if len(around):
            keys = around.reindex(columns=["session", "task"]).astype(object).fillna("")
            around = around[(keys["session"] == session) & (keys["task"] == task)]
        _people(row, own, around)
    return figure


def _people(row: SubFigure, scores: pd.DataFrame, power: pd.DataFrame) -> None:
    share, circle, strength, around = row.subplots(1, 4, width_ratios=(0.55, 1.3, 0.55, 1.35))
    for place, (kind, _, colour) in enumerate(CLASSES):
        own = scores[scores["trial_type"] == kind]
        for axes, values in ((share, 100 * own["share"].dropna()), (strength, own["ppc"].dropna())):
            spread = np.linspace(-0.2, 0.2, len(values) + 2)[1:-1]
            axes.plot(place + spread, values, "o", color=colour, ms=4, alpha=0.8)
            axes.plot([place - 0.3, place + 0.3], [values.mean()] * 2, color="black")
        if len(phases := own["phase"].dropna()):
            vectors = np.exp(1j * phases.to_numpy(dtype=float))
            dots, mean = (1 - 0.1 * place) * vectors, vectors.mean()
            circle.plot(dots.real, dots.imag, "o", color=colour, ms=4, alpha=0.8)
            circle.plot([0, mean.real], [0, mean.imag], color=colour, lw=2)
    for axes, title, label in (
        (share, "Share coupled", "Points above chance"),
        (strength, "Strength", "Pairwise phase consistency"),
    ):
        axes.axhline(0, color=GREY, lw=0.8, ls=":")
        axes.set_xticks((0, 1), [name for _, name, _ in CLASSES])
        axes.set(xlim=(-0.5, 1.5), ylabel=label)
        axes.set_title(title, fontsize=10)
    circle.add_patch(Circle((0, 0), 1.1, fill=False, color=GREY, lw=0.8))
    for (x, y), text in _AROUND.items():
        circle.plot([0, 1.1 * np.sign(x)], [0, 1.1 * np.sign(y)], color=GREY, lw=0.5, ls=":")
        circle.text(x, y, text, ha="center", va="center", fontsize=9)
    circle.set(xlim=(-1.7, 1.7), ylim=(-1.4, 1.4), aspect="equal")
    circle.set_axis_off()
    circle.set_title("Preferred phase", fontsize=10)
    _power(around, power, "Mean power around the trough")
