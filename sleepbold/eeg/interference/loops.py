"""Subtracting what carbon-wire loops on the cap measure: the head's movement and the helium pump.

The loops touch no skin, so whatever they predict of the EEG is artifact. The prediction is a
regression at each frequency, since cap and wires are springy and the loops have noise of their
own. It is made for the whole section, and mended in windows where the head has settled anew.
Each part is kept only as far as it predicts more than chance would.

This comes after the pulse artifact is taken from EEG and loops alike. Before that, the skin's
pulsation, which the loops do not see but which keeps time with them, would bend the regression.
"""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from sleepbold.eeg.numerics.frames import from_frames, to_frames
from sleepbold.eeg.numerics.lowrank import wiener_gain
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.signals import bandpass
from sleepbold.threads import each, slices
from sleepbold.types import Array

_FRAME = round(2 * RATE)
_HIGHEST = 70.0  # Hz
_DRIFT = 0.1  # Hz; the electrodes' own drift is far larger than any movement's
_NEIGHBOURS = 7  # frequencies, 0.5 Hz apart, that share their coefficients
_WINDOW = 31  # frames, 1 s apart
_BANDS = (0, 3, 8, 17, 35, _HIGHEST)  # Hz; within a window, each has its own coefficients
_CHANNELS_AT_ONCE = 8


def subtract_loops(data: Array, rows: Array, loops: Array) -> None:
    """Subtract from the ``rows`` of ``data``, in place, what its rows ``loops`` predict."""
    frequency = np.fft.rfftfreq(_FRAME, 1 / RATE)
    kept = int(np.sum(frequency < _HIGHEST))

    def spectra(signals: Array) -> Array:
        frames = to_frames(bandpass(signals, RATE, _DRIFT, None, order=2), _FRAME)
        return np.ascontiguousarray(frames[..., :kept].transpose(2, 0, 1))

    sensed = spectra(data[loops])

    def fill(part: slice) -> None:
        own = spectra(data[rows[part]])
        fit = _steady_fit(own, sensed)
        for low, high in pairwise(np.searchsorted(frequency, _BANDS)):
            fit[low:high] += _local_fit(own[low:high] - fit[low:high], sensed[low:high])
        padded = np.pad(fit.transpose(1, 2, 0), [(0, 0), (0, 0), (0, len(frequency) - kept)])
        data[rows[part]] -= from_frames(padded, data.shape[1])

    each(fill, slices(len(rows), _CHANNELS_AT_ONCE))


def _products(first: Array, second: Array) -> Array:
    return (first @ second.conj().swapaxes(1, 2)).astype(complex)


def _solve(cross: Array, gram: Array, noise: Array, degrees: float) -> Array:
    """Return regression coefficients, with each of the loops' components shrunk by its evidence.

    ``noise`` is what chance gives of a component's explained power, for each channel.
    """
    power, axes = np.linalg.eigh(gram)
    power = np.maximum(power, 1e-9 * power[:, -1:] + 1e-20)[:, None]
    along = cross @ axes
    evidence = np.abs(along) ** 2 / power / (noise + 1e-20)
    gain = wiener_gain((evidence + evidence.mean(axis=1, keepdims=True)) / 2, degrees)
    return ((along * gain / power) @ axes.conj().swapaxes(1, 2)).astype(np.complex64)


def _steady_fit(own: Array, sensed: Array) -> Array:
    """Fit spectra (frequencies, channels, frames); frames count by how little is left of them."""
    rest, kernel = own, np.hanning(_NEIGHBOURS + 2)[1:-1]
    for _ in range(2):
        power = np.abs(rest) ** 2
        level = np.median(power, axis=2, keepdims=True) + 1e-20
        level = np.mean(power / level, axis=1, keepdims=True)
        level = ndimage.uniform_filter1d(level, _NEIGHBOURS, axis=0, mode="mirror")
        weights = 1 / np.maximum(level, 2) / (power.mean(axis=(1, 2), keepdims=True) + 1e-20)
        cross, gram, left = (
            ndimage.convolve1d(x, kernel, axis=0, mode="constant")
            for x in (
                _products(own * weights, sensed),
                _products(sensed * weights, sensed),
                np.mean(power * weights, axis=2, keepdims=True),
            )
        )
        fit = _solve(cross, gram, left / kernel.sum(), 6) @ sensed
        rest = own - fit
    return fit


def _local_fit(rest: Array, sensed: Array) -> Array:
    """Fit one band with coefficients that change over `_WINDOW` frames."""
    scale = (
        1 / np.sqrt(np.median(np.mean(np.abs(rest) ** 2, axis=1), axis=1) + 1e-20)[:, None, None]
    )
    left, right = ((x * scale).transpose(2, 1, 0) for x in (rest, sensed))
    kernel = np.hanning(_WINDOW + 2)[1:-1]
    # Each frame's noise is weighed by the loops' power in it, as bursts come together.
    power, loud = (
        np.mean(np.abs(left) ** 2, axis=2, keepdims=True),
        np.mean(np.abs(right) ** 2, axis=(1, 2), keepdims=True),
    )
    cross, gram, noise, total = (
        ndimage.convolve1d(x, kernel, axis=0, mode="constant")
        for x in (_products(left, right).real, _products(right, right).real, power * loud, loud)
    )
    coefficients = _solve(cross, gram, 2 * noise / (total + 1e-20), 2)
    return (coefficients @ sensed.transpose(2, 1, 0)).transpose(2, 1, 0)
