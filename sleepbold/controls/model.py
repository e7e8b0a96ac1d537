"""The first level's controls: does it find what is not there, and what could it have found?"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.controls.findings import Finding, undecided
from sleepbold.controls.words import response_in_words
from sleepbold.fmri.first_level.design import (
    BASES,
    FEWEST_DEGREES,
    VolumeTiming,
    event_responses,
    independent_columns,
)
from sleepbold.fmri.first_level.glm import Estimate, fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.series import Series
from sleepbold.sleep.stages import stage_at
from sleepbold.types import Array

SHAM = "sham_positives"
REGIONS = ("thalamus", "hippocampus")
SMALL_RESPONSE = 1.0
"""In the maps' unit; a peak of 0.2% after one spindle. A run that could show it passes."""
_VOXELS = 400
_SHAMS, _MOST_SHAMS = 24, 96
_LEAST_SHIFT = 20.0  # seconds; a response has died away by then
_TOO_MANY, _TOO_FEW = 0.08, 0.02  # the whole interval must lie beyond these


@dataclass(frozen=True)
class RunModel:
    """A run's first level, as it was fitted."""

    design: pd.DataFrame
    timing: VolumeTiming
    censored: Array
    stages: Array
    """Of each volume."""

    def fit(self, courses: Array, design: pd.DataFrame, row: Array) -> Estimate:
        """Estimate the contrast ``row`` of ``design`` in time ``courses`` that lie far apart."""
        apart = Grid(np.ones((courses.shape[1], 1, 1), bool), np.diag([100.0, 100, 100, 1]))
        series = Series(courses, apart, {})
        return fit_glm(series, design, {"": row[None]}, self.censored, self.stages)[""]


def shift_within_stages(
    onsets: Array, hypnogram: pd.DataFrame, searched: Array, rng: np.random.Generator
) -> Array:
    """Rotate the ``onsets`` of each stage together through that stage's ``searched`` seconds.

    The intervals between them stay, and so does their number in each stage.
    """
    places = np.searchsorted(searched, onsets).clip(max=len(searched) - 1)
    stages, shifted = stage_at(hypnogram, searched), np.empty(len(onsets))
    least = _LEAST_SHIFT / np.median(np.diff(searched))
    for stage in np.unique(stages[places]):
        room, own = np.flatnonzero(stages == stage), stages[places] == stage
        margin = int(min(least, len(room) / 4))
        turned = np.searchsorted(room, places[own]) + rng.integers(margin, len(room) - margin)
        shifted[own] = searched[room[turned % len(room)]]
    return shifted


def check_sham(
    series: Series,
    model: RunModel,
    spindles: pd.DataFrame,
    hypnogram: pd.DataFrame,
    searched: Array | None = None,
) -> Finding:
    """Add spindles at wrong times to the model, and count the voxels that respond to them.

    The true spindles stay in the model, so that a true response does not count. ``searched`` are
    evenly spaced seconds at which a spindle could have been found; by default, all.
    """
    if searched is None:
        searched = np.arange(0, model.timing.count * model.timing.tr, 0.1)
    rng, design = np.random.default_rng(0), model.design
    if len(design) - design.shape[1] - len(BASES) < FEWEST_DEGREES / 2 or len(searched) < 2:
        return undecided(SHAM, "The run is too short to add sham spindles to its model.")
    voxels = series.data.shape[1]

    def share() -> float:
        onsets = shift_within_stages(spindles["onset"].to_numpy(), hypnogram, searched, rng)
        events = spindles[["duration"]].assign(onset=onsets, trial_type="sham")
        both = design.assign(**event_responses(events, model.timing))
        both = both.loc[:, independent_columns(both.to_numpy(dtype=float))]
        if "sham" not in both:
            return np.nan
        courses = series.data[:, rng.choice(voxels, min(voxels, _VOXELS), replace=False)]
        found = model.fit(courses, both, (both.columns == "sham").astype(float))
        t = found.effects[0] / np.sqrt(found.covariance[0, 0])
        return float(np.mean(np.abs(t) > special.stdtrit(found.dof, 0.975)))

    value, low, high, count = _mean_of_draws(share)
    if count < _SHAMS / 2:
        return undecided(SHAM, "Shifted spindles cannot be told from the model's regressors.")
    note = (
        f"With the spindles shifted to wrong times ({count} ways), {value:.1%} of voxels reach "
        "p < 0.05, where 5% is right."
    )
    if low > _TOO_MANY:
        remedy = " This run's p-values are too small. Check its motion, and glm.nuisance."
        return Finding(SHAM, value, low, high, "failed", note + remedy)
    if high < _TOO_FEW:
        remedy = " This run's p-values are too large. Check the BOLD for spikes and filtering."
        return Finding(SHAM, value, low, high, "failed", note + remedy)
    if not _TOO_FEW <= value <= _TOO_MANY:
        doubt = " The shifts differ too much among themselves to tell whether that is chance."
        return Finding(SHAM, value, low, high, "undecided", note + doubt)
    return Finding(SHAM, value, low, high, "passed", note)


def _mean_of_draws(draw: Callable[[], float]) -> tuple[float, float, float, int]:
    """Return a share's mean, interval and draws. More are drawn while it looks wrong."""
    shares: list[float] = []
    while len(shares) < _MOST_SHAMS:
        shares += [draw() for _ in range(_SHAMS)]
        known = pd.Series(shares).dropna()
        value, error = known.mean(), 2 * known.sem()
        low, high = max(0.0, value - error), min(1.0, value + error)
        if _TOO_FEW <= value <= _TOO_MANY or low > 1.5 * _TOO_MANY or len(known) < 2:
            break
    return value, low, high, len(known)


def smallest_response(error: float, dof: float) -> tuple[float, float, float]:
    """Return the effect that reaches p < 0.05 four times in five, with its interval.

    ``error`` is the effect's standard error, estimated with ``dof`` degrees of freedom.
    """
    size = error * (special.stdtrit(dof, 0.975) + special.stdtrit(dof, 0.8))
    low, high = size * np.sqrt(dof / special.chdtri(dof, [0.025, 0.975]))
    return float(size), float(low), float(high)


def check_detectable(series: Series, model: RunModel, row: Array) -> list[Finding]:
    """Return the smallest response that the contrast ``row`` could show in each of `REGIONS`."""
    findings = []
    # Voxels go along, as for the maps: weights fitted to one course alone would flatter it.
    some = series.data[:, :: 1 + series.data.shape[1] // _VOXELS]
    for region in REGIONS:
        control = f"detectable_{region}"
        if region not in series.seeds:
            findings.append(undecided(control, f"Under half of the {region} is in the images."))
            continue
        found = model.fit(np.column_stack([series.seeds[region], some]), model.design, row)
        size, low, high = smallest_response(np.sqrt(found.covariance[0, 0, 0]), found.dof)
        note = (
            f"A response of {response_in_words(size)} over the whole {region} would be found "
            "four times in five."
        )
        if size <= SMALL_RESPONSE:
            findings.append(Finding(control, size, low, high, "passed", note))
        else:
            doubt = " A smaller one may well be missed in this run alone."
            findings.append(Finding(control, size, low, high, "undecided", note + doubt))
    return findings
