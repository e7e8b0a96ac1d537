"""Telling a shaft's contacts from its wire and its bolt, by the metal along it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import linear_regression, median

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.contacts.levels import Levels
from sleepbold.contacts.shafts import FEWEST, LONGEST_GAP, RING, Course, circle
from sleepbold.fmri.registration import sample
from sleepbold.signals import vertex
from sleepbold.types import Array

_STEP = 0.2  # mm along the shaft
_BEYOND = 25.0  # mm past the traced line, where contacts may lie outside the brain
_PITCHES = (1.9, 12.5)  # mm
_ALIKE = 1.7  # the factor by which a contact's metal may differ from its shaft's usual
_FAINT = 0.3  # of the usual bump
_DEEP = 7.0  # mm within the mask that is searched, whose rim holds bone
_CROWDED = 2.5  # mm from another shaft
_FREE = 0.3  # of a peak's brightness; a ring any darker around it holds no bone
_Row = dict[int, int]
"""Peaks by their number in an evenly spaced row."""


@dataclass(frozen=True)
class Profile:
    """What lies along a line, at every step."""

    along: Array
    metal: Array
    """The brightness within some 2 mm of the line, above that around it."""
    centre: Array
    """The brightness on the line."""
    around: Array
    """That of the brightest part of a ring around it."""
    depth: Array
    """mm within the brain."""
    crowded: Array
    resolution: float
    """See `slice_along`."""


def slice_along(ct: nib.Nifti1Image, line: Course) -> float:
    """Return how many mm of a line one voxel blurs together."""
    return float(np.abs(line.direction @ ct.affine[:3, :3]).max())


def read_profile(
    ct: nib.Nifti1Image, depth: nib.Nifti1Image, line: Course, others: Sequence[Course]
) -> Profile:
    """Sum across the shaft, so that contacts show also where the CT's values are clipped."""
    along = np.arange(line.span[0] - _BEYOND, line.span[1] + _BEYOND, _STEP)
    middles, spokes = line.at(along), circle(line.direction, 12)
    radii = np.array([0.25, 0.75, 1.25, 1.75, 2.25, RING])
    points = middles[:, None, None] + radii[:, None, None] * spokes
    values, crowded = sample(ct, points), np.zeros(len(along), dtype=bool)
    for other in others:
        crowded |= other.distance(middles, _PITCHES[1]) < _CROWDED  # its tip may be untraced
        if other.distance(middles).min() < 2 * RING:
            # What is nearer to another shaft is read off this one's opposite side.
            theirs = other.distance(points.reshape(-1, 3)).reshape(values.shape) < RING
            opposite = np.roll(values, len(spokes) // 2, axis=-1)
            values = np.where(theirs, np.minimum(values, opposite), values)
    around = np.median(values[:, -1], axis=-1).clip(0)
    weights = radii[:-1] * np.exp(-0.5 * (radii[:-1] / 1.2) ** 2)
    metal = values[:, :-1].mean(axis=-1) @ weights / weights.sum() - around
    ring = np.sort(values[:, -1], axis=-1)[:, -2]
    return Profile(
        along,
        metal.clip(0),
        sample(ct, middles),
        ring,
        sample(depth, middles),
        crowded,
        slice_along(ct, line),
    )


class _Peaks:
    """The bumps of a profile. Sharpening keeps a blurred shaft's last contacts in their place."""

    def __init__(self, profile: Profile, levels: Levels) -> None:
        smooth = ndimage.gaussian_filter1d(profile.metal, 0.4 / _STEP)
        sharp = smooth - ndimage.gaussian_filter1d(profile.metal, 1.3 / _STEP)
        inner = sharp[1:-1]
        at = 1 + np.flatnonzero((inner > sharp[:-2]) & (inner >= sharp[2:]))
        at = at[(sharp > 0.2 * levels.noise + 0.005 * smooth)[at] & (profile.centre[at] > 0)]
        self._smooth, self._at = smooth, at
        self.place = profile.along[0] + _STEP * vertex(sharp, at)
        self.height, self.bump = smooth[at], sharp[at]
        self.depth, self.crowded = profile.depth[at], profile.crowded[at]
        self.over_bone = profile.centre[at] / (levels.bone - levels.soft)
        self.ring = profile.around[at] / profile.centre[at]
        """Near 0 in soft tissue, and near 1 in a plate of bone."""
        self.resolution = profile.resolution
        sides = [smooth.take(at[:, None] + way * np.arange(12), mode="clip") for way in (-1, 1)]
        valley = np.maximum(*(side.min(axis=1) for side in sides))
        self._alone = (valley < 0.5 * self.height) & (self.ring < _FREE / 2)

    def dip(self, one: int, other: int) -> float:
        """Return the share of the lower peak's height by which the profile dips between two."""
        first, last = sorted(self._at[[one, other]])
        return 1 - self._smooth[first : last + 1].min() / self.height[[one, other]].min()

    def like(self, usual: Sequence[int], factor: float = _ALIKE, faint: float = _FAINT) -> Array:
        """Mark the peaks that resemble the ``usual`` ones, and are not bone."""
        ratio = self.height / median(self.height[usual])
        distinct = self.bump > faint * median(self.bump[usual])
        metal = (self.ring < 0.5) | (self.over_bone > 1.15)
        # Coarse voxels catch contacts unequally; one that stands alone is a contact all the same.
        widest = factor * np.where(self._alone, 1.4, 1)
        return (ratio < widest) & (ratio > 1 / widest) & distinct & metal

    def falls(
        self, peak: int, side: int, usual: Sequence[int], pitch: float, share: float = 0.25
    ) -> bool:
        """Tell whether the profile falls beside a peak, as it does not at the edge of a bolt."""
        steps = np.arange(round(min(0.6 * pitch, 3.0) / _STEP) + 1)

        def fall(one: int, way: int) -> float:
            beside = self._smooth.take(self._at[one] + way * steps, mode="clip")
            return self.height[one] - beside.min()

        typical = median(min(fall(one, -1), fall(one, 1)) for one in usual)
        return fall(peak, side) > max(share * typical, 0.05 * self.height[peak])


def find_beads(profile: Profile, levels: Levels) -> Array:
    """Return the places of the contacts in order; none if no row of equal, even bumps is there."""
    peaks = _Peaks(profile, levels)
    rows = [row for row in _even_rows(peaks) if _is_electrode(peaks, row)]
    if not rows:
        return np.empty(0)
    # A wire shows bumps too, where it crosses the slices; but they are shallow.
    row = max(rows, key=lambda row: np.sum((peaks.bump * (peaks.depth > 0))[list(row.values())]))
    numbers, members = np.array(sorted(row.items())).T
    every = np.arange(numbers[0], numbers[-1] + 1)
    # Even spacing says more than any one peak; but a long shaft's bend shortens its chord.
    terms = np.polyfit(numbers, peaks.place[members], 1 + (len(members) > 8))
    places = np.polyval(terms, every)
    pitch, metal = np.diff(places).mean(), np.interp(places, profile.along, profile.metal)
    # Yet no peak is moved by more than its voxel or a neighbouring shaft could have misplaced it.
    slack, seen = (
        np.where(peaks.crowded[members], np.inf, 0.4 * profile.resolution),
        peaks.place[members],
    )
    places[numbers - numbers[0]] = places[numbers - numbers[0]].clip(seen - slack, seen + slack)
    places = places[np.isin(every, numbers) | (metal > 0.4 * median(peaks.height[members]))]

    # Some makes have groups of contacts, or a first one that is closer than the rest.
    clear = peaks.like(members, 1.35, 0.6) & (peaks.ring < _FREE) & (peaks.depth > 0)
    further = np.flatnonzero(clear & ~peaks.crowded)
    for peak in further[np.argsort(np.abs(peaks.place[further] - places.mean()))]:
        near = _PITCHES[0] < np.abs(places - peaks.place[peak]).min() < LONGEST_GAP
        if near and all(peaks.falls(peak, side, members, pitch, 0.75) for side in (-1, 1)):
            places = np.append(places, peaks.place[peak])
    return np.sort(places)


def _even_rows(peaks: _Peaks) -> Iterator[_Row]:
    """Start a row from each two like peaks in the brain, as one, two or three steps apart."""
    tried: set[tuple[int, int, int]] = set()
    for first, second in itertools.combinations(np.flatnonzero(peaks.depth > 0), 2):
        for steps in (1, 2, 3) if peaks.like([first, second], 1.3)[[first, second]].all() else ():
            pitch = (peaks.place[second] - peaks.place[first]) / steps
            if _PITCHES[0] < pitch < _PITCHES[1] and (first, second, steps) not in tried:
                yield (row := _carried_on(peaks, {0: first, steps: second}))
                tried |= {(row[a], row[b], b - a) for a in row for b in row}


def _carried_on(peaks: _Peaks, row: _Row) -> _Row:
    """Add the peaks that keep a row's spacing, over gaps of one; then drop doubtful ends."""
    for side in (1, -1):
        number, missed = 0, 0
        while missed < 2:
            number, missed, members = number + side, missed + 1, list(row.values())
            pitch, start = linear_regression(list(row), peaks.place[members].tolist())
            off = np.where(peaks.like(members), abs(peaks.place - start - pitch * number), np.inf)
            # Outside the brain, bone and bolts have bumps of every size: only the very next fits.
            certain = (missed == 1) & (off < 0.6) & peaks.like(members, 1.35)
            off[(peaks.depth <= 0) & ~certain] = np.inf
            if number in row or off.min() < min(0.3 * pitch, 1.5):
                row[number], missed = row.get(number, int(off.argmin())), 0
    row = _without_wire(peaks, row, pitch)
    for side, end in ((1, max), (-1, min)):
        while len(row) >= FEWEST:
            members, last = list(row.values()), end(row)
            alike = last - side in row and peaks.like(members)[row[last]]
            if alike and peaks.falls(row[last], side, members, pitch):
                break
            del row[last]
    return row


def _without_wire(peaks: _Peaks, row: _Row, pitch: float) -> _Row:
    """Drop the ends along which the metal is unbroken, if it is clearly broken elsewhere."""
    dips = {n: peaks.dip(row[n], row[n + 1]) for n in row if n + 1 in row}
    if len(dips) < FEWEST or peaks.resolution > 0.4 * pitch:  # thick slices fill dips too
        return row
    if (usual := sorted(dips.values())[-FEWEST]) < 0.4:  # the contacts are blurred together
        return row
    least = 0.7 * usual**2
    parts: list[list[int]] = [[]]
    unbroken = 0
    for n in sorted(row):
        if dips.get(n, 0) >= least:
            parts += [[]] * (unbroken > 1)  # a wire can thin out further on
            parts[-1].append(n)
            unbroken = 0
        else:
            unbroken += 1
    broken = max(parts, key=lambda part: sum(dips[n] ** 2 for n in part))
    return {n: peak for n, peak in row.items() if min(broken) <= n <= max(broken) + 1}


def _is_electrode(peaks: _Peaks, row: _Row) -> bool:
    """Tell a row of contacts from a ridge of bone, whose bumps can be even by chance.

    The less it outshines bone, the longer, evener and freer of bone it must be.
    """
    members = list(row.values())
    ring, depth = peaks.ring[members], peaks.depth[members]
    if np.sum(depth > 0) < FEWEST or len(row) < 0.75 * (max(row) - min(row) + 1):
        return False
    brightness, free = median(peaks.over_bone[members]), np.sum(ring < _FREE)
    places, heights = peaks.place[members], peaks.height[members]
    exact = np.std(places - np.polyval(np.polyfit(list(row), places, 1), list(row))) < 0.25
    if brightness > 1.5 and exact and np.sum(ring < 0.6) >= FEWEST and depth.max() > _DEEP / 2:
        return True  # a shaft that grazes the skull
    clear, deep = median(ring) < 0.08, np.sum((ring < _FREE) & (depth > _DEEP))
    if free < max(FEWEST, len(row) / 2) or deep < (1 if clear else 2):
        return False
    regular = exact and (heights.std() < 0.12 * heights.mean() or clear)
    return bool(brightness > 1.25 or free >= (4 if regular else 6))
