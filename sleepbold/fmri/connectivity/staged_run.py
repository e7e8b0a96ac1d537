"""Which volumes count for each stage's connectivity, and what denoising leaves of them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.connectivity.denoising import (
    Denoiser,
    chance_covariance,
    make_denoiser,
    stage_mixing,
)
from sleepbold.fmri.first_level.design import VolumeTiming, convolved
from sleepbold.fmri.nuisance.columns import nuisance_signals
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.sleep.stages import STAGES, UNSCORED, seconds_per_stage, stage_at
from sleepbold.types import Array

_FEWEST_DEGREES = 2.5  # of a stage in one run; with two, a correlation is an angle of any size
SHORTEST_PIECE = 30.0  # seconds of a stage in one run; less is too few independent samples
_WORTH_A_REGRESSOR = 150.0  # seconds of a stage; a shorter one cannot spare the degree of freedom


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
        if (stages == stage).sum() * timing.tr < SHORTEST_PIECE:
            stages[stages == stage] = UNSCORED
    return stages


@dataclass(frozen=True)
class StagedRun:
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

    def swings(self, course: Array) -> list[float]:
        """Return each stage's standard deviation of the denoised ``course``, in per cent."""
        clean = self.denoiser(course[self.kept]) / self.denoiser.scales
        return [float(100 * clean[own].std() / abs(course[self.kept].mean())) for own in self.rows]


def stage_run(
    series: Series,
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    confounds: Confounds,
    settings: ConnectivitySettings,
    shares: Mapping[str, float] | None,
) -> StagedRun | None:
    """Denoise a run and find its stages' mixing; None if no stage has enough left."""
    kept = ~confounds.censored
    labels = volume_stages(timing, hypnogram, confounds, settings.delay)[kept]
    used = labels.copy()
    for stage, seconds in (shares or {}).items():
        used[np.flatnonzero(labels == stage)[round(seconds / timing.tr) :]] = ""
    wanted = [stage for stage in STAGES if (used == stage).sum() > 3]
    if not wanted:
        return None
    seeds = series.seeds or {"brain": series.data.mean(axis=1)}
    reference = seeds.get("hippocampus", next(iter(seeds.values())))[kept]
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
    return StagedRun(stages, kept, rows, denoiser, unmixing, 1 / np.diag(chance), degrees)


def _changes_of_level(timing: VolumeTiming, hypnogram: pd.DataFrame) -> dict[str, Array]:
    """Return the response to each stage but the longest, whose rise and fall all voxels share."""
    seconds = hypnogram.groupby("stage")["duration"].sum().sort_values().iloc[:-1]
    return {
        f"stage_{stage}": convolved(timing, rows["onset"], rows["duration"], np.ones(len(rows)))
        for stage, rows in hypnogram.groupby("stage")
        if seconds.get(stage, 0) >= _WORTH_A_REGRESSOR
    }
