"""Spindles and slow waves of known times and sizes, modelled on a person's own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, cycle

import mne
import numpy as np
import pandas as pd
from scipy.signal import hilbert

from sleepbold.controls.detection import SLOT, Detection
from sleepbold.eeg.io import microvolts
from sleepbold.eeg.reading.channels import electrode
from sleepbold.eeg.reading.sites import site_names, standard_directions
from sleepbold.events import spans_of
from sleepbold.signals import bandpass
from sleepbold.types import Array

SPINDLE, SLOW_WAVE = "spindle", "slow_wave"
USUAL_SIZE = 30.0
"""µV from peak to peak of a spindle against the mastoids, where the person has too few to tell."""
FEWEST_OWN = 3
_FEWEST_SPINDLES, _SLOW_WAVES = 16, 12
_MOST_MODELS = 40
_BANDS = {SPINDLE: (10.0, 17.0), SLOW_WAVE: (0.5, 3.0)}
_USUAL_SPINDLES = (("cpz", 13.8), ("fz", 12.0))  # where each kind is largest, and its Hz
_CHIRP = (-0.5, 0.5)  # Hz per second: mean and SD
_WANDER, _TRAVEL = 0.2, 0.5  # radians: of a usual event's centre, and of its phase across the head
_FLANKS = 1.25  # a spindle's whole length over what a detector marks of it


@dataclass(frozen=True)
class Reading:
    """Reads from a clean recording how events spread over its ``channels``.

    A pattern has a size and a phase for each, as a complex number. It is 1 in the largest of the
    ``searched`` channels.
    """

    raw: mne.io.BaseRaw
    channels: list[str]
    searched: list[str]

    @property
    def _rows(self) -> list[int]:
        return [self.channels.index(name) for name in self.searched]

    def own(self, events: pd.DataFrame, kind: str) -> Array:
        """Return the pattern of each of the recording's ``events``."""
        spreads = np.array([self._spread(start, stop, kind) for start, stop in spans_of(events)])
        found, noise = spreads.transpose(1, 0, 2) / self._largest(spreads[:, 0])
        # Each is drawn to the mean as far as the background explains their differences.
        true = np.clip(1 - noise.var(axis=0) / (found.var(axis=0) + 1e-12), 0, 1)
        found = found.mean(axis=0) + np.sqrt(true) * (found - found.mean(axis=0))
        return found / self._largest(found)

    @cached_property
    def places(self) -> Array | None:
        """Each channel's direction from the head's centre; None if a searched one has no site."""
        known = standard_directions()
        sites = [electrode(site) for site in site_names(self.raw, self.channels)]
        if not all(sites[row] in known for row in self._rows):
            return None
        return np.array([known.get(site, known["m1"]) for site in sites])

    def usual(self, site: str, kind: str, rng: np.random.Generator) -> Array:
        """Draw a broad patch near a ``site``; without sites, the background's in some seconds."""
        if self.places is None:
            start = rng.uniform(0, self.raw.n_times / self.raw.info["sfreq"] - 8)
            patch = self._spread(start, start + 8, kind)[0]
        else:
            centre = standard_directions()[site] + rng.normal(0, _WANDER, 3)
            # A site 45° away gets 0.7 of it, and one 90° away a quarter.
            size = ((1 + self.places @ centre / np.linalg.norm(centre)) / 2) ** 2
            patch = size * np.exp(1j * self.places @ rng.normal(0, _TRAVEL, 3))
        return (patch / self._largest(patch[None]))[0]

    def _spread(self, start: float, stop: float, kind: str) -> Array:
        """Regress all channels on what the searched ones share: in the span, and just before."""
        sfreq = self.raw.info["sfreq"]
        length, margin = round((stop - start) * sfreq), round(0.5 * sfreq)
        first = round(start * sfreq) - length - 2 * margin
        last = min(self.raw.n_times, round(start * sfreq) + length + margin)
        around = microvolts(self.raw, self.channels, max(0, first), last)
        missing = max(0, -first), 2 * length + 3 * margin - (last - first)
        waves = bandpass(np.pad(around, [(0, 0), missing], "edge"), sfreq, *_BANDS[kind])
        waves = hilbert(waves)
        before, piece = waves[:, margin:][:, :length], waves[:, -length - margin : -margin]
        shared = np.linalg.svd(piece[self._rows], full_matrices=False)[2][0].conj()
        return np.array([piece, before]) @ shared

    def _largest(self, patterns: Array) -> Array:
        searched = patterns[:, self._rows]
        largest = np.take_along_axis(searched, np.abs(searched).argmax(axis=1)[:, None], axis=1)
        return np.where(largest == 0, 1, largest)


def typical_size(spindles: pd.DataFrame) -> float:
    """Return the median amplitude of detected spindles, or `USUAL_SIZE` for too few."""
    sizes = spindles["amplitude"].dropna()
    return float(sizes.median()) if len(sizes) >= FEWEST_OWN else USUAL_SIZE


def plant_events(
    reading: Reading,
    spindles: pd.DataFrame,
    waves: pd.DataFrame,
    part: Detection,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, Array]:
    """Make events for the free slots of a ``part`` of the recording that ``reading`` reads.

    ``spindles`` and ``waves`` are the whole recording's own. Returns the events, as ``onset
    duration trial_type own``, and their µV in the reading's channels.
    """
    sfreq, slots = part.raw.info["sfreq"], rng.permutation(part.slots())
    first_spindle = min(_SLOW_WAVES, -(-len(slots) // 4))
    kinds = (
        (SLOW_WAVE, slots[:first_spindle], _slow_waves(reading, _models(waves, rng), rng)),
        (
            SPINDLE,
            slots[first_spindle:][: max(_FEWEST_SPINDLES, len(part.spindles))],
            _spindles(reading, _models(spindles, rng), typical_size(spindles), rng),
        ),
    )
    signal, rows = np.zeros((len(reading.channels), part.raw.n_times), np.float32), []
    for kind, places, shapes in kinds:
        for slot, (pattern, wave, own) in zip(places, shapes, strict=False):
            first = round(slot * sfreq + rng.uniform(0.2, 0.8) * (SLOT * sfreq - len(wave)))
            signal[:, first : first + len(wave)] += np.outer(pattern, wave).real
            rows.append((first / sfreq, len(wave) / sfreq, kind, own))
    events = pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "own"])
    return events.sort_values("onset", ignore_index=True), signal


def _models(events: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return some of a person's events in random order; none if they are too few."""
    events = events.dropna(subset=["amplitude"])
    most = _MOST_MODELS if len(events) >= FEWEST_OWN else 0
    return events.iloc[rng.permutation(len(events))[:most]]


def _spindles(
    reading: Reading, own: pd.DataFrame, size: float, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, bool]]:
    """Yield without end a pattern, a wave, and whether they are one of the person's ``own``.

    Every other is a usual fast or slow spindle: a kind that was missed has no detection to copy.
    """
    patterns = reading.own(own, SPINDLE) if len(own) else np.empty(0)
    theirs = list(zip(patterns, own["frequency"], _FLANKS * own["duration"], strict=True))
    for number in count():
        if is_own := bool(theirs) and (number % 2 == 0 or reading.places is None):
            pattern, hertz, seconds = theirs[number // 2 % len(theirs)]
        else:
            site, hertz = _USUAL_SPINDLES[number // 2 % 2]
            pattern = reading.usual(site, SPINDLE, rng)
            hertz, seconds = hertz + rng.uniform(-0.5, 0.5), rng.uniform(0.8, 1.7)
        hertz, seconds = np.clip(hertz, 10.5, 16), np.clip(seconds, 0.8, 2.2)
        t = np.arange(0, seconds, 1 / reading.raw.info["sfreq"])
        turns = hertz * t + rng.normal(*_CHIRP) / 2 * (t - seconds / 2) ** 2 + rng.random()
        wave = np.sin(np.pi * t / seconds) * np.exp(2j * np.pi * turns)
        yield np.asarray(pattern), size * rng.uniform(0.7, 1.2) * wave / 2, is_own


def _slow_waves(
    reading: Reading, own: pd.DataFrame, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, bool]]:
    """Yield the same for slow waves: a trough and a crest, of 75 to 200 µV and 1 to 1.8 s."""
    patterns = reading.own(own[:_SLOW_WAVES], SLOW_WAVE) if len(own) else [None]
    for known in cycle(patterns):
        pattern = reading.usual("fz", SLOW_WAVE, rng) if known is None else known
        turn = np.linspace(0, 1, round(rng.uniform(1.0, 1.8) * reading.raw.info["sfreq"]))
        wave = -np.sin(2 * np.pi * turn) * np.sin(np.pi * turn).clip(0) ** 0.5
        yield pattern, rng.uniform(75, 200) * wave / np.ptp(wave), bool(len(own))
