"""A recording with its spindles, and running its detector on spindles of known times and sizes.

The detector sees a few at a time, in place of the person's own, so that thresholds which depend
on the recording stay where they were.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.events import covered, spans_of
from sleepbold.signals import bandpass, moving_mean, robust_sd
from sleepbold.sleep.stages import crop_hypnogram, in_stages, stage_at
from sleepbold.spindles.detect import find_spindles
from sleepbold.spindles.detectors import choose_detector
from sleepbold.spindles.measure import MEASURING_BAND
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.types import Array

TICK = 0.1
"""Seconds between the times at which a recording is said to be searched or not."""
SLOT = 3.0
"""Seconds that each added event has to itself."""
SIZE_RANGE = (0.4, 1.7)
"""Of the spindles that are sought, as multiples of the median of those detected."""
TRIAL_COLUMNS = ["slot", "stage", "amplitude", "own", "measured"]
_MORE_PER_MINUTE = 1.5  # than the person's own spindles, in each pass of the detector
_MOST_PASSES, _MOST_TRIALS = 8, 220
_MARGIN = 0.3  # seconds around a spindle


@dataclass(frozen=True)
class Detection:
    """A clean recording, how spindles were sought in it, and what was found."""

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

    def slots(self) -> Array:
        """Return the starts of searched stretches of `SLOT` seconds that hold no spindle."""
        times, ticks = self.searched(), round(SLOT / TICK)
        taken = covered(spans_of(self.spindles) + np.array([-_MARGIN, _MARGIN]), times)
        free = times[~taken & (times > 2) & (times < self.raw.times[-1] - 2)]
        starts, at = [], 0
        while at + ticks < len(free):
            unbroken = free[at + ticks] - free[at] < SLOT + TICK / 2
            starts += [free[at]] * int(unbroken)
            at += ticks if unbroken else 1
        return np.array(starts)

    def cropped(self, start: float, stop: float, names: Sequence[str]) -> "Detection":
        """Return the channels ``names`` between two times, which then count from the first."""
        whole, sfreq = self.raw, self.raw.info["sfreq"]
        rows = [whole.ch_names.index(name) for name in names]
        data = whole.get_data(rows, round(start * sfreq), round(stop * sfreq))
        raw = mne.io.RawArray(data, mne.pick_info(whole.info, rows), verbose="error")
        for note in whole.annotations:
            own = tuple(name for name in note.get("ch_names", ()) if name in names)
            onset = note["onset"] - whole.first_time - start
            if (own or not note.get("ch_names")) and -note["duration"] < onset < stop - start:
                raw.annotations.append(onset, note["duration"], note["description"], [own])
        spindles = self.spindles[self.spindles["onset"].between(start, stop)]
        examples = self.examples
        if examples is not None:
            examples = examples[(examples[:, 0] >= start) & (examples[:, 1] < stop)] - start
        return Detection(
            raw,
            None if self.hypnogram is None else crop_hypnogram(self.hypnogram, start, stop - start),
            spindles.assign(onset=spindles["onset"] - start),
            self.settings.model_copy(update={"channels": tuple(names), "waveform": False}),
            None if self.heartbeats is None else self.heartbeats - start,
            examples,
        )

    def own_spindles(self, data: Array) -> Array:
        """Return what the spindles have above the background, in ``data`` (µV) of this length."""
        sfreq, surplus = self.raw.info["sfreq"], np.zeros(data.shape, np.float32)
        if self.examples is not None or self.spindles.empty:  # a detector may learn from them
            return surplus
        spans = spans_of(self.spindles) + np.array([-_MARGIN, _MARGIN]) / 2
        window = moving_mean(covered(spans, self.raw.times).astype("f4"), round(_MARGIN * sfreq))
        searched = np.rint(self.searched() * sfreq).astype(int)
        for number, row in enumerate(data):
            sigma = bandpass(row.astype("f4"), sfreq, *MEASURING_BAND)
            size = np.sqrt(moving_mean(sigma**2, round(0.5 * sfreq)).clip(1e-12))
            surplus[number] = sigma * window * np.maximum(0, 1 - robust_sd(sigma[searched]) / size)
        return surplus


@dataclass(frozen=True)
class Survivor:
    """What the cleaning left of a spindle."""

    waves: Array
    """By searched channel, per µV from peak to peak that was added."""
    own: bool
    """Whether it is modelled on one of the person's."""


def seek_spindles(
    detection: Detection, survivors: Sequence[Survivor], size: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Lay the ``survivors`` at many places, with sizes around ``size``, and run the detector.

    Returns `TRIAL_COLUMNS`; ``measured`` is the amplitude of a spindle that was found.
    """
    raw, sfreq, slots = (
        detection.raw,
        detection.raw.info["sfreq"],
        rng.permutation(detection.slots()),
    )
    background = microvolts(raw, raw.ch_names)
    background -= detection.own_spindles(background)
    more = max(1, round(_MORE_PER_MINUTE * len(detection.searched()) * TICK / 60))
    at_once = min(len(detection.spindles) + more, len(slots))
    most = 1 if choose_detector(detection.settings).costly else _MOST_PASSES
    passes = min(most, -(-_MOST_TRIALS // at_once))
    sizes = size * np.geomspace(*SIZE_RANGE, passes * at_once)
    models = np.concatenate([rng.permutation(len(survivors)) for _ in sizes[:: len(survivors)]])
    trials = []
    for turn in range(passes):  # each has sizes from the whole range, as the person's own have
        data, rows = background.copy(), []
        places = np.take(slots, turn * at_once + np.arange(at_once), mode="wrap")
        for slot, model, own in zip(
            places, models[turn::passes], sizes[turn::passes], strict=False
        ):
            waves = survivors[model].waves
            length = waves.shape[1]
            first = round(slot * sfreq + rng.uniform(0.2, 0.8) * (SLOT * sfreq - length))
            data[:, first : first + length] += own * waves
            rows.append((first / sfreq, length / sfreq, own, survivors[model].own))
        laid = pd.DataFrame(rows, columns=["onset", "duration", "amplitude", "own"])
        trial = mne.io.RawArray(data * 1e-6, raw.info, verbose="error")
        trial.set_annotations(raw.annotations, verbose="error")
        search = detection.hypnogram, detection.settings, detection.heartbeats, detection.examples
        found = find_spindles(trial, *search).merged
        trials.append(laid.assign(measured=_matches(spans_of(laid), found), slot=places))
    table = pd.concat(trials, ignore_index=True)
    stages = stage_at(detection.hypnogram, table["onset"].to_numpy())
    return table.assign(stage=stages)[TRIAL_COLUMNS]


def _matches(spans: Array, found: pd.DataFrame) -> Array:
    """Return the amplitude of the detection that overlaps each span by a fifth of their union."""
    if found.empty:
        return np.full(len(spans), np.nan)
    ours, theirs = spans[:, None], spans_of(found)[None]
    earlier, later = np.minimum(ours, theirs), np.maximum(ours, theirs)
    overlap = (earlier[..., 1] - later[..., 0]) / (later[..., 1] - earlier[..., 0])
    sizes = found["amplitude"].to_numpy(dtype=float)[overlap.argmax(axis=1)]
    return np.where(overlap.max(axis=1) >= 0.2, sizes, np.nan)
