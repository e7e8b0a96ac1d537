"""Second-level statistics, each with the rearrangements of people that its null allows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg, special

from sleepbold.errors import BadDataError
from sleepbold.fmri.first_level.distributions import z_of_f, z_of_t
from sleepbold.stats.regression import (
    IN_CACHE,
    Regression,
    flipped_mean_t,
    flipped_t,
    mixed_weights,
    noise_levels,
    quick_z,
)
from sleepbold.stats.second_level import equally_weighted, fit_mean
from sleepbold.threads import slices
from sleepbold.types import Array

FEWEST_IN_A_GROUP = 3
"""To estimate a group's own variance from."""
_AT_ONCE = 64  # flips; a multiple of what the processor's vector instructions take


class Model(Protocol):
    """A statistic at each voxel: t, its z where the degrees of freedom vary, or the root of F."""

    @property
    def maps(self) -> dict[str, Array]:
        """``z``, with ``effect`` and ``t`` or with ``F``."""

    @property
    def p(self) -> Array:
        """Uncorrected, for the FDR; two-sided for t."""

    def threshold(self, p: float) -> float:
        """Return the statistic that has this `p`."""

    def rearranged(self, most: int, seed: int) -> Iterator[Array]:
        """Yield the statistic as observed, and then under up to ``most - 1`` rearrangements."""


def sign_flips(people: int, most: int, seed: int) -> Array:
    """Return rows of ±1, the unflipped one first. A row and its negative are the same test."""
    if 2 ** (people - 1) <= most:
        bits = (np.arange(2 ** (people - 1))[:, None] >> np.arange(people)) & 1
    else:
        bits = np.random.default_rng(seed).integers(2, size=(most, people))
        bits[0] = 0
    return 1.0 - 2.0 * bits


def variance_groups(design: Array) -> Array:
    """Return 0 or 1 for each person if the tested column has two levels, and else 0 for all."""
    levels, group = np.unique(design[:, 0], return_inverse=True)
    return group if len(levels) == 2 else np.zeros_like(group)


@dataclass(frozen=True)
class Estimates:
    """The tested coefficient at each voxel."""

    effect: Array
    standard_error: Array
    t: Array
    dof: Array
    shares: Array
    """Each person's share of the weight, shape (people, voxels)."""


class LinearModel:
    """The t of the first column of ``design`` (people, columns), for ``maps`` (people, voxels).

    Nobody's variance is presumed to equal another's: the standard error is the sandwich, which
    gives the usual t for a mean and Welch's for two groups. What the other columns leave has its
    signs flipped, so that each person keeps their noise. ``maps`` are NaN where a person lacks a
    voxel. With first-level ``variances``, people are weighted as in a mixed-effects model.

    The maps of a mean without covariates are fitted by nilearn, which can express no other model
    of unequal variances.

    A slope's standard error follows from each person's noise over all voxels. A few regions cannot
    tell that; without ``pooled_noise``, it is each one's own sandwich.
    """

    def __init__(
        self, maps: Array, design: Array, variances: Array | None = None, pooled_noise: bool = True
    ) -> None:
        self.dof = design.shape[0] - design.shape[1]
        design = np.array(design, dtype=float)
        if self.dof < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
            raise BadDataError(
                "the groups and covariates repeat each other, or are too many for these people. "
                "Remove one from group.covariates."
            )
        has = ~np.isnan(maps)
        values, nuisance = np.where(has, maps, 0.0).astype(float), design[:, 1:]
        weights = has.astype(float)
        if variances is not None:
            weights = mixed_weights(values, np.where(has, variances, 1.0), has, nuisance)
        fit, group = Regression(design, weights), variance_groups(design)
        self.shares = np.mean(weights / weights.sum(axis=0), axis=1)
        """Each person's share of the weight, over the voxels."""
        levels = noise_levels(fit, values) if np.ptp(design) else np.ones(len(design))
        # A plain fit would hand the noisy people's noise to everyone's residuals, and the
        # family-wise error of a small noisy group would be twice too high.
        rest = Regression(nuisance, weights / levels[:, None]).residuals(values)
        if pooled_noise and len(np.unique(design[:, 0])) > 2:
            # A slope rests on the few people at its ends, whose residuals in one voxel say little.
            sandwich, parts = fit.pooled_sandwich(levels), [levels[:, None] * weights]
        else:
            sandwich = fit.sandwich()
            parts = [sandwich * (group == own)[:, None] for own in np.unique(group)]
        dof = [fit.degrees_of_freedom(part) for part in parts]
        self._design, self._group = design, group
        self._by_voxel = [
            np.ascontiguousarray(x)
            for x in (rest.T, weights.T, sandwich.T, fit.inverse, np.column_stack(dof))
        ]
        self._is_mean = design.shape[1] == 1 and bool(np.all(design == 1))
        self._effect = None if self._is_mean else fit.coefficients(values)[0]
        t, welch = (x[:, 0] for x in self._flipped(np.ones((len(design), 1)), slice(None)))
        self._t = t
        self._dof_by_voxel: Any = welch
        self._common_dof = dof[0][0] if len(dof) == 1 and np.ptp(dof[0]) < 1e-6 else None
        if len(dof) == 2:
            # Welch's p is too small far in the tail, where the FDR is decided: a noisy group that
            # chances to agree seems to have the other's degrees of freedom.
            welch = np.minimum(welch, fit.degrees_of_freedom(sandwich * levels[:, None]))
        self.p = 2 * special.stdtr(welch, -np.abs(t))

    @cached_property
    def maps(self) -> dict[str, Array]:
        """``effect``, ``t`` and ``z``."""
        if self._effect is not None:
            return {"effect": self._effect, "t": self._t, "z": z_of_t(self._t, self._dof_by_voxel)}
        values, weights = (x.T for x in self._by_voxel[:2])
        maps = fit_mean(equally_weighted(values, weights))
        # nilearn counts everyone in full, which is too many degrees of freedom where they differ.
        unequal = np.ptp(weights, axis=0) > 0
        maps["z"][unequal] = z_of_t(maps["t"][unequal], self._dof_by_voxel[unequal])
        constant = self._t == 0  # nilearn would divide by a variance that is only rounding
        maps["t"][constant] = maps["z"][constant] = 0
        return maps

    def estimates(self) -> Estimates:
        """Return what a table of effects and their intervals is made of."""
        rest, weights, sandwich = (x.T for x in self._by_voxel[:3])
        fit = Regression(self._design, weights)
        error = np.sqrt(np.sum(sandwich * fit.residuals(rest) ** 2, axis=0))
        shares = weights / weights.sum(axis=0)
        return Estimates(fit.coefficients(rest)[0], error, self._t, self._dof_by_voxel, shares)

    def threshold(self, p: float) -> float:
        if self._common_dof is None:
            return float(-special.ndtri(p / 2))
        return float(-special.stdtrit(self._common_dof, p / 2))

    def rearranged(self, most: int, seed: int) -> Iterator[Array]:
        flips = sign_flips(len(self.shares), most, seed)
        for start in range(0, len(flips), _AT_ONCE):
            some = np.ascontiguousarray(flips[start : start + _AT_ONCE].T)
            statistic = np.empty((some.shape[1], len(self.p)))
            for voxels in slices(len(self.p), IN_CACHE):
                t, welch = self._flipped(some, voxels)
                statistic[:, voxels] = (quick_z(t, welch) if self._common_dof is None else t).T
            yield from statistic

    def _flipped(self, flips: Array, voxels: slice) -> tuple[Array, Array]:
        """Return t and its degrees of freedom, for ``flips`` (people, flips)."""
        values, weights, sandwich, inverse, dof = (x[voxels] for x in self._by_voxel)
        if self._is_mean:
            return flipped_mean_t(flips, values, weights, sandwich), dof
        return flipped_t(flips, self._design, self._group, values, weights, sandwich, inverse, dof)


class JointModel:
    """Hotelling's test that several ``scores`` (people, scores, voxels) all have the mean zero.

    It presumes nothing of how a person's scores covary, and flips each person as a whole. Scores
    are NaN where a person lacks a voxel.
    """

    def __init__(self, scores: Array) -> None:
        people, self.rank = scores.shape[:2]
        self.dof = people - self.rank
        has = np.isnan(scores).sum(axis=1) == 0
        scores, self._people = np.where(has[:, None], scores, 0), has.sum(axis=0)
        if self._people.min() - self.rank < 2:
            raise BadDataError(f"an F test of {self.rank} terms needs {self.rank + 2} people.")
        # The scores' sum of squares is the same under every flip, so it is divided out once.
        gains, vectors = np.linalg.eigh(np.einsum("piv,pjv->vij", scores, scores))
        scale = np.where(gains > 1e-10 * gains[:, -1:], gains.clip(1e-300) ** -0.5, 0)
        self._white = np.einsum("piv,vij->pjv", scores, vectors * scale[:, None], order="C")
        f, dof = self._root(np.ones((1, people)))[0] ** 2, self._people - self.rank
        self.maps = {"F": f, "z": z_of_f(f, self.rank, dof)}
        self.p = special.fdtrc(self.rank, dof, f)

    def threshold(self, p: float) -> float:
        return float(np.sqrt(special.fdtri(self.rank, self.dof, 1 - p)))

    def rearranged(self, most: int, seed: int) -> Iterator[Array]:
        flips = sign_flips(len(self._white), most, seed)
        fewer = [
            (self._people == count, *self._equivalents(count - self.rank))
            for count in np.unique(self._people[self._people < len(self._white)])
        ]
        for part in slices(len(flips), _AT_ONCE):
            roots = self._root(flips[part])
            for voxels, own, with_everyone in fewer:
                roots[:, voxels] = np.interp(roots[:, voxels], own, with_everyone)
            yield from roots

    def _equivalents(self, dof: int) -> tuple[Array, Array]:
        """Return roots of F with ``dof``, and those that have the same p with everyone."""
        p = np.geomspace(1, 1e-12, 241)
        shares = [(d, special.betainccinv(self.rank / 2, d / 2, p)) for d in (dof, self.dof)]
        own, with_everyone = (np.sqrt(d / self.rank * x / (1 - x)) for d, x in shares)
        return own, with_everyone

    def _root(self, flips: Array) -> Array:
        sums = np.tensordot(flips, self._white, 1)
        share = (np.einsum("rcv,rcv->rv", sums, sums) / self._people).clip(0, 1 - 1e-12)
        return np.sqrt((self._people - self.rank) / self.rank * share / (1 - share))


@dataclass(frozen=True)
class Cells:
    """Which stages (of three subregions each) every person has."""

    present: Array
    """Shape (people, stages)."""

    def weights(self, term: str) -> Array:
        """Return each person's scores as weights, shape (people, scores, stages, 3).

        ``term`` is ``stage``, ``subregion`` or ``stageBySubregion``. Stages are compared within
        each person, over those the person has, so that a missing one biases nothing.
        """
        has = self.present.astype(float)
        mean = has / has.sum(axis=1, keepdims=True)
        centred = has[:, :, None] * (np.eye(has.shape[1]) - mean[:, None])
        by_stage = mean[:, None] if term == "subregion" else linalg.helmert(has.shape[1]) @ centred
        by_region = np.ones((1, 3)) / 3 if term == "stage" else linalg.helmert(3)
        return np.einsum("pis,jr->pijsr", by_stage, by_region).reshape(
            len(has), -1, has.shape[1], 3
        )

    def versus_others(self, subregion: int) -> Array:
        """Return the `weights` of one subregion minus the other two, over a person's stages."""
        mean = self.present / self.present.sum(axis=1, keepdims=True)
        return mean[:, None, :, None] * (1.5 * np.eye(3)[subregion] - 0.5)

    def of_own_maps(self, weights: Array) -> list[Array]:
        """Return each person's ``weights`` as (scores, maps), without the stages they lack."""
        people = zip(weights, self.present, strict=True)
        return [own[:, has].reshape(len(own), -1) for own, has in people]
