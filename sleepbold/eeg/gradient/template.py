"""Removing the gradient artifact.

Each volume is written as a Fourier series in harmonics of 1/TR, so the TR need not be a whole
number of samples. Its template has three parts, each taken only where it stands out from the EEG:
the mean over volumes; a few patterns of change that all channels share, fitted to each volume,
which follow head movement at once; and a sliding mean of what is left, which follows drift over a
window that is chosen for each channel and harmonic.
"""

import numpy as np
from scipy import fft

from sleepbold.eeg.gradient.aliases import fit_aliases
from sleepbold.eeg.gradient.drift import keep_drift
from sleepbold.eeg.numerics.epochs import REACH, Epochs, sliding_mean
from sleepbold.eeg.numerics.lowrank import contrast_filters, strong_components, wiener_gain
from sleepbold.eeg.quality.residuals import strongest_harmonics
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.settings import GradientSettings
from sleepbold.signals import bandpass, is_mains, moving_quantile
from sleepbold.threads import each
from sleepbold.types import Array

MARGIN = 2 * REACH + 8
"""Samples that the data must extend beyond the first and the last volume."""
_LEAD = REACH + 4
_ALIGNING_CHANNELS = 4
_HIGHEST = 108.0  # Hz; the downsampling filter passes nothing above
_FAST = 20.0  # Hz; below, EEG is too strong and too changeable to fit patterns to
_MOST_PATTERNS = 32
_MOST_EXAMPLES = 2500


def align_volumes(data: Array, onsets: Array, period: float) -> Array:
    """Refine ``onsets`` (samples) to microseconds, by matching each volume to their mean."""
    size = np.diff(data[:, : 30 * int(RATE)]).std(axis=1)
    chosen = np.argsort(size)[: max(_ALIGNING_CHANNELS, int(0.9 * len(data)))]
    fast = bandpass(data[chosen[-_ALIGNING_CHANNELS:]], RATE, 25, None)  # above most of the EEG
    length = int(period)
    slope_gain = 2j * np.pi * fft.rfftfreq(length)
    taper = np.minimum(1, np.hanning(length) * 8).astype(np.float32)
    for _ in range(6):
        volumes = Epochs(onsets, length).cut(fast) * taper
        mean = volumes.mean(axis=1)
        slope = fft.irfft(fft.rfft(mean) * slope_gain, length).astype(np.float32)
        lag = np.einsum("cvt,ct->v", volumes - mean[:, None], slope) / (np.sum(slope**2) + 1e-20)
        step = np.clip(lag - np.median(lag), -0.5, 0.5)
        onsets = onsets - step
        if np.quantile(np.abs(step), 0.9) < 0.02:  # the error left is about its square
            break
    return onsets


class Volumes:
    """The volumes of a scan, as series of harmonics. ``onsets`` and ``period`` are samples."""

    def __init__(self, onsets: Array, period: float) -> None:
        harmonics = np.arange(1, int(_HIGHEST / RATE * period))
        angle = 2 * np.pi * np.outer(harmonics, np.arange(-_LEAD, int(period) + _LEAD)) / period
        synthesis = np.stack([np.cos(angle), np.sin(angle)], axis=1).reshape(-1, angle.shape[1])
        # Fitting the differences keeps slow EEG from leaking into every harmonic.
        steps = np.diff(synthesis[:, _LEAD : _LEAD + int(period) + 1])
        analysis = np.linalg.solve(steps @ steps.T, steps).T
        self._analysis = -np.diff(analysis, axis=0, prepend=0, append=0).astype(np.float32)
        self._synthesis = synthesis.astype(np.float32)
        self._inner = Epochs(onsets, int(period) + 1)
        self._outer = Epochs(onsets - _LEAD, angle.shape[1])
        self._edges = np.floor(np.r_[onsets[0] - 2, onsets[1:], onsets[-1] + period + 2])
        self.frequency = np.repeat(harmonics * RATE / period, 2)
        """Hz of each term: the cosine and the sine of each harmonic in turn."""

    def analyse(self, data: Array) -> Array:
        """Return the coefficients of ``data``, shape (channels, volumes, terms)."""
        series = np.empty((len(data), len(self._edges) - 1, len(self.frequency)), np.float32)

        def fill(row: int) -> None:
            np.matmul(self._inner.cut(data[row : row + 1])[0], self._analysis, out=series[row])

        each(fill, range(len(data)))
        return series

    def subtract(self, data: Array, series: Array) -> None:
        """Subtract from ``data``, in place, the signal that has the coefficients ``series``."""

        def clear(row: int) -> None:
            template = series[row : row + 1] @ self._synthesis
            self._outer.subtract(data[row : row + 1], template, self._edges)

        each(clear, range(len(data)))


def artifact_ratio(series: Array, frequency: Array) -> float:
    """Return the power that repeats with the volumes over the power that does not.

    It is tens to thousands with the artifact, and near zero without. Mains hum repeats too, and
    is left out.
    """
    terms = series[:, :200][..., (frequency >= 8) & ~is_mains(frequency)]
    repeating = np.sum(terms.mean(axis=1) ** 2, axis=1)
    changing = np.median(np.sum(np.diff(terms, axis=1) ** 2, axis=2), axis=1) / 2
    return float(np.median(repeating / (changing + 1e-12)) - 1 / terms.shape[1])


def keep_artifact(
    series: Array, frequency: Array, settings: GradientSettings, starts: Array | None = None
) -> int:
    """Replace the volumes' coefficients (channels, volumes, terms) by the artifact's.

    ``starts`` are the volumes' onsets in the recording's own samples.
    Returns the volumes in the median channel's window, the shortest among the strongest harmonics.
    """
    if settings.method == "aas":
        for channel in series:
            channel[:] = sliding_mean(channel, settings.window)
        return min(settings.window, series.shape[1])
    weights = _calm(series, frequency)
    mean = (weights / weights.sum() @ series)[:, None]
    series -= mean
    size = _per_harmonic(mean[:, 0] ** 2)
    fit, patterns = _shared_changes(series, frequency, size.sum(axis=0))
    scores = series @ fit

    def set_aside(row: int) -> None:
        series[row] = (series[row] - scores[row] @ patterns) * weights[:, None]

    each(set_aside, range(len(series)))
    turns, folded = fit_aliases(series, np.zeros(series.shape[1]) if starts is None else starts)
    if aliased := folded.any():
        series -= turns @ folded
    mean = _without_eeg(mean[:, 0], series)[:, None]
    windows = keep_drift(series, size, settings.window)
    for channel, level, score in zip(series, mean, scores, strict=True):
        channel += level + score @ patterns
    if aliased:
        series += turns @ folded
    strongest = np.isin(frequency[::2], strongest_harmonics(mean[:, 0], frequency))
    return round(float(np.median(windows[:, strongest], axis=0).min(initial=series.shape[1])))


def _without_eeg(mean: Array, rest: Array) -> Array:
    """Shrink away the EEG that is left in the ``mean`` volume (channels, terms).

    Three gradients give the artifact few topographies, and the EEG has others. So the mean is
    written as sources that tell the two apart, and each is kept where it stands above the EEG.
    """
    channels, volumes, _ = rest.shape
    pairs = np.unique(np.linspace(1, volumes - 1, 48).astype(int))
    noise = (rest[:, pairs] - rest[:, pairs - 1]) / np.sqrt(np.float32(2 * volumes))
    scale = np.sqrt(_per_harmonic(np.mean(noise**2, axis=(0, 1)))) + 1e-12
    mean, noise = mean / scale, noise / scale
    # The slice harmonics are kept in any case, and must not outvote the weak ones.
    capped = mean / np.maximum(1, np.sqrt(np.mean(mean**2, axis=0)) / 10)
    filters, _ = contrast_filters(capped, noise.reshape(channels, -1))
    sources = filters @ mean
    power = _per_harmonic(np.mean(np.tensordot(filters, noise, 1) ** 2, axis=1))
    ratio = _per_harmonic(sources**2) / (power + 1e-20)
    around = np.array([moving_quantile(row, 14) for row in ratio])
    gain = np.maximum(wiener_gain(ratio, 1), wiener_gain(1.44 * around, 8))
    return (mean - np.linalg.solve(filters, sources * (1 - gain))) * scale


def _calm(series: Array, frequency: Array) -> Array:
    """Return a weight for each volume: 1, falling where movement swamps the slow harmonics."""
    slow = series[..., frequency < _FAST]
    slow = slow - np.median(slow[:, :: -(-slow.shape[1] // 32)], axis=1, keepdims=True)
    power = np.einsum("cvt,cvt->cv", slow, slow)
    level = np.mean(power / (np.median(power, axis=1, keepdims=True) + 1e-12), axis=0)
    return (4 / np.maximum(level, 4)).astype(np.float32)


def _per_harmonic(power: Array) -> Array:
    """Average the cosine's and the sine's value of each harmonic."""
    return np.repeat((power[..., ::2] + power[..., 1::2]) / 2, 2, axis=-1)


def _noise_power(channel: Array) -> Array:
    """Return the variance of what changes from each volume to the next: the EEG."""
    pairs = np.unique(np.linspace(1, len(channel) - 1, 128).astype(int))
    change = np.abs(channel[pairs] - channel[pairs - 1]).mean(axis=0)
    power = _per_harmonic(change**2 * np.float32(np.pi / 4))
    return np.maximum(power, 1e-7 * power.max() + 1e-12)


def _shared_changes(series: Array, frequency: Array, size: Array) -> tuple[Array, Array]:
    """Return ``fit`` and ``patterns``, so that ``series @ fit @ patterns`` is shared change.

    ``size`` is the power of each term in the mean volume.
    """
    channels, volumes, terms = series.shape
    fast = frequency >= _FAST
    noise = np.array([_noise_power(channel) for channel in series])
    level = np.median(noise[:, fast] / np.median(noise[:, fast], axis=0), axis=1)[:, None]
    level = np.maximum(level, 1e-3)
    spread = np.sqrt(moving_quantile(np.median(noise / level, axis=0), 22))
    examples = np.random.default_rng(0).permutation(channels * volumes)[:_MOST_EXAMPLES]
    rows = series.reshape(-1, terms)[examples] / (np.sqrt(level)[examples // volumes] * spread)
    # Bursts of muscle are broad and large, and the artifact's changes neither.
    rows /= np.maximum(1, np.median(np.abs(rows[:, fast]), axis=1, keepdims=True))
    scores, axes, strength = strong_components(rows[:, fast], _MOST_PATTERNS, margin=2)
    patterns = scores.T @ rows / len(rows)
    # A pattern extends to the low harmonics only where they truly follow its scores. Channels
    # share their EEG, so only the volumes count as independent.
    chance = np.mean((rows - scores @ patterns) ** 2, axis=0) / min(len(rows), 3 * volumes)
    gain = wiener_gain(_per_harmonic(patterns**2) / np.maximum(chance, 1e-20), 2)
    # And only as far as the artifact itself does: a change is a fraction of what changes.
    power = _per_harmonic((patterns * spread) ** 2)
    fraction = power[:, fast].sum(axis=1, keepdims=True) / (size[fast].sum() + 1e-20)
    gain *= np.minimum(1, 10 * fraction * size / (power + 1e-20)) ** 0.5
    patterns[:, ~fast] *= gain[:, ~fast]
    fit = np.zeros((terms, len(strength)), dtype=np.float32)
    fit[fast] = axes.T * (1 - 1 / strength) / np.sqrt(strength) / spread[fast, None]
    return fit, (patterns * spread).astype(np.float32)
