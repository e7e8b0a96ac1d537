"""Seed connectivity per sleep stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.confounds import Confounds
from sleepbold.fmri.denoising import (
    Denoiser,
    chance_covariance,
    make_denoiser,
    signal_space,  # noqa: F401 (programs import it from here)
    stage_mixing,
)
from sleepbold.fmri.design import VolumeTiming, convolved
from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.nuisance import nuisance_signals
from sleepbold.fmri.series import Series, usable_seeds
from sleepbold.fmri.settings import SUBREGIONS, ConnectivitySettings
from sleepbold.fmri.subregions import SIDES, levelled_variance
from sleepbold.sleep.stages import STAGES, UNSCORED, seconds_per_stage, stage_at
from sleepbold.threads import slices
from sleepbold.types import Array

_FEWEST_DEGREES = 2.5  # of a stage in one run; with two, a correlation is an angle of any size
_SHORTEST_PIECE = 30.0  # seconds of a stage in one run; less is too few independent samples
_WORTH_A_REGRESSOR = 150.0  # seconds of a stage; a shorter one cannot spare the degree of freedom
_VOXELS_AT_ONCE = 10_000
_COARSEST = 2.5  # mm
_LEAST_OWN_POWER = 0.25  # the share of a variance that unmixing always leaves
_STRONGEST = 0.98  # no correction takes a correlation beyond this


@dataclass(frozen=True)
class Coupling:
    """One seed in one stage: Fisher z of its correlation with each voxel."""

    seed: str
    stage: str
    seconds: float
    image: nib.Nifti1Image
    dof: float | None = None
    """The effective degrees of freedom: by chance, z varies by about one over their root."""


def confident(hypnogram: pd.DataFrame, least: float) -> pd.DataFrame:
    """Return the hypnogram with the epochs whose ``confidence`` is under ``least`` unscored."""
    if "confidence" not in hypnogram:
        return hypnogram
    doubtful = (hypnogram["confidence"] < least) & (hypnogram["stage"] != UNSCORED)
    if lost := seconds_per_stage(hypnogram[doubtful]):
        warn(
            f"Connectivity leaves out {', '.join(f'{s:.0f} s of {n}' for n, s in lost.items())}, "
            f"staged with a confidence under connectivity.min_confidence ({least:g})."
        )
    return hypnogram.assign(stage=hypnogram["stage"].mask(doubtful, UNSCORED))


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
    """Denoise one run, then correlate each seed with every voxel within each stage.

    ``shares`` limits each stage to its first so many seconds.
    """
    hypnogram = confident(hypnogram, settings.min_confidence)
    names = usable_seeds(series, settings.names)
    if not names or not (run := _stages_of(series, timing, hypnogram, confounds, settings, shares)):
        return []
    seeds, variances = zip(*(_seed(series, name, run, settings) for name in names), strict=True)
    seed_variance = np.stack(variances, axis=1)[..., None]
    z = np.empty((len(run.stages), len(names), series.data.shape[1]), "f4")
    for part in slices(series.data.shape[1], _VOXELS_AT_ONCE):
        voxels = run.centred(series.data[:, part])
        covariance = np.array([np.array(own) @ v for *own, v in zip(*seeds, voxels, strict=True)])
        variance = np.array([np.einsum("tv,tv->v", v, v) for v in voxels])[:, None]
        z[..., part] = _fisher_z(covariance, seed_variance, variance, run)
    if settings.comparable_subregions and series.near_subregions is not None:
        z[np.ix_(np.arange(len(z)), np.isin(names, SUBREGIONS), series.near_subregions)] = 0
    return [
        Coupling(name, stage, float(rows.sum() * timing.tr), series.grid.image(values), float(dof))
        for stage, rows, dof, maps in zip(run.stages, run.rows, run.degrees, z, strict=True)
        if stage != UNSCORED
        for name, values in zip(names, maps, strict=True)
    ]


@dataclass(frozen=True)
class _Stages:
    """The stages of one run that have enough left after denoising."""

    stages: list[str]
    kept: Array
    rows: list[Array]
    """Each stage's among the kept volumes."""
    denoiser: Denoiser
    unmixing: Array
    samples: Array
    """How many independent ones each stage holds."""
    degrees: Array
    """The same, less what unmixing costs."""

    def centred(self, data: Array) -> list[Array]:
        """Return each stage's denoised volumes, scaled so that products are covariances."""
        clean, left = self.denoiser(data[self.kept]), np.sum(self.denoiser.basis**2, axis=1)
        return [
            (clean[own] - clean[own].mean(axis=0)) / left[own].sum() ** 0.5 for own in self.rows
        ]


def _stages_of(
    series: Series,
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    confounds: Confounds,
    settings: ConnectivitySettings,
    shares: Mapping[str, float] | None,
) -> _Stages | None:
    kept = ~confounds.censored
    labels = volume_stages(timing, hypnogram, confounds, settings.delay)[kept]
    used = labels.copy()
    for stage, seconds in (shares or {}).items():
        used[np.flatnonzero(labels == stage)[round(seconds / timing.tr) :]] = ""
    wanted = [stage for stage in STAGES if (used == stage).sum() > 3]
    if not wanted:
        return None
    reference = series.seeds.get("hippocampus", next(iter(series.seeds.values())))[kept]
    signals = nuisance_signals(confounds, settings.nuisance, derivatives=True)
    signals |= _changes_of_level(timing, hypnogram)
    band = settings.highpass, settings.lowpass
    denoiser = make_denoiser(timing, confounds, band, labels, signals, reference)
    left = np.sum(denoiser.basis**2, axis=1)
    # What has no stage gets no map, but its coupling leaks like any other's.
    stages = [stage for stage in (*wanted, UNSCORED) if left[used == stage].sum() > 1]
    slept = stage_at(hypnogram, timing.times)
    slept = np.where(np.isin(slept, labels), slept, UNSCORED)
    while set(stages) - {UNSCORED}:
        rows, unmixing = [used == stage for stage in stages], np.eye(len(stages))
        if settings.unmix and len(stages) > 1:
            unmixing = np.linalg.pinv(
                stage_mixing(timing, slept, used, stages, denoiser.basis, kept, denoiser.scales)
            )
        chance = chance_covariance(timing, rows, denoiser.basis, kept)
        degrees = 1 / np.diag(unmixing @ chance @ unmixing.T)
        if degrees.min() >= _FEWEST_DEGREES:
            break
        del stages[degrees.argmin()]
    if lost := [stage for stage in wanted if stage not in stages]:
        warn(
            f"Denoising leaves {' and '.join(lost)} too few degrees of freedom ({len(signals)} "
            f"nuisance signals; {confounds.censored.sum()} of {timing.count} volumes censored), so "
            "this run adds nothing to connectivity there."
        )
    if lost == wanted:
        return None
    return _Stages(stages, kept, rows, denoiser, unmixing, 1 / np.diag(chance), degrees)


def _changes_of_level(timing: VolumeTiming, hypnogram: pd.DataFrame) -> dict[str, Array]:
    """Return the response to each stage but the longest, whose rise and fall all voxels share."""
    seconds = hypnogram.groupby("stage")["duration"].sum().sort_values().iloc[:-1]
    return {
        f"stage_{stage}": convolved(timing, rows["onset"], rows["duration"], np.ones(len(rows)))
        for stage, rows in hypnogram.groupby("stage")
        if seconds.get(stage, 0) >= _WORTH_A_REGRESSOR
    }


def _seed(
    series: Series, name: str, run: _Stages, settings: ConnectivitySettings
) -> tuple[list[Array], Array]:
    """Return a seed's course in each stage, and the variance that its correlations refer to."""
    if settings.comparable_subregions and name in SUBREGIONS:
        halves = [seed + side for seed in (name, "hippocampus") for side in SIDES]
        if series.seeds.keys() >= set(halves):
            courses = run.centred(np.column_stack([series.seeds[half] for half in halves]))
            products = np.array([own.T @ own for own in courses])
            variance = levelled_variance(products[:, :2, :2], products[:, 2:, 2:], run.degrees)
            if variance is not None:
                return [own[:, :2].mean(axis=1) for own in courses], variance
        warn(
            f"The reliability of {name} is unknown: a side is missing, or left and right share no "
            "signal. Its maps may differ from the other subregions' by its noise alone."
        )
    courses = run.centred(series.seeds[name])
    return courses, np.array([own @ own for own in courses])


def _fisher_z(covariance: Array, of_seeds: Array, of_voxels: Array, run: _Stages) -> Array:
    """Return z from the covariances and variances, all of shape (stages, seeds, voxels).

    These are unmixed, and not the correlations, since stages differ in their power.
    """

    def unmixed(variance: Array) -> Array:
        return np.maximum(np.tensordot(run.unmixing, variance, 1), _LEAST_OWN_POWER * variance)

    r = covariance / np.sqrt(np.maximum(of_seeds * of_voxels, 1e-60))
    own = np.tensordot(run.unmixing, covariance, 1)
    own /= np.sqrt(np.maximum(unmixed(of_seeds) * unmixed(of_voxels), 1e-60))
    r, own = np.clip([r, own], -_STRONGEST, _STRONGEST)
    # To first order in z, which keeps a correlation near 1 from being pushed beyond it.
    z = np.arctanh(r) + (own - r) / np.maximum(1 - r**2, 0.1)
    # Few samples raise z (Fisher 1921), which would pass for more coupling in a short stage.
    return z - np.tanh(z) / (2 * run.samples[:, None, None])


def warn_if_coarse(voxel: float, settings: ConnectivitySettings) -> None:
    """Say so if voxels of ``voxel`` mm mix the subregions that are among the seeds."""
    if voxel > _COARSEST and set(settings.seeds) & set(SUBREGIONS):
        warn(
            f"Voxels of {voxel:.1f} mm are too coarse to separate CA, DG and subiculum (it takes "
            f"{_COARSEST:g} mm), so these seeds share much of their signal."
        )


def pool_runs(
    couplings: Sequence[Coupling], min_seconds: float, min_degrees: float = 0.0
) -> list[Coupling]:
    """Average the runs' maps by their degrees of freedom, for the stages with enough in all."""
    pooled = []
    for seed, stage in dict.fromkeys((piece.seed, piece.stage) for piece in couplings):
        pieces = [piece for piece in couplings if (piece.seed, piece.stage) == (seed, stage)]
        seconds = np.array([piece.seconds for piece in pieces])
        degrees = [piece.dof for piece in pieces if piece.dof]
        dof = sum(degrees) if len(degrees) == len(pieces) else None
        if round(seconds.sum(), 1) < min_seconds:
            warn(
                f"Stage {stage} has {seconds.sum():.0f} s after censoring, under "
                f"connectivity.min_seconds ({min_seconds:g}), and gets no connectivity maps."
            )
        elif dof and dof < min_degrees:
            warn(
                f"Stage {stage} has {dof:.1f} effective degrees of freedom after denoising, under "
                f"connectivity.min_degrees ({min_degrees:.3g}), and gets no connectivity maps."
            )
        else:
            maps, grid = stack_maps([piece.image for piece in pieces])
            image = grid.image(np.average(maps, axis=0, weights=degrees if dof else seconds))
            pooled.append(Coupling(seed, stage, float(seconds.sum()), image, dof))
    return pooled
