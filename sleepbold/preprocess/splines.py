"""Smooth fields on a grid, and the fitting of them to a cost."""

from collections.abc import Callable

import nibabel as nib
import numba
import numpy as np
from scipy import interpolate, optimize

from sleepbold.types import Array


class Spline:
    """Cubic B-splines on a grid, with knots about ``spacing`` mm apart."""

    def __init__(self, shape: tuple[int, ...], affine: Array, spacing: float) -> None:
        self.sizes = nib.affines.voxel_sizes(affine)
        self.bases = []
        for length, size in zip(shape, self.sizes, strict=True):
            spans = max(1, round(length * size / spacing))
            places = np.linspace(0, spans, length)
            basis = interpolate.BSpline.design_matrix(places, np.arange(-3.0, spans + 4), 3)
            self.bases.append(basis.toarray().astype(np.float32))

    def fit(
        self,
        cost: Callable[[Array], tuple[float, Array]],
        start: Array,
        stiffness: float,
        steps: int,
    ) -> Array:
        """Return ``start``, shape (fields, x, y, z) in mm, plus the splines that lower ``cost``.

        ``cost`` also returns its slope with each value. To it is added ``stiffness`` times the
        mean squared gradient of the fields.
        """
        shape = (len(start), *(basis.shape[1] for basis in self.bases))
        transposed = [basis.T for basis in self.bases]
        scale = float(np.prod(shape[1:]))  # so that each knot's slope is near one

        def field(knots: Array) -> Array:
            return start + _along_axes(self.bases, knots.reshape(shape).astype(np.float32))

        def total(knots: Array) -> tuple[float, Array]:
            values = field(knots)
            value, slope = cost(values)
            for axis, size in enumerate(self.sizes, start=1):
                weight = float(stiffness / size**2 / values[0].size)
                rise = np.diff(values, axis=axis)
                value += weight * float(np.square(rise).sum(dtype=float))
                rise = np.moveaxis(2 * weight * rise, axis, 0)
                np.moveaxis(slope, axis, 0)[1:] += rise
                np.moveaxis(slope, axis, 0)[:-1] -= rise
            return scale * value, scale * _along_axes(transposed, slope).ravel().astype(float)

        options = {"maxfun": steps, "ftol": 1e-6, "maxcor": 6}
        knots = np.zeros(int(np.prod(shape)))
        return field(
            optimize.minimize(total, knots, jac=True, method="L-BFGS-B", options=options).x
        )


def _along_axes(matrices: list[Array], fields: Array) -> Array:
    for matrix in matrices:
        fields = np.tensordot(fields, matrix, (1, 1))
    return fields


@numba.njit(cache=True, nogil=True, fastmath=True)
def linear_with_slopes(volume: Array, matrix: Array, points: Array) -> tuple[Array, Array]:
    """Interpolate at the voxels that ``matrix`` takes ``points`` to; outside, the edge counts.

    Also returns how each value changes with its point.
    """
    values = np.empty(len(points), dtype=np.float32)
    slopes = np.empty((len(points), 3), dtype=np.float32)
    for n in range(len(points)):
        i, x, x_moves = _cell(matrix, 0, points, n, volume.shape[0])
        j, y, y_moves = _cell(matrix, 1, points, n, volume.shape[1])
        k, z, z_moves = _cell(matrix, 2, points, n, volume.shape[2])
        value = along_x = along_y = along_z = 0.0
        for a in range(2):
            for b in range(2):
                low, high = volume[i + a, j + b, k], volume[i + a, j + b, k + 1]
                line, of_x, of_y = low + z * (high - low), x if a else 1 - x, y if b else 1 - y
                value += of_x * of_y * line
                along_x += (2 * a - 1) * of_y * line * x_moves
                along_y += (2 * b - 1) * of_x * line * y_moves
                along_z += of_x * of_y * (high - low) * z_moves
        values[n] = value
        for axis in range(3):
            slopes[n, axis] = (
                along_x * matrix[0, axis] + along_y * matrix[1, axis] + along_z * matrix[2, axis]
            )
    return values, slopes


@numba.njit(inline="always")
def _cell(matrix: Array, axis: int, points: Array, n: int, size: int) -> tuple[int, float, bool]:
    """Return the voxel below a point, the share of the way to the next, and if it lies within."""
    at = matrix[axis, 3]
    for other in range(3):
        at += matrix[axis, other] * points[n, other]
    held = min(max(at, 0.0), size - 1.000001)
    return int(held), held - int(held), held == at
