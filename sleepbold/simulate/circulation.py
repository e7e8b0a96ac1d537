"""Simulated breathing, and heartbeats whose timing, force and delay follow it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sleepbold.simulate.sleep import RATE
from sleepbold.types import Array


@dataclass(frozen=True)
class Circulation:
    """One value per beat, and the breath."""

    beats: Array
    """R peaks in seconds, the first before time zero."""
    force: Array
    """Of the ejection; about 1."""
    delay: Array
    """Seconds by which the ejection is later than usual."""
    ectopic: Array
    breath: Array
    """At `RATE`; it swings by about ±1."""


def wander(shape: tuple[int, ...], samples: float, rng: np.random.Generator) -> Array:
    """Return noise of unit variance that changes over ``samples`` along the last axis."""
    step = max(1, int(samples / 8))
    coarse = rng.standard_normal((*shape[:-1], shape[-1] // step + 2))
    coarse = ndimage.gaussian_filter1d(coarse, samples / step, mode="wrap")
    coarse *= np.sqrt(2 * np.sqrt(np.pi) * min(samples / step, coarse.shape[-1] / 3.5))
    whole, part = np.divmod(np.arange(shape[-1]), step)
    return coarse[..., whole] + np.diff(coarse)[..., whole] * (part / step)


def simulate_circulation(
    seconds: float, rng: np.random.Generator, *, arrhythmia: float = 0.115, ectopic: float = 0.0
) -> Circulation:
    """Simulate ``seconds`` of beats.

    ``arrhythmia`` is the share by which a breath lengthens and shortens the intervals; the default
    is fitted to one real sleeper, whose intervals have an SD of 10% and change by 9% from one to
    the next. The share ``ectopic`` of the beats comes early and weak, with a pause after it.
    """
    length = round(seconds * RATE)
    rate = rng.uniform(0.18, 0.25) * (1 + 0.08 * wander((length,), 10 * RATE, rng))
    depth = 1 + 0.2 * wander((length,), 8 * RATE, rng)
    breath = depth * np.sin(2 * np.pi * np.cumsum(rate) / RATE)

    def breath_at(times: Array | float) -> Array:
        return breath[np.clip(np.multiply(times, RATE), 0, length - 1).astype(int)]

    mean, level = 60 / rng.uniform(52, 78), 0.0
    times = [-rng.uniform(1, 2)]
    while times[-1] < seconds:
        level = 0.9 * level + rng.normal(0, 0.02)
        change = level + arrhythmia * float(breath_at(times[-1])) + rng.normal(0, 0.015)
        times.append(times[-1] + mean * (1 + change))
    beats = np.array(times)
    early = rng.random(len(beats)) < ectopic
    early[1:] &= ~early[:-1]
    beats -= early * rng.uniform(0.25, 0.4, len(beats)) * mean

    # A longer filling gives a stronger beat (Frank and Starling), which ejects sooner.
    filling, lungs = np.diff(beats, prepend=beats[0] - mean) / mean - 1, breath_at(beats)
    force = 1 + 0.5 * filling - 0.07 * lungs + rng.normal(0, 0.06, len(beats))
    delay = -0.02 * filling + 0.003 * lungs + rng.normal(0, 0.003, len(beats))
    return Circulation(beats, force * np.where(early, 0.6, 1), delay + 0.03 * early, early, breath)
