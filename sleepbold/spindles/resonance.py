"""Splitting a signal into oscillations and transients by tunable-Q wavelets (Selesnick 2011)."""

from functools import cache

import numpy as np
from scipy import fft

from sleepbold.spindles.trace import RATE
from sleepbold.threads import slices
from sleepbold.types import Array

_SEGMENT, _MARGIN = 3000, 100  # samples
_SIZE = _SEGMENT + 2 * _MARGIN
_REDUNDANCY = 3
_ITERATIONS = 100
_COUPLING = 0.02  # the µ of the augmented Lagrangian


class Transform:
    """A tight frame: the tunable-Q filter bank, applied to spectra, with complex subbands."""

    def __init__(self, quality: float) -> None:
        beta = 2 / (quality + 1)
        alpha = 1 - beta / _REDUNDANCY
        omega = np.linspace(0, np.pi, _SIZE // 2 + 1)
        gains, rest = [], np.ones(len(omega))
        for level in range(int(np.log(beta * _SIZE / 8) / np.log(1 / alpha))):
            angle = ((omega / alpha**level + (beta - 1) * np.pi) / (alpha + beta - 1)).clip(
                0, np.pi
            )
            low = 0.5 * (1 + np.cos(angle)) * np.sqrt(2 - np.cos(angle))
            gains.append(rest * np.sqrt((1 - low**2).clip(0)))
            rest = rest * low
        self.bands = []
        for gain in (*gains, rest):
            first, last = np.flatnonzero(gain > 1e-9)[[0, -1]]
            size = fft.next_fast_len(last + 1 - first)
            self.bands.append((slice(first, last + 1), gain[first : last + 1].astype("f4"), size))
        self.norms = np.concatenate(
            [np.full(size, np.sqrt(np.sum(gain**2) / size), "f4") for _, gain, size in self.bands]
        )

    def forward(self, spectra: Array) -> Array:
        return np.hstack(
            [fft.ifft(spectra[:, at] * gain, size, norm="ortho") for at, gain, size in self.bands]
        )

    def inverse(self, terms: Array) -> Array:
        spectra, first = np.zeros((len(terms), _SIZE // 2 + 1), dtype=np.complex64), 0
        for at, gain, size in self.bands:
            spectra[:, at] += (
                fft.fft(terms[:, first : first + size], norm="ortho")[:, : len(gain)] * gain
            )
            first += size
        return spectra


@cache
def _transforms() -> tuple[Transform, Transform]:
    return Transform(5.5), Transform(1.0)


def split_resonance(signal: Array, wanted: Array, sparsity: float) -> Array:
    """Return the oscillatory and the transient part, in the 30 s segments that are ``wanted``.

    ``sparsity`` is the weight λ on the coefficients' sizes, in the signal's unit.
    """
    count = -(-len(signal) // _SEGMENT)
    padded = np.pad(signal, (_MARGIN, count * _SEGMENT - len(signal) + _MARGIN), "symmetric")
    segments = np.lib.stride_tricks.sliding_window_view(padded, _SIZE)[::_SEGMENT]
    chosen = np.unique(np.flatnonzero(wanted[:: int(RATE)]) * int(RATE) // _SEGMENT)
    parts = np.zeros((2, count, _SEGMENT), dtype=np.float32)
    for some in slices(len(chosen), 16) if len(chosen) else ():
        spectra = _separate(fft.rfft(segments[chosen[some]], norm="ortho"), sparsity)
        parts[:, chosen[some]] = fft.irfft(spectra, norm="ortho")[..., _MARGIN:-_MARGIN]
    return parts.reshape(2, -1)[:, : len(signal)]


def _separate(spectra: Array, sparsity: float) -> Array:
    """Minimise the error plus the weighted sizes, by split augmented Lagrangian shrinkage."""
    frames = _transforms()
    terms = [frame.forward(spectra) for frame in frames]
    duals = [np.zeros_like(own) for own in terms]
    for _ in range(_ITERATIONS):
        for index, frame in enumerate(frames):
            total = terms[index] + duals[index]
            limit = frame.norms * np.float32(sparsity / (2 * _COUPLING))
            terms[index] = total * (1 - limit / np.maximum(np.abs(total), limit)) - duals[index]
        rest = spectra - sum(frame.inverse(own) for frame, own in zip(frames, terms, strict=True))
        duals = [frame.forward(rest / (_COUPLING + 2)) for frame in frames]
        terms = [own + dual for own, dual in zip(terms, duals, strict=True)]
    return np.array([frame.inverse(own) for frame, own in zip(frames, terms, strict=True)])
