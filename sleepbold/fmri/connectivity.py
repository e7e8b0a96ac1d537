"""Seed connectivity per sleep stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import spm_hrf
from scipy import fft, linalg

from sleepbold.errors import warn
from sleepbold.fmri.confounds import Confounds
from sleepbold.fmri.design import VolumeTiming
from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.series import Series, usable_seeds
from sleepbold.fmri.settings import SUBREGIONS, ConnectivitySettings
from sleepbold.sleep.stages import STAGES, UNSCORED, stage_at
from sleepbold.types import Array

_FEWEST_DEGREES = 15
_SHORTEST_PIECE = 30.0  # seconds of a stage in one run; less is too few independent samples
_VOXELS_AT_ONCE = 10_000
_COARSEST = 2.5  # mm


@dataclass(frozen=True)
class Coupling:
    """One seed in one stage: Fisher z of its correlation with each voxel."""

    seed: str
    stage: str
    seconds: float
    image: nib.Nifti1Image


def signal_space(timing: VolumeTiming, confounds: Confounds, low: float, high: float) -> Array:
    """Return an orthonormal basis, over the uncensored volumes, of what denoising keeps.

    Filtering, censoring and regression are one projection, so none puts back what another
    removed. The confounds are motion and tissue with their derivatives.
    """
    frequency = np.arange(timing.count) / (2 * timing.count * timing.tr)
    cosines = fft.idct(np.eye(timing.count), norm="ortho", axis=0)
    stopped = cosines[:, (frequency <= low) | (frequency > high)]
    signals = confounds.signals.to_numpy()
    signals = np.hstack([signals, np.diff(signals, axis=0, prepend=signals[:1])])
    signals = (signals - signals.mean(axis=0))[:, signals.std(axis=0) > 1e-12]
    nuisance = np.hstack([stopped, signals / np.linalg.norm(signals, axis=0)])
    return linalg.null_space(nuisance[~confounds.censored].T, rcond=1e-8)


def volume_stages(
    timing: VolumeTiming, hypnogram: pd.DataFrame, confounds: Confounds, delay: float
) -> Array:
    """Return the stage that each volume counts for; ``n/a`` if it is censored or too rare."""
    stages = stage_at(hypnogram, np.maximum(timing.times - delay, 0)).astype("U3")
    stages[confounds.censored] = UNSCORED
    for stage in STAGES:
        if (stages == stage).sum() * timing.tr < _SHORTEST_PIECE:
            stages[stages == stage] = UNSCORED
    return stages


def equal_shares(
    runs: Mapping[str, Mapping[str, float]], min_seconds: float
) -> dict[str, dict[str, float]]:
    """Return the seconds to take from each run and stage, so that the stages are equally long.

    ``runs`` holds the seconds there are. The runs richest in a stage give first, and none gives
    a piece too short to correlate.
    """
    totals = {stage: sum(run.get(stage, 0) for run in runs.values()) for stage in STAGES}
    wanted = min(
        (total for total in totals.values() if total >= min_seconds - 0.05), default=np.inf
    )
    shares: dict[str, dict[str, float]] = {name: {} for name in runs}
    for stage in STAGES:
        left = wanted
        for name in sorted(runs, key=lambda name: -runs[name].get(stage, 0)):
            taken = min(left, runs[name].get(stage, 0))
            if 0.05 < left - taken < _SHORTEST_PIECE:
                taken = left - _SHORTEST_PIECE
            shares[name][stage], left = taken, left - taken
    return shares


def run_connectivity(
    series: Series,
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    confounds: Confounds,
    settings: ConnectivitySettings,
    shares: Mapping[str, float] | None = None,
) -> list[Coupling]:
    """Denoise one run whole, then correlate each seed with every voxel within each stage.

    ``shares`` limits each stage to its first so many seconds.
    """
    kept = ~confounds.censored
    stages = volume_stages(timing, hypnogram, confounds, settings.delay)[kept]
    for stage, seconds in (shares or {}).items():
        stages[np.flatnonzero(stages == stage)[round(seconds / timing.tr) :]] = UNSCORED
    present = [stage for stage in STAGES if (stages == stage).sum() > 3]
    names = usable_seeds(series, settings.names)
    if not present or not names:
        return []
    basis = signal_space(timing, confounds, settings.highpass, settings.lowpass)
    if basis.shape[1] < _FEWEST_DEGREES:
        warn(
            f"Denoising leaves {basis.shape[1]} degrees of freedom ({confounds.censored.sum()} of "
            f"{timing.count} volumes are censored), so this run is left out of connectivity."
        )
        return []
    seeds = basis @ (basis.T @ np.column_stack([series.seeds[name][kept] for name in names]))
    r = np.empty((len(present), len(names), series.data.shape[1]))
    for first in range(0, series.data.shape[1], _VOXELS_AT_ONCE):
        part = slice(first, first + _VOXELS_AT_ONCE)
        voxels = basis @ (basis.T @ series.data[:, part][kept])
        for out, stage in zip(r, present, strict=True):
            out[:, part] = _unit(seeds[stages == stage]).T @ _unit(voxels[stages == stage])
    z = np.arctanh(np.clip(r, -0.999999, 0.999999))
    if settings.unmix:
        mixing = stage_mixing(
            timing, stage_at(hypnogram, timing.times), stages, present, basis, kept
        )
        # To first order in z, which keeps a correlation near 1 from being pushed beyond it.
        z += (np.tensordot(np.linalg.inv(mixing), r, 1) - r) / np.maximum(1 - r**2, 0.1)
    return [
        Coupling(name, stage, float((stages == stage).sum() * timing.tr), series.grid.image(values))
        for stage, maps in zip(present, z, strict=True)
        for name, values in zip(names, maps, strict=True)
    ]


def warn_if_coarse(voxel: float, settings: ConnectivitySettings) -> None:
    """Say so if voxels of ``voxel`` mm mix the subregions that are among the seeds."""
    if voxel > _COARSEST and set(settings.seeds) & set(SUBREGIONS):
        warn(
            f"Voxels of {voxel:.1f} mm are too coarse to separate CA, DG and subiculum (it takes "
            f"{_COARSEST:g} mm), so these seeds share much of their signal."
        )


def stage_mixing(
    timing: VolumeTiming,
    slept: Array,
    assigned: Array,
    stages: list[str],
    basis: Array,
    kept: Array,
) -> Array:
    """Return the share of each stage's denoised signal (rows) that arose in each stage (columns).

    Regressing a whole run spreads a little of every volume over all the others, and so does the
    haemodynamic response. Left in, one stage's coupling would show faintly in the rest.
    ``slept`` is the stage at each volume, and ``assigned`` the one each ``kept`` volume counts for.
    """
    hrf = np.pad(spm_hrf(timing.tr, oversampling=1), (0, timing.count))[: timing.count]
    response = basis @ (basis.T @ linalg.toeplitz(hrf, np.zeros(timing.count))[kept])
    power = [np.var(response[assigned == stage], axis=0) for stage in stages]
    mixing = np.array([[row[slept == stage].sum() for stage in stages] for row in power])
    # Nothing is known of the coupling in other stages; it is taken to be the stage's own.
    mixing += np.diag([row[~np.isin(slept, stages)].sum() for row in power])
    return mixing / mixing.sum(axis=1, keepdims=True)


def _unit(columns: Array) -> Array:
    centred = columns - columns.mean(axis=0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-30)


def pool_runs(couplings: Sequence[Coupling], min_seconds: float) -> list[Coupling]:
    """Average the runs' maps by their seconds, for the stages with enough data in all."""
    pooled = []
    for seed, stage in dict.fromkeys((piece.seed, piece.stage) for piece in couplings):
        pieces = [piece for piece in couplings if (piece.seed, piece.stage) == (seed, stage)]
        seconds = np.array([piece.seconds for piece in pieces])
        if round(seconds.sum(), 1) < min_seconds:
            warn(
                f"Stage {stage} has {seconds.sum():.0f} s after censoring, under "
                f"connectivity.min_seconds ({min_seconds:g}), and gets no connectivity maps."
            )
            continue
        maps, grid = stack_maps([piece.image for piece in pieces])
        image = grid.image(seconds @ maps / seconds.sum())
        pooled.append(Coupling(seed, stage, float(seconds.sum()), image))
    return pooled
