"""A rough scanner, built from the physics of a head in the magnet.

Each beat kicks the head, which rings in three rotations; turning wires have a voltage induced in
them. The scalp pulsates under every electrode. Blood that flows across the field makes a Hall
voltage. The helium pump shakes the bore. Carbon-wire loops on the cap pick up the rotations and
the pump, and nothing from the skin.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal

from sleepbold.simulate.circulation import Circulation, wander
from sleepbold.simulate.sleep import RATE
from sleepbold.types import Array

_LONGEST = 1.6  # seconds that one beat's artifact lasts
_LOOP_NOISE = 0.7  # µV


@dataclass(frozen=True)
class Roughness:
    """Sizes are µV RMS over the cap."""

    rotation: float = 26.0
    pulsation: float = 10.0
    hall: float = 5.0
    pump: float = 3.0
    unevenness: float = 0.1
    """The SD by which each rotation and pulsation departs from its beat's force."""
    restlessness: float = 0.04
    """The share of the rotations that comes from muscle and breath, and not from beats."""
    arrhythmia: float = 0.06
    ectopic: float = 0.015
    """The share of beats."""
    breathing: float = 0.002
    """The share by which the breath modulates the gradient artifact."""
    loops: int = 0


def _bump(t: Array, centre: float | Array, width: float | Array) -> Array:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def _train(shapes: Array, times: Array, sizes: Array, length: int) -> Array:
    """Return each of ``shapes`` (sources, samples), repeated at its ``times`` and ``sizes``."""
    out, lead = np.zeros((len(shapes), length)), 2 * round(RATE)
    lags = np.arange(-7, 9)
    for row, shape, at, size in zip(out, shapes, times * RATE + lead, sizes, strict=True):
        samples = np.floor(at).astype(int)[:, None] + lags
        taps = np.sinc(samples - at[:, None]) * np.sinc((samples - at[:, None]) / 8)
        impulses = np.bincount(
            samples.clip(0).ravel(), (taps * size[:, None]).ravel(), lead + length
        )
        row += signal.oaconvolve(impulses, shape)[lead : lead + length]
    return out


def _rotations(heart: Circulation, rough: Roughness, rng: np.random.Generator) -> Array:
    """Return the head's angular velocity about three axes, each of unit size."""
    t, length, count = np.arange(0, _LONGEST, 1 / RATE), len(heart.breath), len(heart.beats)
    frequency = rng.uniform((3, 6, 9), (6, 9, 14), (3, 3))[..., None]
    decay = rng.uniform(0.1, 0.25, (3, 3, 1))
    weight = rng.normal(1, 0.25, (3, 3, 1)) * np.array([1, 0.5, 0.4])[:, None]
    ringing = np.sum(weight * np.exp(-t / decay) * np.sin(2 * np.pi * frequency * t), axis=1)
    velocity = np.zeros((3, length))
    # The blood leaves the heart, strikes the arch of the aorta, and the valve closes.
    for centre, width, size in ((0.11, 0.012, 0.6), (0.2, 0.018, -1.0), (0.38, 0.009, 0.35)):
        kicks = _bump(t, centre + rng.normal(0, 0.015, (3, 1)), width) * size / width
        shapes = signal.fftconvolve(kicks, ringing, axes=1)[:, : len(t)]
        times = heart.beats + heart.delay * centre / 0.2 + rng.normal(0, 0.001, (3, count))
        sizes = heart.force * rng.normal(1, rough.unevenness, (3, count))
        velocity += _train(shapes, times, sizes, length)
    tremor = signal.fftconvolve(rng.standard_normal((3, length)), ringing, axes=1)[:, :length]
    restless = tremor / tremor.std(axis=1, keepdims=True) + heart.breath * rng.normal(0, 1, (3, 1))
    return velocity / velocity.std(axis=1, keepdims=True) + rough.restlessness * restless


def _pulsations(
    heart: Circulation, sites: Array, rough: Roughness, rng: np.random.Generator
) -> Array:
    """Return the speed of the skin under each electrode; the wave reaches the vertex last."""
    t, shape = np.arange(0, _LONGEST, 1 / RATE), (len(sites), len(heart.beats))
    arrival = 0.2 + 0.04 * sites[:, 2:] + rng.normal(0, 0.02, (len(sites), 1))
    rise = rng.uniform(0.02, 0.04, (len(sites), 1))
    swelling = _bump(t, arrival, np.where(t < arrival, rise, 0.1))
    swelling += rng.uniform(0.1, 0.4, (len(sites), 1)) * _bump(t, arrival + 0.25, 0.04)
    times = heart.beats + 1.5 * heart.delay + rng.normal(0, 0.002, shape)
    sizes = heart.force * rng.normal(1, rough.unevenness, shape) + 0.05 * wander(shape, 40, rng)
    return _train(np.gradient(swelling, axis=1), times, sizes, len(heart.breath))


def _flow(heart: Circulation) -> Array:
    t = np.arange(0, _LONGEST, 1 / RATE)
    shape = _bump(t, 0.19, 0.05) - 0.25 * _bump(t, 0.36, 0.04) + 0.2 * _bump(t, 0.5, 0.08)
    flow = _train(
        shape[None], (heart.beats + heart.delay)[None], heart.force[None], len(heart.breath)
    )
    return flow - flow.mean()


def simulate_pump(length: int, rng: np.random.Generator) -> Array:
    """Return the cosine and the sine of four lines that wander together, one of them in sigma."""
    lines = rng.uniform((12, 18, 27, 41), (15.5, 24, 34, 47))[:, None]
    pace = 1 + 0.003 * wander((length,), 20 * RATE, rng) + 0.001 * wander((length,), 2 * RATE, rng)
    size = np.array([[0.3], [0.5], [0.6], [1.0]]) * (1 + 0.15 * wander((4, length), 15 * RATE, rng))
    turning = size * np.exp(2j * np.pi * lines * np.cumsum(pace) / RATE)
    return np.vstack([turning.real, turning.imag])


def simulate_rough(
    heart: Circulation, sites: Array, movements: Array, rough: Roughness, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the artifact at ``sites`` and the loops' signals, in µV at `RATE`.

    Every source's reach shifts at ``movements`` (seconds).
    """
    length, count = len(heart.breath), len(sites)
    # What a lead picks up depends on its place, and on the way that its wire happens to run.
    wires = sites @ rng.standard_normal((3, 3)) + rng.normal(0, 0.3, (count, 3))
    kinds = (
        (rough.rotation, _rotations(heart, rough, rng), wires * [1, 0.7, 0.4], True),
        (
            rough.pulsation,
            _pulsations(heart, sites, rough, rng),
            np.diag(rng.normal(size=count)),
            False,
        ),
        (rough.hall, _flow(heart), sites[:, :1] + rng.normal(0, 0.1, (count, 1)), False),
        (rough.pump, simulate_pump(length, rng), rng.standard_normal((count, 8)), True),
    )
    scalp = np.zeros((count, length))
    loops = _LOOP_NOISE * np.random.default_rng(count).standard_normal((rough.loops, length))
    edges = [0, *np.round(np.sort(movements) * RATE).astype(int), length]
    for size, courses, reach, moves_wires in kinds:
        scale = size / (reach @ courses[:, ::7]).std()
        # The loops have draws of their own, so that the scalp is the same with and without them.
        own = rng.spawn(1)[0]
        pickup = own.normal(0, reach.std(), (rough.loops, len(courses))) * moves_wires
        for first, last in pairwise(edges):
            scalp[:, first:last] += scale * reach @ courses[:, first:last]
            loops[:, first:last] += scale * pickup @ courses[:, first:last]
            reach = reach * rng.normal(1, 0.1, reach.shape)
            pickup = pickup * own.normal(1, 0.05, pickup.shape)
    return scalp, loops
