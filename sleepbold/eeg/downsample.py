"""Reading a scan block by block, down to the working rate.

Template subtraction and low-pass filtering are both linear, so their order is free. Filtering
first leaves a twentieth of the samples, band-limited so that they can be shifted exactly.
"""

from collections.abc import Sequence

import mne
import numba
import numpy as np

from sleepbold.eeg.io import microvolts
from sleepbold.signals import rate_ratio
from sleepbold.types import Array

RATE = 250.0
_PASS, _STOP = 60.0, 105.0  # Hz; 100 dB between them
_BLOCK = 1 << 21  # values read at once


def downsample(
    raw: mne.io.BaseRaw,
    names: Sequence[str],
    span: tuple[int, int],
    margins: tuple[int, int],
    repeat: int,
) -> Array:
    """Return raw samples ``span`` at `RATE` in µV, with ``margins`` more on either side.

    The margins (in output samples) are filled with the samples ``repeat`` further inside, so a
    periodic artifact runs on through them and the first and last volumes are like any other.
    """
    sfreq = raw.info["sfreq"]
    up, down = rate_ratio(sfreq, RATE)
    bank = _filter_bank(sfreq, up)
    half = bank.shape[1] // 2
    length = (span[1] - span[0]) * up // down
    out = np.empty((len(names), margins[0] + length + margins[1]), dtype=np.float32)
    step = max(256, _BLOCK * up // (down * len(raw.ch_names)))
    for first in range(0, out.shape[1], step):
        numbers = np.arange(first, min(first + step, out.shape[1])) - margins[0]
        whole, phase = np.divmod(numbers * down, up)
        start = span[0] + whole[0] - half
        block = _read(raw, names, start, span[0] + whole[-1] + half + 1, span, repeat)
        _convolve(block, bank, whole - whole[0], phase, out[:, first : first + step])
    return out


def _filter_bank(sfreq: float, phases: int) -> Array:
    """Return a Kaiser-windowed sinc for each fractional position of an output sample."""
    stop = min(_STOP, 0.5 * sfreq)
    width = stop * (1 - _PASS / _STOP)
    half = int(np.ceil(3.2 * sfreq / width))
    lag = np.arange(-half, half + 1) - np.arange(phases)[:, None] / phases
    taps = np.sinc((2 * stop - width) / sfreq * lag) * np.i0(
        10 * np.sqrt(1 - (lag / (half + 1)) ** 2)
    )
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


def _read(
    raw: mne.io.BaseRaw,
    names: Sequence[str],
    start: int,
    stop: int,
    span: tuple[int, int],
    repeat: int,
) -> Array:
    pieces = []
    while start < stop:
        if start < span[0]:
            source = span[0] + (start - span[0]) % repeat
            limit = span[0] + repeat
        elif start >= span[1]:
            source, limit = span[1] - repeat + (start - span[1]) % repeat, span[1]
        else:
            source, limit = start, span[1]
        count = min(stop - start, limit - source)
        pieces.append(microvolts(raw, names, source, source + count))
        start += count
    return np.concatenate(pieces, axis=1, dtype=np.float32)


@numba.njit(cache=True, fastmath=True, parallel=True)
def _convolve(block: Array, bank: Array, starts: Array, phases: Array, out: Array) -> None:
    width = bank.shape[1]
    for channel in numba.prange(block.shape[0]):
        for j in range(len(starts)):
            samples, taps = block[channel, starts[j] : starts[j] + width], bank[phases[j]]
            total = np.float32(0)
            for k in range(width):
                total += samples[k] * taps[k]
            out[channel, j] = total
