"""One channel as the detectors see it, and the operations they share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numba
import numpy as np
from scipy import fft

from sleepbold.events import stretches
from sleepbold.signals import bandpass
from sleepbold.types import Array

RATE = 100.0
SIGMA = (11.0, 16.0)
_LEAST_N2 = 60.0  # seconds to take a baseline from


@dataclass(frozen=True)
class Trace:
    """A channel in µV at `RATE`. The masks have one value per sample."""

    signal: Array
    searched: Array
    bad: Array
    n2: Array
    beats: Array
    """Seconds of the R peaks, where a pulse artifact was corrected."""
    rem: Array
    examples: Array
    """Start and stop of the spindles that a person marked, for a detector that learns."""
    row: int | None
    """1 in front of Cz, 0 level with it, −1 behind."""
    _bands: dict[tuple[float | None, float | None, int], Array] = field(default_factory=dict)

    def band(self, low: float | None, high: float | None, order: int = 4) -> Array:
        """Return the signal between ``low`` and ``high`` Hz. It is kept, so do not change it."""
        if (key := (low, high, order)) not in self._bands:
            self._bands[key] = bandpass(self.signal, RATE, low, high, order)
        return self._bands[key]

    def envelope(self, low: float, high: float) -> Array:
        """Return the Hilbert envelope of a band."""
        return np.abs(analytic(self.band(low, high)))

    @property
    def baseline(self) -> Array:
        """The searched samples of N2, or all searched ones where there is under a minute of it."""
        n2 = self.searched & self.n2
        return n2 if n2.sum() >= _LEAST_N2 * RATE else self.searched

    def searches(self, spans: Array) -> Array:
        """Mark the spans (seconds) whose middle is searched."""
        return self.searched[(spans[:, :2].mean(axis=1) * RATE).astype(int)]

    def is_sound(self, spans: Array) -> Array:
        """Mark the spans (seconds) that no bad stretch touches."""
        edges = np.append(stretches(self.bad), [[np.inf, np.inf]], axis=0) / RATE
        return edges[np.searchsorted(edges[:, 1], spans[:, 0], side="right"), 0] >= spans[:, 1]


def analytic(wave: Array) -> Array:
    """Return the analytic signal."""
    size = fft.next_fast_len(len(wave))
    return 2 * fft.ifft(fft.rfft(wave, size), size)[: len(wave)]


def filter_bank(wave: Array, gains: Iterable[Callable[[Array], Array]]) -> Iterator[Array]:
    """Yield the analytic signal under each gain, which is a function of the frequency in Hz."""
    margin = int(2 * RATE)
    size = fft.next_fast_len(len(wave) + 2 * margin)
    spectrum = 2 * fft.rfft(np.pad(wave, (margin, size - len(wave) - margin), "symmetric"))
    frequency = fft.rfftfreq(size, 1 / RATE)
    for gain in gains:
        weights = gain(frequency)
        weights = np.where(weights > 1e-9, weights, 0).astype(np.float32)  # subnormals are slow
        yield fft.ifft(spectrum * weights, size)[margin : margin + len(wave)]


def gaussian(centre: float, spread: float) -> Callable[[Array], Array]:
    """Return the gain of a Morlet wavelet, which is 1 at ``centre``."""
    return lambda frequency: np.exp(-0.5 * (((frequency - centre) / spread) ** 2).clip(max=80))


def windows_of(values: Array, seconds: float, step: float | None = None) -> Array:
    """Return a view of windows that start every ``step`` seconds, by default end to end."""
    view = np.lib.stride_tricks.sliding_window_view(values, round(seconds * RATE))
    return view[:: round((step or seconds) * RATE)]


@numba.njit(cache=True, nogil=True)
def smooth(values: Array, seconds: float) -> Array:
    """Return the centred moving mean; at the ends, over the samples that exist."""
    half, length = round(seconds * RATE) // 2, len(values)
    means = np.empty_like(values)
    total, count = 0.0, min(half, length)
    for i in range(count):
        total += values[i]
    for i in range(length):
        if i + half < length:
            total, count = total + values[i + half], count + 1
        if i > half:
            total, count = total - values[i - half - 1], count - 1
        means[i] = total / count
    return means


def rms(wave: Array, seconds: float) -> Array:
    """Return the moving root mean square."""
    return np.sqrt(smooth(wave**2, seconds).clip(0))


def bursts(values: Array, peak: float, edge: float | None = None, join: float = 0.0) -> Array:
    """Return ``start, stop, confidence`` of each stretch above ``edge`` that reaches ``peak``.

    Times are seconds, and stretches less than ``join`` apart count as one. The confidence is 0.5
    at ``peak``, and 0.8 at twice that.
    """
    spans = stretches(values > (peak if edge is None else min(edge, peak)))
    if not len(spans) or peak <= 0:
        return np.empty((0, 3))
    first = np.flatnonzero(np.r_[True, spans[1:, 0] - spans[:-1, 1] >= join * RATE])
    spans = np.column_stack([spans[first, 0], spans[np.r_[first[1:], len(spans)] - 1, 1]])
    height = np.maximum.reduceat(values, spans[:, 0]).astype(float)
    return np.column_stack([spans / RATE, 1 / (1 + (peak / height) ** 2)])[height >= peak]


def per_span(values: Array, spans: Array) -> Array:
    """Return the mean of ``values`` within each span (seconds)."""
    samples = np.rint(spans[:, :2] * RATE).astype(int)
    return np.array([values[start:stop].mean() for start, stop in samples])
