"""Signs of waking, second by second: the alpha rhythm, muscle, and movement.

They follow the scoring manual: an epoch is W if over half of it shows alpha or an arousal, and a
shorter arousal leads to N1. Every limit is a ratio within the recording, and none was fitted.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from sleepbold.signals import moving_quantile
from sleepbold.sleep.stages import STAGES
from sleepbold.types import Array

RATE = 100
ALPHA_ABOVE = 2.0  # times the density of theta and of sigma; a falling spectrum gives about 0.4
MUSCLE_ABOVE = 3.0  # times the power in the five minutes around, which is 1.7 times the amplitude
ODDS = 30.0  # by which a half-awake epoch favours W: enough to overrule all but clear sleep
_FREQUENCIES = fft.rfftfreq(2 * RATE, 1 / RATE)
_AROUND = 301  # seconds
_MOVED, _MOVED_ABOVE = 0.25, 3.0  # mm, and times the run's median; breathing gives less
_AROUSAL = 3.0  # seconds, the shortest that is scored
_CALM = 10  # seconds


def _spectra(eeg: Array) -> Array:
    """Return the power in the 2 s around each second, shape (seconds, frequencies)."""
    padded = np.pad(eeg, RATE // 2, "symmetric")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * RATE)[::RATE]
    centred = windows - windows.mean(axis=1, keepdims=True)
    return np.abs(fft.rfft(centred * np.hanning(2 * RATE))) ** 2


def _without_lines(eeg: Array) -> Array:
    """Remove narrow lines that last, as a slice harmonic's residue does and alpha does not."""
    epochs = fft.rfft(eeg.reshape(-1, 30 * RATE))
    steady = np.quantile(np.abs(epochs), 0.1, axis=0)
    line = steady > 3 * moving_quantile(steady, 31)  # over 1 Hz
    return fft.irfft(epochs * ~ndimage.binary_dilation(line, iterations=3)).ravel()


def _density(power: Array, low: float, high: float) -> Array:
    return power[:, (low <= _FREQUENCIES) & (high >= _FREQUENCIES)].mean(axis=1)


def alpha_seconds(channels: Sequence[Array]) -> Array:
    """Mark the seconds that alpha dominates, in channels of whole epochs at `RATE`.

    It must stand above its neighbours, unlike spindles, and above delta, unlike in deep sleep.
    """
    power = np.mean([_spectra(_without_lines(eeg)) for eeg in channels], axis=0)
    power = ndimage.uniform_filter1d(power, 3, axis=0)
    alpha = np.max([_density(power, low, low + 2) for low in (8, 9, 10)], axis=0)
    beside = np.maximum(_density(power, 4, 7), _density(power, 13, 16))
    return (alpha > ALPHA_ABOVE * beside) & (alpha > _density(power, 1, 4))


def muscle_seconds(channels: Sequence[Array]) -> Array:
    """Mark the seconds of raised 18–30 Hz power. A lasting change, as in REM, marks nothing."""
    ratios = []
    for eeg in channels:
        power = _density(_spectra(eeg), 18, 30)
        ratios.append(power / (moving_quantile(power, _AROUND) + 1e-20))
    return moving_quantile(np.mean(ratios, axis=0), 3) > MUSCLE_ABOVE


def head_movements(displacement: Array, tr: float) -> Array:
    """Return start and stop in seconds of each movement, from the volumes' displacement in mm."""
    displacement = np.nan_to_num(displacement)
    moved = np.flatnonzero(displacement > max(_MOVED, _MOVED_ABOVE * np.median(displacement)))
    # It happened between the middles of two volumes, and counts as an arousal at the least.
    reach = max(tr, _AROUSAL) / 2
    return tr * moved[:, None] + np.array([-reach, reach])


def waking_odds(share: Array) -> Array:
    """Return the factors (epochs, stages) for epochs of which this ``share`` looks awake."""
    odds = np.ones((len(share), len(STAGES)))
    odds[:, STAGES.index("W")] = ODDS ** np.minimum((2 * share) ** 2, 2)
    odds[:, STAGES.index("N1")] = ODDS ** np.minimum(share, 0.5)
    return odds


def arousal_seconds(stirred: Array) -> Array:
    """Join the marked seconds into arousals: between two, the manual asks for 10 s of sleep."""
    lasting = ndimage.binary_opening(stirred, np.ones(int(_AROUSAL)))
    joined = ndimage.binary_closing(np.pad(lasting, _CALM), np.ones(_CALM))[_CALM:-_CALM]
    return stirred | joined
