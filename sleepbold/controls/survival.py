"""Passing added spindles and slow waves through a recording's own cleaning and detection.

The recording is cleaned once more. The added spindles take the place of the person's own, and are
about as many: a correction that learns from the data would treat a crowd of them differently.
What is left of them is then sought by the detector, at many places and sizes.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sleepbold.controls.detection import TICK, TRIAL_COLUMNS, Detection, Survivor, seek_spindles
from sleepbold.controls.planting import SPINDLE, Reading, plant_events, typical_size
from sleepbold.eeg.clean import CleanEEG
from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.reading.references import references_of
from sleepbold.eeg.reading.sites import site_names
from sleepbold.eeg.reference import rereference
from sleepbold.events import spans_of
from sleepbold.signals import bandpass
from sleepbold.sleep.stages import stage_at
from sleepbold.spindles.search import spindle_channels
from sleepbold.types import Array

Cleaning = partial[CleanEEG]
"""`clean_eeg` with a recording's arguments bound, and ``settings`` by keyword."""
_LEAST_SLEEP = 60.0  # seconds
_GLIMPSE = 30.0  # seconds


@dataclass(frozen=True)
class Fates:
    """What became of added events."""

    events: pd.DataFrame
    """``onset duration trial_type amplitude``, and the share ``kept`` of that amplitude."""
    trials: pd.DataFrame
    """What `seek_spindles` returns; empty if there was no sleep to search."""


def follow_added_events(
    clean: Cleaning, detection: Detection, waves: pd.DataFrame, minutes: float, seed: int = 0
) -> Fates:
    """Add events to at most ``minutes`` of a recording. ``waves`` are its own slow waves."""
    raw, rng, sfreq = detection.raw, np.random.default_rng(seed), detection.raw.info["sfreq"]
    asleep = len(detection.searched()) * TICK >= _LEAST_SLEEP
    if not asleep:  # the cleaning can be judged in any stage
        detection = replace(detection, hypnogram=None)
    span = _stretch(raw.n_times / sfreq, detection.searched(), detection.hypnogram, 60 * minutes)
    good = good_eeg(raw)
    names = [name for name in spindle_channels(raw, detection.settings) if name in good] or good
    part, rows = detection.cropped(*span, names), [good.index(name) for name in names]
    events, added = plant_events(Reading(raw, good, names), detection.spindles, waves, part, rng)
    trials = pd.DataFrame(columns=TRIAL_COLUMNS)
    if events.empty:
        return Fates(events, trials)

    before = microvolts(raw, good, *(round(at * sfreq) for at in span)).astype(np.float32)
    _rereference(clean, detection, added)
    change = added - part.own_spindles(before)
    glimpse = max(span[0], min(span[0] + round(events["onset"].median()), span[1] - _GLIMPSE))
    _undo_reference(clean, detection, change, (glimpse, min(span[1], glimpse + _GLIMPSE)))
    after = _cleaned(clean, detection, span, change)
    _rereference(clean, detection, after)
    pieces = [np.s_[rows, a:b] for a, b in np.rint(spans_of(events) * sfreq).astype(int)]
    pairs = [(added[at], after[at] - before[at]) for at in pieces]
    # By regression on what was added, residual artifact adds no amplitude.
    events["kept"] = [np.sum(was * left) / (np.sum(was**2) + 1e-12) for was, left in pairs]
    events["amplitude"] = [np.ptp(was, axis=1).max() + 1e-6 for was, _ in pairs]
    survivors = [
        Survivor(_tapered(left) / event.amplitude, event.own)
        for event, (_, left) in zip(events.itertuples(), pairs, strict=True)
        if event.trial_type == SPINDLE
    ]
    if asleep and survivors and not detection.settings.marks:
        trials = seek_spindles(part, survivors, typical_size(detection.spindles), rng)
    return Fates(events.assign(onset=events["onset"] + span[0]), trials)


def _stretch(
    duration: float, searched: Array, hypnogram: pd.DataFrame | None, longest: float
) -> tuple[float, float]:
    """Return the stretch that has most searched time; better some of each stage than of one."""
    if duration <= longest:
        return 0.0, duration
    starts, stages = np.arange(0, duration - longest, 10.0), stage_at(hypnogram, searched)
    worth = np.zeros(len(starts))
    for stage in np.unique(stages):
        own = searched[stages == stage]
        worth += np.sqrt(np.searchsorted(own, starts + longest) - np.searchsorted(own, starts))
    start = float(starts[worth.argmax()])
    return start, start + round(longest)


def _cleaned(
    clean: Cleaning, detection: Detection, span: tuple[float, float], added: Array | None = None
) -> Array:
    """Return the good channels within ``span``, cleaned, against the recording's own reference."""
    good = good_eeg(detection.raw)
    again = clean(
        part=span,
        added=None if added is None else dict(zip(good, added, strict=True)),
        settings=clean.keywords["settings"].model_copy(update={"reference": "recorded"}),
        trusted=good,
    )
    return microvolts(again.raw, good)


def _undo_reference(
    clean: Cleaning, detection: Detection, data: Array, span: tuple[float, float]
) -> None:
    """Give ``data`` the recording's own reference, by how the two relate in the EEG of ``span``.

    A true spindle reaches the reference electrode too. One that did not would be like nothing in
    the EEG, and a correction could take it for artifact.
    """
    recorded = bandpass(_cleaned(clean, detection, span), detection.raw.info["sfreq"], 4, 20)
    _rereference(clean, detection, eeg := recorded.copy())
    levels = recorded - eeg
    if (changed := np.ptp(levels, axis=1) > 0).any():
        covariance = eeg @ eeg.T
        ridge = 1e-3 * np.trace(covariance) / len(eeg) * np.eye(len(eeg))
        weights = np.linalg.solve(covariance + ridge, eeg @ levels[changed][0])
        data[changed] += weights.astype(data.dtype) @ data


def _rereference(clean: Cleaning, detection: Detection, data: Array) -> None:
    """Give ``data`` the first cleaning's reference, whichever channels seem bad in a part."""
    good, choice = good_eeg(detection.raw), clean.keywords["settings"].reference
    sites, recorded = site_names(detection.raw, good), references_of(clean.args[0], good)
    rereference(data, good, good, sites, choice, recorded)


def _tapered(waves: Array) -> Array:
    """Bring the ends to zero, so that laying the waves elsewhere makes no step."""
    waves = waves - waves.mean(axis=1, keepdims=True)
    return waves * np.minimum(1, 20 * np.hanning(waves.shape[1]))
