"""Spindles and slow waves of known times and sizes, modelled on a person's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import microvolts
from sleepbold.eeg.reading.channels import electrode
from sleepbold.eeg.reading.sites import site_names, standard_directions
from sleepbold.events import covered, spans_of
from sleepbold.signals import bandpass
from sleepbold.types import Array

SPINDLE, SLOW_WAVE = "spindle", "slow_wave"
USUAL_SIZE = 30.0
"""µV from peak to peak of a spindle against the mastoids, where the person has too few to tell."""
SIZE_RANGE = (0.4, 1.7)
"""Of the added spindles, as multiples of the median of those detected."""
TICK = 0.1
"""Seconds between the times at which a recording is said to be searched or not."""
_SLOT = 3.0  # seconds that each added event has to itself
_MOST = {SPINDLE: 200, SLOW_WAVE: 30}
_FEWEST_OWN = 3
_MOST_MODELS = 60
_BANDS = {SPINDLE: (10.0, 17.0), SLOW_WAVE: (0.5, 3.0)}
_CENTRES = {SPINDLE: "cz", SLOW_WAVE: "fz"}
_FLANKS = 1.25  # a spindle's whole length over what a detector marks of it


@dataclass(frozen=True)
class Planted:
    """Events to add to a recording."""

    events: pd.DataFrame
    """``onset duration trial_type amplitude``, in seconds and µV from peak to peak."""
    channels: list[str]
    signal: Array
    """µV, shape (channels, samples), against the clean recording's reference."""


def plant_events(
    raw: mne.io.BaseRaw,
    channels: Sequence[str],
    searched_channels: Sequence[str],
    spindles: pd.DataFrame,
    waves: pd.DataFrame,
    span: tuple[float, float],
    searched: Array,
    rng: np.random.Generator,
) -> Planted:
    """Make events for the seconds ``span`` of the clean recording ``raw``.

    They lie at ``searched`` times, clear of the person's own ``spindles``. Each takes its spread
    over ``channels``, and a spindle also its frequency and length, from one of the person's own.
    Times in the result count from the start of ``span``.
    """
    sfreq = raw.info["sfreq"]
    slots = _slots(span, searched, spindles, rng)
    signal = np.zeros((len(channels), round(span[1] * sfreq) - round(span[0] * sfreq)), "f4")
    rows, reading = [], _Reading(raw, list(channels), list(searched_channels))
    for kind, own, draw in ((SPINDLE, spindles, _spindles), (SLOW_WAVE, waves, _slow_waves)):
        own = own.dropna(subset=["amplitude"]).iloc[:: 1 + len(own) // _MOST_MODELS]
        patterns = reading.patterns(own, kind)
        models = np.resize(rng.permutation(len(patterns)), len(slots[kind]))
        shapes = draw(own, models, sfreq, rng)
        for slot, model, (size, wave) in zip(slots[kind], models, shapes, strict=True):
            free = _SLOT - len(wave) / sfreq
            first = round((slot - span[0] + rng.uniform(0.3, free - 0.3)) * sfreq)
            signal[:, first : first + len(wave)] += np.outer(patterns[model], size * wave)
            rows.append((first / sfreq, len(wave) / sfreq, kind, size))
    events = pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "amplitude"])
    return Planted(events.sort_values("onset", ignore_index=True), list(channels), signal)


def _slots(
    span: tuple[float, float], searched: Array, spindles: pd.DataFrame, rng: np.random.Generator
) -> dict[str, Array]:
    """Return the seconds at which each kind's slots start."""
    free = searched[~covered(spans_of(spindles) + np.array([-0.3, 0.3]), searched)]
    free, ticks = free[(free >= span[0] + 2) & (free < span[1] - 2)], round(_SLOT / TICK)
    starts, at = [], 0
    while at + ticks < len(free):
        unbroken = free[at + ticks] - free[at] < _SLOT + TICK / 2
        starts += [free[at]] * int(unbroken)
        at += ticks if unbroken else 1
    slots = rng.permutation(starts)
    count = min(_MOST[SLOW_WAVE], -(-len(slots) // 6))
    return {SLOW_WAVE: slots[:count], SPINDLE: slots[count:][: _MOST[SPINDLE]]}


def typical_size(spindles: pd.DataFrame) -> float:
    """Return the median amplitude of detected spindles, or `USUAL_SIZE` for too few."""
    sizes = spindles["amplitude"].dropna()
    return float(sizes.median()) if len(sizes) >= _FEWEST_OWN else USUAL_SIZE


def _spindles(
    own: pd.DataFrame, models: Array, sfreq: float, rng: np.random.Generator
) -> list[tuple[float, Array]]:
    """Return sizes and waves. The sizes reach down to spindles that would not be detected."""
    count = len(models)
    frequency, length = rng.uniform(11.5, 14.5, count), rng.uniform(0.9, 1.7, count)
    if len(own) >= _FEWEST_OWN:
        frequency = own["frequency"].to_numpy(dtype=float)[models].clip(10.5, 16)
        length = (_FLANKS * own["duration"].to_numpy()[models]).clip(0.8, 2.2)
    sizes = typical_size(own) * np.geomspace(*SIZE_RANGE, count)
    shapes = []
    for size, hertz, seconds in zip(rng.permutation(sizes), frequency, length, strict=True):
        t = np.arange(round(seconds * sfreq)) / sfreq
        carrier = np.sin(2 * np.pi * (hertz * t + rng.random()))
        shapes.append((size, np.sin(np.pi * t / seconds) * carrier / 2))
    return shapes


def _slow_waves(
    own: pd.DataFrame, models: Array, sfreq: float, rng: np.random.Generator
) -> list[tuple[float, Array]]:
    """Return sizes and waves: a trough and a crest, from 75 µV and under 1.25 Hz."""
    shapes = []
    for _ in models:
        cycle = np.linspace(0, 1, round(rng.uniform(1.0, 1.8) * sfreq))
        wave = -np.sin(2 * np.pi * cycle) * np.sin(np.pi * cycle) ** 0.5
        shapes.append((rng.uniform(75, 200), wave / np.ptp(wave)))
    return shapes


@dataclass(frozen=True)
class _Reading:
    """Reads from a clean recording how events spread over its channels."""

    raw: mne.io.BaseRaw
    channels: list[str]
    searched: list[str]

    def patterns(self, own: pd.DataFrame, kind: str) -> Array:
        """Return a row for each of the ``own`` events; it is 1 in the largest searched channel."""
        rows = [self.channels.index(name) for name in self.searched]
        if len(own) < _FEWEST_OWN:
            found = self._usual(kind, rows)[None]
        else:
            found = np.array([self._spread(*span, kind, rows) for span in spans_of(own)])
        found = _scaled(found, rows)
        # A single event's pattern holds the background too, so it is drawn towards the mean.
        return _scaled(0.7 * found + 0.3 * found.mean(axis=0), rows)

    def _spread(self, start: float, stop: float, kind: str, rows: list[int]) -> Array:
        """Regress all channels on what the searched ones have in common."""
        sfreq = self.raw.info["sfreq"]
        first, last = max(0, round((start - 1) * sfreq)), round((stop + 1) * sfreq)
        around = microvolts(self.raw, self.channels, first, min(last, self.raw.n_times))
        inside = slice(max(0, round(start * sfreq) - first), round(stop * sfreq) - first)
        piece = bandpass(around, sfreq, *_BANDS[kind])[:, inside]
        return piece @ np.linalg.svd(piece[rows], full_matrices=False)[2][0]

    def _usual(self, kind: str, rows: list[int]) -> Array:
        """Return a broad patch that fades at the mastoids; without sites, the background's."""
        places = standard_directions()
        sites = [electrode(site) for site in site_names(self.raw, self.channels)]
        if not all(sites[row] in places for row in rows):
            return self._spread(0, 120, kind, rows)
        nearness = [
            places[site] @ places[_CENTRES[kind]] if site in places else 0 for site in sites
        ]
        return np.maximum(nearness, 0.05)


def _scaled(patterns: Array, rows: list[int]) -> Array:
    searched = patterns[:, rows]
    largest = np.take_along_axis(searched, np.abs(searched).argmax(axis=1)[:, None], axis=1)
    return patterns / np.where(largest == 0, 1, largest)
