"""Reading a recording in blocks, and noticing where the amplifier clipped."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

import mne
import numba
import numpy as np

from sleepbold.eeg.io import microvolts
from sleepbold.types import Array

_STORED_AS = {"short": "<i2", "int": "<i4", "single": "<f4"}
_CLIPPED_SAMPLES = (
    12  # at a block's very maximum or minimum; a free signal gets there once or twice
)
_CLIPPED_RANGE = 400.0  # µV; in a smaller range the steps of the converter make ties


class BlockReader:
    """Reads the channels ``names`` as 32-bit µV. Threads may share it.

    A multiplexed BrainVision file is read as its raw integers, ten times as fast as through MNE.
    """

    def __init__(self, raw: mne.io.BaseRaw, names: Sequence[str]) -> None:
        self.raw, self.names = raw, list(names)
        self.sfreq, self.length = float(raw.info["sfreq"]), int(raw.n_times)
        self._picks = np.array([raw.ch_names.index(name) for name in names])
        chs = [raw.info["chs"][pick] for pick in self._picks]
        self._scales = np.array([1e6 * ch["cal"] * ch["range"] for ch in chs], dtype=np.float32)
        self._lock = threading.Lock()
        self._clipped, self._seen = np.zeros(len(names)), 0
        self._direct = self._is_multiplexed()
        self._gains: Array | None = None
        self.added: tuple[int, Mapping[str, Array]] = 0, {}
        """A first sample, and known µV by channel from there, which `downsample` adds."""

    def read(self, start: int, stop: int) -> Array:
        """Return samples ``start:stop``, shape (channels, samples)."""
        block = self._read_file(start, stop) if self._direct else None
        if block is None:
            with self._lock:
                block = microvolts(self.raw, self.names, start, stop).astype(np.float32)
        if self._gains is not None:
            block *= self._gains
        clipped = _is_clipped(block)
        with self._lock:
            self._clipped += clipped * (stop - start)
            self._seen += stop - start
        return block

    def match_units(self, rows: Array, like: Array) -> None:
        """Scale the marked ``rows`` by the power of 1,000 that gives them the size of ``like``."""
        start = self.length // 2
        block = microvolts(self.raw, self.names, start, start + round(2 * self.sfreq))
        sizes = np.diff(block).std(axis=1)
        own, usual = sizes[rows].max(), np.median(sizes[like])
        if own and usual and (power := round(np.log10(usual / own) / 3)):
            self._gains = np.where(rows, 1000.0**power, 1)[:, None].astype(np.float32)

    def clipped_share(self) -> dict[str, float]:
        """Return for each channel the share of the blocks read so far in which it clipped."""
        return dict(zip(self.names, (self._clipped / max(1, self._seen)).tolist(), strict=True))

    def _is_multiplexed(self) -> bool:
        """Tell whether reading the file directly gives what MNE gives."""
        raw = self.raw
        files = [Path(name) for name in raw.filenames if name]
        if raw.preload or len(files) != 1 or raw.orig_format not in _STORED_AS:
            return False
        size = np.dtype(_STORED_AS[raw.orig_format]).itemsize * len(raw.ch_names)
        if files[0].suffix not in (".eeg", ".dat") or files[0].stat().st_size != size * self.length:
            return False
        span = self.length // 2, min(self.length, self.length // 2 + 256)
        direct, usual = self._read_file(*span), microvolts(raw, self.names, *span)
        return direct is not None and np.ptp(usual) > 0 and np.allclose(direct, usual, rtol=1e-5)

    def _read_file(self, start: int, stop: int) -> Array | None:
        """Return None for samples that are not numbers, which the usual way then refuses."""
        kind, width = np.dtype(_STORED_AS[self.raw.orig_format]), len(self.raw.ch_names)
        stored = np.fromfile(
            self.raw.filenames[0],
            kind,
            (stop - start) * width,
            offset=start * width * kind.itemsize,
        )
        block = _demultiplex(stored.reshape(-1, width), self._picks, self._scales)
        return None if kind.kind == "f" and not np.isfinite(block).all() else block


@numba.njit(cache=True, nogil=True)
def _demultiplex(stored: Array, picks: Array, scales: Array) -> Array:
    block = np.empty((len(picks), len(stored)), dtype=np.float32)
    for first in range(0, len(stored), 256):  # a tile that stays in the cache
        tile = stored[first : first + 256]
        for row in range(len(picks)):
            out, pick, scale = block[row, first : first + 256], np.uint64(picks[row]), scales[row]
            for i in range(len(tile)):
                out[i] = np.float32(tile[i, pick]) * scale
    return block


def _is_clipped(block: Array) -> Array:
    """A smooth peak lingers just below its top; a clipped one piles up at the top itself."""
    low, high = block.min(axis=1), block.max(axis=1)
    at, near = _count_extremes(block, low, high).T
    return (at >= _CLIPPED_SAMPLES) & (at > near) & (high - low > _CLIPPED_RANGE)


@numba.njit(cache=True, nogil=True)
def _count_extremes(block: Array, low: Array, high: Array) -> Array:
    """Count each row's samples at its extremes, and those within 1% of them."""
    counts = np.zeros((len(block), 2), dtype=np.int32)
    for row in range(len(block)):
        samples, bottom, top = block[row], low[row], high[row]
        margin = np.float32(0.01) * (top - bottom)
        lower, upper = bottom + margin, top - margin
        at = near = np.int32(0)
        for i in range(len(samples)):
            at = np.int32(at + np.int32((samples[i] == bottom) | (samples[i] == top)))
            near = np.int32(near + np.int32((samples[i] < lower) | (samples[i] > upper)))
        counts[row, 0], counts[row, 1] = at, near - at
    return counts
