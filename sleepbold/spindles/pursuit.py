"""Matching pursuit with Gabor atoms, exp(−π((t − u)/s)²) cos(ω(t − u) + φ).

The signal meets the dictionary once, by FFT. After that, taking an atom out changes each inner
product by a Gaussian known in closed form, and only the products near the atom are updated.
"""

import numba
import numpy as np
from scipy import fft

from sleepbold.spindles.trace import RATE
from sleepbold.types import Array

_WIDTHS = np.array([0.155, 0.234, 0.352, 0.53, 0.8, 1.21, 1.82, 2.74])  # seconds
_HOPS = np.rint(0.18 * _WIDTHS * RATE).astype(int)
_SIZES = np.array([fft.next_fast_len(round(width * RATE / 0.18), True) for width in _WIDTHS])
_HIGHEST = 25.0  # Hz
_FEWEST_CYCLES = 0.8  # in an atom's width; with fewer, it overlaps its own mirror image
_NEGLIGIBLE = 9.0  # an exponent


def decompose(signal: Array, count: int) -> Array:
    """Return ``count`` atoms as rows of middle (s), width (s), frequency (Hz) and amplitude."""
    products, shapes = [], []
    for width, hop, size in zip(_WIDTHS, _HOPS, _SIZES, strict=True):
        lag = np.arange(size) - size // 2
        taper = 2**0.25 / np.sqrt(width) * np.exp(-np.pi * (lag / RATE / width) ** 2) / RATE
        padded = np.pad(signal.astype(float), (size // 2, size - size // 2 - 1))
        pieces = np.lib.stride_tricks.sliding_window_view(padded, size)[::hop] * taper
        spectra = fft.rfft(np.roll(pieces, -(size // 2), axis=1))[:, : int(_HIGHEST * size / RATE)]
        products.append(spectra.ravel())
        shapes.append(spectra.shape)
    return _pursue(np.concatenate(products), np.array(shapes), _HOPS / RATE, RATE / _SIZES, count)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _pursue(products: Array, shapes: Array, hops: Array, bins: Array, count: int) -> Array:
    starts = np.cumsum(shapes[:, 0] * shapes[:, 1]) - shapes[:, 0] * shapes[:, 1]
    atoms = np.zeros((count, 4))
    for atom in atoms:
        best, product = -1.0, 0j
        for scale in range(len(shapes)):
            times, frequencies = shapes[scale]
            for i in range(times):
                for k in range(int(_FEWEST_CYCLES / _WIDTHS[scale] / bins[scale]) + 1, frequencies):
                    c = products[starts[scale] + i * frequencies + k]
                    if c.real**2 + c.imag**2 > best:
                        best, product = c.real**2 + c.imag**2, c
                        atom[0], atom[1], atom[2] = i * hops[scale], _WIDTHS[scale], k * bins[scale]
        atom[3] = 2 * abs(product) * 2**0.25 / np.sqrt(atom[1])
        for scale in range(len(shapes)):
            times, frequencies = shapes[scale]
            plane = products[starts[scale] : starts[scale] + times * frequencies].reshape(
                (times, frequencies)
            )
            # A real atom is a complex one and its mirror image.
            for c, hertz in ((product, atom[2]), (product.conjugate(), -atom[2])):
                _remove(plane, _WIDTHS[scale], hops[scale], bins[scale], c, atom[0], atom[1], hertz)
    return atoms


@numba.njit(cache=True, nogil=True, fastmath=True)
def _remove(
    plane: Array,
    width: float,
    hop: float,
    step: float,
    c: complex,
    u: float,
    s: float,
    hertz: float,
) -> None:
    a, b = np.pi / s**2, np.pi / width**2
    gain = c * np.sqrt(2 * np.pi / (s * width * (a + b)))
    seconds = np.sqrt(_NEGLIGIBLE * (a + b) / (a * b))
    band = np.sqrt(_NEGLIGIBLE * (a + b)) / np.pi
    for i in range(max(0, int((u - seconds) / hop)), min(len(plane), int((u + seconds) / hop) + 2)):
        apart = i * hop - u
        for k in range(
            max(0, int((hertz - band) / step)), min(plane.shape[1], int((hertz + band) / step) + 2)
        ):
            decay = (a * b * apart**2 + (np.pi * (hertz - k * step)) ** 2) / (a + b)
            if decay < _NEGLIGIBLE:
                phase = 2 * np.pi * apart * (hertz * b + k * step * a) / (a + b)
                plane[i, k] -= gain * np.exp(complex(-decay, phase))
