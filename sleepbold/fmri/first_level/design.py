"""The design matrix of the first-level model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix

from sleepbold.errors import BadDataError
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.fmri.nuisance.columns import nuisance_signals
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.settings import FROM_THE_EEG, GLMSettings
from sleepbold.sleep.stages import UNSCORED, stage_at
from sleepbold.types import Array

FEWEST_DEGREES = 20
BASES = ("", "_derivative", "_dispersion")
"""The endings of a condition's columns."""
_HRF = "spm + derivative + dispersion"
_PEAK = 5.0  # seconds from an event to the peak of its response
_LEAD_IN = 24.0  # seconds before the scan over which a lasting state is taken to have held
_OVERSAMPLING = 50  # nilearn's steps in a TR
_LONG_UNSEEN = 10.0  # seconds of a stage; less holds a spindle at most, as a rule


@dataclass(frozen=True)
class VolumeTiming:
    """When each volume was sampled, in seconds from the start of the first."""

    count: int
    tr: float
    reference: float
    """Seconds from a volume's start to the moment that its slices stand for."""

    @property
    def starts(self) -> Array:
        return np.arange(self.count) * self.tr

    @property
    def times(self) -> Array:
        return self.starts + self.reference


def physiology(
    timing: VolumeTiming, delta_power: Array, sfreq: float, beats: Array, bad: Array
) -> pd.DataFrame:
    """Return each volume's log delta power and heart rate (per minute) and share of bad EEG.

    ``delta_power`` and ``bad`` have a value per sample. What cannot be measured is NaN.
    """
    volume = (np.arange(len(delta_power)) / sfreq / timing.tr).astype(int)
    samples = pd.DataFrame({"power": np.where(bad, np.nan, delta_power), "bad_eeg": bad})
    table = samples.groupby(volume).mean().reindex(range(timing.count))
    power = table.pop("power")
    table = table.assign(delta_power=np.log10(power.where(power > 0)), heart_rate=np.nan)
    interval = np.diff(beats)
    if len(interval) > 1:
        normal = interval < 1.7 * np.median(interval)  # longer ones span a missed beat
        middles = (beats[1:] + beats[:-1])[normal] / 2
        rate = np.interp(timing.starts + timing.tr / 2, middles, 60 / interval[normal])
        table["heart_rate"] = np.where(table["bad_eeg"].notna(), rate, np.nan)
    return table


def in_time(events: pd.DataFrame, timing: VolumeTiming) -> pd.DataFrame:
    """Drop the events of the last moments: a response takes seconds to rise."""
    return events[events["onset"].between(-_LEAD_IN / 2, timing.times[-1] - 3)]


def observed(events: pd.DataFrame, timing: VolumeTiming, censored: Array) -> pd.DataFrame:
    """Drop the events whose response has its peak in no uncensored volume."""
    peak = events["onset"].to_numpy()[:, None] + _PEAK
    end = peak + events["duration"].to_numpy()[:, None]
    reach, times = max(2.5, timing.tr / 2), timing.times[~censored]
    return events[np.any((times >= peak - reach) & (times <= end + reach), axis=1)]


def volume_states(hypnogram: pd.DataFrame, timing: VolumeTiming) -> Array:
    """Return the stage that each volume's BOLD reflects."""
    return stage_at(hypnogram, np.maximum(timing.times - _PEAK, 0))


def event_responses(events: pd.DataFrame, timing: VolumeTiming) -> dict[str, Array]:
    """Return the `BASES` of each ``trial_type``, scaled by any ``modulation``."""
    responses: dict[str, Array] = {}
    for name, rows in in_time(events, timing).groupby("trial_type", sort=False):
        sizes = rows["modulation"].fillna(1) if "modulation" in rows else np.ones(len(rows))
        boxes = np.array([rows["onset"], rows["duration"], sizes], dtype=float)
        if name not in (FAST_SPINDLE, SLOW_SPINDLE):  # spindles are long, and at any phase
            boxes = _in_whole_steps(boxes, timing.tr / _OVERSAMPLING)
        values = compute_regressor(boxes, _HRF, timing.times, oversampling=_OVERSAMPLING)[0]
        responses |= {name + basis: column for basis, column in zip(BASES, values.T, strict=True)}
    return responses


def _in_whole_steps(boxes: Array, step: float) -> Array:
    """Keep each event's area on nilearn's grid, which would make a tone of 50 ms last 40 or 80."""
    onset, duration, size = boxes
    steps = step * np.maximum(1, np.round(duration / step))
    scale = np.where(duration > 0, duration / steps, 1.0)
    return np.array([onset + step / 1000, steps, size * scale])  # off the grid's own points


def make_design(
    timing: VolumeTiming,
    events: pd.DataFrame,
    hypnogram: pd.DataFrame,
    body: pd.DataFrame,
    confounds: Confounds,
    settings: GLMSettings,
) -> pd.DataFrame:
    """Return the design matrix: one row per volume, each ``trial_type``'s `BASES` first.

    ``events`` may have a ``modulation``. ``body`` is what `physiology` returns. Columns that
    repeat others are left out, nuisance last.
    """
    responses = event_responses(events, timing)
    base = make_first_level_design_matrix(
        timing.times,
        drift_model="cosine" if settings.highpass else None,
        high_pass=settings.highpass,
    ).reset_index(drop=True)
    columns = dict(base.items())
    for volume in np.flatnonzero(confounds.censored):
        columns[f"censored_{volume}"] = (np.arange(timing.count) == volume).astype(float)
    signals = _nuisance(timing, hypnogram, body, confounds, settings)
    columns |= {name: _standardised(values) for name, values in signals.items()}
    nuisance = pd.DataFrame(columns)
    nuisance = nuisance.loc[:, independent_columns(nuisance.to_numpy())]
    design = pd.concat([pd.DataFrame(responses, nuisance.index), nuisance], axis=1)
    design = design.loc[:, independent_columns(design.to_numpy()[:, ::-1])[::-1]]
    if timing.count - design.shape[1] < FEWEST_DEGREES:
        raise BadDataError(
            f"{timing.count} volumes, {confounds.censored.sum()} of them censored, are too few "
            f"for {design.shape[1]} regressors. Leave the run out, or raise bold.max_displacement."
        )
    return design


def held_nuisance(design: pd.DataFrame, confounds: Confounds, settings: GLMSettings) -> list[str]:
    """Return the nuisances that reached ``design``; of ``physio``, its pulse and breathing."""
    starts = {"stage": "stage_", "pulse": "cardiac_", "breathing": "breathing_"}
    held = []
    for asked in (*settings.modelled_nuisance, "bad_eeg"):
        if asked in (*FROM_THE_EEG, "physio", "bad_eeg"):
            names = ("pulse", "breathing") if asked == "physio" else (asked,)
            held += [n for n in names if design.columns.str.startswith(starts.get(n, n)).any()]
        elif nuisance_signals(confounds, [asked]).keys() & set(design):
            held.append(asked)
    return held


def _nuisance(
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    body: pd.DataFrame,
    confounds: Confounds,
    settings: GLMSettings,
) -> dict[str, Array]:
    signals = {}
    baseline = hypnogram.groupby("stage")["duration"].sum().idxmax()
    if "stage" not in settings.nuisance:  # what nobody staged was not searched for spindles
        baseline = None
    for stage, rows in hypnogram[hypnogram["stage"] != baseline].groupby("stage"):
        sliver = rows["duration"].sum() < 2 * timing.tr  # as after the last epoch
        if not sliver and (baseline or stage == UNSCORED):
            name = "stage_" + stage.replace(UNSCORED, "unscored") if baseline else "unscored"
            signals[name] = convolved(timing, rows["onset"], rows["duration"], np.ones(len(rows)))
    for name in ("delta_power", "heart_rate"):
        if name in settings.modelled_nuisance and body[name].notna().any():
            values = (body[name] - body[name].mean()).fillna(0).to_numpy()
            signals[name] = convolved(timing, timing.starts, timing.tr, values)
            if name == "heart_rate":  # pulsation acts at once, blood flow with the HRF's delay
                signals["heart_rate_direct"] = values
    signals |= _unseen(timing, hypnogram, body["bad_eeg"].fillna(1).to_numpy())
    return signals | nuisance_signals(confounds, settings.modelled_nuisance)


def _unseen(timing: VolumeTiming, hypnogram: pd.DataFrame, bad: Array) -> dict[str, Array]:
    """Return regressors for the time without usable EEG, which is no time without spindles.

    It holds the responses to spindles that nobody saw, and these are many in N2 and none in
    waking. With one level for both, the rest would raise the baseline of N2.
    """
    stages = stage_at(hypnogram, timing.starts + timing.tr / 2)
    seconds = pd.Series(bad * timing.tr).groupby(stages).sum().sort_values(kind="stable")
    shares = {"bad_eeg": bad}
    for stage in seconds.index[:-1][seconds.iloc[:-1] >= _LONG_UNSEEN]:
        shares["bad_eeg_" + stage.replace(UNSCORED, "unscored")] = bad * (stages == stage)
    return {name: convolved(timing, timing.starts, timing.tr, own) for name, own in shares.items()}


def convolved(timing: VolumeTiming, onset: Array, duration: Array | float, size: Array) -> Array:
    """Return the canonical response to states; one that holds at time zero also held before."""
    start = np.where(np.asarray(onset) <= 0, timing.reference - _LEAD_IN, onset)
    boxes = np.array([start, np.asarray(onset + duration) - start, size])
    return compute_regressor(boxes, "spm", timing.times, min_onset=-_LEAD_IN - 1)[0][:, 0]


def _standardised(values: Array) -> Array:
    spread = values.std()
    return (values - values.mean()) / spread if spread > 1e-9 else np.zeros(len(values))


def independent_columns(matrix: Array) -> Array:
    """Mark the columns that are no combination of the columns before them."""
    basis = np.empty((len(matrix), 0))
    keep = np.zeros(matrix.shape[1], dtype=bool)
    for index, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if (size := np.linalg.norm(rest)) > 1e-5 * np.linalg.norm(column):
            basis, keep[index] = np.column_stack([basis, rest / size]), True
    return keep
