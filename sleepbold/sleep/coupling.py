"""How spindles are timed by slow oscillations, against what chance gives.

Chance comes from shuffles, which move the spindles and leave the EEG as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.signals import bandpass
from sleepbold.sleep.oscillations import RATE, SlowTrace, detect_slow_oscillations, slow_trace
from sleepbold.sleep.slow_waves import detect_slow_waves, near_trough, peak_times
from sleepbold.sleep.stages import UNSCORED, in_stages, stage_at
from sleepbold.sleep.wave_settings import SlowWaveSettings
from sleepbold.types import Array

ALL = "all"
"""The ``stage`` and the ``trial_type`` of rows that pool the others."""
BINS = 12
# Spindles and slow oscillations both come and go over minutes. A shuffle stays within this many
# seconds, so that such shared trends count as chance and not as coupling.
_BLOCK = 30.0
_FREQUENCIES = np.arange(5.0, 26.0)
_SHOWN, _READ, _STEP = 200, 300, 5  # samples on either side of a trough, and between those kept
_MOST_AVERAGED = 1000  # troughs of a run
_MUSCLE = 3.0  # times the usual peak above 25 Hz; on real sleep, a few such bursts ruled the mean
_LOCKING = ("phase", "phase_degrees", "strength", "strength_chance", "ppc", "locking_p")
_SHARE = ("share", "share_chance", "share_low", "share_high", "share_p")


@dataclass(frozen=True)
class Coupling:
    """A person's tables, with the columns of the outputs that are named here."""

    measures: pd.DataFrame
    """``desc-coupling``: a row for each stage and class of spindle."""
    histogram: pd.DataFrame
    """``desc-couplingPhases``: coupled spindles by phase, and what chance gives."""
    power: pd.DataFrame
    """``desc-troughPower``: by time from the trough and frequency, with the mean wave."""


@dataclass(frozen=True)
class CouplingRun:
    """What coupling needs of one run."""

    trace: SlowTrace
    hypnogram: pd.DataFrame | None
    spindles: pd.DataFrame
    oscillations: pd.DataFrame


def measure_coupling(
    raw: mne.io.BaseRaw,
    spindles: pd.DataFrame,
    hypnogram: pd.DataFrame | None = None,
    settings: SlowWaveSettings | None = None,
    *,
    seed: int = 0,
) -> Coupling:
    """Measure the coupling of ``spindles`` to the slow oscillations of one recording.

    Parameters
    ----------
    raw, hypnogram
        As for `detect_slow_waves`.
    spindles
        An events table. Where it gives no ``peak``, a spindle's middle stands for it.
    settings
        Their ``criterion`` chooses the waves.
    seed
        Of the shuffles.
    """
    settings = settings or SlowWaveSettings()
    if settings.criterion == "relative":
        waves = detect_slow_oscillations(raw, hypnogram, settings)
    else:
        waves = detect_slow_waves(raw, hypnogram, settings).merged
    run = CouplingRun(slow_trace(raw, settings.channel), hypnogram, spindles, waves)
    return pool_coupling([run], settings, seed=seed)


@dataclass(frozen=True)
class _Placed:
    """The spindles of one stage in one run."""

    stage: str
    minutes: float
    n_oscillations: int
    classes: Array
    phases: Array
    """Shape (spindles, 1 + shuffles), as observed first. NaN where no trough is near."""


def pool_coupling(
    runs: Sequence[CouplingRun], settings: SlowWaveSettings, *, seed: int = 0
) -> Coupling:
    """Measure coupling over all the spindles of a person's ``runs``."""
    rng = np.random.default_rng(seed)
    placed = [part for run in runs for part in _place(run, settings, rng)]
    stages = dict.fromkeys(part.stage for part in placed if part.minutes and part.stage != UNSCORED)
    rows, histograms = [], []
    for stage in (ALL, *sorted(stages, key=settings.stages.index)):
        own = [part for part in placed if stage in (ALL, part.stage)]
        classes = np.concatenate([part.classes for part in own])
        every = np.concatenate([part.phases for part in own])
        for kind in (ALL, FAST_SPINDLE, SLOW_SPINDLE):
            phases = every if kind == ALL else every[classes == kind]
            cell = {"stage": stage, "trial_type": kind}
            counts = {
                "minutes": sum(part.minutes for part in own),
                "n_oscillations": sum(part.n_oscillations for part in own),
                "n_spindles": len(phases),
                "n_coupled": np.isfinite(phases[:, 0]).sum(),
            }
            rows.append(cell | counts | _share(phases) | _locking(phases, rng))
            histograms.append(_histogram(phases, cell))
    measures = pd.DataFrame(rows).round(4).round({"phase_degrees": 1})
    channels = " ".join(dict.fromkeys(run.trace.channel for run in runs))
    return Coupling(
        measures.assign(criterion=settings.criterion, channel=channels),
        pd.concat(histograms, ignore_index=True).round(3),
        _trough_power(runs).round(3),
    )


def _place(run: CouplingRun, settings: SlowWaveSettings, rng: np.random.Generator) -> list[_Placed]:
    times, troughs = run.trace.times, run.oscillations["peak"].to_numpy(dtype=float)
    phase = np.where(near_trough(times, troughs), run.trace.phase(), np.nan).astype(np.float32)
    peaks = np.rint(peak_times(run.spindles) * RATE).astype(int)
    classes = np.asarray(run.spindles.get("trial_type", [""] * len(peaks)), dtype=str)
    parts = []
    for stage in [UNSCORED] if run.hypnogram is None else dict.fromkeys(settings.stages):
        usable = run.trace.good.copy()
        if run.hypnogram is not None:
            usable &= in_stages(run.hypnogram, times, [stage])
        samples = np.flatnonzero(usable)
        own = np.isin(peaks, samples)
        moved = _shuffled(np.searchsorted(samples, peaks[own]), len(samples), settings, rng)
        count = int(np.sum(stage_at(run.hypnogram, troughs) == stage))
        minutes = len(samples) / RATE / 60
        parts.append(_Placed(stage, minutes, count, classes[own], phase[samples[moved]]))
    return parts or [_Placed(UNSCORED, 0, 0, classes[:0], np.empty((0, settings.shuffles + 1)))]


def _shuffled(
    places: Array, length: int, settings: SlowWaveSettings, rng: np.random.Generator
) -> Array:
    """Turn each block of ``length`` samples round by a random amount, with its ``places``.

    So spindles keep their spacing. The first column is not turned.
    """
    blocks = max(1, round(length / (_BLOCK * RATE)))
    edges = np.linspace(0, length, blocks + 1).astype(int)
    sizes = np.diff(edges).clip(1)[:, None]
    turns = rng.integers(sizes, size=(blocks, settings.shuffles + 1))
    turns[:, 0] = 0
    block = np.searchsorted(edges, places, side="right") - 1
    start = edges[block, None]
    return start + (places[:, None] - start + turns[block]) % sizes[block]


def _share(phases: Array) -> dict[str, float]:
    if not len(phases):
        return dict.fromkeys(_SHARE, np.nan)
    shares = np.isfinite(phases).mean(axis=0)
    low, high = np.quantile(shares[1:], [0.025, 0.975])
    values = (shares[0], shares[1:].mean(), low, high, np.mean(shares >= shares[0]))
    return dict(zip(_SHARE, values, strict=True))


def _bins(phases: Array) -> Array:
    return np.floor((phases + np.pi) / (2 * np.pi) * BINS).astype(int).clip(0, BINS - 1)


def _locking(phases: Array, rng: np.random.Generator) -> dict[str, float]:
    """Return the direction and the length of the coupled spindles' mean vector.

    The time near a trough does not hold all phases equally, so even random times have a preferred
    phase there, and the same one in everybody. Each spindle therefore counts by the inverse of how
    often the shuffles fall on its phase.
    """
    coupled = np.isfinite(phases)
    if (count := coupled[:, 0].sum()) < 2:
        return dict.fromkeys(_LOCKING, np.nan)
    bins = _bins(phases[coupled])
    vectors = np.zeros(phases.shape, dtype=complex)
    vectors[coupled] = np.exp(1j * phases[coupled]) * len(bins) / np.bincount(bins)[bins]
    weights = np.abs(vectors)
    total, weight, squares = vectors.sum(axis=0), weights.sum(axis=0), np.sum(weights**2, axis=0)
    rayleigh = (np.abs(total) ** 2 / squares.clip(1e-12)).round(9)
    drawn = rng.choice(vectors[coupled], (phases.shape[1], count))
    direction = float(np.angle(total[0]))
    return {
        "phase": direction,
        "phase_degrees": np.degrees(direction),
        "strength": abs(total[0]) / weight[0],
        "strength_chance": np.mean(np.abs(drawn.sum(axis=1)) / np.abs(drawn).sum(axis=1)),
        # The mean cosine between two different spindles (Vinck 2010), which no count biases.
        "ppc": (abs(total[0]) ** 2 - squares[0]) / (weight[0] ** 2 - squares[0]),
        "locking_p": np.mean(rayleigh >= rayleigh[0]),
    }


def _histogram(phases: Array, cell: dict[str, str]) -> pd.DataFrame:
    observed, shuffled = (
        np.bincount(_bins(part[np.isfinite(part)]), minlength=BINS)
        for part in (phases[:, 0], phases[:, 1:])
    )
    middles = (np.arange(BINS) + 0.5) * 360 / BINS - 180
    chance = shuffled / (phases.shape[1] - 1)
    return pd.DataFrame(cell | {"phase_degrees": middles, "count": observed, "chance": chance})


def _trough_power(runs: Sequence[CouplingRun]) -> pd.DataFrame:
    """Return the per cent by which power departs from its mean over the 4 s around a trough."""
    pieces = []
    for run in runs:
        troughs = np.rint(run.oscillations["peak"].to_numpy(dtype=float) * RATE).astype(int)
        troughs = troughs[(troughs >= _READ) & (troughs < len(run.trace.signal) - _READ)]
        around = troughs[:, None] + np.arange(-_READ, _READ + 1)
        around = around[run.trace.good[around].all(axis=1)]
        pieces.append(run.trace.signal[around[:: len(around) // _MOST_AVERAGED + 1]])
    if not len(epochs := np.concatenate(pieces).astype(float)):
        return pd.DataFrame(columns=["time", "frequency", "change", "wave", "n_oscillations"])
    epochs -= epochs.mean(axis=1, keepdims=True)
    fast = np.abs(bandpass(epochs, RATE, 25, None, order=8)).max(axis=1)
    epochs = epochs[fast <= _MUSCLE * np.median(fast)]
    kept = slice(_READ - _SHOWN, _READ + _SHOWN + 1, _STEP)
    power = mne.time_frequency.tfr_array_morlet(
        epochs[:, None], RATE, _FREQUENCIES, n_cycles=7, output="avg_power", verbose="error"
    )[0, :, kept]
    times = np.arange(-_SHOWN, _SHOWN + 1, _STEP) / RATE
    return pd.DataFrame(
        {
            "time": np.tile(times, len(_FREQUENCIES)),
            "frequency": np.repeat(_FREQUENCIES, len(times)),
            "change": 100 * (power / power.mean(axis=1, keepdims=True) - 1).ravel(),
            "wave": np.tile(epochs.mean(axis=0)[kept], len(_FREQUENCIES)),
            "n_oscillations": len(epochs),
        }
    )
