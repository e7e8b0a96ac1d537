"""Signals of the whole brain, and what else than the spindles a map of spindles may show."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from nilearn.signal import high_variance_confounds

from sleepbold.errors import warn
from sleepbold.fmri.first_level.design import VolumeTiming, event_responses
from sleepbold.fmri.first_level.glm import combine_runs, fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.columns import COMPONENTS
from sleepbold.fmri.nuisance.confounds import TISSUE
from sleepbold.fmri.series import Series
from sleepbold.signals import bandpass
from sleepbold.types import Array

NOTABLE_Z = 2.8
"""p = 0.005, two-sided."""
WIDESPREAD_Z = 0.3
"""Of the median voxel. A strong response in one region moves the mean of all, but not this."""
_NOTABLE_OVERLAP = 0.3
_COMPANIONS = {
    "slowWaves": ("slow waves", "slow_waves to glm.conditions"),
    "arousal": ("arousals", "arousals to glm.nuisance"),
}
_SAMPLE = 500  # voxels
_FROM_THE_BRAIN = "|".join((*TISSUE, "global_?signal", "whitematter", r"\w*comp_?cor"))
_DRIFT = 1 / 128  # Hz


@dataclass(frozen=True)
class Following:
    """How far the global signal follows the spindles."""

    effect: float
    """Per cent signal change for a sustained spindle."""
    correlation: float
    """The partial correlation with the spindles' regressor that the contrast's t stands for."""
    z: float
    any_shape_z: float
    """Of the F over the three bases."""
    notable: bool

    @property
    def facts(self) -> dict[str, float | bool]:
        """As a sidecar has it."""
        return {
            "Effect": self.effect,
            "Correlation": self.correlation,
            "Z": self.z,
            "AnyShapeZ": self.any_shape_z,
            "FollowsSpindles": self.notable,
        }


def global_signal(series: Series) -> Array:
    """Return the mean over the brain."""
    return series.data.mean(axis=1, dtype=float)


def tissue_components(series: Series, censored: Array, tr: float) -> pd.DataFrame:
    """Return the principal components of white matter and fluid (Behzadi et al. 2007)."""
    if series.tissue is None or series.tissue.shape[1] < COMPONENTS:
        warn("The run has too little deep white matter and fluid for compcor, which is left out.")
        return pd.DataFrame(index=range(len(censored)))
    voxels = pd.DataFrame(series.tissue, dtype=float)
    voxels[censored] = np.nan
    courses = bandpass(
        voxels.interpolate(limit_direction="both").to_numpy().T, 1 / tr, _DRIFT, None
    )
    courses /= np.maximum(courses.std(axis=1, keepdims=True), 1e-6)
    # nilearn leaves out the voxel that varies least; a flat one is added to be that.
    voxels = np.column_stack([courses.T, np.zeros(len(censored))])
    components = high_variance_confounds(voxels, COMPONENTS, percentile=100, detrend=False).T
    return pd.DataFrame({f"a_comp_cor_{n:02}": own for n, own in enumerate(components)})


def global_following(
    series: Series, design: pd.DataFrame, rows: Array, censored: Array, stages: Array
) -> Following:
    """Fit the contrast ``rows`` to the global signal, and note if that follows the spindles.

    The regressors that come from the brain itself are left out, since they would hide it.
    """
    plain = ~design.columns.str.match(_FROM_THE_BRAIN)
    found = _following(series, design.loc[:, plain], rows[:, plain], censored, stages)
    removed = design.columns.str.fullmatch("global_?signal").any()
    if not (found.notable or removed or plain.all()):
        # The tissue signals can take noise from the global signal, and so bring a swing to light.
        cleaned = _following(series, design, rows, censored, stages)
        found = cleaned if cleaned.notable else found
    if found.notable:
        warn(
            f"The global signal follows the spindles (r = {found.correlation:.2f}, z = "
            f"{found.z:.1f}; of any shape, z = {found.any_shape_z:.1f}). "
            + (
                "It is regressed out, so the maps show responses relative to the whole brain's."
                if removed
                else "Breathing and arousals do that, and the maps may show them as a response "
                "everywhere. Compare with global, physio or arousals in glm.nuisance."
            )
        )
    return found


def typical_fit(
    courses: Array, design: pd.DataFrame, rows: Array, censored: Array, stages: Array
) -> dict[str, float]:
    """Fit ``courses`` (volumes, any number); return the median of each map of the contrast."""
    apart = Grid(np.ones((courses.shape[1], 1, 1), bool), np.diag([100.0, 100, 100, 1]))
    estimate = fit_glm(Series(courses, apart, {}), design, {"": rows}, censored, stages)[""]
    images = combine_runs([estimate]).items()
    return {name: float(np.median(image.get_fdata())) for name, image in images}


def _following(
    series: Series, design: pd.DataFrame, rows: Array, censored: Array, stages: Array
) -> Following:
    course = global_signal(series)
    whole = typical_fit(course[:, None], design, rows, censored, stages)
    sample = series.data[:, :: 1 + series.data.shape[1] // _SAMPLE]
    typical = typical_fit(sample, design, rows, censored, stages)
    return Following(
        round(whole["effect"], 4),
        round(whole["t"] / (whole["t"] ** 2 + len(design) - design.shape[1]) ** 0.5, 3),
        round(whole["z"], 2),
        round(whole.get("Fz", abs(whole["z"])), 2),
        any(
            size(whole[stat]) > NOTABLE_Z and size(typical[stat]) > WIDESPREAD_Z
            for stat, size in (("z", abs), ("Fz", float))
            if stat in whole
        ),
    )


def pooled_following(runs: Sequence[float], spindle_z: Array) -> dict[str, float]:
    """Combine the ``runs``' z of the global signal; note a swing that only all together show."""
    z, typical = float(np.sum(runs) / np.sqrt(len(runs))), float(np.median(spindle_z))
    if len(runs) > 1 and abs(z) > NOTABLE_Z and abs(typical) > WIDESPREAD_Z:
        warn(
            f"The global signal follows the spindles (z = {z:.1f} over all runs), and the median "
            f"voxel of their map has z = {typical:.1f}. Read its regions against that."
        )
    return {"GlobalSignalZ": round(z, 2), "MedianZ": round(typical, 2)}


def overlaps(
    design: pd.DataFrame, row: Array, events: pd.DataFrame, timing: VolumeTiming
) -> dict[str, float]:
    """Return the share of a response to each kind of ``events`` that the contrast ``row`` takes up.

    It is zero for a kind that the design holds. A large one is noted.
    """
    responses, shares = event_responses(events, timing), {}
    for kind, (words, remedy) in _COMPANIONS.items():
        if kind in responses:
            share = row @ np.linalg.lstsq(design.to_numpy(dtype=float), responses[kind])[0]
            shares[kind] = round(float(share), 2) + 0.0
            if abs(share) > _NOTABLE_OVERLAP:
                warn(
                    f"By the events' timing, {share:.0%} of any response to the {words} shows in "
                    f"this run's map of spindles. To tell them apart, add {remedy}."
                )
    return shares
