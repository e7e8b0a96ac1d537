"""Images in template space, as slices. The person's left is on the left."""

from collections.abc import Mapping, Sequence
from functools import cache

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from sleepbold.fmri.atlas import SPACE, hippocampal_regions, region_weights, template_at
from sleepbold.fmri.registration import sample
from sleepbold.types import Array
from sleepbold.viz.style import PALETTE, literal, new_figure

_LEVELS = (-18, 8, -4, 28, 44, 60)  # mm; the first crosses the hippocampus, the second the thalamus
_BOX = ((-76, 76), (-110, 76), (-72, 86))


def _cut(image: nib.Nifti1Image, axis: int, at: float, order: int = 1) -> Array:
    ranges = [[at] if own == axis else np.arange(*_BOX[own]) for own in range(3)]
    return sample(image, np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1), order).squeeze().T


def _show(axes: Axes, image: nib.Nifti1Image, axis: int, at: float) -> None:
    data = np.asarray(image.dataobj)
    top = np.quantile(data[data > 0], 0.98) if data.max() > 0 else 1
    axes.imshow(_cut(image, axis, at), "gray", vmin=0, vmax=1.2 * top, origin="lower")
    axes.set(xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(f"{'xyz'[axis]} = {at:g} mm".replace("-", "−"), fontsize=9)
    for place, side in ((0.02, "L"), (0.92, "R")) if axis else ():
        axes.text(place, 0.92, side, transform=axes.transAxes, color="white", size=9)


def levels_through(peaks: Sequence[float]) -> list[float]:
    """Return six axial levels: through the first peaks, and then the usual ones."""
    levels: list[float] = []
    for level in (*peaks, *_LEVELS, -34, 18):
        if all(abs(level - other) >= 8 for other in levels):
            levels.append(round(level))
    return sorted(levels[:6])


def plot_maps(
    maps: Mapping[str, nib.Nifti1Image],
    threshold: float,
    limit: float,
    unit: str,
    space: str = SPACE,
    levels: Sequence[float] = tuple(sorted(_LEVELS)),
) -> Figure:
    """Show one row of axial slices per map, on one colour scale from ``-limit`` to ``limit``."""
    # One picture a row, placed by hand: a report has dozens of these.
    figure, share = new_figure(2.55 * len(maps)), 1 / len(maps)
    figure.set_layout_engine("none")
    anatomy = np.hstack([_template_cut(space, level) for level in levels])
    greys = np.repeat(np.where(anatomy > 0.1, 0.2 + 0.75 * anatomy, 1)[..., None], 3, axis=-1)
    colours, width = (
        ScalarMappable(Normalize(-limit, limit), "RdBu_r"),
        anatomy.shape[1] / len(levels),
    )
    for row, (title, image) in enumerate(maps.items(), start=1):
        bottom = 1 - row * share
        figure.text(0.005, bottom + 0.97 * share, literal(title), va="top", size=11, weight="bold")
        values = np.hstack([_cut(image, 2, level, order=0) for level in levels])
        picture = np.where(
            np.abs(values[..., None]) > threshold, colours.to_rgba(values)[..., :3], greys
        )
        axes = figure.add_axes((0.005, bottom + 0.12 * share, 0.91, 0.76 * share))
        axes.imshow(picture, origin="lower", interpolation="nearest")
        axes.set_axis_off()
        for index, level in enumerate(levels):
            axes.text(
                (index + 0.5) * width,
                -6,
                f"z = {level:g} mm".replace("-", "−"),
                ha="center",
                va="top",
                size=9,
            )
        for place, side in ((4, "L"), (width - 12, "R")):
            axes.text(place, 170, side, size=9)
        figure.colorbar(
            colours, figure.add_axes((0.925, bottom + 0.15 * share, 0.01, 0.7 * share)), label=unit
        )
    return figure


@cache
def _template_cut(space: str, level: float) -> Array:
    return _cut(template_at(2.0, space), 2, level)


def plot_registration(images: Mapping[str, nib.Nifti1Image]) -> Figure:
    """Show each image under the template's outline and ventricles."""
    cuts = ((0, -8), (0, 30), (1, -20), (2, -14), (2, 10), (2, 40))
    figure = new_figure(2.4 * len(images))
    for row, (title, image) in zip(
        figure.subfigures(len(images), squeeze=False)[:, 0], images.items(), strict=True
    ):
        row.suptitle(literal(title), x=0.005, ha="left", fontsize=11, weight="bold")
        panels = row.subplots(1, len(cuts), width_ratios=[186, 186, 152, 152, 152, 152])
        for axes, cut in zip(panels, cuts, strict=True):
            _show(axes, image, *cut)
            axes.contour(_cut(template_at(2.0), *cut), [0.4], colors=[PALETTE[0]], linewidths=0.8)
    return figure


def plot_distortion(
    images: Mapping[str, nib.Nifti1Image], shifts: nib.Nifti1Image, t1w: nib.Nifti1Image | None
) -> Figure:
    """Show each image under the outline of the T1w's brain or the template's, then ``shifts``."""
    cuts = ((0, -6), (0, 26), (2, -18), (2, -6), (2, 10))
    template, figure = template_at(2.0), new_figure(2.6 * (len(images) + 1))
    *rows, last = figure.subfigures(len(images) + 1, squeeze=False)[:, 0]
    brain = [ndimage.binary_fill_holes(_cut(template, *cut) > 0.15) for cut in cuts]
    titles = (*images, "How far the signal was moved back (mm)")
    for row, title, image in zip((*rows, last), titles, (*images.values(), template), strict=True):
        row.suptitle(literal(title), x=0.005, ha="left", fontsize=11, weight="bold")
        panels = row.subplots(1, len(cuts), width_ratios=[186, 186, 152, 152, 152])
        for axes, cut, inside in zip(panels, cuts, brain, strict=True):
            _show(axes, image, *cut)
            if row is last:
                moved = np.where(inside, _cut(shifts, *cut), np.nan)
                colours = axes.imshow(moved, "viridis", vmin=0, vmax=10, origin="lower")
            else:
                outline = _cut(t1w or template, *cut) * inside
                axes.contour(outline, [0.4], colors=[PALETTE[0]], linewidths=0.7)
    last.colorbar(colours, ax=panels, ticks=range(0, 10, 2), extend="max", shrink=0.7, pad=0.01)
    return figure


def plot_seeds(
    anatomy: nib.Nifti1Image, space: str, masks: Mapping[str, nib.Nifti1Image]
) -> Figure:
    """Outline the hippocampal subregions and a user's ``masks`` on ``anatomy``."""
    grid = template_at(2.0)
    regions = {
        name: nib.Nifti1Image(region_weights(points, grid.shape, grid.affine) / 8, grid.affine)
        for name, points in hippocampal_regions(space).items()
        if name != "hippocampus"
    }
    cuts = [(0, -26.0), (1, -14.0), (1, -30.0), (2, -18.0)]
    for name, mask in list(masks.items())[:3]:
        values = np.nan_to_num(np.asarray(mask.dataobj, dtype=float))
        regions[name] = nib.Nifti1Image(values / values.max(), mask.affine)
        cuts.append(
            (
                2,
                round(
                    np.median(nib.affines.apply_affine(mask.affine, np.argwhere(values > 0))[:, 2])
                ),
            )
        )
    figure = new_figure(3.2)
    for axes, cut in zip(figure.subplots(1, len(cuts)), cuts, strict=True):
        _show(axes, anatomy, *cut)
        for image, colour in zip(regions.values(), PALETTE, strict=False):
            if (values := _cut(image, *cut)).max() > 0.5:
                axes.contour(values, [0.5], colors=[colour], linewidths=1.2)
    handles = [
        Patch(color=colour, label=name) for name, colour in zip(regions, PALETTE, strict=False)
    ]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure
