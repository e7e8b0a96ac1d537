"""Filtering, censoring and regression for connectivity, as one projection of a run.

Each stage is filtered on its own uncensored volumes, so nothing is made up for the gaps and no
stage rings into the next. The nuisance signals are fitted over all stages, since one alone seldom
has the degrees of freedom.
"""

from dataclasses import dataclass

import numpy as np
from nilearn.glm.first_level import spm_hrf
from scipy import linalg

from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.nuisance.columns import with_derivatives
from sleepbold.fmri.nuisance.confounds import TISSUE, Confounds
from sleepbold.types import Array

# A pattern over a stage's volumes is stopped if it has this share of its power below the band,
# where drift is strong; and of the rest it is passed if it has this share within.
_STOPPED, _PASSED = 0.05, 0.5
_ENOUGH_FOR_OWN_GAINS = 25  # degrees of freedom in a stage
_PRIOR_DEGREES = 4.0  # of the belief that all stages swing alike
_FROM_THE_BRAIN = (*TISSUE, "global_signal")


@dataclass(frozen=True)
class Denoiser:
    """What denoising keeps of a run's uncensored volumes."""

    basis: Array
    """Orthonormal, shape (volumes, degrees of freedom)."""
    scales: Array
    """Of each volume, so that the stages swing alike. It changes no correlation within one."""

    def __call__(self, data: Array) -> Array:
        return self.basis @ ((self.basis.T * self.scales) @ data)


def make_denoiser(
    timing: VolumeTiming,
    confounds: Confounds,
    band: tuple[float, float],
    stages: Array,
    signals: dict[str, Array],
    reference: Array | None = None,
) -> Denoiser:
    """Keep ``band`` (Hz) in each of the uncensored volumes' ``stages``, free of ``signals``.

    Stages count in the regression by the inverse of their power in the ``reference`` course.
    """
    kept = ~confounds.censored
    members = [stages == stage for stage in np.unique(stages)]
    blocks = [_passband(timing, np.flatnonzero(kept), own, *band) for own in members]
    passed = np.hstack(blocks)
    columns = []
    for name, values in signals.items():
        if (spread := values[kept].std()) > 1e-12:
            columns.append((values[kept] - values[kept].mean()) / spread)
            if name in _FROM_THE_BRAIN:  # what these hold, and so their gain, changes with sleep
                columns += [
                    columns[-1] * own
                    for own, block in zip(members, blocks, strict=True)
                    if block.shape[1] >= _ENOUGH_FOR_OWN_GAINS
                ]
    nuisance = np.reshape(columns, (-1, len(stages)))

    def weighted(scales: Array) -> Denoiser:
        seen = (nuisance * scales) @ passed
        return Denoiser(passed @ linalg.null_space(seen, 1e-8) if seen.size else passed, scales)

    denoiser = weighted(np.ones(len(stages)))
    if reference is None or len(members) == 1:
        return denoiser
    for _ in range(2):  # the first powers still hold what the unweighted regression spread
        squares = (denoiser(reference) / denoiser.scales) ** 2
        degrees = np.sum(denoiser.basis**2, axis=1)
        if not squares.sum() > 0:
            break
        scales, typical = np.ones(len(stages)), squares.sum() / degrees.sum()
        for own in members:
            power = squares[own].sum() / typical + _PRIOR_DEGREES
            scales[own] = np.sqrt((degrees[own].sum() + _PRIOR_DEGREES) / power)
        denoiser = weighted(scales)
    return denoiser


def _passband(timing: VolumeTiming, volumes: Array, own: Array, low: float, high: float) -> Array:
    """Return the patterns over ``volumes[own]`` that lie within the band; zero elsewhere."""
    frequency = np.arange(timing.count) / (2 * timing.count * timing.tr)
    frequency = frequency[frequency <= high]
    times = (volumes[own] + 0.5) * timing.tr
    cosines = np.cos(2 * np.pi * np.outer(times, frequency))
    cosines *= np.sqrt((2 - (frequency == 0)) / timing.count)
    cosines -= cosines.mean(axis=0)
    stopped = _strong(cosines[:, frequency <= low], _STOPPED)
    patterns = _strong(cosines - stopped @ (stopped.T @ cosines), _PASSED)
    block = np.zeros((len(volumes), patterns.shape[1]))
    block[own] = patterns
    return block


def _strong(cosines: Array, share: float) -> Array:
    """Return the orthonormal patterns with more than ``share`` of their power in ``cosines``."""
    shares, mixes = linalg.eigh(cosines.T @ cosines)
    return cosines @ mixes[:, shares > share] / np.sqrt(shares[shares > share])


def signal_space(timing: VolumeTiming, confounds: Confounds, low: float, high: float) -> Array:
    """Return the `Denoiser`'s basis for a run of one stage, freed of motion and tissue."""
    signals = with_derivatives(confounds.signals)
    stages = np.zeros(np.sum(~confounds.censored))
    return make_denoiser(timing, confounds, (low, high), stages, signals).basis


def _responses(timing: VolumeTiming, kept: Array) -> Array:
    """Return the response at each ``kept`` volume (rows) to activity at each volume."""
    hrf = np.pad(spm_hrf(timing.tr, oversampling=1), (0, timing.count))[: timing.count]
    return linalg.toeplitz(hrf, np.zeros(timing.count))[kept]


def stage_mixing(
    timing: VolumeTiming,
    slept: Array,
    assigned: Array,
    stages: list[str],
    basis: Array,
    kept: Array,
    scales: Array | None = None,
) -> Array:
    """Return the share of each stage's denoised power (rows) that arose in each stage (columns).

    Regressing a whole run spreads a little of every volume over all the others, and so does the
    haemodynamic response. Left in, one stage's coupling would show faintly in the rest.
    ``slept`` is the stage at each volume, and ``assigned`` the one each ``kept`` volume counts for.
    The shares hold for stages that swing alike after the `Denoiser`'s ``scales``.
    """
    denoiser = Denoiser(basis, np.ones(len(basis)) if scales is None else scales)
    response = denoiser(_responses(timing, kept))
    power = [np.var(response[assigned == stage], axis=0) for stage in stages]
    mixing = np.array([[row[slept == stage].sum() for stage in stages] for row in power])
    swings = [denoiser.scales[assigned == stage].mean() ** -2 for stage in stages]
    # Nothing is known of the coupling in other stages; it is taken to be the stage's own.
    mixing = (mixing + np.diag([row[~np.isin(slept, stages)].sum() for row in power])) * swings
    return mixing / mixing.sum(axis=1, keepdims=True)


def chance_covariance(timing: VolumeTiming, rows: list[Array], basis: Array, kept: Array) -> Array:
    """Return how the stages' correlations of unrelated signals vary, and vary together.

    That holds for signals with the spectrum of the haemodynamic response. ``rows`` marks each
    stage's among the ``kept`` volumes.
    """
    seen = basis.T @ _responses(timing, kept)
    covariance, shares = seen @ seen.T, []
    for own in rows:
        centred = basis[own] - basis[own].mean(axis=0)
        product = centred.T @ centred @ covariance
        shares.append(product / np.trace(product))
    return np.array([[np.sum(first * second.T) for first in shares] for second in shares])
