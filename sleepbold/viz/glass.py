"""A map seen through the whole brain."""

import nibabel as nib
from matplotlib.figure import Figure

from sleepbold.viz.style import new_figure


def plot_glass_brain(image: nib.Nifti1Image, threshold: float, limit: float = 6) -> Figure:
    """Show the strongest z along each line of sight: from the left, behind, the right and above."""
    from nilearn.plotting import plot_glass_brain as project  # slow to import

    figure = new_figure(2.3)
    figure.set_layout_engine("none")
    figure.set_figwidth(8.5)
    project(
        image,
        axes=figure.add_axes((0, 0, 0.98, 1)),
        display_mode="lyrz",
        threshold=threshold,
        vmin=-limit,
        vmax=limit,
        cmap="RdBu_r",
        plot_abs=False,
        colorbar=True,
        cbar_tick_format="%.1f",
        resampling_interpolation="nearest",
    )
    return figure
