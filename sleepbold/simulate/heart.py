"""A simulated heart: its beats, the ECG inside the magnet, and the pulse artifact."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from sleepbold.simulate.cap import patch, random_directions
from sleepbold.simulate.circulation import simulate_circulation
from sleepbold.simulate.sleep import RATE
from sleepbold.types import Array

_BREATH = 0.24  # Hz
_LONGEST_ECHO = 1.2  # seconds that one beat's artifact lasts


def simulate_beats(seconds: float, rng: np.random.Generator) -> Array:
    """Return R peak times, with breathing's arrhythmia and a wandering rate."""
    return simulate_circulation(seconds, rng).beats


def _window(beat: float, before: float, after: float, length: int) -> tuple[slice, Array]:
    first, last = np.clip(np.ceil(np.array([beat - before, beat + after]) * RATE), 0, length)
    return slice(int(first), int(last)), np.arange(first, last) / RATE - beat


def simulate_ecg(
    beats: Array,
    length: int,
    rng: np.random.Generator,
    *,
    t_wave: float = 1.2,
    noise: float = 0.02,
    ectopic: Array | None = None,
) -> Array:
    """Return µV at `RATE`. ``t_wave`` and ``noise`` are relative to the R wave.

    The beats marked ``ectopic`` start in a ventricle: no P, a wide QRS and an inverted T.
    """
    # Centre (s), width (s) and height of P, Q, R, S, T and the flow's late waves.
    waves = np.array(
        [
            (-0.16, 0.025, 0.1),
            (-0.028, 0.009, -0.12),
            (0.0, 0.01, 1.0),
            (0.03, 0.01, -0.3),
            (rng.uniform(0.2, 0.28), rng.uniform(0.035, 0.05), t_wave),
            (0.38, 0.04, -0.25 * t_wave),
            (0.5, 0.05, 0.12 * t_wave),
        ]
    )
    ecg = noise * rng.standard_normal(length)
    ecg += 0.15 * np.sin(2 * np.pi * _BREATH * np.arange(length) / RATE)
    odd = waves.copy()
    odd[1:4, :2] *= 2
    odd[:, 2] *= (0, 1, 1.1, 2, -0.5, 0.5, 0.5)
    for number, beat in enumerate(beats):
        where, t = _window(beat, 0.3, 0.8, length)
        centre, width, height = (odd if ectopic is not None and ectopic[number] else waves).T
        height = height * rng.normal(1, 0.06, len(waves))
        ecg[where] += np.exp(-0.5 * ((t[:, None] - centre) / width) ** 2) @ height
    return 900 * ecg


def simulate_pulse(
    beats: Array,
    length: int,
    sites: Array,
    movements: Array,
    rng: np.random.Generator,
    *,
    size: float = 30.0,
    sources: int = 5,
    variability: float = 1.0,
) -> Array:
    """Return the pulse artifact at ``sites``: ``size`` µV RMS at `RATE`.

    Sources are the head's rocking (broad, of opposite sign on opposite sides) and arteries under
    the cap (local). Each rings in its own way, and each beat changes its size, delay and pace.
    Every electrode adds a small artifact of its own. The sources' reach shifts at ``movements``.
    """
    broad = min(3, sources)
    reach = np.hstack(
        [
            sites @ rng.standard_normal((3, broad)) * 0.6 ** np.arange(broad),
            0.6 * patch(sites, random_directions(sources - broad, rng), 0.5),
            0.06 * np.eye(len(sites)),
        ]
    )
    reach *= rng.normal(1, 0.15, reach.shape)
    count = reach.shape[1]
    centre = rng.uniform(0.2, 0.45, (count, 4, 1))
    width = rng.uniform((0.05,) * 3 + (0.03,), (0.13,) * 3 + (0.06,), (count, 4))[..., None]
    frequency = rng.uniform((2, 4, 7, 15), (4, 7, 12, 21), (count, 4))[..., None]
    phase = rng.uniform(0, 2 * np.pi, (count, 4, 1))
    weight = np.array([0.9, 1.0, 0.42, 0.3])[:, None]  # fitted to a real mean beat's spectrum
    drift = ndimage.gaussian_filter1d(rng.standard_normal((len(beats), count)), 40, axis=0)
    courses = np.zeros((count, length))
    for beat, slow in zip(beats, drift, strict=True):
        where, t = _window(beat, 0.1, _LONGEST_ECHO, length)
        breath = np.sin(2 * np.pi * _BREATH * beat + phase[:, 0, 0])
        gain = 1 + variability * (rng.normal(0, 0.1) + rng.normal(0, 0.07, count) + 0.08 * breath)
        delay = variability * (rng.normal(0, 0.004) + rng.normal(0, 0.0015, (count, 1, 1)))
        lag = (t - delay) * (1 + variability * rng.normal(0, 0.01)) - centre
        rings = (
            weight * np.exp(-0.5 * (lag / width) ** 2) * np.sin(2 * np.pi * frequency * lag + phase)
        )
        courses[:, where] += (gain + slow)[:, None] * rings.sum(axis=1)
    artifact = np.empty((len(sites), length))
    edges = [0, *np.round(np.sort(movements) * RATE).astype(int), length]
    for first, last in pairwise(edges):
        artifact[:, first:last] = reach @ courses[:, first:last]
        reach = reach * rng.normal(1, 0.08, reach.shape)
    return artifact * size / artifact.std()
