"""Heartbeats as a linear model of a signal, in which overlapping beats add up."""

import numpy as np

from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.threads import each, slices
from sleepbold.types import Array

_CHANNELS_AT_ONCE = 4


class Train:
    """A signal as ``scores`` (beats, k) times ``loadings`` (channels, k, samples of a beat).

    ``starts`` are fractional samples. ``weights``, one per sample of the signal, say how far each
    is trusted, and ``force`` how strong each beat is.
    """

    def __init__(
        self, starts: Array, length: int, weights: Array, force: Array | None = None
    ) -> None:
        self._epochs = Epochs(starts, length, reach=4)
        self._taper = np.sqrt(np.minimum(1, np.hanning(length + 2)[1:-1] * 16)).astype(np.float32)
        self.weights = weights
        self.ones = np.ones((len(starts), 1), np.float32) if force is None else force[:, None]
        """The scores of the mean beat."""

    def tapered(self, loadings: Array) -> Array:
        """Return ``loadings`` as `signal` lays them down."""
        return loadings * self._taper

    def signal(self, scores: Array, loadings: Array) -> Array:
        """Return the modelled signal, shape (channels, samples)."""
        out = np.zeros((len(loadings), len(self.weights)), dtype=np.float32)

        def fill(part: slice) -> None:
            self._epochs.subtract(out[part], scores @ (loadings[part] * -self._taper))

        each(fill, slices(len(out), _CHANNELS_AT_ONCE))
        return out

    def regress(self, scores: Array, data: Array, steps: int) -> Array:
        """Return least-squares loadings, by ``steps`` of conjugate gradients."""
        parts = slices(len(data), _CHANNELS_AT_ONCE)
        return np.concatenate(each(lambda part: self._solve(scores, data[part], steps), parts))

    def mean(self, data: Array, penalty: Array) -> Array:
        """Return the exact loadings of `ones`, each sample held towards zero by its ``penalty``."""
        gram = self._epochs.gram(self.ones[:, 0], self.weights) * np.outer(self._taper, self._taper)
        gram += np.diag(len(self.ones) * penalty * self._taper**2)
        target = self._correlate(self.ones, data)[:, 0]
        return np.linalg.solve(gram, target.T).T[:, None].astype(np.float32)

    def _correlate(self, scores: Array, data: Array) -> Array:
        return scores.T @ self._epochs.cut(data * self.weights) * self._taper

    def _solve(self, scores: Array, data: Array, steps: int) -> Array:
        rest = self._correlate(scores, data)
        scale = 1 / self._taper  # evens out the taper, at whose ends the steps would be tiny
        loadings, direction = np.zeros_like(rest), rest * scale
        size = _dot(rest, direction)
        for _ in range(steps):
            signal = np.zeros_like(data)
            self._epochs.subtract(signal, scores @ (direction * -self._taper))
            image = self._correlate(scores, signal)
            stride = size / np.maximum(_dot(direction, image), 1e-30)
            loadings += stride * direction
            rest -= stride * image
            size, last = _dot(rest, rest * scale), size
            direction = rest * scale + size / np.maximum(last, 1e-30) * direction
        return loadings


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ckt,ckt->c", first, second)[:, None, None]
