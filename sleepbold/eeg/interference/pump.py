"""Finding and removing the helium pump's lines, where no loops measure them.

A line is narrow, lasts, wanders by a few tenths of a hertz, and has a topography of its own. It is
followed in the mixture of channels that shows it best, and only what keeps step with it over many
seconds is subtracted. Nothing is notched: a spindle at the same frequency is too brief to count.
"""

import numpy as np
from scipy import fft, linalg, ndimage

from sleepbold.eeg.reading.downsample import RATE
from sleepbold.signals import is_mains, moving_quantile
from sleepbold.threads import each
from sleepbold.types import Array

_LOWEST, _HIGHEST = 7.0, 58.0  # Hz
_BRAIN = 17.0  # Hz; below, a peak may be alpha or spindles
_STEADY = 0.36  # lower over upper quartile of a line's power; any noise gives 0.21, bursts less
_SEGMENT = round(8 * RATE)
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 6, 80
_MOST_LINES, _MOST_CHANNELS = 10, 32
_WIDTH = 4.0  # Hz around a line that are looked at; also the rate at which that band is sampled
_WANDER = 0.025  # of a line's frequency, either way; but from 0.5 to 0.9 Hz
_SETTLING = 12.0  # seconds (an SD) over which a line's topography is taken


def remove_lines(data: Array, rows: Array, spared: Array) -> list[float]:
    """Remove the lines from those ``rows`` of ``data``, in place; return their frequencies.

    Lines at the frequencies ``spared`` are left.
    """
    watched = rows[:: -(-len(rows) // _MOST_CHANNELS)]
    peaks = [f for f in _narrow_peaks(data, watched) if not np.any(np.abs(spared - f) < 0.2)]
    if not peaks:
        return []
    size = fft.next_fast_len(data.shape[1] + round(2 * RATE), real=True)
    half = fft.next_fast_len(round(_WIDTH / 2 * size / RATE))
    bins = [round(peak * size / RATE) + np.r_[:half, -half:0] for peak in peaks]
    bands = np.array(each(lambda row: fft.ifft(fft.rfft(data[row], size)[bins]), rows))
    fits = {}
    for number, peak in enumerate(peaks):
        line = _follow(bands[np.isin(rows, watched), number], peak)
        if line is not None:
            fits[number] = fft.fft(_in_step(bands[:, number], line))

    def subtract(place: int) -> None:
        spectrum = np.zeros(size // 2 + 1, np.complex64)
        for number, fit in fits.items():
            spectrum[bins[number]] += fit[place]
        data[rows[place]] -= fft.irfft(spectrum, size)[: data.shape[1]]

    each(subtract, range(len(rows) if fits else 0))
    return sorted(round(peaks[number], 1) for number in fits)


def _narrow_peaks(data: Array, rows: Array) -> list[float]:
    """Return the frequencies at which some channel has a lasting narrow peak, the highest first."""
    if (count := min(_MOST_SEGMENTS, data.shape[1] // _SEGMENT)) < _FEWEST_SEGMENTS:
        return []
    samples = np.linspace(0, data.shape[1] - _SEGMENT, count).astype(int)[:, None]
    samples, taper = samples + np.arange(_SEGMENT), np.hanning(_SEGMENT).astype(np.float32)
    frequency = fft.rfftfreq(_SEGMENT, 1 / RATE)
    below = int(np.sum(frequency < _HIGHEST + 2))

    def excess(row: int) -> Array:
        power = np.abs(fft.rfft(data[row][samples] * taper)[:, :below]) ** 2
        level = np.mean(np.log(power + 1e-12), axis=0)
        return level - moving_quantile(level, 25)

    height, frequency = np.max(each(excess, rows), axis=0), frequency[:below]
    height[(frequency < _LOWEST) | (frequency > _HIGHEST) | is_mains(frequency)] = 0
    chance = 4.5 * 1.28 / np.sqrt(count)  # the logarithm of noise's power has an SD of 1.28
    is_peak = (height == ndimage.maximum_filter1d(height, 21)) & (height > chance)
    return frequency[is_peak][np.argsort(-height[is_peak])][:_MOST_LINES].tolist()


def _smooth(values: Array, seconds: float) -> Array:
    return ndimage.gaussian_filter1d(values, seconds * _WIDTH, mode="constant", truncate=3)


def _follow(band: Array, peak: float) -> Array | None:
    """Return the line's own course in ``band`` (channels, samples), or None if it may be brain."""
    spectra, apart = fft.fft(band), np.abs(fft.fftfreq(band.shape[1], 1 / _WIDTH))
    wander = float(np.clip(_WANDER * peak, 0.5, 0.9))
    inner, outer = (
        (x @ x.conj().T).astype(complex) / x.shape[1]
        for x in (spectra[:, apart < wander], spectra[:, apart > wander + 0.2])
    )
    outer += np.eye(len(band)) * (1e-4 * np.trace(outer).real / len(band) + 1e-20)
    clarity, mixtures = linalg.eigh(inner, outer)
    source = mixtures[:, -1].conj() @ band
    power = np.abs(source) ** 2
    calm = 1 / np.maximum(1, power / (3 * moving_quantile(power, round(30 * _WIDTH)) + 1e-20))
    turning = np.exp(2j * np.pi * np.cumsum(_frequency(source * calm, wander)) / _WIDTH)
    if peak < _BRAIN:
        lower, upper = np.quantile(np.abs(_smooth(source / turning, 0.35)) ** 2, [0.25, 0.75])
        if lower < _STEADY * upper:
            return None
    # The clearer the line, the faster it can be followed without taking EEG along.
    seconds = float(np.clip(2 / np.sqrt(clarity[-1]), 0.8 if peak < _BRAIN else 0.3, 1.5))
    held = source / turning
    slow = _smooth(held * calm, 3.0) / _smooth(calm, 3.0)
    # During a spindle the line cannot be seen, and is carried on from either side.
    change = np.abs(held - slow) ** 2
    calm = ndimage.minimum_filter1d(change < 5 * np.median(change), 3).astype(float)
    slow = (_smooth(held * calm, 2.5) + 0.01 * slow) / (_smooth(calm, 2.5) + 0.01)
    return turning * _smooth(np.where(calm, held, slow), seconds)


def _frequency(source: Array, wander: float) -> Array:
    """Return at each sample the Hz by which the line lies off the band's middle."""
    offsets = np.linspace(-wander, wander, 51)
    turned = source * np.exp(-2j * np.pi * offsets[:, None] * np.arange(len(source)) / _WIDTH)
    power = _smooth(np.abs(_smooth(turned, 1.5)) ** 2, 3.0)
    return offsets[np.argmax(power, axis=0)]


def _in_step(band: Array, line: Array) -> Array:
    """Return the part of each channel that keeps step with ``line``; bursts count for little."""
    power = np.abs(band) ** 2
    calm = 1 / np.maximum(1, power / (4 * np.median(power, axis=1, keepdims=True) + 1e-20))
    total = _smooth(calm * np.abs(line) ** 2, _SETTLING) + 1e-20
    return _smooth(calm * band * line.conj(), _SETTLING) / total * line
