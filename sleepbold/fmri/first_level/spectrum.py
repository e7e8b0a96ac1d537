"""Least squares under noise whose power depends on the frequency and on the sleep stage.

Each stretch of a stage is turned into cosines, whose coefficients are nearly independent. They are
weighted by the spectrum of the typical voxel, which makes the estimates precise. The variance of
an estimate is taken from the voxel's own residuals, at the frequencies and in the stages that the
estimate draws on, which makes it right also where a voxel is not typical.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, linalg

from sleepbold.types import Array

_SHORTEST_STRETCH = 8  # volumes
# Degrees of freedom between the first two knots of the spectrum, and the growth of that distance.
_FIRST_BAND, _WIDENING = 16.0, 1.6
_ROUNDS = 6


@dataclass(frozen=True)
class Cosines:
    """An orthonormal transform of a run: cosines within each stretch of one stage."""

    stretches: list[slice]
    frequency: Array
    """Of each coefficient, in cycles per volume."""
    stage: Array

    @classmethod
    def of(cls, stages: Array) -> "Cosines":
        """Cut a run where its volumes' ``stages`` change; a short stretch joins a neighbour."""
        edges = [0]
        for change in np.flatnonzero(stages[1:] != stages[:-1]) + 1:
            if min(change - edges[-1], len(stages) - change) >= _SHORTEST_STRETCH:
                edges.append(int(change))
        spans = list(pairwise([*edges, len(stages)]))
        return cls(
            [slice(start, stop) for start, stop in spans],
            np.concatenate([np.arange(b - a) / (2 * (b - a)) for a, b in spans]),
            np.concatenate([np.full(b - a, stages[(a + b) // 2]) for a, b in spans]),
        )

    def __call__(self, data: Array) -> Array:
        return np.vstack([fft.dct(data[part], norm="ortho", axis=0) for part in self.stretches])


class SpectralModel:
    """A design, weighted for the noise in ``sample`` (volumes, some voxels).

    ``stages`` labels the volumes; without it, the noise is taken to be alike throughout.
    """

    def __init__(self, design: Array, sample: Array, stages: Array | None = None) -> None:
        self.cosines = Cosines.of(np.zeros(len(design)) if stages is None else stages)
        self._design = self.cosines(design)
        self._weigh(np.ones(len(design)))
        hats = _hats(self.cosines.frequency, self.free)
        in_stage = [self.cosines.stage == stage for stage in np.unique(self.cosines.stage)]
        self._fit_spectrum(self.cosines(sample), hats, in_stage)
        bands = np.hstack([hats * own[:, None] for own in in_stage])
        self.bands = bands[:, self.free @ bands > 1e-6]
        """Each coefficient's share in each band of each stage."""

    def _weigh(self, weights: Array) -> None:
        self._weights = weights[:, None]
        self._basis, triangle = linalg.qr(self._design * self._weights, mode="economic")
        self._solver = linalg.solve_triangular(triangle, self._basis.T)
        self.free = np.clip(1 - np.sum(self._basis**2, axis=1), 0, 1)
        """The share of each coefficient's noise that the fit leaves in the residuals."""

    def _residuals(self, weighted: Array) -> Array:
        return weighted - self._basis @ (self._basis.T @ weighted)

    def _fit_spectrum(self, sample: Array, hats: Array, in_stage: list[Array]) -> None:
        """Fit the log spectrum by restricted maximum likelihood: a level and a tilt per stage."""
        tilt = hats @ np.linspace(-1, 1, hats.shape[1])
        terms = np.column_stack([hats, *in_stage, *(tilt * own for own in in_stage)])
        ridge = 0.5 * np.eye(terms.shape[1])  # holds a stage of few volumes to the rest
        coefficients = np.zeros(terms.shape[1])
        for _ in range(_ROUNDS):
            power = self._residuals(sample * self._weights) ** 2
            power *= self.free.sum() / np.maximum(power.sum(axis=0), 1e-30)
            score = terms.T @ (power.mean(axis=1) - self.free) - ridge @ coefficients
            step = np.linalg.solve(terms.T @ (terms * self.free[:, None]) + ridge, score)
            coefficients += step / max(1, np.abs(terms @ step).max() / 2)
            self._weigh(np.exp(-terms @ coefficients / 2))

    def fit(self, data: Array) -> tuple[Array, Array]:
        """Return the parameters, and the squared residuals of the weighted cosines."""
        weighted = self.cosines(data) * self._weights
        return self._solver @ weighted, self._residuals(weighted) ** 2

    def band_power(self, squares: Array) -> Array:
        """Return the noise's power in each of `bands`, from the squares that `fit` gives."""
        return (self.bands / (self.free @ self.bands)).T @ squares

    def loadings(self, rows: Array) -> Array:
        """Return what each band's power adds to the covariance of the contrast ``rows``."""
        reach = rows @ self._solver
        return np.einsum("it,jt,tb->ijb", reach, reach, self.bands, optimize=True)

    def dof(self, row: Array) -> float:
        """Return the degrees of freedom of one contrast's variance (Satterthwaite 1946)."""
        shares = self.bands @ (self.loadings(row[None])[0, 0] / (self.free @ self.bands))
        return float((shares @ self.free) ** 2 / (shares**2 @ self.free))


def _hats(frequency: Array, free: Array) -> Array:
    """Return overlapping triangles over frequency that sum to one, narrow where it is low."""
    order = np.argsort(frequency, kind="stable")
    below = np.empty(len(free))
    below[order] = np.cumsum(free[order])
    place = np.log1p(below * (_WIDENING - 1) / _FIRST_BAND) / np.log(_WIDENING)
    count = max(1, round(place.max()))
    return np.clip(1 - np.abs(place[:, None] * count / place.max() - np.arange(count + 1)), 0, 1)
