"""A simulated scanner: the gradient artifact, generated on the scanner's own clock."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, signal

from sleepbold.simulate.circulation import wander
from sleepbold.simulate.sleep import RATE
from sleepbold.types import Array

_FINE_RATE = 200_000.0  # Hz, at which one volume's waveform is built
_DRIFT_SECONDS = 5.0


@dataclass(frozen=True)
class Scanner:
    """A sequence, and the amplifier that records during it."""

    tr: float = 2.0
    excitations: int = 34
    """Slices per volume, divided by any multiband factor."""
    gap: float = 0.02
    """Quiet seconds at the end of each volume."""
    clock_ppm: float = 12.0
    """How much slower the scanner's clock runs than the amplifier's."""
    dummies: int = 3
    """Volumes acquired, but neither marked nor stored."""
    sfreq: float = 5000.0
    size: float = 1500.0
    """µV RMS of the artifact."""
    drift: float = 0.0
    """The SD by which each lead's pickup of each gradient wanders within some ten seconds."""

    @property
    def period(self) -> float:
        """The TR on the amplifier's clock."""
        return self.tr * (1 + self.clock_ppm * 1e-6)

    @property
    def slice_times(self) -> Array:
        return np.arange(self.excitations) * (self.tr - self.gap) / self.excitations


def _trapezoid(t: Array, start: float, length: float, ramp: float = 3e-4) -> Array:
    return (np.minimum(t - start, start + length - t) / ramp).clip(0, 1)


def _volume_waveforms(scanner: Scanner, rng: np.random.Generator) -> Array:
    """Return one period of what the three gradients and the table's vibration induce."""
    t = np.arange(round(scanner.tr * _FINE_RATE)) / _FINE_RATE
    slot = (scanner.tr - scanner.gap) / scanner.excitations
    active = t < scanner.tr - scanner.gap
    t = t % slot
    echo = rng.uniform(5e-4, 8e-4)
    train = _trapezoid(t, 0.25 * slot, 2 * echo * int(0.3 * slot / echo), 1e-5)
    spoiler = _trapezoid(t, 0.9 * slot, 0.07 * slot)
    read = train * (3 * np.sin(np.pi * (t - 0.25 * slot) / echo)).clip(-1, 1)
    blips = train * np.cos(np.pi * (t - 0.25 * slot) / echo) ** 16
    gradients = active * np.array(
        [
            read - 0.5 * _trapezoid(t, 0.2 * slot, 0.03 * slot) + 0.6 * spoiler,
            0.2 * blips - 0.7 * _trapezoid(t, 0.19 * slot, 0.04 * slot) + 0.6 * spoiler,
            _trapezoid(t, 0.02 * slot, 0.09 * slot)
            - 0.8 * _trapezoid(t, 0.12 * slot, 0.05 * slot)
            + spoiler,
        ]
    )
    frequency = fft.rfftfreq(len(t), 1 / _FINE_RATE)
    cutoff = min(250.0, scanner.sfreq / 5)
    amplifier = signal.freqs(*signal.butter(5, cutoff, analog=True), frequency)[1]
    induced = fft.rfft(gradients) * 1j * frequency * amplifier
    resonance = frequency / rng.uniform(35, 90)
    vibration = induced.sum(axis=0) * 0.05 / (1 - resonance**2 + 0.15j * resonance)
    waveforms = fft.irfft(np.vstack([induced, vibration]), len(t))
    return waveforms / waveforms.std()


def add_gradient(
    data: Array,
    scanner: Scanner,
    start: float,
    volumes: int,
    movements: Array,
    rng: np.random.Generator,
    modulation: Array | None = None,
) -> None:
    """Add the artifact of ``volumes`` volumes from ``start`` seconds to ``data`` (µV), in place.

    Each lead picks up its own mixture of the gradients, which drifts slowly and shifts by a few
    per cent at ``movements``. ``modulation`` is a share by which its size changes, at 250 Hz.
    """
    waveforms = _volume_waveforms(scanner, rng)
    waveforms = np.hstack([waveforms, waveforms[:, :1]])
    coupling = rng.standard_normal((len(data), len(waveforms))) * scanner.size / 2
    drift = rng.normal(0, 0.005, coupling.shape) * coupling / 600  # per second
    stop = min(start + volumes * scanner.period, data.shape[1] / scanner.sfreq)
    moves = movements[(movements > start) & (movements < stop)]
    wandering = np.zeros((1, 1, int(stop) + 2))
    if scanner.drift:
        wandering = scanner.drift * wander((*coupling.shape, int(stop) + 2), _DRIFT_SECONDS, rng)
    sway = rng.normal(1, 0.5, (len(data), 1)) if modulation is not None else 0
    edges = np.unique([*np.arange(start, stop, 1.0), *moves, stop])
    for begin, end in pairwise(edges):
        if begin in moves:
            coupling = coupling + rng.normal(0, 0.02, coupling.shape) * scanner.size / 2
        samples = np.arange(*np.ceil(np.array([begin, end]) * scanner.sfreq - 1e-6), dtype=int)
        if not len(samples):
            continue
        cycle = ((samples / scanner.sfreq - start) / scanner.period) % 1
        whole, part = np.divmod(cycle * (waveforms.shape[1] - 1), 1)
        index = np.minimum(whole.astype(int), waveforms.shape[1] - 2)
        wave = waveforms[:, index] * (1 - part) + waveforms[:, index + 1] * part
        second, times = int(begin), samples / scanner.sfreq
        artifact = (coupling * (1 + wandering[..., second]) + drift * (begin - start)) @ wave
        if scanner.drift:
            artifact += (coupling * np.diff(wandering[..., second : second + 2])[..., 0]) @ (
                wave * (times - second)
            )
        if modulation is not None:
            artifact *= (
                1 + sway * modulation[np.minimum(times * RATE, len(modulation) - 1).astype(int)]
            )
        data[:, samples[0] : samples[-1] + 1] += artifact
