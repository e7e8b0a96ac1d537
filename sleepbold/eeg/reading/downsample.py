"""Going down to the working rate, block by block.

Template subtraction and low-pass filtering are both linear, so their order is free. Filtering
first leaves a twentieth of the samples, band-limited so that they can be shifted exactly.
"""

import numba
import numpy as np

from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.signals import rate_ratio
from sleepbold.threads import each, slices
from sleepbold.types import Array

RATE = 250.0
_PASS, _STOP = 60.0, 105.0  # Hz; 100 dB between them
_BLOCK = 1 << 19  # values read at once


def downsample(
    reader: BlockReader, origin: int, wanted: range, span: tuple[int, int], repeat: int = 1
) -> Array:
    """Return the samples ``wanted`` at `RATE`, numbered from the raw sample ``origin``.

    Only the raw samples ``span`` are used. Beyond them the first and the last ``repeat`` are
    repeated, so a periodic artifact runs on, and the first and last volumes are like any other.
    """
    up, down = rate_ratio(reader.sfreq, RATE)
    bank = _filter_bank(reader.sfreq, up)
    half = bank.shape[1] // 2
    out = np.empty((len(reader.names), len(wanted)), dtype=np.float32)

    def fill(part: slice) -> None:
        whole, phase = np.divmod((np.arange(part.start, part.stop) + wanted.start) * down, up)
        block = _read(reader, origin + whole[0] - half, origin + whole[-1] + half, span, repeat)
        out[:, part] = _convolve(block, bank, whole - whole[0], phase)

    each(fill, slices(len(wanted), max(512, _BLOCK * up // (down * len(reader.raw.ch_names)))))
    first, signals = reader.added
    for name, signal in signals.items():
        start, stop = max(first, wanted.start), min(first + len(signal), wanted.stop)
        if start < stop:
            place = slice(start - wanted.start, stop - wanted.start)
            out[reader.names.index(name), place] += signal[start - first : stop - first]
    return out


def _filter_bank(sfreq: float, phases: int) -> Array:
    """Return a Kaiser-windowed sinc for each fractional position of an output sample."""
    stop = min(_STOP, 0.5 * sfreq)
    width = stop * (1 - _PASS / _STOP)
    half = 16 * int(np.ceil(3.1 * sfreq / width / 16))  # whole vectors
    lag = np.arange(-half, half) - np.arange(phases)[:, None] / phases
    window = np.i0(10 * np.sqrt(1 - (lag / (half + 1)) ** 2))
    taps = np.sinc((2 * stop - width) / sfreq * lag) * window
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def _read(reader: BlockReader, start: int, stop: int, span: tuple[int, int], repeat: int) -> Array:
    first, last = span
    if first <= start and stop <= last:
        return reader.read(start, stop)
    samples = np.arange(start, stop)
    samples = np.where(samples < first, first + (samples - first) % repeat, samples)
    samples = np.where(samples >= last, last - repeat + (samples - last) % repeat, samples)
    block = reader.read(samples.min(), samples.max() + 1)
    return np.ascontiguousarray(block[:, samples - samples.min()])


@numba.njit(cache=True, fastmath=True, nogil=True)
def _convolve(block: Array, bank: Array, starts: Array, phases: Array) -> Array:
    """Filter four channels at a time, so that each tap is loaded once for them all."""
    last, width = len(block) - 1, bank.shape[1]
    out = np.empty((len(block), len(starts)), dtype=np.float32)
    for a in range(0, len(block), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        row_a, row_b, row_c, row_d = block[a], block[b], block[c], block[d]
        for j in range(len(starts)):
            taps, start = bank[phases[j]], starts[j]
            sum_a = sum_b = sum_c = sum_d = np.float32(0)
            for k in range(width):
                at = np.uint64(start + k)
                sum_a += taps[k] * row_a[at]
                sum_b += taps[k] * row_b[at]
                sum_c += taps[k] * row_c[at]
                sum_d += taps[k] * row_d[at]
            out[a, j], out[b, j], out[c, j], out[d, j] = sum_a, sum_b, sum_c, sum_d
    return out
