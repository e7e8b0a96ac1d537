"""The figure by which electrode contacts are checked."""

import nibabel as nib
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from nibabel.affines import apply_affine

from sleepbold.contacts.find import Contacts
from sleepbold.contacts.shafts import Course, circle
from sleepbold.fmri.registration import sample
from sleepbold.types import Array
from sleepbold.viz.style import ORANGE, new_figure

# Each view: the axes that run to the right and up, and the sides that lie left and right.
_VIEWS = ((1, 2, "back", "front"), (0, 2, "left", "right"), (0, 1, "left", "right"))
_AROUND = 22.0  # mm shown around the brain
_PAST = (10.0, 25.0)  # mm shown before a shaft's first contact and after its last


def plot_contacts(ct: nib.Nifti1Image, t1w: nib.Nifti1Image, found: Contacts) -> Figure:
    """Show the CT's bone on the T1w, the shafts from three sides, and the CT along each shaft."""
    levels, shafts = found.levels, dict(list(found.table.groupby("group", sort=False)))
    # In the T1w's millimetres, with 0 for soft tissue and 1 for bone.
    values = (np.asarray(ct.dataobj, dtype=np.float32) - levels.soft) / (levels.bone - levels.soft)
    ct = nib.Nifti1Image(values, np.linalg.inv(found.fit.matrix) @ ct.affine)
    brain = apply_affine(found.brain.affine, np.argwhere(np.asarray(found.brain.dataobj) > 0))
    box = np.array([brain.min(axis=0) - _AROUND, brain.max(axis=0) + _AROUND])
    rows = -(-len(shafts) // 2)
    heights = [3.6, 3.6, 0.4 + 0.95 * rows][: 2 + bool(rows)]
    figure = new_figure(sum(heights))
    fit, overview, *strips = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[
        :, 0
    ]
    fit.suptitle("The CT's bone (orange) should follow the T1w's dark skull", fontsize=11)
    overview.suptitle(
        f"{len(found.table)} contacts; each name stands at the outer end", fontsize=11
    )
    for view, above, below in zip(_VIEWS, fit.subplots(1, 3), overview.subplots(1, 3), strict=True):
        across, up = (np.arange(box[0, axis], box[1, axis], 0.7) for axis in view[:2])
        plane = np.tile(box.mean(axis=0) + np.array([8, 0, 8]), (len(up), len(across), 1))
        plane[..., view[0]], plane[..., view[1]] = np.meshgrid(across, up)
        anatomy, bone = sample(t1w, plane), sample(ct, plane)
        extent = (across[0], across[-1], up[0], up[-1])
        for axes, top in ((above, 1), (below, 2)):
            brightest = top * np.quantile(anatomy, 0.99)
            axes.imshow(anatomy, "gray", vmin=0, vmax=brightest, origin="lower", extent=extent)
            axes.set_xticks(across[[15, -15]], view[2:])
            axes.set_yticks([])
            axes.tick_params(length=0)
        if bone.max() > 0.4:
            above.contour(across, up, bone, [0.4], colors=ORANGE, linewidths=0.7)
        _from_one_side(below, shafts, found.strays, list(view[:2]))
    if shafts:
        strips[0].suptitle("The CT along each shaft: every bead should have a number", fontsize=11)
        panels = list(strips[0].subplots(rows, 2, squeeze=False).flat)
        courses = {name: own[list("xyz")].to_numpy() for name, own in shafts.items()}
        longest = max(np.linalg.norm(points[-1] - points[0]) for points in courses.values())
        for axes in panels:
            axes.set_axis_off()
        for axes, (name, points) in zip(panels, courses.items(), strict=False):
            _along(axes, ct, name, points, float(longest))
    return figure


def _from_one_side(
    axes: Axes, shafts: dict[str, pd.DataFrame], strays: Array, shown: list[int]
) -> None:
    for number, (name, own) in enumerate(shafts.items()):
        points, colour = own[list("xyz")].to_numpy()[:, shown], colormaps["Set3"](number % 12)
        axes.plot(*points.T, "o-", color=colour, ms=2.5, lw=0.5)
        axes.annotate(name, points[-1], (3, 3), textcoords="offset points", color=colour)
    axes.plot(*strays[:, shown].T, "x", color="red", ms=5)


def _along(axes: Axes, ct: nib.Nifti1Image, name: str, points: Array, longest: float) -> None:
    """Draw a slab of 2 mm that follows the shaft, with the deepest contact on the left."""
    course = Course.through(points)
    places = course.along(points)
    way, (aside, through) = np.sign(places[-1] - places[0]), circle(course.direction, 4)[:2]
    along, across = np.arange(-_PAST[0], longest + _PAST[1], 0.25), np.arange(-5, 5.1, 0.25)
    plane = course.at(places[0] + way * along) + across[:, None, None] * aside
    slab = np.max([sample(ct, plane + shift * through) for shift in (-1, 0, 1)], axis=0)
    brightest = 1.1 * np.median(sample(ct, points))
    axes.imshow(slab, "gray", vmin=0, vmax=brightest, extent=(along[0], along[-1], -5, 5))
    for number, place in enumerate(way * (places - places[0]), 1):
        axes.plot(place, 0, ".", color=ORANGE, ms=3)
        axes.text(place, 5.4, str(number), ha="center", va="bottom", fontsize=7)
    gap = np.median(np.abs(np.diff(places)))
    axes.set_title(
        f"{name}: {len(points)} contacts, {gap:.1f} mm apart", loc="left", pad=13, size=9
    )
