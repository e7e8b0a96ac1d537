"""Cutting and subtracting epochs that start between samples, and sliding means over them."""

import numba
import numpy as np

from sleepbold.types import Array

REACH = 16
"""Samples on either side that an interpolated sample draws on."""


def _kernels(fractions: Array) -> Array:
    lag = np.arange(-REACH + 1, REACH + 1) - fractions[:, None]
    taps = np.sinc(lag) * np.i0(9 * np.sqrt(np.maximum(0, 1 - (lag / REACH) ** 2)))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def cut(data: Array, starts: Array, length: int) -> Array:
    """Return epochs of ``data`` (channels, samples), shape (channels, epochs, ``length``).

    ``starts`` are fractional samples. Whatever lies outside the data reads as zero.
    """
    whole = np.floor(starts).astype(np.int64)
    epochs = np.zeros((len(data), len(starts), length), dtype=np.float32)
    _cut(np.ascontiguousarray(data, np.float32), whole, _kernels(starts - whole), epochs)
    return epochs


def subtract(data: Array, starts: Array, epochs: Array, edges: Array | None = None) -> None:
    """Subtract ``epochs`` from ``data`` in place; where they overlap, they add up.

    With ``edges``, epoch ``k`` goes to samples ``edges[k]:edges[k + 1]`` only, and must extend
    `REACH` samples beyond them.
    """
    whole = np.floor(starts).astype(np.int64)
    first, last = np.zeros_like(whole), np.full_like(whole, data.shape[1])
    if edges is not None:
        edges = np.clip(edges, 0, data.shape[1]).astype(np.int64)
        first, last = edges[:-1], edges[1:]
    epochs = np.ascontiguousarray(epochs, np.float32)
    _subtract(data, whole, _kernels(starts - whole), epochs, first, last)


@numba.njit(cache=True, fastmath=True, parallel=True)
def _cut(data: Array, whole: Array, kernels: Array, epochs: Array) -> None:
    for channel in numba.prange(data.shape[0]):
        for epoch in range(len(whole)):
            for k in range(2 * REACH):
                offset = whole[epoch] - REACH + 1 + k
                low, high = max(0, -offset), min(epochs.shape[2], data.shape[1] - offset)
                if low < high:
                    _add(
                        epochs[channel, epoch, low:high],
                        data[channel, offset + low : offset + high],
                        kernels[epoch, k],
                    )


@numba.njit(cache=True, fastmath=True, parallel=True)
def _subtract(
    data: Array, whole: Array, kernels: Array, epochs: Array, first: Array, last: Array
) -> None:
    for channel in numba.prange(data.shape[0]):
        for epoch in range(len(whole)):
            for k in range(2 * REACH):
                offset = whole[epoch] - REACH + 1 + k
                low, high = max(first[epoch], offset), min(last[epoch], offset + epochs.shape[2])
                if low < high:
                    _add(
                        data[channel, low:high],
                        epochs[channel, epoch, low - offset : high - offset],
                        -kernels[epoch, k],
                    )


@numba.njit(cache=True, fastmath=True, inline="always")
def _add(target: Array, source: Array, weight: float) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


def sliding_mean(epochs: Array, window: int) -> Array:
    """Return for each epoch the mean of the ``window`` nearest ones, itself among them."""
    count = epochs.shape[1]
    window = min(window, count)
    first = np.clip(np.arange(count) - window // 2, 0, count - window)
    means = np.empty_like(epochs)
    for channel, out in zip(epochs, means, strict=True):
        total = np.cumsum(np.pad(channel, [(1, 0), (0, 0)]), axis=0, dtype=np.float64)
        out[:] = (total[first + window] - total[first]) / window
    return means
