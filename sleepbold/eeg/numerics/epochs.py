"""Cutting and subtracting epochs that start between samples, and sliding means over them."""

import numba
import numpy as np

from sleepbold.types import Array

REACH = 16
"""Samples on either side that an interpolated sample draws on, for errors under 1e-4."""


class Epochs:
    """Epochs of ``length`` samples from the fractional samples ``starts``.

    A shorter ``reach`` is faster, and exact enough for signals far below half the rate.
    """

    def __init__(self, starts: Array, length: int, reach: int = REACH) -> None:
        whole = np.floor(starts).astype(np.int64)
        lag = np.arange(-reach + 1, reach + 1) - (starts - whole)[:, None]
        shape = min(9, 1.4 * reach)
        taps = np.sinc(lag) * np.i0(shape * np.sqrt(np.maximum(0, 1 - (lag / reach) ** 2)))
        self._taps = (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)
        self._offsets = whole - reach + 1
        self.length = length

    def cut(self, data: Array) -> Array:
        """Return shape (channels, epochs, length); what lies outside ``data`` reads as zero."""
        epochs = np.zeros((len(data), len(self._taps), self.length), dtype=np.float32)
        for row, out in zip(data, epochs, strict=True):
            _cut(np.ascontiguousarray(row, np.float32), self._offsets, self._taps, out)
        return epochs

    def subtract(self, data: Array, epochs: Array, edges: Array | None = None) -> None:
        """Subtract ``epochs`` from ``data`` (32 bits) in place; where they overlap, they add up.

        With ``edges``, epoch ``k`` goes to samples ``edges[k]:edges[k + 1]`` only, and must
        extend ``reach`` samples beyond them.
        """
        first, last = np.zeros_like(self._offsets), np.full_like(self._offsets, data.shape[1])
        if edges is not None:
            edges = np.clip(edges, 0, data.shape[1]).astype(np.int64)
            first, last = edges[:-1], edges[1:]
        for row, values in zip(data, epochs, strict=True):
            values = np.ascontiguousarray(values, np.float32)
            _subtract(row, self._offsets, self._taps, values, first, last)

    def gram(self, sizes: Array, weights: Array) -> Array:
        """Return XᵀWX, where X lays one epoch down at every start, scaled by that one's size.

        ``weights`` has one value for each sample of the signal.
        """
        order = np.argsort(self._offsets, kind="stable")
        taps = (self._taps * sizes[:, None])[order].astype(float)
        return _gram(self._offsets[order], taps, weights.astype(float), self.length)


@numba.njit(cache=True, fastmath=True, nogil=True)
def _gram(offsets: Array, taps: Array, weights: Array, length: int) -> Array:
    gram, width = np.zeros((length, length)), taps.shape[1]
    columns, values = np.empty(width * len(offsets), np.int64), np.empty(width * len(offsets))
    first = 0
    for sample in range(len(weights)):
        while first < len(offsets) and offsets[first] + length + width <= sample:
            first += 1
        count = 0  # of the entries in this sample's row of X
        for epoch in range(first, len(offsets)):
            if offsets[epoch] > sample:
                break
            for k in range(width):
                if 0 <= sample - offsets[epoch] - k < length:
                    columns[count], values[count] = sample - offsets[epoch] - k, taps[epoch, k]
                    count += 1
        for a in range(count):
            for b in range(count):
                gram[columns[a], columns[b]] += weights[sample] * values[a] * values[b]
    return gram


@numba.njit(cache=True, fastmath=True, nogil=True)
def _cut(row: Array, offsets: Array, taps: Array, epochs: Array) -> None:
    for epoch in range(len(offsets)):
        for k in range(taps.shape[1]):
            offset = offsets[epoch] + k
            low, high = max(0, -offset), min(epochs.shape[1], len(row) - offset)
            _add(epochs[epoch], low, row, offset + low, high - low, taps[epoch, k])


@numba.njit(cache=True, fastmath=True, nogil=True)
def _subtract(
    row: Array, offsets: Array, taps: Array, epochs: Array, first: Array, last: Array
) -> None:
    for epoch in range(len(offsets)):
        for k in range(taps.shape[1]):
            offset = offsets[epoch] + k
            low, high = max(first[epoch], offset), min(last[epoch], offset + epochs.shape[1])
            _add(row, low, epochs[epoch], low - offset, high - low, -taps[epoch, k])


@numba.njit(cache=True, fastmath=True, inline="always")
def _add(target: Array, to: int, source: Array, start: int, count: int, weight: float) -> None:
    # Unsigned indices spare the test for negative ones, so that the loop is vectorised.
    for i in range(count):
        target[np.uint64(to + i)] += weight * source[np.uint64(start + i)]


@numba.njit(cache=True, fastmath=True, nogil=True)
def sliding_mean(epochs: Array, window: int) -> Array:
    """Return for each row of ``epochs`` the mean of the ``window`` nearest, itself among them."""
    count, length = epochs.shape
    window = min(window, count)
    means, total, first = np.empty_like(epochs), np.zeros(length), 0
    for row in range(window):
        for i in range(length):
            total[i] += epochs[row, i]
    for row in range(count):
        if first < min(row - window // 2, count - window):
            for i in range(length):
                total[i] += np.float64(epochs[first + window, i]) - epochs[first, i]
            first += 1
        for i in range(length):
            means[row, i] = total[i] / window
    return means
