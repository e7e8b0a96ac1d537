"""Removing the pulse artifact."""

from collections.abc import Callable

import numpy as np

from sleepbold.eeg import epochs
from sleepbold.eeg.downsample import RATE
from sleepbold.eeg.settings import PulseSettings
from sleepbold.types import Array


def average_subtraction(data: Array, beats: Array, settings: PulseSettings) -> None:
    """Subtract the mean of neighbouring beats (Allen et al. 1998), in place."""
    interval = np.median(np.diff(beats))
    lead, length = round(0.1 * RATE), round(min(1.2 * interval, 1.2 * RATE))
    taper = np.minimum(1, 8 * np.hanning(length)).astype(np.float32)
    # An epoch also holds the start of the next beat; each pass moves more of that to its owner.
    for _ in range(4):
        template = epochs.sliding_mean(epochs.cut(data, beats - lead, length), settings.window)
        epochs.subtract(data, beats - lead, 0.7 * template * taper)


PULSE_METHODS: dict[str, Callable[[Array, Array, PulseSettings], None]] = {
    "aas": average_subtraction,
}
