"""One channel as the detectors see it, and the operations they share."""

from dataclasses import dataclass

import numpy as np

from sleepbold.events import overlap_groups, stretches
from sleepbold.signals import bandpass, moving_mean
from sleepbold.types import Array

RATE = 100.0
SIGMA = (11.0, 16.0)


@dataclass(frozen=True)
class Trace:
    """A channel in µV at `RATE`, with the samples to search."""

    signal: Array
    searched: Array
    bad: Array

    def is_sound(self, start: float, stop: float) -> bool:
        """Tell whether no bad stretch touches these seconds."""
        return not self.bad[round(start * RATE) : round(stop * RATE)].any()

    def band(self, low: float | None, high: float | None, order: int = 4) -> Array:
        """Return the signal between ``low`` and ``high`` Hz."""
        return bandpass(self.signal, RATE, low, high, order)


def smooth(values: Array, seconds: float) -> Array:
    """Return the centred moving mean."""
    return moving_mean(values, round(seconds * RATE))


def bursts(values: Array, peak: float, edge: float, join: float = 0.0) -> Array:
    """Return ``start, stop, maximum`` of each stretch above ``edge`` that reaches ``peak``.

    Times are seconds. Stretches less than ``join`` seconds apart count as one.
    """
    spans = stretches(values > edge)
    joined = [(spans[g[0], 0], spans[g[-1], 1]) for g in overlap_groups(spans, join * RATE)]
    found = [(start / RATE, stop / RATE, values[start:stop].max()) for start, stop in joined]
    return np.array([burst for burst in found if burst[2] >= peak]).reshape(-1, 3)
