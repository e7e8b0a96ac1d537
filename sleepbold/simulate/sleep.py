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
_WAVE_SPAN = 1.8  # seconds: the longest wave, with its delay at the back of the head
_FAST_AT, _SLOW_AT = 0.6, 0.08  # shares of a wave that lie before a coupled spindle's middle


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
    coupled: float = 0.0
    """The share that get a slow wave of their own: fast ones just before its crest, and slow ones
    on the fall to its trough."""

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
    spindling = spindling or Spindling()
    spindles = _add_spindles(data, sites, stages, spindling, rng)
    waves = _draw_slow_waves(_event_times(stages, _SLOW_WAVES_PER_MINUTE, 2.0, rng), stages, rng)
    if spindling.coupled:
        waves = _with_coupled(waves, spindles, stages, spindling.coupled, rng.spawn(1)[0])
    _add_slow_waves(data, sites, waves)
    return SleepEEG(data, spindles, waves)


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


def _draw_slow_waves(onsets: Array, stages: Array, rng: np.random.Generator) -> pd.DataFrame:
    duration = rng.uniform(0.9, 1.5, len(onsets))
    amplitude = 190 * rng.lognormal(0, 0.15, len(onsets))
    return make_events(
        onsets / RATE, duration, "slow_wave", stage=stages[onsets], amplitude=amplitude.round(1)
    )


def _with_coupled(
    waves: pd.DataFrame,
    spindles: pd.DataFrame,
    stages: Array,
    share: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Lay a wave under a ``share`` of the spindles, in place of any other there."""
    chosen = spindles[rng.uniform(size=len(spindles)) < share].reset_index(drop=True)
    middles = (chosen["onset"] + chosen["duration"] / 2).to_numpy()
    own = _draw_slow_waves(np.rint(middles * RATE).astype(int), stages, rng)
    before = np.where(chosen["trial_type"] == FAST_SPINDLE, _FAST_AT, _SLOW_AT)
    onsets = middles - own["duration"] * (before + rng.normal(0, 0.05, len(own)))
    own["onset"] = (onsets * RATE).round().clip(0, len(stages) - _WAVE_SPAN * RATE) / RATE
    apart = np.abs(waves["onset"].to_numpy()[:, None] - own["onset"].to_numpy()) > _WAVE_SPAN
    return pd.concat([waves[apart.all(axis=1)], own]).sort_values("onset", ignore_index=True)


def _add_slow_waves(data: Array, sites: Array, waves: pd.DataFrame) -> None:
    # Largest in front, two thirds of that at Pz, and gone at the height of the mastoids.
    reach = (
        0.85 * patch(sites, positions(("Fz",))[0], 1.6) * ((sites[:, 2] + 0.39) / 0.6).clip(0, 1)
    )
    delay = 0.06 * (1 - sites[:, 1:2])  # they travel from front to back
    for onset, seconds, size in waves[["onset", "duration", "amplitude"]].to_numpy():
        cycle = ((np.arange(round(_WAVE_SPAN * RATE)) / RATE - delay) / seconds).clip(0, 1)
        wave = -np.sin(2 * np.pi * cycle**0.85) * np.sin(np.pi * cycle**0.7) ** 0.5
        first = round(onset * RATE)
        data[:, first : first + wave.shape[1]] += size * reach[:, None] * wave / np.ptp(wave[0])
