"""Designs, time courses and responses."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series
from sleepbold.viz.style import BLUE, ORANGE, new_figure

_CARPET_ROWS = 300


def plot_design(design: pd.DataFrame, tr: float) -> Figure:
    """Show each regressor as a row over time; drifts and censored volumes share a row each."""
    rows = design.loc[:, ~design.columns.str.match("drift_|censored_|constant")].copy()
    rows["censored volumes"] = design.filter(like="censored_").sum(axis=1)
    scaled = rows / rows.abs().max().clip(lower=1e-12)
    figure = new_figure(1 + 0.19 * rows.shape[1])
    axes = figure.subplots()
    extent = (0, len(rows) * tr / 60, rows.shape[1] - 0.5, -0.5)
    picture = axes.imshow(
        scaled.T, "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="nearest", extent=extent
    )
    axes.set_yticks(range(rows.shape[1]), rows.columns, fontsize=9)
    axes.set_xlabel("Time (min)")
    figure.colorbar(picture, label="Share of the row's maximum", pad=0.01)
    return figure


def plot_carpet(series: Series, confounds: Confounds, tr: float) -> Figure:
    """Show motion over the time courses of voxels, from the bottom of the brain to its top."""
    upwards = np.argsort(np.argwhere(series.grid.mask) @ series.grid.affine[2, :3], kind="stable")
    data = series.data[:, upwards[:: max(1, len(upwards) // _CARPET_ROWS)]].astype(float)
    minutes, kept = np.arange(len(data)) * tr / 60, ~confounds.censored
    trend = np.vander(minutes, 3)
    data -= trend @ np.linalg.lstsq(trend[kept], data[kept])[0]
    figure = new_figure(4)
    motion, carpet = figure.subplots(2, sharex=True, height_ratios=(1, 3))
    motion.plot(minutes, confounds.displacement, color="black", lw=0.8)
    motion.plot(
        minutes[~kept],
        np.nan_to_num(confounds.displacement[~kept]),
        "x",
        color=ORANGE,
        label="censored",
    )
    motion.set(ylabel="Motion (mm)", ylim=(0, None))
    motion.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.9), borderpad=0)
    scores = data.T / (data[kept].std(axis=0)[:, None] + 1e-12)
    extent = (0, minutes[-1], 0, 1)
    picture = carpet.imshow(
        scores,
        "gray",
        vmin=-2.5,
        vmax=2.5,
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation="nearest",
    )
    carpet.set(xlabel="Time (min)", ylabel="Voxels, bottom to top", yticks=[])
    figure.colorbar(picture, carpet.inset_axes((1.01, 0, 0.012, 1)), label="z")
    return figure


def plot_responses(table: pd.DataFrame) -> Figure:
    """Show each region's ``effect`` by ``lag``, with two standard errors."""
    figure, regions = new_figure(2.8), table.groupby("region", sort=False)
    for axes, (region, rows) in zip(
        figure.subplots(1, len(regions), sharey=True, squeeze=False)[0], regions, strict=True
    ):
        lag, effect, error = rows["lag"], rows["effect"], 2 * rows["standard_error"]
        axes.axhline(0, color="black", lw=0.5)
        axes.axvline(0, color="black", lw=0.5)
        axes.fill_between(lag, effect - error, effect + error, color=BLUE, alpha=0.2, lw=0)
        axes.plot(lag, effect, "o-", color=BLUE)
        axes.set(xlabel="Time from the spindle's onset (s)", title=str(region).title())
    figure.axes[0].set_ylabel("BOLD (%) ± 2 SE")
    return figure
