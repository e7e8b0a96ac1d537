"""Seed connectivity per sleep stage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.connectivity.denoising import (
    signal_space,  # noqa: F401
    stage_mixing,  # noqa: F401
)
from sleepbold.fmri.connectivity.staged_run import SHORTEST_PIECE, StagedRun, confident, stage_run
from sleepbold.fmri.connectivity.staged_run import volume_stages as volume_stages
from sleepbold.fmri.connectivity.subregions import SIDES, levelled_variance
from sleepbold.fmri.first_level.design import VolumeTiming
from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series, usable_seeds
from sleepbold.fmri.settings import SUBREGIONS, ConnectivitySettings
from sleepbold.sleep.stages import STAGES, UNSCORED
from sleepbold.threads import slices
from sleepbold.types import Array

_VOXELS_AT_ONCE = 10_000
_COARSEST = 2.5  # mm
_LEAST_OWN_POWER = 0.25  # the share of a variance that unmixing always leaves
_NOTABLE_SHIFT = 0.2  # of Fisher z
_NOTABLE_SWING = 1.8  # chance seldom gives it to two stages of a few minutes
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
    swing: float | None = None
    """The standard deviation of the denoised seed, per cent of its signal."""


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
            if 0.05 < left - taken < SHORTEST_PIECE:
                taken = left - SHORTEST_PIECE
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
    if not names or not (run := stage_run(series, timing, hypnogram, confounds, settings, shares)):
        return []
    seeds, variances = zip(*(_seed(series, name, run, settings) for name in names), strict=True)
    seed_variance = np.stack(variances, axis=1)[..., None]
    z = np.empty((len(run.stages), len(names), series.data.shape[1]), "f4")
    for part in slices(series.data.shape[1], _VOXELS_AT_ONCE):
        voxels = run.centred(series.data[:, part])
        covariance = np.array([np.array(own) @ v for *own, v in zip(*seeds, voxels, strict=True)])
        variance = np.array([np.einsum("tv,tv->v", v, v) for v in voxels])[:, None]
        z[..., part] = fisher_z(covariance, seed_variance, variance, run)
    if settings.comparable_subregions and series.near_subregions is not None:
        z[np.ix_(np.arange(len(z)), np.isin(names, SUBREGIONS), series.near_subregions)] = 0
    swings = {name: run.swings(series.seeds[name]) for name in names}
    return [
        Coupling(
            name,
            stage,
            float(run.rows[index].sum() * timing.tr),
            series.grid.image(values),
            float(run.degrees[index]),
            swings[name][index],
        )
        for index, stage in enumerate(run.stages)
        if stage != UNSCORED
        for name, values in zip(names, z[index], strict=True)
    ]


def _seed(
    series: Series, name: str, run: StagedRun, settings: ConnectivitySettings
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


def fisher_z(
    covariance: Array,
    of_seeds: Array,
    of_voxels: Array,
    run: StagedRun,
    strongest: float = _STRONGEST,
) -> Array:
    """Return z from the covariances and variances, all of shape (stages, seeds, voxels).

    These are unmixed, and not the correlations, since stages differ in their power.
    """

    def unmixed(variance: Array) -> Array:
        return np.maximum(np.tensordot(run.unmixing, variance, 1), _LEAST_OWN_POWER * variance)

    r = covariance / np.sqrt(np.maximum(of_seeds * of_voxels, 1e-60))
    own = np.tensordot(run.unmixing, covariance, 1)
    own /= np.sqrt(np.maximum(unmixed(of_seeds) * unmixed(of_voxels), 1e-60))
    r, own = np.clip([r, own], -strongest, strongest)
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


def warn_if_unlike(couplings: Sequence[Coupling]) -> None:
    """Say so if the first seed's stages differ in ways that would pass for a change of coupling."""
    own = [item for item in couplings if item.seed == couplings[0].seed]
    low, *_, high = sorted(own * 2, key=typical_z)
    if typical_z(high) - typical_z(low) > _NOTABLE_SHIFT:
        warn(
            f"The seed {high.seed} correlates with the median voxel at z = {typical_z(high):.2f} "
            f"in {high.stage} and {typical_z(low):.2f} in {low.stage}, so their contrast is "
            "brain-wide. Compare with global, compcor or physio in connectivity.nuisance."
        )
    swings = sorted((item.swing, item.stage) for item in own if item.swing)
    if swings and (ratio := swings[-1][0] / swings[0][0]) > _NOTABLE_SWING:
        warn(
            f"The seed {high.seed} swings {ratio:.1f} times further in {swings[-1][1]} than in "
            f"{swings[0][1]}. Over the same scanner noise, the same coupling correlates more there."
        )


def typical_z(coupling: Coupling) -> float:
    """Return the map's median."""
    return float(np.median(stack_maps([coupling.image])[0]))


def is_enough(
    stage: str, seconds: float, dof: float | None, min_seconds: float, min_degrees: float
) -> bool:
    """Tell whether a person has enough of a stage over all runs, and warn if not."""
    if round(seconds, 1) < min_seconds:
        warn(
            f"Stage {stage} has {seconds:.0f} s after censoring, under "
            f"connectivity.min_seconds ({min_seconds:g}), and gets no connectivity maps."
        )
    elif dof and dof < min_degrees:
        warn(
            f"Stage {stage} has {dof:.1f} effective degrees of freedom after denoising, under "
            f"connectivity.min_degrees ({min_degrees:.3g}), and gets no connectivity maps."
        )
    else:
        return True
    return False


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
        if is_enough(stage, seconds.sum(), dof, min_seconds, min_degrees):
            maps, grid = stack_maps([piece.image for piece in pieces])
            image = grid.image(np.average(maps, axis=0, weights=degrees if dof else seconds))
            swing = float(np.average([piece.swing or 0 for piece in pieces], weights=seconds))
            pooled.append(Coupling(seed, stage, float(seconds.sum()), image, dof, swing or None))
    return pooled
