"""Removing the gradient artifact with a sliding template (Allen et al. 2000)."""

import numpy as np
from scipy import fft

from sleepbold.eeg import epochs
from sleepbold.eeg.downsample import RATE
from sleepbold.eeg.settings import GradientSettings
from sleepbold.signals import bandpass
from sleepbold.types import Array

MARGIN = 2 * epochs.REACH + 8
"""Samples that the data must extend beyond the first and the last volume."""
_ALIGNING_CHANNELS = 6


def align_volumes(data: Array, onsets: Array, period: float) -> Array:
    """Refine ``onsets`` (samples) to microseconds, by matching each volume to their mean."""
    strongest = np.argsort(np.diff(data[:, : 60 * int(RATE)]).std(axis=1))[-_ALIGNING_CHANNELS:]
    fast = bandpass(data[strongest], RATE, 25, None)  # above most of the EEG
    length = int(period)
    slope_gain = 2j * np.pi * fft.rfftfreq(length)
    taper = np.minimum(1, np.hanning(length) * 8).astype(np.float32)
    for _ in range(3):
        volumes = epochs.cut(fast, onsets, length)
        mean = volumes.mean(axis=1)
        slope = (fft.irfft(fft.rfft(mean * taper) * slope_gain, length) * taper**3).astype("f4")
        energy = np.sum(slope**2 / np.maximum(taper, 1e-3) ** 2)
        if energy == 0:
            break
        lag = np.einsum("cvt,ct->v", volumes - mean[:, None], slope) / energy
        onsets = onsets - np.clip(lag - np.median(lag), -0.5, 0.5)
    return onsets


def remove_gradient(data: Array, onsets: Array, period: float, settings: GradientSettings) -> None:
    """Subtract from each volume the mean of its neighbours, in place.

    ``data`` is (channels, samples) at the working rate; ``onsets`` and ``period`` are samples.
    """
    lead = epochs.REACH + 4
    length = int(period) + 2 * lead
    edges = np.floor(np.append(onsets, onsets[-1] + period + 2))
    edges[0] -= 2
    for channel in range(0, len(data), 8):
        rows = data[channel : channel + 8]
        template = epochs.sliding_mean(epochs.cut(rows, onsets - lead, length), settings.window)
        # The mean level is slow EEG, not artifact; it would leave a step at each volume.
        template -= template[..., lead:-lead].mean(axis=-1, keepdims=True)
        epochs.subtract(rows, onsets - lead, template, edges)
