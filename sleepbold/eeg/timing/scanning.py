"""Finding scans from the gradient artifact itself, where markers are missing."""

import mne
import numpy as np
from scipy import fft

from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.numerics.epochs import Epochs
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.downsample import RATE, downsample
from sleepbold.eeg.timing.edges import SAME_MOMENT, find_edge, volume_start
from sleepbold.eeg.timing.markers import FEWEST_VOLUMES, Scan
from sleepbold.events import stretches
from sleepbold.signals import is_mains, moving_mean, vertex
from sleepbold.types import Array

ARTIFACT = "the gradient artifact"
"""The `Scan.label` of scans found here."""
_CHANNELS = 4
_ALIKE = 0.8  # correlation of one volume with the next
_FINE = 8  # the autocorrelation is interpolated by this factor


class _Evidence:
    """A few channels of a whole recording, without slow EEG and mains hum."""

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        good = good_eeg(raw)
        self.reader = BlockReader(raw, good[:: -(-len(good) // _CHANNELS)])
        length = int(raw.n_times * RATE / self.reader.sfreq)
        data = downsample(self.reader, 0, range(length), (0, raw.n_times))
        size = fft.next_fast_len(length, real=True)
        frequency = np.arange(size) * RATE / 2 / size
        terms = fft.dct(np.pad(data, [(0, 0), (0, size - length)], "symmetric"))
        self.data = fft.idct(terms * ((frequency > 15) & ~is_mains(frequency)))[:, :length]

    def period(self, part: slice, guess: float, tolerance: float) -> float:
        """Return the lag near ``guess`` (samples) at which ``part`` of the data repeats."""
        data = self.data[:, part]
        size = fft.next_fast_len(2 * data.shape[1], real=True)
        power = np.sum(np.abs(fft.rfft(data, size)) ** 2, axis=0)
        lags = fft.irfft(power, size * _FINE)
        multiple = 1
        while multiple == 1 or multiple * guess < data.shape[1] / 2:
            first, last = (round((multiple * guess + side * tolerance) * _FINE) for side in (-1, 1))
            peak = first + np.argmax(lags[first : last + 1], keepdims=True)
            guess = vertex(lags, peak)[0] / _FINE / multiple
            multiple, tolerance = multiple * 4, 0.5
        return float(guess)

    def likeness(self, first: Array, second: Array, period: float) -> Array:
        """Return 1 for pairs of volumes (by onset) that are equal, and 0 for unrelated ones."""
        a, b = (Epochs(onsets, int(period)).cut(self.data) for onsets in (first, second))
        return 2 * np.sum(a * b, axis=(0, 2)) / (np.sum(a**2 + b**2, axis=(0, 2)) + 1e-12)


def scans_in_artifact(raw: mne.io.BaseRaw, tr: float) -> list[Scan]:
    """Return the stretches in which the signal repeats every ``tr`` seconds, dummy volumes too."""
    if raw.n_times < (FEWEST_VOLUMES + 1) * tr * raw.info["sfreq"]:
        return []
    evidence = _Evidence(raw)
    length = evidence.data.shape[1]
    loudest = np.argmax(moving_mean(np.abs(evidence.data[0]), round(20 * tr * RATE)))
    around = slice(max(0, loudest - round(20 * tr * RATE)), loudest + round(20 * tr * RATE))
    period = evidence.period(around, tr * RATE, max(1.0, 0.004 * tr * RATE))
    grid = np.arange(0, length - 2 * period + 1, period)
    alike = evidence.likeness(grid, grid + period, period) > _ALIKE
    # A loud scan rings on through the filter, into the quiet around it.
    power = _power(evidence, grid, period)
    alike &= power > 0.01 * power[alike].max(initial=0)
    # A movement breaks the likeness of two pairs; a pause in the scan shifts the phase as well.
    for start, stop in stretches(~alike):
        if start > 0 and stop < len(grid) and stop - start <= 4:
            bridged = evidence.likeness(grid[[start]], grid[[stop]], period)[0] > _ALIKE
            loud = power[start:stop].min() > 0.7 * min(power[start], power[stop])
            alike[start:stop] = bridged and loud
    scans = []
    for start, stop in stretches(alike):
        if stop - start >= FEWEST_VOLUMES - 1:
            first, last = grid[start], grid[stop - 1] + 2 * period
            own = evidence.period(slice(round(first), round(last)), period, 0.5)
            scans.append(_place_volumes(evidence, first, last, own))
    return [scan for scan in scans if len(scan.onsets) >= FEWEST_VOLUMES]


def _power(evidence: _Evidence, onsets: Array, period: float) -> Array:
    return np.sum(Epochs(onsets, int(period)).cut(evidence.data) ** 2, axis=(0, 2))


def _place_volumes(evidence: _Evidence, first: float, last: float, period: float) -> Scan:
    """Return the whole volumes between about the samples ``first`` and ``last``."""
    tr = period / RATE
    start = find_edge(evidence.reader, first / RATE + tr, tr, -1)
    stop = find_edge(evidence.reader, last / RATE - tr, tr, 1)
    anchor = volume_start(evidence.reader, start, stop, tr)
    numbers = np.arange(
        np.ceil((first / RATE - anchor) / tr - 1.05), np.floor((last / RATE - anchor) / tr + 1.05)
    )
    onsets = anchor + tr * numbers
    duration = evidence.reader.length / evidence.reader.sfreq
    earliest = 0 if start is None else max(0, start - SAME_MOMENT)
    onsets = onsets[(onsets >= earliest) & (onsets < (duration if stop is None else stop - tr / 2))]
    samples = onsets[:4] * RATE
    whole = evidence.likeness(samples[:-1], samples[1:], period) > _ALIKE
    onsets = onsets[int(np.argmax(whole)) :]
    return Scan(onsets, tr, ARTIFACT if start is not None or stop is not None else "")


def has_gradient_artifact(raw: mne.io.BaseRaw) -> bool:
    """Tell whether the recording shows a scan of any TR: sharp lines that dwarf the EEG."""
    good = good_eeg(raw)
    reader = BlockReader(raw, good[:: -(-len(good) // _CHANNELS)])
    length, lines = round(4 * reader.sfreq), []
    frequency = fft.rfftfreq(length, 1 / reader.sfreq)
    band = (frequency > 20) & ~is_mains(frequency)
    for start in np.linspace(0, reader.length - length, 12).astype(int):
        samples = np.diff(reader.read(start, start + length), prepend=0)[:, 1:]
        power = np.sum(np.abs(fft.rfft(samples * np.hanning(length - 1), length)) ** 2, axis=0)
        lines.append(
            band.any()
            and np.sum(power[band] > 1000 * np.median(power[(frequency > 20) & (frequency < 45)]))
            >= 12
        )
    return sum(lines) >= 3
