"""From a CT and a T1w to a table of contacts."""

import string
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage, spatial

from sleepbold.contacts.beads import Profile, find_beads, read_profile, slice_along
from sleepbold.contacts.levels import Levels, find_levels
from sleepbold.contacts.registration import Fit, register
from sleepbold.contacts.shafts import FEWEST, Course, bright_points, trace_lines
from sleepbold.errors import BadDataError, warn
from sleepbold.fmri.registration import sample
from sleepbold.preprocess.anatomy import normalise_t1w
from sleepbold.preprocess.matching import grown, translation
from sleepbold.types import Array

_RIM = 3.0  # mm around the brain's mask that are searched too
_MARGIN = 30.0  # mm of the CT kept around the brain
_SAME = 1.5  # mm; two contacts this close are one
_STRAY = 2.0  # mm from any shaft, and twice that from the line of its wire
_THICK = 1.75  # mm along a shaft; thicker slices make contacts 3.5 mm apart look like fewer


@dataclass(frozen=True)
class Contacts:
    """What was found, in the T1w's millimetres."""

    table: pd.DataFrame
    """``name x y z size group hemisphere type``. Number 1 of each ``group`` is the deepest."""
    strays: Array
    """Points in the brain, as bright as contacts, that belong to no shaft."""
    fit: Fit
    levels: Levels
    brain: nib.Nifti1Image


def find_contacts(
    ct: nib.Nifti1Image, t1w: nib.Nifti1Image, brain: nib.Nifti1Image | None = None
) -> Contacts:
    """Find the contacts of depth electrodes.

    Parameters
    ----------
    ct
        Of the whole head. Its header must give the voxels' size and handedness, not their place.
    t1w
        Of the same head, best with its skull.
    brain
        Above zero within the T1w's brain. By default the template's brain is warped onto it.
    """
    values = np.asarray(ct.dataobj, dtype=np.float32)
    if min(values.shape) < 8 or not (known := np.isfinite(values)).any():
        raise BadDataError("the CT has too few slices, or no values. Give one of the whole head.")
    if not known.all():
        values = np.where(known, values, values[known].min())
    ct = nib.Nifti1Image(values, ct.affine)
    levels = find_levels(ct)
    brain = normalise_t1w(t1w).brain if brain is None else brain
    fit = register(ct, levels, t1w, brain)
    return Contacts(*contacts_in(ct, levels, brain, fit.matrix), fit, levels, brain)


def contacts_in(
    ct: nib.Nifti1Image, levels: Levels, brain: nib.Nifti1Image, matrix: Array
) -> tuple[pd.DataFrame, Array]:
    """Return the table and the strays, given the ``matrix`` from the T1w's points to the CT's."""
    mask = grown(np.asarray(brain.dataobj) > 0, brain.affine, _RIM)
    depth = ndimage.distance_transform_edt(mask, voxel_sizes(brain.affine))
    inside = nib.Nifti1Image(depth.astype(np.float32), matrix @ brain.affine)
    ct = _around_brain(ct, levels, inside)
    points = bright_points(ct, levels, inside)
    lines, shafts = trace_lines(points, voxel_sizes(ct.affine).max()), list[Array]()
    for line in lines:
        others = [other for other in lines if other is not line and np.ptp(other.span) > 6]
        profile = read_profile(ct, inside, line, others)
        places = find_beads(profile, levels)
        for shaft in shafts:
            places = places[spatial.distance.cdist(line.at(places), shaft).min(axis=1) > _SAME]
        if len(places) >= FEWEST:
            outwards = _runs_outwards(ct, levels, line, profile, places)
            shafts.append(line.at(places)[:: 1 if outwards else -1])
    shafts, back = _without_dim(ct, levels, shafts), np.linalg.inv(matrix)
    order = sorted(range(len(shafts)), key=lambda n: -apply_affine(back, shafts[n][0])[1])
    shafts = [shafts[n] for n in order]
    strays = _strays(ct, levels, inside, points, shafts)
    _tell_doubts(ct, shafts, len(strays))
    middle = apply_affine(brain.affine, np.argwhere(mask).mean(axis=0))
    return _table([apply_affine(back, s) for s in shafts], middle), apply_affine(back, strays)


def _around_brain(ct: nib.Nifti1Image, levels: Levels, brain: nib.Nifti1Image) -> nib.Nifti1Image:
    """Cut the CT down to the head, and count its values from soft tissue."""
    voxels = apply_affine(np.linalg.inv(ct.affine) @ brain.affine, np.argwhere(brain.dataobj))
    if (covered := ((voxels > -1) & (voxels < ct.shape)).all(axis=1).mean()) < 0.9:
        warn(f"The CT covers only {covered:.0%} of the brain. Shafts may lack contacts.")
    margin = _MARGIN / voxel_sizes(ct.affine)
    low, high = (voxels.min(axis=0) - margin).clip(0).astype(int), voxels.max(axis=0) + margin
    data = np.asarray(ct.dataobj)[tuple(map(slice, low, high.astype(int)))]
    return nib.Nifti1Image(data - np.float32(levels.soft), ct.affine @ translation(low * 1.0))


def _runs_outwards(
    ct: nib.Nifti1Image, levels: Levels, line: Course, profile: Profile, places: Array
) -> bool:
    """Tell whether the last of ``places`` is the outer end: nearer the skin, or with a wire."""
    usual, wires, ways = np.median(np.interp(places, profile.along, profile.metal)), [], []
    steps, air = np.arange(200.0), levels.air - levels.soft
    for end, side in ((places[0], -1), (places[-1], 1)):
        beyond = end + side * np.arange(4, 16)
        wires.append(np.quantile(np.interp(beyond, profile.along, profile.metal), 0.25) / usual)
        ray = line.at(np.array([end])) + side * steps[:, None] * line.direction
        voxels = apply_affine(np.linalg.inv(ct.affine), ray).T
        ways.append(
            np.sum(ndimage.map_coordinates(ct.dataobj, voxels, order=0, cval=air) > air / 2)
        )
    if max(ways) < 2 * min(ways) and max(wires) > max(0.1, 4 * min(wires)):
        return bool(wires[1] > wires[0])
    return bool(ways[1] < ways[0])


def _without_dim(ct: nib.Nifti1Image, levels: Levels, shafts: list[Array]) -> list[Array]:
    """Drop short rows that are dimmer than bone, and far dimmer than the other contacts."""
    usual = np.median(sample(ct, np.vstack(shafts))) if shafts else 0
    least = min(0.55 * usual, levels.bone - levels.soft)
    return [shaft for shaft in shafts if len(shaft) > 5 or np.median(sample(ct, shaft)) > least]


def _strays(
    ct: nib.Nifti1Image, levels: Levels, depth: nib.Nifti1Image, points: Array, shafts: list[Array]
) -> Array:
    usual = np.median(sample(ct, np.vstack(shafts))) if shafts else levels.bone - levels.soft
    points = points[(sample(depth, points) > 3 * _RIM) & (sample(ct, points) > 0.5 * usual)]
    for shaft in shafts:
        course = Course.through(shaft)
        wire = (points - shaft[-1]) @ (shaft[-1] - shaft[0]) > 0
        points = points[course.distance(points, np.where(wire, 100, 0)) > _STRAY * (1 + wire)]
    pairs = spatial.KDTree(points).query_pairs(_STRAY, output_type="ndarray")
    return np.delete(points, pairs[:, 1], axis=0)


def _tell_doubts(ct: nib.Nifti1Image, shafts: list[Array], strays: int) -> None:
    coarse, uneven = [], []
    for number, shaft in enumerate(shafts):
        gaps = np.linalg.norm(np.diff(shaft, axis=0), axis=1)
        step = slice_along(ct, Course.through(shaft))
        coarse += [_letters(number)] * bool(step > max(_THICK, np.median(gaps) / 4))
        uneven += [_letters(number)] * bool(np.ptp(gaps) > 0.3 * np.median(gaps))
    if not shafts:
        warn("No row of contacts was found in the brain. Check that the CT shows the electrodes.")
    if coarse:
        warn(
            f"The CT's slices may be too thick for the contacts of {', '.join(coarse)}. "
            "Compare their number and spacing with the electrodes' make, or use thinner slices."
        )
    if uneven:
        warn(
            f"The contacts of {', '.join(uneven)} are unevenly spaced. Check that none is missing."
        )
    if strays:
        warn(
            f"Bright points in the brain that lie in no row of contacts are left out ({strays}). "
            "The figure marks them with crosses."
        )


def _letters(number: int) -> str:
    """Return A to Z, then AA, AB and so on."""
    more, last = divmod(number, 26)
    return (_letters(more - 1) if more else "") + string.ascii_uppercase[last]


def _table(shafts: list[Array], middle: Array) -> pd.DataFrame:
    rows = [
        (f"{_letters(n)}{k}", *point, np.nan, _letters(n), "LR"[int(shaft[-1, 0] > middle[0])])
        for n, shaft in enumerate(shafts)
        for k, point in enumerate(shaft.round(2), 1)
    ]
    columns = ["name", "x", "y", "z", "size", "group", "hemisphere"]
    return pd.DataFrame(rows, columns=columns).assign(type="depth")
