"""Images in template space, as slices. The person's left is on the left."""

from collections.abc import Mapping, Sequence

import nibabel as nib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sleepbold.fmri.atlas import SPACE, hippocampal_regions, region_weights, template_at
from sleepbold.fmri.registration import sample
from sleepbold.types import Array
from sleepbold.viz.style import PALETTE, literal, new_figure

_LEVELS = (-18, 8, -4, 28, 44, 60)  # mm; the first crosses the hippocampus, the second the thalamus
_BOX = ((-76, 76), (-110, 76), (-72, 86))


def _cut(image: nib.Nifti1Image, axis: int, at: float, order: int = 1) -> Array:
    ranges = [[at] if own == axis else np.arange(*_BOX[own]) for own in range(3)]
    return sample(image, np.stack(np.meshgrid(*ranges, indexing="ij"), axis=-1), order).squeeze().T


def _show(axes: Axes, image: nib.Nifti1Image, axis: int, at: float, bare: bool) -> None:
    data = np.asarray(image.dataobj)
    values, top = _cut(image, axis, at), np.quantile(data[data > 0], 0.98) if data.max() > 0 else 1
    shown = np.ma.masked_less(values, 0.1 * top) if bare else values
    axes.imshow(shown, "gray", vmin=-0.3 * top * bare, vmax=top * (1 + 0.15 * bare), origin="lower")
    axes.set(xticks=[], yticks=[], frame_on=False)
    axes.set_xlabel(f"{'xyz'[axis]} = {at:g} mm".replace("-", "−"), fontsize=9)
    if axis:
        for place, side in ((0.0, "L"), (0.93, "R")):
            axes.text(
                place, 0.93, side, transform=axes.transAxes, color="k" if bare else "w", size=9
            )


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
    figure = new_figure(2.45 * len(maps))
    for row, (title, image) in zip(
        figure.subfigures(len(maps), squeeze=False)[:, 0], maps.items(), strict=True
    ):
        row.suptitle(literal(title), x=0.005, ha="left", fontsize=11, weight="bold")
        panels = row.subplots(1, len(levels))
        for axes, level in zip(panels, levels, strict=True):
            _show(axes, template_at(2.0, space), 2, level, bare=True)
            values = np.ma.masked_inside(_cut(image, 2, level, order=0), -threshold, threshold)
            picture = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit, origin="lower")
        row.colorbar(picture, ax=panels, label=unit, pad=0.01, shrink=0.85, aspect=14)
    return figure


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
            _show(axes, image, *cut, bare=False)
            axes.contour(_cut(template_at(2.0), *cut), [0.4], colors=[PALETTE[3]], linewidths=0.7)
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
        _show(axes, anatomy, *cut, bare=False)
        for image, colour in zip(regions.values(), PALETTE, strict=False):
            if (values := _cut(image, *cut)).max() > 0.5:
                axes.contour(values, [0.5], colors=[colour], linewidths=1.2)
    handles = [
        Patch(color=colour, label=name) for name, colour in zip(regions, PALETTE, strict=False)
    ]
    figure.legend(handles=handles, loc="outside right center", frameon=False)
    return figure
