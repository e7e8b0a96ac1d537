"""Passing added events through a recording's own cleaning and detection.

The recording is cleaned once more, with many events added. The detector then sees a few of them
at a time, in place of the person's own spindles, so that its thresholds stay where they were.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import mne
import numpy as np
import pandas as pd

from sleepbold.controls.planting import SPINDLE, TICK, Planted, plant_events
from sleepbold.eeg.clean import CleanEEG
from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.sites import site_names
from sleepbold.eeg.reference import rereference
from sleepbold.eeg.settings import EEGSettings
from sleepbold.events import covered, spans_of
from sleepbold.signals import bandpass, moving_mean, robust_sd
from sleepbold.sleep.stages import crop_hypnogram, in_stages, stage_at
from sleepbold.spindles.detect import find_spindles
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.measure import MEASURING_BAND
from sleepbold.spindles.search import spindle_channels
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.types import Array

Cleaning = Callable[..., CleanEEG]
"""`clean_eeg` with a recording's arguments bound, and ``settings`` by keyword."""
_MORE_PER_MINUTE = 1.5  # than the person's own spindles, in each pass of the detector
_MOST_PASSES = 6
_MARGIN = 0.3  # seconds around an event
_LEAST_SLEEP = 60.0  # seconds


@dataclass(frozen=True)
class Detection:
    """A clean recording, and how spindles were sought in it and what was found."""

    raw: mne.io.BaseRaw
    hypnogram: pd.DataFrame | None
    spindles: pd.DataFrame
    settings: SpindleSettings
    heartbeats: Array | None = None
    """Seconds of the R peaks, if their artifact was removed."""
    examples: Array | None = None

    def searched(self) -> Array:
        """Return the seconds, `TICK` apart, at which a spindle could have been found."""
        times = np.arange(0, self.raw.times[-1], TICK)
        usable = ~is_bad(self.raw, times)
        if self.hypnogram is not None:
            usable &= in_stages(self.hypnogram, times, self.settings.stages)
        return times[usable]


def follow_added_events(
    clean: Cleaning,
    settings: EEGSettings,
    detection: Detection,
    waves: pd.DataFrame,
    minutes: float,
    seed: int = 0,
) -> pd.DataFrame:
    """Add spindles and slow waves to at most ``minutes`` of a recording, and return their fate.

    Each row has ``onset duration trial_type amplitude stage``, the share ``kept`` of the
    amplitude, whether the detector ``sought`` it, and the amplitude ``measured`` if it was found.
    """
    raw, rng = detection.raw, np.random.default_rng(seed)
    searched = detection.searched()
    detecting = len(searched) * TICK >= _LEAST_SLEEP and not detection.settings.marks
    if len(searched) * TICK < _LEAST_SLEEP:  # the cleaning can be judged in any stage
        searched = replace(detection, hypnogram=None).searched()
    span = _stretch(raw.n_times / raw.info["sfreq"], searched, detection.hypnogram, 60 * minutes)
    good = good_eeg(raw)
    names = [name for name in spindle_channels(raw, detection.settings) if name in good] or good
    planted = plant_events(raw, good, names, detection.spindles, waves, span, searched, rng)
    events = planted.events.assign(kept=np.nan, sought=False, measured=np.nan)
    if len(events):
        part = _cropped(detection, span, names)
        expected, survived = _cleaned(clean, settings, raw, planted, span, names)
        survived -= microvolts(part.raw, names)
        events["kept"] = _kept(events, expected, survived, raw.info["sfreq"])
        if detecting:
            measured = _detected(part, events[events["trial_type"] == SPINDLE], survived, rng)
            events = events.assign(sought=events.index.isin(measured.index), measured=measured)
    onsets = (events["onset"] + span[0]).to_numpy(dtype=float)
    return events.assign(onset=onsets, stage=stage_at(detection.hypnogram, onsets))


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


def _cropped(detection: Detection, span: tuple[float, float], names: list[str]) -> Detection:
    """Return the channels ``names`` within ``span``, with times from its start."""
    start, stop = span
    whole = detection.raw
    raw = mne.io.RawArray(
        whole.get_data(names, *(round(at * whole.info["sfreq"]) for at in span)),
        mne.pick_info(whole.info, [whole.ch_names.index(name) for name in names]),
        verbose="error",
    )
    for note in whole.annotations:
        own = tuple(name for name in note.get("ch_names", ()) if name in names)
        if own or not note.get("ch_names"):
            onset = note["onset"] - whole.first_time - start
            raw.annotations.append(onset, note["duration"], note["description"], [own])
    spindles = detection.spindles[detection.spindles["onset"].between(start, stop)]
    beats, examples = detection.heartbeats, detection.examples
    if examples is not None:
        examples = examples[(examples[:, 0] >= start) & (examples[:, 1] < stop)] - start
    hypnogram = detection.hypnogram
    return Detection(
        raw,
        None if hypnogram is None else crop_hypnogram(hypnogram, start, stop - start),
        spindles.assign(onset=spindles["onset"] - start),
        detection.settings.model_copy(update={"channels": tuple(names), "waveform": False}),
        None if beats is None else beats - start,
        examples,
    )


def _cleaned(
    clean: Cleaning,
    settings: EEGSettings,
    first: mne.io.BaseRaw,
    planted: Planted,
    span: tuple[float, float],
    names: list[str],
) -> tuple[Array, Array]:
    """Return what was added, and the recording cleaned with it, in the channels ``names``.

    Both get the reference of the ``first`` cleaning, whichever channels now seem bad.
    """
    good = planted.channels
    again = clean(
        part=span,
        added=dict(zip(good, planted.signal, strict=True)),
        settings=settings.model_copy(update={"reference": "recorded"}),
        trusted=good,
    )
    both = planted.signal.copy(), microvolts(again.raw, good)
    for data in both:
        rereference(data, good, good, site_names(first, good), settings.reference)
    rows = [good.index(name) for name in names]
    return both[0][rows], both[1][rows]


def _kept(events: pd.DataFrame, expected: Array, survived: Array, sfreq: float) -> list[float]:
    """Regress what the cleaning let through on what was added; noise then adds no amplitude."""
    pieces = [slice(*span) for span in np.rint(spans_of(events) * sfreq).astype(int)]
    return [
        np.sum(survived[:, at] * expected[:, at]) / (np.sum(expected[:, at] ** 2) + 1e-12)
        for at in pieces
    ]


def _window(spans: Array, times: Array, sfreq: float) -> Array:
    """Return 1 within the spans, falling to 0 within `_MARGIN`."""
    inside = covered(spans + np.array([-_MARGIN, _MARGIN]) / 2, times)
    return moving_mean(inside.astype(np.float32), round(_MARGIN * sfreq))


def _without_own_spindles(part: Detection) -> Array:
    """Return the recording with its detected spindles turned down to the background's size."""
    data, sfreq = microvolts(part.raw, part.raw.ch_names), part.raw.info["sfreq"]
    if part.examples is not None:  # the detector learns from them
        return data
    sigma = bandpass(data, sfreq, *MEASURING_BAND)
    usual = robust_sd(sigma[:, np.rint(part.searched() * sfreq).astype(int)], axis=1)[:, None]
    size = np.sqrt(moving_mean(sigma**2, round(0.5 * sfreq)).clip(1e-12))
    surplus = sigma * np.maximum(0, 1 - usual / size)
    return data - surplus * _window(spans_of(part.spindles), part.raw.times, sfreq)


def _detected(
    part: Detection, added: pd.DataFrame, survived: Array, rng: np.random.Generator
) -> pd.Series:
    """Return the measured amplitude of the ``added`` spindles that were sought; NaN if missed."""
    raw, background = part.raw, _without_own_spindles(part)
    minutes = len(part.searched()) * TICK / 60
    at_once = len(part.spindles) + max(1, round(_MORE_PER_MINUTE * minutes))
    passes = 1 if choose_detector(part.settings).costly else _MOST_PASSES
    # Each pass gets sizes from the whole range, as the person's own spindles have.
    order = added.iloc[rng.permutation(len(added))[: passes * at_once]].sort_values("amplitude")
    passes = -(-len(order) // at_once)
    measured = pd.Series(np.nan, order.index)
    for turn in range(passes):
        spans = spans_of(own := order.iloc[turn::passes])
        data = background + survived * _window(spans, raw.times, raw.info["sfreq"])
        trial = mne.io.RawArray(data * 1e-6, raw.info, verbose="error")
        trial.set_annotations(raw.annotations, verbose="error")
        found = find_spindles(trial, part.hypnogram, part.settings, part.heartbeats, part.examples)
        measured[own.index] = _matches(spans, found.merged)
    return measured


def _matches(spans: Array, found: pd.DataFrame) -> Array:
    """Return the amplitude of the detection that overlaps each span by a fifth of their union."""
    if found.empty:
        return np.full(len(spans), np.nan)
    ours, theirs = spans[:, None], spans_of(found)[None]
    earlier, later = np.minimum(ours, theirs), np.maximum(ours, theirs)
    overlap = (earlier[..., 1] - later[..., 0]) / (later[..., 1] - earlier[..., 0])
    sizes = found["amplitude"].to_numpy(dtype=float)[overlap.argmax(axis=1)]
    return np.where(overlap.max(axis=1) >= 0.2, sizes, np.nan)
