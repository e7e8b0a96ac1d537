"""Simulated sleep EEG: background by stage, waking alpha, spindles and slow waves."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.simulate.cap import patch, positions, random_directions
from sleepbold.sleep.stages import STAGES, UNSCORED, stage_at
from sleepbold.types import Array

RATE = 250.0
_SOURCES = 48
# Each rhythm: its centre and spread in Hz (no spread: 1/f), and its µV RMS in W, N1, N2, N3, R.
_RHYTHMS = {
    "background": (0.0, 0.0, (8.0, 10.0, 13.0, 14.0, 10.0)),
    "delta": (1.2, 0.8, (2.0, 4.0, 9.0, 24.0, 3.0)),
    "theta": (5.5, 1.5, (2.0, 5.0, 4.5, 5.0, 4.5)),
    "alpha": (9.8, 0.6, (11.0, 3.0, 1.0, 1.0, 2.0)),
    "beta": (22.0, 6.0, (2.5, 1.5, 0.8, 0.6, 1.5)),
}
_SPINDLES_PER_MINUTE = {"N2": 6.0, "N3": 3.0}
_LOCAL_SITES = ("F3", "Fz", "F4", "C3", "Cz", "C4", "Pz")
_SLOW_WAVES_PER_MINUTE = {"N2": 1.5, "N3": 10.0}


@dataclass(frozen=True)
class SleepEEG:
    """Scalp potentials in µV at `RATE`, against infinity, and the events in them."""

    data: Array
    spindles: pd.DataFrame
    slow_waves: pd.DataFrame


@dataclass(frozen=True)
class Spindling:
    """How large the spindles are, and how far they spread."""

    amplitude: float = 42.0
    """The median, in µV from peak to peak."""
    spread: float = 0.22
    """The SD of its logarithm."""
    local: float = 0.0
    """The share that lie near one frontal, central or parietal site."""
    local_width: float = 0.35
    """Radians. A neighbouring 10-20 site gets a third at most, against 0.8 of a wide spindle."""

    def reach(self, sites: Array, fast: bool, rng: np.random.Generator) -> Array:
        """Draw how strongly one spindle reaches each of the ``sites``."""
        centre, width = positions(("Cz", "Pz") if fast else ("Fz",)).sum(axis=0), 0.8
        if self.local and rng.uniform() < self.local:
            centre, width = rng.choice(positions(_LOCAL_SITES)), self.local_width
        centre = centre / np.linalg.norm(centre) + rng.normal(0, 0.15, 3)
        return patch(sites, centre / np.linalg.norm(centre), width)


def simulate_sleep(
    hypnogram: pd.DataFrame,
    seconds: float,
    sites: Array,
    rng: np.random.Generator,
    spindling: Spindling | None = None,
) -> SleepEEG:
    """Simulate ``seconds`` of EEG at ``sites``, by ``hypnogram``; unscored time is awake."""
    times = np.arange(round(seconds * RATE)) / RATE
    stages = stage_at(hypnogram, times)
    stages[stages == UNSCORED] = "W"
    data = 0.5 * rng.standard_normal((len(sites), len(times)))
    for name, (centre, spread, sizes) in _RHYTHMS.items():
        mixing = patch(sites, random_directions(_SOURCES, rng), 0.6)
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        if name == "alpha":
            mixing *= 0.25 + patch(sites, positions(("O1", "O2")), 0.9).mean(axis=1, keepdims=True)
        size = np.select([stages == stage for stage in STAGES], sizes)
        size = ndimage.uniform_filter1d(size, int(4 * RATE))
        data += _coloured_noise(mixing, len(times), centre, spread, rng) * size
    spindles = _add_spindles(data, sites, stages, spindling or Spindling(), rng)
    return SleepEEG(data, spindles, _add_slow_waves(data, sites, stages, rng))


def _coloured_noise(
    mixing: Array, length: int, centre: float, spread: float, rng: np.random.Generator
) -> Array:
    size = fft.next_fast_len(length, real=True)
    frequency = fft.rfftfreq(size, 1 / RATE)
    if spread:
        gain = np.exp(-0.25 * ((frequency - centre) / spread) ** 2)
    else:
        gain = (0.8 + frequency) ** -0.95 / (1 + (frequency / 70) ** 8)
    gain *= frequency / np.hypot(frequency, 0.4)
    root = np.linalg.cholesky(mixing @ mixing.T + 1e-6 * np.eye(len(mixing)))
    white = fft.rfft((root @ rng.standard_normal((len(root), size))).astype(np.float32))
    return fft.irfft(white * (gain / np.sqrt(np.mean(gain**2))).astype("f4"), size)[:, :length]


def _event_times(
    stages: Array, per_minute: dict[str, float], gap: float, rng: np.random.Generator
) -> Array:
    """Draw onsets (samples) at least ``gap`` seconds apart, each with ``gap`` left in its stage."""
    onsets, at = [], 0
    highest = max(per_minute.values())
    while (at := at + round((gap + rng.exponential(60 / highest - gap)) * RATE)) < len(stages):
        rate = per_minute.get(stages[at], 0)
        ahead = at + round(gap * RATE)
        if rng.uniform(0, highest) < rate and ahead < len(stages) and stages[ahead] == stages[at]:
            onsets.append(at)
    return np.array(onsets, dtype=int)


def _add_spindles(
    data: Array, sites: Array, stages: Array, spindling: Spindling, rng: np.random.Generator
) -> pd.DataFrame:
    onsets = _event_times(stages, _SPINDLES_PER_MINUTE, 2.5, rng)
    fast = rng.uniform(size=len(onsets)) < 0.6
    frequency = np.where(fast, rng.uniform(13.6, 14.4), rng.uniform(11.6, 12.3))
    frequency += rng.uniform(-0.3, 0.3, len(onsets))
    duration = rng.uniform(0.7, 1.7, len(onsets))
    amplitude = spindling.amplitude * rng.lognormal(0, spindling.spread, len(onsets))
    for index, onset in enumerate(onsets):
        t = np.arange(round(duration[index] * RATE)) / RATE
        centred = t - duration[index] / 2
        phase = 2 * np.pi * (frequency[index] * centred + rng.normal(-0.15, 0.15) * centred**2)
        envelope = np.sin(np.pi * (t / duration[index]) ** rng.uniform(0.8, 1.2)) ** 0.8
        reach = spindling.reach(sites, fast[index], rng)
        phase = phase + rng.uniform(0, 2 * np.pi) + (sites @ rng.normal(0, 0.4, 3))[:, None]
        wave = amplitude[index] / 2 * envelope * np.sin(phase)
        data[:, onset : onset + len(t)] += reach[:, None] * wave
    return make_events(
        onsets / RATE,
        duration,
        np.where(fast, FAST_SPINDLE, SLOW_SPINDLE),
        stage=stages[onsets],
        frequency=frequency.round(2),
        amplitude=amplitude.round(1),
    )


def _add_slow_waves(
    data: Array, sites: Array, stages: Array, rng: np.random.Generator
) -> pd.DataFrame:
    onsets = _event_times(stages, _SLOW_WAVES_PER_MINUTE, 2.0, rng)
    duration = rng.uniform(0.9, 1.5, len(onsets))
    amplitude = 190 * rng.lognormal(0, 0.15, len(onsets))
    reach = patch(sites, positions(("Fz",))[0], 0.9)[:, None]
    delay = 0.06 * (1 - sites[:, 1:2])  # they travel from front to back
    for onset, seconds, size in zip(onsets, duration, amplitude, strict=True):
        cycle = ((np.arange(round(1.8 * RATE)) / RATE - delay) / seconds).clip(0, 1)
        wave = -np.sin(2 * np.pi * cycle**0.85) * np.sin(np.pi * cycle**0.7) ** 0.5
        data[:, onset : onset + wave.shape[1]] += size * reach * wave / np.ptp(wave[0])
    return make_events(
        onsets / RATE, duration, "slow_wave", stage=stages[onsets], amplitude=amplitude.round(1)
    )
