"""Taking out of fitted loadings the EEG that came in with them.

A regression on n beats takes 1/n of the EEG's power into each factor. The artifact has few
topographies and few time courses, and the EEG has others; so the loadings are written in those
terms, and each term is kept as far as it stands above the EEG.
"""

import numpy as np
from scipy import fft, ndimage

from sleepbold.eeg.numerics.lowrank import contrast_filters, wiener_gain
from sleepbold.eeg.pulse.whitening import spectra
from sleepbold.types import Array

_BLURRED = 0.4  # the share of the time courses' covariance that is known only roughly
_BLUR_TERMS = 13  # of the cosine transform, about 0.4 Hz each
_LINKED_TERMS = 2.5  # the fewer, the more blurred in time


def denoise(loadings: Array, eeg: Array, beats: int) -> Array:
    """Shrink away the ``eeg`` that regression on ``beats`` beats has taken into ``loadings``."""
    channels, factors, length = loadings.shape
    if not factors:
        return loadings
    noise, terms = spectra(eeg, length) / beats**0.5, fft.dct(loadings, norm="ortho")
    scale = np.sqrt(np.mean(noise**2, axis=(0, 1))) + 1e-12
    filters, _ = contrast_filters(*((x / scale).reshape(channels, -1) for x in (terms, noise)))
    power = np.mean(np.tensordot(filters, noise / scale, 1) ** 2, axis=1, keepdims=True)
    power = ndimage.uniform_filter1d(power, 3, mode="mirror") + 1e-20
    white = np.tensordot(filters, terms / scale, 1) / np.sqrt(power)

    courses = _shared_courses(white, power)
    axes = np.linalg.eigh(courses / np.sqrt(power * power.swapaxes(1, 2)))[1]
    weights = white @ axes
    white = (weights * _gain(weights**2)) @ axes.swapaxes(1, 2)
    terms = np.tensordot(np.linalg.inv(filters), white * np.sqrt(power), 1) * scale
    return fft.idct(terms, norm="ortho").astype(np.float32)


def _shared_courses(white: Array, power: Array) -> Array:
    """Return for each source the covariance of time courses; all clear ones count alike.

    A source's own courses enter only blurred in time and frequency: else its noise would vouch
    for itself.
    """
    length = white.shape[2]
    clear = np.maximum(np.mean(white**2, axis=2, keepdims=True) - 1, 0)
    share = power * clear / (clear + 0.5) / (1 + clear) / power.mean(axis=2, keepdims=True)
    rows = white * np.sqrt(share)
    own = rows.swapaxes(1, 2) @ rows - np.eye(length) * share.sum(axis=1, keepdims=True)
    total, steps = own.sum(axis=0), np.arange(length)
    blurred = ndimage.convolve(total, np.diag(np.hanning(_BLUR_TERMS)), mode="constant") / (
        _BLUR_TERMS // 2
    )
    blurred *= np.exp(-0.5 * ((steps[:, None] - steps) / _LINKED_TERMS) ** 2)
    return ((1 - _BLURRED) * (total - own) + _BLURRED * blurred).astype(np.float32)


def _gain(power: Array) -> Array:
    """Return Wiener's gain for terms (sources, factors, courses) whose noise has unit power.

    A term's variance is its course's times its factor's, unless it plainly has more.
    """
    factors = power.shape[1]
    width = max(3, int(28 / factors**0.5)) | 1
    course = ndimage.uniform_filter1d(power.mean(axis=1, keepdims=True), width, mode="nearest")
    course = np.maximum(course - 1 - np.sqrt(2 / factors / width), 0)
    counted = course / (1 + course)
    counted /= counted.sum(axis=2, keepdims=True) + 1e-20
    factor = np.sum((power - 1) * counted, axis=2, keepdims=True)
    factor = np.maximum(factor, 0.2 * factor.mean(axis=1, keepdims=True)).clip(0)
    variance = factor * course / (np.sum(course * counted, axis=2, keepdims=True) + 1e-20)
    plain = wiener_gain(ndimage.uniform_filter1d(power, 9, mode="mirror"), 4)
    return np.maximum(variance / (1 + variance), plain)
