"""Are the detections artifact? Spindles keep no time with the heart, the scanner or the head."""

import mne
import numpy as np
import pandas as pd
from scipy import special

from sleepbold.controls.findings import Finding, undecided
from sleepbold.eeg.io import microvolts
from sleepbold.events import covered, spans_of
from sleepbold.signals import bandpass
from sleepbold.spindles.measure import MEASURING_BAND
from sleepbold.types import Array

LOCKING = ("heartbeat_locking", "volume_locking", "slice_locking", "movement_crowding")
_ALPHA = 0.003  # so that the four tests together stay far below one false alarm in 20 runs
_FEWEST, _ENOUGH = 3, 8  # spindles for a value; and to pass, as fewer can hardly reach that p
_NOTABLE = 0.2  # a long night would otherwise fail on the slight coupling that is physiology
_NOTABLE_CROWDING = 0.1
_NEAR = 3.0  # seconds from a movement
_FREQUENCIES = np.arange(10.0, 17.5, 0.1)
_DRAWS = 2000
_MOST = 300  # spindles whose waves are examined
_GRADIENT_REMEDY = "Check the volumes' markers and eeg.gradient, and for movement."


def spindle_peaks(spindles: pd.DataFrame) -> Array:
    """Return the seconds at which spindles are largest, or else their middles."""
    middles = spans_of(spindles).mean(axis=1)
    peaks = spindles["peak"].to_numpy(dtype=float) if "peak" in spindles else middles
    return np.where(np.isnan(peaks), middles, peaks)


def cycle_phases(times: Array, starts: Array) -> Array:
    """Return the share of its cycle at which each time lies. Gaps between cycles are left out."""
    lengths = np.diff(starts)
    cycle = np.searchsorted(starts, times) - 1
    inside = (cycle >= 0) & (cycle < len(lengths))
    times, cycle = times[inside], cycle[inside]
    phases = (times - starts[cycle]) / lengths[cycle]
    return phases[lengths[cycle] < 1.7 * np.median(lengths)] if len(phases) else phases


def _too_few(control: str, count: int) -> Finding:
    return undecided(control, f"It takes {_ENOUGH} spindles to tell, and the run has {count}.")


def _locked(control: str, turns: Array, p: float, what: str, remedy: str) -> Finding:
    """Judge the mean of ``turns``, which are complex and of size 1 at most."""
    mean = turns.mean()
    error = 1.96 * np.std((turns * np.exp(-1j * np.angle(mean))).real) / np.sqrt(len(turns))
    value = abs(mean)
    low, high = max(0.0, value - error) if p < 0.05 else 0.0, min(1.0, value + error)
    chance = "p < 0.001" if p < 0.001 else f"p = {min(p, 1):.2g}"
    figures = f"{value:.2f} on a scale to 1; {len(turns)} spindles, {chance}"
    if p < _ALPHA and value >= _NOTABLE:
        note = f"The spindles keep time with {what} ({figures}), so some are artifact. {remedy}"
        return Finding(control, value, low, high, "failed", note)
    if len(turns) < _ENOUGH:
        note = f"The spindles are too few to rule out locking to {what} ({figures})."
        return Finding(control, value, low, high, "undecided", note)
    note = f"The spindles show no notable locking to {what} ({figures})."
    return Finding(control, value, low, high, "passed", note)


def _check_cycle(control: str, phases: Array, what: str, remedy: str) -> Finding:
    """Rayleigh's test, for one preferred phase and for two."""
    if (count := len(phases)) < _FEWEST:
        return _too_few(control, count)
    turns = max((np.exp(2j * np.pi * k * phases) for k in (1, 2)), key=lambda own: abs(own.sum()))
    spread = 1 + 4 * count + 4 * (count**2 - abs(turns.sum()) ** 2)
    p = 2 * np.exp(np.sqrt(max(spread, 0)) - (1 + 2 * count))
    return _locked(control, turns, p, what, remedy)


def check_heartbeat(spindles: pd.DataFrame, heartbeats: Array) -> Finding:
    """Test whether spindles prefer a phase between the R peaks at ``heartbeats`` (seconds)."""
    if len(heartbeats) < 2:
        return undecided("heartbeat_locking", "No heartbeats were found.")
    phases = cycle_phases(spindle_peaks(spindles), heartbeats)
    remedy = "Check the heartbeats, and try another eeg.pulse.method."
    return _check_cycle("heartbeat_locking", phases, "the heartbeat", remedy)


def check_volumes(spindles: pd.DataFrame, tr: float) -> Finding:
    """Test whether spindles prefer a moment within the volume. The first starts at time zero."""
    phases = spindle_peaks(spindles) / tr % 1
    return _check_cycle("volume_locking", phases, "the volumes", _GRADIENT_REMEDY)


def check_slices(raw: mne.io.BaseRaw, spindles: pd.DataFrame, tr: float) -> Finding:
    """Test whether the spindles' waves are in step with the slices, at any frequency of theirs.

    A residue has the artifact's phase or the opposite one, so the angles are doubled.
    """
    if len(spindles) < _FEWEST:
        return _too_few("slice_locking", len(spindles))
    sfreq, turns = raw.info["sfreq"], []
    channel = spindles["channel"].mode()[0]
    wave = bandpass(microvolts(raw, [channel])[0], sfreq, *MEASURING_BAND)
    for start, stop in spans_of(spindles[:: 1 + len(spindles) // _MOST]):
        samples = np.arange(max(0, round(start * sfreq)), min(len(wave), round(stop * sfreq)))
        piece = wave[samples] * np.hanning(len(samples))
        terms = np.exp(-2j * np.pi * np.outer(_FREQUENCIES, samples / sfreq % tr)) @ piece
        turns.append((terms / (np.abs(terms).max() + 1e-12)) ** 2)
    doubled = np.array(turns)
    rotations = np.exp(2j * np.pi * np.random.default_rng(0).random((_DRAWS, len(doubled))))
    sums = np.abs(doubled.sum(axis=0))
    p = (1 + np.sum(np.abs(rotations @ doubled).max(axis=1) >= sums.max())) / (1 + _DRAWS)
    what = "the slices" + f", at {_FREQUENCIES[sums.argmax()]:.1f} Hz" * bool(p < _ALPHA)
    return _locked("slice_locking", doubled[:, sums.argmax()], p, what, _GRADIENT_REMEDY)


def check_crowding(spindles: pd.DataFrame, movements: Array, searched: Array) -> Finding:
    """Test whether spindles gather near ``movements`` (seconds).

    ``searched`` are evenly spaced seconds at which a spindle could have been found.
    """
    control, count = "movement_crowding", len(spindles)
    around = np.column_stack([movements - _NEAR, movements + _NEAR])
    chance = covered(around, searched).mean() if len(searched) else 0.0
    if count < _ENOUGH:
        return _too_few(control, count)
    if not 0 < chance < 0.8:
        how = "all the time" if chance else "at no time"
        return undecided(control, f"The head moved {how} in the sleep that was searched.")
    near = int(covered(around, np.sort(spindle_peaks(spindles))).sum())
    shares = np.array([near / count, *share_interval(near, count)])
    value, low, high = (shares - chance) / (1 - chance)
    note = (
        f"Within {_NEAR:g} s of a head movement lie {near} of {count} spindles, where chance "
        f"gives {chance * count:.1f}."
    )
    if near and special.bdtrc(near - 1, count, chance) < _ALPHA and value >= _NOTABLE_CROWDING:
        remedy = " Some are likely artifact: mark those stretches with sleepbold-tools review."
        return Finding(control, value, low, high, "failed", note + remedy)
    return Finding(control, value, low, high, "passed", note)


def share_interval(hits: int, count: int) -> tuple[float, float]:
    """Return Jeffreys's 95% interval of a share."""
    low, high = special.betaincinv(hits + 0.5, count - hits + 0.5, [0.025, 0.975])
    return low if hits else 0.0, high if hits < count else 1.0
