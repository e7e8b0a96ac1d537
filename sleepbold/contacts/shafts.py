"""Tracing the thin, bright lines in a CT. Places are in the CT's millimetres."""

import itertools
from dataclasses import dataclass

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from numpy.polynomial import polynomial
from scipy import ndimage, spatial

from sleepbold.contacts.levels import Levels
from sleepbold.fmri.registration import sample
from sleepbold.types import Array

RING = 3.2
"""mm from a contact, where its blur has faded."""
LONGEST_GAP = 15.0
"""mm between neighbouring contacts of a shaft."""
FEWEST = 3
"""Contacts that make a shaft."""
_DIMMEST = 0.2  # of bone's brightness above soft tissue
_MOST_POINTS = 5000
_ON_LINE = (1.1, 1.5)  # mm within which a point joins a line, in fine voxels and in coarse
_FAN = 0.05  # mm more for each mm beyond its end
_TAKEN = 2.0  # mm around a line, whose points no other may have
_NEIGHBOURS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)])


@dataclass(frozen=True)
class Course:
    """A gently bent line, whose places are counted in mm along its chord."""

    origin: Array
    direction: Array
    terms: Array
    span: tuple[float, float]

    @classmethod
    def through(cls, points: Array) -> "Course":
        """Fit ``points``, with as much of a bend as their number and reach allow."""
        origin = points.mean(axis=0)
        direction = np.linalg.svd(points - origin, full_matrices=False)[2][0]
        along = (points - origin) @ direction
        places, length = len(np.unique(np.rint(along / 2))), np.ptp(along)
        most = 1 + (places >= 5 and length > 16) + (places >= 9 and length > 40)
        fits = [polynomial.polyfit(along, points, degree) for degree in range(1, most + 1)]
        # A bend must earn its place, or the steps of coarse voxels would send the ends astray.
        terms = min(
            fits,
            key=lambda fit: np.std(polynomial.polyval(along, fit).T - points) * 1.35 ** len(fit),
        )
        return cls(origin, direction, terms, (along.min(), along.max()))

    def along(self, points: Array) -> Array:
        return (points - self.origin) @ self.direction

    def at(self, along: Array) -> Array:
        """Return the points at these places. Beyond its span the line runs straight on."""
        within = np.clip(along, *self.span)
        slope = polynomial.polyval(within, polynomial.polyder(self.terms))
        return (polynomial.polyval(within, self.terms) + slope * (along - within)).T

    def distance(self, points: Array, beyond: Array | float = 0.0) -> Array:
        """Return the mm to the line, which ends ``beyond`` mm outside its span."""
        along = self.along(points).clip(self.span[0] - beyond, self.span[1] + beyond)
        return np.linalg.norm(points - self.at(along), axis=1)


def circle(direction: Array, count: int) -> Array:
    """Return ``count`` unit vectors around ``direction``."""
    across = np.linalg.svd(direction[None])[2][1:]
    angles = np.arange(count) * 2 * np.pi / count
    return np.column_stack([np.cos(angles), np.sin(angles)]) @ across


def bright_points(ct: nib.Nifti1Image, levels: Levels, brain: nib.Nifti1Image) -> Array:
    """Return the middles of bright specks and lines within ``brain``, and none of bone's plates.

    ``ct`` holds values above soft tissue, and ``brain`` is a mask in its millimetres.
    """
    sizes = voxel_sizes(ct.affine)
    data = ndimage.gaussian_filter(np.asarray(ct.dataobj), 0.5 / sizes, truncate=2.5)
    least = max(_DIMMEST * (levels.bone - levels.soft), 5 * levels.noise)
    voxels = 1 + np.argwhere(data[1:-1, 1:-1, 1:-1] > least)
    voxels = voxels[sample(brain, apply_affine(ct.affine, voxels), order=0) > 0]
    # A line has its maximum in one of the three planes, at least.
    values = data[tuple(voxels.T)]
    above = np.array([values >= data[tuple((voxels + step).T)] for step in _NEIGHBOURS])
    ridge = np.any([above[_NEIGHBOURS[:, axis] == 0].all(axis=0) for axis in range(3)], axis=0)
    voxels, values = voxels[ridge], values[ridge]
    # Some ring around a line is dark all round, whereas every ring cuts a plate.
    darkest, reach = np.full(len(voxels), np.inf), np.maximum(RING / sizes, 1.5)
    for normal in _NEIGHBOURS[: len(_NEIGHBOURS) // 2]:
        ring = np.moveaxis(voxels[:, None] + reach * circle(normal, 12), -1, 0)
        darkest = np.minimum(darkest, ndimage.map_coordinates(data, ring, order=1).max(axis=1))
    thin = np.flatnonzero(darkest < 0.45 * values)
    thin = thin[np.argsort(-values[thin])[:_MOST_POINTS]]
    points = centred(ct, apply_affine(ct.affine, voxels[thin]))
    return points[np.sort(np.unique(np.rint(points), axis=0, return_index=True)[1])]


def centred(ct: nib.Nifti1Image, points: Array) -> Array:
    """Move points to the middle of the brightness around them."""
    offsets = 0.8 * np.array(list(itertools.product(range(-2, 3), repeat=3)))
    near = np.exp(-0.5 * np.sum(offsets**2, axis=1))
    for _ in range(3):
        weights = near * sample(ct, points[:, None] + offsets).clip(1e-6) ** 2
        points = points + weights @ offsets / weights.sum(axis=1, keepdims=True)
    return points


def trace_lines(points: Array, voxel: float = 1.0) -> list[Course]:
    """Group points into lines, the fullest first. ``voxel`` is the CT's longest side in mm."""
    on_line = float(np.clip(0.85 * voxel, *_ON_LINE))
    tree, free, lines = spatial.KDTree(points), np.ones(len(points), dtype=bool), []

    def straightest(seed: int) -> Array:
        """Return the most free points that lie on one straight line through ``seed``."""
        near = np.array(tree.query_ball_point(points[seed], 22.0))
        near = near[free[near]]
        offsets = points[near] - points[seed]
        lengths = np.linalg.norm(offsets, axis=1)
        if not (far := lengths > 3).any():
            return near[:0]
        along = offsets[far] / lengths[far, None] @ offsets.T
        aside = (lengths**2 - along**2) / on_line**2
        return near[aside[(1 - aside).clip(0).sum(axis=1).argmax()] < 1]

    counts = np.array([len(straightest(seed)) for seed in range(len(points))], dtype=int)
    while counts.max(initial=0) >= FEWEST:
        seed = int(counts.argmax())
        members = straightest(seed) if free[seed] else counts[:0]
        if len(members) < counts[seed]:  # other lines have taken some of its points since
            counts[seed] = len(members)
            continue
        lines.append(line := _grown(points[free], points[members], on_line))
        free &= line.distance(points) > _TAKEN
        counts[seed] = 0
    return lines


def _grown(points: Array, members: Array, on_line: float) -> Course:
    line = Course.through(members)
    for reach in (*[6.0] * 6, *[LONGEST_GAP] * 6):
        along = line.along(points)
        allowed = on_line + _FAN * np.abs(along - along.clip(*line.span)).clip(max=reach)
        if (near := line.distance(points, reach) < allowed).sum() >= FEWEST:
            line = Course.through(points[near])
    return line
