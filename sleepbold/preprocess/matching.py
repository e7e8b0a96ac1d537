"""Aligning two images by their correlation within small blocks (after Saad et al. 2009).

A block is too small for a coil's bias to matter, and only what lies within the images' masks
counts, so neither a neck nor a mask's own outline can draw the fit. Matrices pull, as in
`sleepbold.fmri.registration`.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import nibabel as nib
import numba
import numpy as np
from scipy import linalg, ndimage, optimize
from scipy.spatial.transform import Rotation

from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess.splines import Spline, linear_with_slopes
from sleepbold.types import Array

Freedom = Literal["shift", "rigid", "sized", "affine"]
_PARAMETERS = {"shift": 3, "rigid": 6, "sized": 7, "affine": 12}
NODS = np.array([(degrees, 0, 0) for degrees in (0, -15, 15, -30, 30)])
"""Degrees about x, y and z: how heads usually lie."""
TURNS = np.array(list(itertools.product((-40, -20, 0, 20, 40), (-20, 0, 20), range(-50, 51, 25))))
"""And how one may lie that sleeps on its side."""
_RADIUS = 60.0  # mm; a unit of any parameter moves the brain by about 1 mm
_SMALLEST_BLOCK = 16.0  # mm
_FAINTEST = 0.01  # of an image's mean; a block with less contrast counts for less


@dataclass(frozen=True)
class Masked:
    """A volume, and the voxels of it that count."""

    image: nib.Nifti1Image
    mask: Array

    @classmethod
    def whole(cls, image: nib.Nifti1Image) -> "Masked":
        """Let every voxel count."""
        return cls(image, np.ones(image.shape, dtype=bool))

    @classmethod
    def interior(cls, image: nib.Nifti1Image, rim: float = 0.0) -> "Masked":
        """Let count what is above zero, but for a ``rim`` (mm)."""
        mask, sizes = np.asarray(image.dataobj) > 0, nib.affines.voxel_sizes(image.affine)
        return cls(image, ndimage.distance_transform_edt(mask, sizes) > rim if rim else mask)

    def blurred(self, sd: float) -> Array:
        """Smooth by ``sd`` mm from within the mask alone, and carry on past its edge."""
        sizes = nib.affines.voxel_sizes(self.image.affine)
        inside = self.mask.astype(np.float32)
        data = np.asarray(self.image.dataobj, dtype=np.float32) * inside
        total, weight = (
            ndimage.gaussian_filter(x, sd / sizes) + 1e-3 * ndimage.gaussian_filter(x, 6 / sizes)
            for x in (data, inside)
        )
        return np.ascontiguousarray(total / weight.clip(1e-12))


class Match:
    """How well ``moving`` fits ``fixed``, seen at a resolution of ``detail`` mm.

    ``sign`` is 1 where the same tissues are bright in both, -1 where the contrast is reversed,
    and 0 where that may differ from place to place.
    """

    def __init__(self, fixed: Masked, moving: Masked, detail: float, sign: int) -> None:
        stride = np.rint(detail / nib.affines.voxel_sizes(fixed.image.affine)).clip(1).astype(int)
        kept = tuple(slice(None, None, step) for step in stride)
        self.grid = fixed.image.affine @ np.diag([*stride, 1])
        self.inside = fixed.mask[kept]
        self.points = grid_points(self.inside.shape, self.grid)[self.inside]
        self.centre = self.points.mean(axis=0)
        self.sign = sign
        self._fixed = fixed.blurred(0.4 * detail)[kept][self.inside]
        self._fixed /= self._fixed.mean()
        self._moving = moving.blurred(0.4 * detail)
        self._moving /= self._moving[moving.mask].mean()
        self._seen = np.pad(moving.mask, 1).astype(np.float32, order="C")
        self._to_voxels = np.linalg.inv(moving.image.affine)
        # Two lattices of blocks, half a block apart, so that no edge falls between blocks.
        cells = (self.points - self.points.min(axis=0)) / max(_SMALLEST_BLOCK, 4 * detail)
        sides = (int(cells.max()) + 2,) * 3
        self._blocks = np.array(
            [np.ravel_multi_index((cells + half).astype(int).T, sides) for half in (0, 0.5)]
        )

    def seen(self, matrix: Array, points: Array | None = None) -> Array:
        """Return how far each point falls within the moving image's mask, from 0 to 1."""
        padded = translation(np.ones(3)) @ self._to_voxels @ matrix
        return linear_with_slopes(self._seen, padded, self.points if points is None else points)[0]

    def gain(self, matrix: Array) -> float:
        """Return what `refine` raises: the blocks' mean squared correlation, with its sign.

        What the moving image does not cover counts as zero.
        """
        return self._forces(matrix, self.points, self.seen(matrix))[0]

    def likeness(self, matrix: Array, points: Array | None = None) -> float:
        """Return the blocks' typical correlation, where both images have something to show."""
        weights = self.seen(matrix, points)
        gain = self._forces(matrix, self.points if points is None else points, weights)[0]
        return float(np.sqrt(max(gain, 0) / max(weights.mean(), 0.05)))

    def _forces(
        self, matrix: Array, points: Array, weights: Array, part: Array | slice = slice(None)
    ) -> tuple[float, Array]:
        """Return the gain, and its slope with each point's place."""
        values, slopes = linear_with_slopes(self._moving, self._to_voxels @ matrix, points)
        gain, pull = _correlate(
            self._fixed[part], values, weights, self._blocks[:, part], self.sign
        )
        return gain, slopes * pull[:, None]

    def best(self, starts: Iterable[Array], count: int) -> list[Array]:
        """Return the ``count`` starts that fit best."""
        return sorted(starts, key=self.gain, reverse=True)[:count]

    def refine(
        self, matrix: Array, freedom: Freedom, within: Array | None = None, rounds: int = 3
    ) -> Array:
        """Return the best matrix near ``matrix``, for all points or those marked ``within``."""
        for _ in range(rounds):
            # The points that count are held fixed in a round, or sliding off the image would pay.
            weights = self.seen(matrix) * (1 if within is None else within)
            if np.count_nonzero(weights) < 50:
                break
            matrix, step = self._climb(matrix, freedom, weights.astype(np.float32))
            if step < 0.2:
                break
        return matrix

    def _climb(self, start: Array, freedom: Freedom, weights: Array) -> tuple[Array, float]:
        part = np.flatnonzero(weights)
        centre = self.points[part].mean(axis=0)
        points, weights = self.points[part] - centre, weights[part]
        start, generators = start @ translation(centre), _generators()[: _PARAMETERS[freedom]]

        def cost(parameters: Array) -> tuple[float, Array]:
            logarithm = np.tensordot(parameters, generators, 1)
            change = linalg.expm(logarithm)
            gain, forces = self._forces(start @ change, points, weights, part)
            slope = np.zeros((4, 4))
            slope[:3] = np.linalg.inv(change[:3, :3]).T @ np.c_[forces.T @ points, forces.sum(0)]
            slope = linalg.expm_frechet(logarithm.T, slope, compute_expm=False)
            return -100 * gain, -100 * np.tensordot(generators, slope, 2)

        found = optimize.minimize(
            cost,
            np.zeros(len(generators)),
            jac=True,
            method="L-BFGS-B",
            bounds=[(-15, 15)] * len(generators),
            options={"maxfun": 40, "ftol": 1e-5, "gtol": 1e-3},
        ).x
        change = linalg.expm(np.tensordot(found, generators, 1))
        return start @ change @ translation(-centre), float(np.linalg.norm(found))

    def bend(self, start: Warp, spacing: float, stiffness: float, steps: int = 30) -> Warp:
        """Add to ``start`` the spline, with knots ``spacing`` mm apart, that fits best."""
        spline = Spline(self.inside.shape, self.grid, spacing)
        places = grid_points(self.inside.shape, self.grid)
        before = Warp(start.shifts, start.grid, np.eye(4))(places) - places
        before = np.moveaxis(before, -1, 0).astype(np.float32)
        weights = self.seen(start.after, self.points + before[:, self.inside].T)

        def cost(shifts: Array) -> tuple[float, Array]:
            points = self.points + shifts[:, self.inside].T
            gain, forces = self._forces(start.after, points, weights)
            slope = np.zeros_like(shifts)
            slope[:, self.inside] = -forces.T
            return -gain, slope

        shifts = spline.fit(cost, before, stiffness, steps)
        return Warp(np.moveaxis(shifts, 0, -1), self.grid, start.after)


def translation(shift: Array) -> Array:
    """Return the matrix that adds ``shift``."""
    return nib.affines.from_matvec(np.eye(3), shift)


def placements(
    centre: Array, places: Array, size: float = 1.0, turns: Array = NODS
) -> Iterator[Array]:
    """Yield matrices that take ``centre`` to each of ``places``, with each of the ``turns``."""
    for linear in size * Rotation.from_euler("xyz", turns, degrees=True).as_matrix():
        for place in places:
            yield nib.affines.from_matvec(linear, place - linear @ centre)


def grown(mask: Array, affine: Array, by: float) -> Array:
    """Return a mask with all that lies within ``by`` mm of it."""
    return ndimage.distance_transform_edt(~mask, nib.affines.voxel_sizes(affine)) <= by


def resampled(image: nib.Nifti1Image, onto: nib.Nifti1Image, matrix: Array) -> nib.Nifti1Image:
    """Return ``image`` on the grid of ``onto``, whose points ``matrix`` takes into it."""
    return nib.Nifti1Image(
        sample(image, grid_points(onto.shape, matrix @ onto.affine)), onto.affine
    )


def _generators() -> Array:
    """Return three shifts, three turns, a change of size, two stretches and three shears."""
    generators = np.zeros((12, 4, 4))
    for axis, (first, second) in enumerate(((1, 2), (2, 0), (0, 1))):
        generators[axis, axis, 3] = _RADIUS
        generators[3 + axis, [first, second], [second, first]] = -1, 1
        generators[9 + axis, [first, second], [second, first]] = 1
    generators[6:9, [0, 1, 2], [0, 1, 2]] = np.array([[1, 1, 1], [1, -1, 0], [0.5, 0.5, -1]])
    return generators / _RADIUS


@numba.njit(cache=True, nogil=True, fastmath=True)
def _correlate(
    fixed: Array, moving: Array, weights: Array, blocks: Array, sign: int
) -> tuple[float, Array]:
    """Return the mean of sign × r × |r| over the blocks, and its slope with each moving value."""
    gain, pull = 0.0, np.zeros(len(fixed), dtype=np.float32)
    share = 1 / blocks.size
    for block in blocks:
        sums = np.zeros((block.max() + 1, 6))
        for n in range(len(fixed)):
            w, f, m, b = weights[n], np.float64(fixed[n]), np.float64(moving[n]), block[n]
            for column, term in enumerate((1.0, f, m, f * f, m * m, f * m)):
                sums[b, column] += w * term
        lines = np.zeros((len(sums), 3))  # in each block, the slope is linear in the two values
        for b in np.flatnonzero(sums[:, 0] > 8):
            count = sums[b, 0]
            mean_f, mean_m = sums[b, 1] / count, sums[b, 2] / count
            var_f = sums[b, 3] / count - mean_f**2 + _FAINTEST**2
            var_m = sums[b, 4] / count - mean_m**2 + _FAINTEST**2
            r = (sums[b, 5] / count - mean_f * mean_m) / np.sqrt(var_f * var_m)
            signed = sign * abs(r) if sign else r
            gain += share * count * r * signed
            with_f = 2 * share * signed / np.sqrt(var_f * var_m)
            with_m = -2 * share * signed * r / var_m
            lines[b, 0], lines[b, 1] = with_f, with_m
            lines[b, 2] = -with_f * mean_f - with_m * mean_m
        for n in range(len(fixed)):
            b = block[n]
            pull[n] += weights[n] * (lines[b, 0] * fixed[n] + lines[b, 1] * moving[n] + lines[b, 2])
    return gain, pull
