"""Averages of the noise over neighbours, and its AR(1) coefficient.

Residuals are less autocorrelated than the noise, since the regressors take its slow part; the
coefficient is freed of that bias. The first level itself uses `spectrum`.
"""

import numpy as np
from scipy import linalg, ndimage

from sleepbold.fmri.images import Grid
from sleepbold.threads import slices
from sleepbold.types import Array

_CANDIDATES = np.linspace(-0.5, 0.95, 30)
_SMOOTHING = 3.0  # mm, standard deviation
_VOXELS_AT_ONCE = 10_000


def autocorrelation(data: Array, design: Array, grid: Grid) -> Array:
    """Return each voxel's AR(1) coefficient, for ``data`` (volumes, voxels) under ``design``.

    It is the value whose expected residual autocorrelation is the one observed nearby.
    """
    basis = linalg.orth(design)
    observed = local_means(_observed(data, basis)[None], grid)[0]
    return np.interp(observed, _expected(basis), _CANDIDATES)


def series_autocorrelation(course: Array, design: Array) -> float:
    """Return the same for one time course."""
    basis = linalg.orth(design)
    return float(np.interp(_observed(course[:, None], basis)[0], _expected(basis), _CANDIDATES))


def _observed(data: Array, basis: Array) -> Array:
    observed = np.empty(data.shape[1])
    for part in slices(len(observed), _VOXELS_AT_ONCE):
        rest = data[:, part].astype(float)
        rest -= basis @ (basis.T @ rest)
        power = np.einsum("tv,tv->v", rest, rest)
        observed[part] = np.einsum("tv,tv->v", rest[1:], rest[:-1]) / np.maximum(power, 1e-30)
    return observed


def _expected(basis: Array) -> Array:
    """Return the residuals' expected lag-one autocorrelation under each candidate."""
    count = len(basis)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    maker = np.eye(count) - basis @ basis.T
    lagged = maker[1:].T @ maker[:-1]
    # Each expectation is a trace, which depends on the matrix through its diagonals' sums only.
    sums = [np.bincount(lags.ravel(), matrix.ravel()) for matrix in (lagged, maker)]
    powers = _CANDIDATES[:, None] ** np.arange(count)
    ratio = (powers @ sums[0]) / (powers @ sums[1])
    return np.maximum.accumulate(ratio - 2 * ratio / (count - basis.shape[1]))


def local_means(maps: Array, grid: Grid) -> Array:
    """Return each row of ``maps`` (rows, voxels) averaged over the neighbours within the mask."""
    width = _SMOOTHING / np.linalg.norm(grid.affine[:3, :3], axis=0)

    def blurred(values: Array | float) -> Array:
        volume = np.zeros(grid.mask.shape)
        volume[grid.mask] = values
        return ndimage.gaussian_filter(volume, width)[grid.mask]

    return np.array([blurred(row) for row in maps]) / blurred(1.0)
