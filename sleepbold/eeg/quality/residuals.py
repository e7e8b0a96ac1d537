"""Figures of a correction's quality that need no truth."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.errors import warn
from sleepbold.signals import bandpass, is_mains
from sleepbold.types import Array

_CHANNELS = 8
_SEGMENT = round(8 * RATE)
WORST_SLICE, WORST_BEAT, WORST_TIME = 3.0, 0.25, 0.2


@dataclass(frozen=True)
class Quality:
    """None where a figure does not apply."""

    slice_residual: float | None
    """dB by which the worst slice harmonic stands above its neighbourhood; 0 is ideal."""
    beat_residual: float | None
    """How far the 2–20 Hz power waxes and wanes with the heartbeat, over its mean; 0 is ideal."""
    bad_share: float
    """The share of time that is bad in all channels."""

    def warn_if_poor(self) -> None:
        """Say which figures are beyond their limits."""
        if (self.slice_residual or 0) > WORST_SLICE:
            warn(
                f"Gradient artifact remains: a slice harmonic stands {self.slice_residual:.1f} dB "
                f"above the EEG (limit {WORST_SLICE:g}). Check the markers and for movement."
            )
        if (self.beat_residual or 0) > WORST_BEAT:
            warn(
                f"Pulse artifact remains: the beat-locked residual is {self.beat_residual:.2f} "
                f"(limit {WORST_BEAT:g}), and can pass for spindles. Check the heartbeats."
            )
        if self.bad_share > WORST_TIME:
            warn(f"{self.bad_share:.0%} of the EEG is bad (limit {WORST_TIME:.0%}).")


def _few(data: Array) -> Array:
    return data[:: -(-len(data) // _CHANNELS)]


def strongest_harmonics(mean: Array, frequency: Array) -> Array:
    """Return the peaks (Hz) of a template's spectrum within the band that is kept."""
    power = np.sum(mean**2, axis=0).reshape(-1, 2).sum(axis=1)
    frequency = frequency[::2]
    power = np.where((frequency > 5) & (frequency < 40) & ~is_mains(frequency), power, 0)
    strongest = np.argsort(power)[::-1][:3]
    return np.sort(frequency[strongest[power[strongest] > 0.01 * power.max()]])


def slice_residual(data: Array, harmonics: Array) -> float | None:
    """Return `Quality.slice_residual`. Spindles are brief and harmonics last, so medians count."""
    count = data.shape[1] // _SEGMENT
    if not len(harmonics) or count < 4:
        return None
    pieces = _few(data)[:, : count * _SEGMENT].reshape(-1, count, _SEGMENT)
    spectra = np.abs(fft.rfft(pieces * np.hanning(_SEGMENT).astype(np.float32))) ** 2
    frequency = fft.rfftfreq(_SEGMENT, 1 / RATE)
    ratios = []
    for harmonic in harmonics:
        distance = np.abs(frequency - harmonic)
        at = np.median(spectra[..., np.argmin(distance)], axis=1)
        around = np.median(spectra[..., (distance > 0.3) & (distance < 0.8)], axis=(1, 2))
        ratios.append(np.mean(at / (around + 1e-20)))
    return round(float(10 * np.log10(max(*ratios, 1e-3))), 2)


def _beat_epochs(data: Array, beats: Array) -> Array:
    """Return the beats in the artifact's band, each channel scaled to unit size and clipped."""
    length = round(min(float(np.median(np.diff(beats))), RATE))
    chosen = beats[beats < data.shape[1] - length][:: -(-len(beats) // 1500)]
    epochs = Epochs(chosen, length, 2).cut(bandpass(_few(data), RATE, 2, 20, order=2))[..., ::4]
    size = np.sqrt(np.median(np.mean(epochs**2, axis=2), axis=1))[:, None, None]
    return np.clip(epochs / (size + 1e-12), -5, 5)


def locked_share(data: Array, beats: Array) -> float:
    """Return the RMS of the mean beat, beyond chance, over the RMS of the signal (2–20 Hz)."""
    epochs = _beat_epochs(data, beats)
    share = np.mean(epochs.mean(axis=1) ** 2, axis=1) / (np.mean(epochs**2, axis=(1, 2)) + 1e-12)
    return float(np.sqrt(max(0, np.median(share) - 1 / epochs.shape[1])))


def beat_residual(data: Array, beats: Array) -> float:
    """Return `Quality.beat_residual`. The mean beat is zero after most methods, so power counts."""
    power = _beat_epochs(data, beats) ** 2
    halves = [power[:, first::2].mean(axis=1) for first in (0, 1)]
    first, second = (half / (half.mean(axis=1, keepdims=True) + 1e-12) - 1 for half in halves)
    return round(float(np.sqrt(max(0, np.mean(first * second)))), 3)  # chance cancels out
