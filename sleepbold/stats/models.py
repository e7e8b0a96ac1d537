"""Second-level statistics, each with the rearrangements of people that its null allows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, special

from sleepbold.errors import BadDataError
from sleepbold.fmri.distributions import z_of_f, z_of_t
from sleepbold.threads import slices
from sleepbold.types import Array

_AT_ONCE = 32


class Model(Protocol):
    """A statistic at each voxel: t, or the root of F."""

    @property
    def maps(self) -> dict[str, Array]:
        """``z``, with ``effect`` and ``t`` or with ``F``."""

    @property
    def p(self) -> Array:
        """Uncorrected; two-sided for t."""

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


class LinearModel:
    """The t of the first column of ``design`` (people, columns), for ``maps`` (people, voxels).

    What the other columns leave is rearranged (Freedman and Lane 1983): by sign flips if the first
    column is constant, and else by permutation.
    """

    def __init__(self, maps: Array, design: Array) -> None:
        self.dof = design.shape[0] - design.shape[1]
        if self.dof < 1 or np.linalg.matrix_rank(design) < design.shape[1]:
            raise BadDataError(
                "the groups and covariates repeat each other, or are too many for these people. "
                "Remove one from group.covariates."
            )
        others = linalg.orth(design[:, 1:]) if design.shape[1] > 1 else design[:, 1:]
        own = design[:, 0] - others @ (others.T @ design[:, 0])
        self._basis = np.column_stack([own / np.linalg.norm(own), others])
        self._rest = maps - others @ (others.T @ maps)
        self._square = np.einsum("pv,pv->v", self._rest, self._rest)
        self._flipped = np.ptp(design[:, 0]) == 0
        t = self._t(self._basis[None])[0]
        self.maps = {"effect": own @ maps / (own @ own), "t": t, "z": z_of_t(t, self.dof)}
        self.p = 2 * special.stdtr(self.dof, -np.abs(t))

    def threshold(self, p: float) -> float:
        return float(-special.stdtrit(self.dof, p / 2))

    def rearranged(self, most: int, seed: int) -> Iterator[Array]:
        people = len(self._basis)
        if self._flipped:
            bases = sign_flips(people, most, seed)[..., None] * self._basis
        else:
            orders = np.tile(np.arange(people), (most, 1))
            orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
            bases = self._basis[orders]
        for part in slices(len(bases), _AT_ONCE):
            yield from self._t(bases[part])

    def _t(self, bases: Array) -> Array:
        fitted = np.tensordot(bases, self._rest, (1, 0))
        error = self._square - np.einsum("rcv,rcv->rv", fitted, fitted)
        spread = np.sqrt(error.clip(0) / self.dof)
        varied = error > 1e-12 * self._square
        return np.divide(fitted[:, 0], spread, out=np.zeros_like(spread), where=varied)


class JointModel:
    """Hotelling's test that several ``scores`` (people, scores, voxels) all have the mean zero.

    It presumes nothing of how a person's scores covary, and flips each person as a whole.
    """

    def __init__(self, scores: Array) -> None:
        people, self.rank = scores.shape[:2]
        self.dof = people - self.rank
        if self.dof < 2:
            raise BadDataError(f"an F test of {self.rank} terms needs {self.rank + 2} people.")
        # The scores' sum of squares is the same under every flip, so it is divided out once.
        gains, vectors = np.linalg.eigh(np.einsum("piv,pjv->vij", scores, scores))
        scale = np.where(gains > 1e-10 * gains[:, -1:], gains.clip(1e-300) ** -0.5, 0)
        self._white = np.einsum("piv,vij->pjv", scores, vectors * scale[:, None], order="C")
        f = self._root(np.ones((1, people)))[0] ** 2
        self.maps = {"F": f, "z": z_of_f(f, self.rank, self.dof)}
        self.p = special.fdtrc(self.rank, self.dof, f)

    def threshold(self, p: float) -> float:
        return float(np.sqrt(special.fdtri(self.rank, self.dof, 1 - p)))

    def rearranged(self, most: int, seed: int) -> Iterator[Array]:
        flips = sign_flips(len(self._white), most, seed)
        for part in slices(len(flips), _AT_ONCE):
            yield from self._root(flips[part])

    def _root(self, flips: Array) -> Array:
        sums = np.tensordot(flips, self._white, 1)
        share = (np.einsum("rcv,rcv->rv", sums, sums) / len(self._white)).clip(0, 1 - 1e-12)
        return np.sqrt(self.dof / self.rank * share / (1 - share))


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
