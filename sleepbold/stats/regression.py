"""Weighted regression over people, with weights of its own at each voxel.

Values and weights have the shape (people, voxels). A person who lacks a voxel has the weight zero.
"""

import numba
import numpy as np
from scipy import special

from sleepbold.threads import slices
from sleepbold.types import Array

_ROUNDS = 5  # of the variance between people; weights need not be exact to be good
_LEVEL_ROUNDS, _POOLED_VOXELS = 15, 4000
_USUAL = 5  # voxels of the usual noise that each person is credited with, in case of few voxels
IN_CACHE = 512
"""Voxels to work on at once, so that the intermediate arrays stay in the processor's cache."""
ALONE = 1e-8
"""A person whose leverage is this close to 1 leaves no residual."""


class Regression:
    """A design (people, columns) under given weights."""

    def __init__(self, design: Array, weights: Array) -> None:
        self.design, self.weights = design, weights
        self._pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        self.inverse = np.linalg.inv(self.products(weights))
        """Shape (voxels, columns, columns)."""
        self.leverage = weights * (self._pairs @ self.inverse.reshape(weights.shape[1], -1).T)

    def products(self, weights: Array) -> Array:
        """Return the weighted sums of products of the columns, shape (voxels, columns, columns)."""
        columns = self.design.shape[1]
        return (weights.T @ self._pairs).reshape(weights.shape[1], columns, columns)

    def coefficients(self, values: Array) -> Array:
        """Return the estimates, shape (columns, voxels)."""
        return np.einsum("vij,jv->iv", self.inverse, self.design.T @ (self.weights * values))

    def residuals(self, values: Array) -> Array:
        """Return what the fit leaves; zero where a person lacks the voxel."""
        return (values - self.design @ self.coefficients(values)) * (self.weights > 0)

    def own_variances(self, values: Array) -> Array:
        """Return the squared residuals, raised by as much as the fit has shrunk them."""
        return self.residuals(values) ** 2 / np.maximum(1 - self.leverage, ALONE)

    def pooled_sandwich(self, levels: Array) -> Array:
        """Return `sandwich` for pooled residuals, of people with these noise ``levels``."""
        variance = levels @ (self.weights * (self.design @ self.inverse[:, 0].T) ** 2)
        return self.weights * variance / (levels @ ((self.weights > 0) - self.leverage))

    def sandwich(self) -> Array:
        """Return what each squared residual adds to the first coefficient's variance (HC2)."""
        influence = self.weights * (self.design @ self.inverse[:, 0].T)
        return influence**2 / np.maximum(1 - self.leverage, ALONE)

    def degrees_of_freedom(self, sandwich: Array) -> Array:
        """Return Satterthwaite's, for a sum of squared residuals (Bell and McCaffrey 2002)."""
        scaled = np.divide(
            sandwich, self.weights, out=np.zeros_like(sandwich), where=self.weights > 0
        )
        shared = self.inverse @ self.products(sandwich)
        mean = np.sum(scaled * (1 - self.leverage), axis=0)
        spread = np.sum(scaled**2 * (1 - 2 * self.leverage), axis=0)
        spread += np.einsum("vij,vji->v", shared, shared)
        return np.maximum(1, mean**2 / spread.clip(1e-300))


def mixed_weights(values: Array, variances: Array, has: Array, nuisance: Array) -> Array:
    """Return 1 / (first-level variance + variance between people), scaled to a largest of 1.

    The variance between people is estimated with the tested effect left in, around the
    ``nuisance`` columns alone. So flipping signs leaves the weights as they are, and where there is
    an effect, people count more alike.
    """
    weights = np.empty(values.shape)
    for part in slices(values.shape[1], IN_CACHE):
        weights[:, part] = _mixed(values[:, part], variances[:, part], has[:, part], nuisance)
    return weights


def _mixed(values: Array, variances: Array, has: Array, nuisance: Array) -> Array:
    between = np.sum(has * values**2, axis=0) / has.sum(axis=0)
    for _ in range(_ROUNDS):
        weights = _scaled(has / (variances + between))
        excess = Regression(nuisance, weights).own_variances(values) - variances
        between = np.maximum(0, np.sum(weights**2 * excess, axis=0) / np.sum(weights**2, axis=0))
    return _scaled(has / (variances + between))


def _scaled(weights: Array) -> Array:
    return weights / weights.max(axis=0)


def noise_levels(fit: Regression, values: Array) -> Array:
    """Return each person's variance over the brain, beyond what the weights say; 1 at the median.

    A residual holds other people's noise too, and voxels differ in theirs. So the model is fitted
    again and again, weighted by the levels, until everyone's residuals are alike (ReML).
    """
    some = slice(None, None, -(-values.shape[1] // _POOLED_VOXELS))
    values, weights, levels = values[:, some], fit.weights[:, some], np.ones(len(values))
    for _ in range(_LEVEL_ROUNDS):
        fit = Regression(fit.design, weights / levels[:, None])
        squares = fit.weights * fit.residuals(values) ** 2
        expected = ((weights > 0) - fit.leverage) * squares.any(axis=0)
        squares *= expected.sum(axis=0) / squares.sum(axis=0).clip(1e-300)
        levels = (levels * squares.sum(axis=1) + _USUAL) / (expected.sum(axis=1) + _USUAL)
        levels /= np.median(levels)
    return levels


def partial_correlation(values: Array, design: Array) -> tuple[float, float]:
    """Return r and p of one value a person with the first column, given the other columns."""
    both, others = np.column_stack([values, design[:, 0]]), design[:, 1:]
    dof = len(values) - design.shape[1]
    if dof < 1:
        return 0.0, 1.0
    rest = both - others @ np.linalg.lstsq(others, both)[0]
    if np.any(np.linalg.norm(rest, axis=0) <= 1e-6 * np.linalg.norm(both, axis=0)):
        return 0.0, 1.0
    r = float(np.corrcoef(rest.T)[0, 1])
    return r, float(special.betainc(dof / 2, 0.5, max(0, 1 - r**2)))


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def flipped_t(
    flips: Array,
    design: Array,
    group: Array,
    values: Array,
    weights: Array,
    sandwich: Array,
    inverse: Array,
    dof: Array,
) -> tuple[Array, Array]:
    """Return the first coefficient's t and Welch's degrees of freedom, shape (voxels, flips).

    ``flips`` is (people, flips). ``values``, ``weights`` and ``sandwich`` are (voxels, people)
    here, and ``dof`` is (voxels, groups), for the people's ``group`` of variance.
    """
    (people, count), columns = flips.shape, design.shape[1]
    t, welch = np.zeros((len(values), count)), np.ones((len(values), count))
    fitted, residual = np.empty((columns, count)), np.empty(count)
    variance = np.empty((2, count))
    for voxel in range(len(values)):
        fitted[:] = 0.0
        variance[:] = 0.0
        negligible = 0.0
        for person in range(people):
            for column in range(columns):
                share = 0.0
                for other in range(columns):
                    share += inverse[voxel, column, other] * design[person, other]
                share *= weights[voxel, person] * values[voxel, person]
                for flip in range(count):
                    fitted[column, flip] += share * flips[person, flip]
        for person in range(people):
            value, part, own = values[voxel, person], sandwich[voxel, person], group[person]
            for flip in range(count):
                residual[flip] = value * flips[person, flip]
            for column in range(columns):
                regressor = design[person, column]
                for flip in range(count):
                    residual[flip] -= regressor * fitted[column, flip]
            for flip in range(count):
                variance[own, flip] += part * residual[flip] ** 2
            negligible += 1e-20 * part * value * value
        for flip in range(count):
            first, second = variance[0, flip], variance[1, flip]
            total = first + second
            if total > negligible:
                t[voxel, flip] = fitted[0, flip] / np.sqrt(total)
                spread = first**2 / dof[voxel, 0] + second**2 / dof[voxel, -1]
                welch[voxel, flip] = total**2 / spread
    return t, welch


def flipped_mean_t(flips: Array, values: Array, weights: Array, sandwich: Array) -> Array:
    """Return `flipped_t` of a mean alone, by two matrix products; shape (voxels, flips)."""
    mean = (values * weights / weights.sum(axis=1, keepdims=True)) @ flips
    squares = np.sum(sandwich * values**2, axis=1, keepdims=True)
    crossed = (2 * sandwich * values) @ flips
    variance = squares + mean * (mean * sandwich.sum(axis=1, keepdims=True) - crossed)
    variance[variance <= 1e-13 * squares] = np.inf  # all that is left is rounding
    return mean / np.sqrt(variance)


def quick_z(t: Array, dof: Array) -> Array:
    """Return the z of t by Hill's (1970) series, which is some twenty times faster than exact."""
    t, dof = t.astype("f4"), dof.astype("f4")
    y = (dof - 0.5) * np.log1p(t * t / dof)
    b = 48 * (dof - 0.5) ** 2
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    return np.copysign(((series + y + 3) / b + 1) * np.sqrt(y), t)
