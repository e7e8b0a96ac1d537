"""Triggers that were recorded in a channel: codes, or pulses in any unit and of either sign."""

import mne
import numpy as np

from sleepbold.eeg.reading.channels import is_scalp_site
from sleepbold.eeg.reading.edf import with_steps
from sleepbold.eeg.reading.headers import own_rate
from sleepbold.types import Array

ANY_CHANGE = "any change"
_READ_AT_ONCE = 1 << 20
_MOST_CODES = 256
_FEWEST_PULSES = 3


def channel_markers(raw: mne.io.BaseRaw, name: str, changes: bool = False) -> dict[str, Array]:
    """Return the seconds at which each code begins; pulses with no code get the channel's name.

    With ``changes``, return every change of level instead, as of a line that flips at each volume.
    """
    values, sfreq = _samples(raw, name), raw.info["sfreq"]
    if not np.ptp(values):
        return {}
    coded = _codes(values)
    levels = _high(values) if coded is None else coded
    starts = np.r_[0, np.flatnonzero(levels[1:] != levels[:-1]) + 1]
    if changes:
        return {ANY_CHANGE: starts[1:] / sfreq}
    held = levels[starts]
    idle = held[np.argmax(np.diff(starts, append=len(levels)))]
    if coded is None:
        return {name: starts[held != idle] / sfreq} if len(starts) > 1 else {}
    return {
        str(code) if code else name: _onsets(starts, held, code, idle) / sfreq
        for code in np.unique(held[held != idle])
    }


def _samples(raw: mne.io.BaseRaw, name: str) -> Array:
    view, picks = with_steps(raw, [name]), [raw.ch_names.index(name)]
    blocks = [
        view.get_data(picks, start=start, stop=start + _READ_AT_ONCE, verbose="error")[0]
        for start in range(0, raw.n_times, _READ_AT_ONCE)
    ]
    return np.nan_to_num(np.concatenate(blocks), copy=False, posinf=0, neginf=0)


def _codes(values: Array) -> Array | None:
    """Return whole numbers if the channel holds codes, also where its unit is µV or mV."""
    steps = values[np.r_[True, values[1:] != values[:-1]]]
    if len(steps) > 0.3 * len(values):  # noise
        return None
    levels = np.unique(steps)
    for factor in (1, 1e3, 1e6):
        scaled = levels * factor
        whole = np.abs(scaled - np.rint(scaled)).max() < 0.05
        if whole and np.ptp(scaled) > 0.9 and np.abs(scaled).max() < 2**31:
            codes = np.rint(values * factor).astype(np.int32)
            if factor == 1:
                codes &= 0xFFFF  # above these bits, BioSemi reports on the amplifier
            return (
                codes
                if len(np.unique(codes[np.diff(codes, prepend=0) != 0])) <= _MOST_CODES
                else None
            )
    return None


def _high(values: Array) -> Array:
    """Mark the samples above the middle between the usual level and that of the pulses."""
    count = min(_FEWEST_PULSES, len(values)) - 1  # so that one spike does not set the level
    ordered = np.partition(values, [count, len(values) // 2, len(values) - 1 - count])
    low, usual, high = ordered[[count, len(values) // 2, len(values) - 1 - count]]
    level = (usual + (high if high - usual >= usual - low else low)) / 2
    # A signal that lingers near that level is no line of triggers.
    lingering = np.mean(np.abs(values - level) < abs(level - usual) / 2)
    return values > level if lingering < 0.1 else np.zeros(len(values), dtype=bool)


def _onsets(starts: Array, held: Array, code: int, idle: int) -> Array:
    """Return where a code begins. A single line's pulses count also while others are raised."""
    own = starts[held == code]
    line = int(code) ^ int(idle)
    if line <= 0 or line & (line - 1):
        return own
    raised = (held ^ idle) & line > 0
    rising = starts[raised & ~np.r_[False, raised[:-1]]]
    return rising if _regularity(rising) > max(0.9, _regularity(own)) else own


def _regularity(samples: Array) -> float:
    if len(intervals := np.diff(samples)) < _FEWEST_PULSES:
        return 0.0
    usual = np.median(intervals)
    return float(np.mean(np.abs(intervals - usual) <= 1 + 0.01 * usual))


def pulsed_channels(raw: mne.io.BaseRaw, tr: float) -> list[str]:
    """Return the channels that may hold triggers, whatever their types and units."""
    length = min(round(3 * tr * raw.info["sfreq"]), raw.n_times)
    view = with_steps(raw, [n for n in raw.ch_names if own_rate(raw, n) < raw.info["sfreq"]])
    found = np.zeros(len(raw.ch_names), dtype=bool)
    for start in np.linspace(0, raw.n_times - length, 12).astype(int):
        block = np.nan_to_num(view.get_data(start=start, stop=start + length, verbose="error"))
        low, high = block.min(axis=1, keepdims=True), block.max(axis=1, keepdims=True)
        between = np.abs(block - (low + high) / 2) < (high - low) / 4
        found |= (high > low)[:, 0] & (between.mean(axis=1) < 0.02)
    # An electrode that saturates can look alike.
    return [
        raw.ch_names[row] for row in np.flatnonzero(found) if not is_scalp_site(raw.ch_names[row])
    ]
