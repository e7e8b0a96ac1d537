"""Design matrices and statistical maps."""

from collections.abc import Mapping

import nibabel as nib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from nilearn.plotting import plot_stat_map

from sleepbold.fmri.atlas import template
from sleepbold.viz.style import new_figure

_SLICES = (-18, -4, 8, 28, 44, 60)  # mm; the first crosses the hippocampus, the third the thalamus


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


def plot_maps(
    maps: Mapping[str, nib.Nifti1Image], threshold: float, limit: float, unit: str
) -> Figure:
    """Show one row of axial slices per map, on one colour scale from ``-limit`` to ``limit``."""
    brain = template().slicer[::2, ::2, ::2]
    anatomy = np.asarray(brain.dataobj, dtype=np.float32)
    background = nib.Nifti1Image(np.where(anatomy > 0, anatomy, anatomy.max()), brain.affine)
    figure = new_figure(2.25 * len(maps))
    figure.set_layout_engine("none")
    for row, (title, image) in enumerate(maps.items(), start=1):
        height, bottom = 1 / len(maps), 1 - row / len(maps)
        figure.text(0.01, bottom + 0.98 * height, title, va="top", fontsize=11, weight="bold")
        figure.text(0.985, bottom + 0.98 * height, unit, va="top", ha="right")
        plot_stat_map(
            image,
            background,
            _SLICES,
            display_mode="z",
            figure=figure,
            axes=(0.0, bottom + 0.02 * height, 0.99, 0.88 * height),
            threshold=threshold,
            vmax=limit,
            symmetric_cbar=True,
            black_bg=False,
            cmap="RdBu_r",
            cbar_tick_format="%.2g",
            resampling_interpolation="nearest",
        )
    return figure
