"""How a detector's scores change with its threshold."""

import pandas as pd
from matplotlib.figure import Figure

from sleepbold.viz.style import BLUE, GREEN, GREY, ORANGE, new_figure


def plot_precision_recall(curve: pd.DataFrame, chosen: float) -> Figure:
    """Show precision against sensitivity, by event and by sample, with the chosen threshold."""
    figure = new_figure(5)
    figure.set_figwidth(5.5)
    axes = figure.subplots()
    for (by, rows), colour in zip(curve.groupby("by"), (BLUE, ORANGE), strict=True):
        axes.plot(rows["sensitivity"], rows["precision"], ".-", color=colour, label=f"by {by}")
    best = curve[curve["threshold"] == chosen]
    axes.plot(best["sensitivity"], best["precision"], "ko", mfc="none", ms=11, label="chosen")
    axes.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="Sensitivity (recall)", ylabel="Precision")
    axes.legend(frameon=False, loc="lower left")
    return figure


def plot_thresholds(curve: pd.DataFrame, chosen: float, setting: str) -> Figure:
    """Show each statistic against the threshold."""
    figure = new_figure(4)
    lines = (
        ("sensitivity", "Sensitivity", BLUE, "-"),
        ("precision", "Precision", ORANGE, "-"),
        ("f1", "F1", "black", "-"),
        ("mcc", "MCC", GREEN, "--"),
        ("kappa", "κ", GREY, ":"),
    )
    for axes, (by, rows) in zip(
        figure.subplots(1, 2, sharey=True), curve.groupby("by"), strict=True
    ):
        for column, label, colour, style in lines:
            axes.plot(rows["threshold"], rows[column], style, color=colour, label=label)
        axes.axvline(chosen, color=GREY, lw=0.8, label="chosen")
        axes.set(xlabel=setting, ylim=(0, 1.02), title=f"By {by}")
    figure.axes[0].set_ylabel("Score")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure
