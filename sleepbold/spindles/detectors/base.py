"""What a detector is."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import SIGMA, Trace
from sleepbold.types import Array


@dataclass(frozen=True)
class Detector:
    """A detection function with its parameters."""

    find: Callable[[Trace, "Detector", SpindleSettings], Array]
    """Returns one channel's candidates as rows of start (s), stop (s) and confidence (0 to 1)."""
    threshold: float
    sweep: tuple[float, float]
    """The range of thresholds worth trying."""
    band: tuple[float, float] = SIGMA
    min_duration: float = 0.5
    max_duration: float = 3.0
    apart: float = 0.0
    """Of two events closer than this many seconds, the weaker is dropped."""
    leniency: float | None = None
    """If set, two of four or more channels that agree need only this share of the threshold."""
    below: float = np.inf
    """What the threshold must stay under, if it is a share or a quantile."""
    jointly: Callable[[list[Trace], "Detector"], Array] | None = None
    """If set, this finds the candidates in all channels at once, in place of `find`."""
    alone: float = np.inf
    """With `leniency`: how many times the threshold a single channel among four or more needs."""
    costly: bool = False
    """Whether it takes five times as long as the default, or more. The controls run it once."""

    def tuned(self, settings: SpindleSettings) -> "Detector":
        """Return the detector with the parameters that the user has set."""
        names = ("threshold", "band", "min_duration", "max_duration")
        return replace(self, **{n: getattr(settings, n) for n in names if getattr(settings, n)})

    def __call__(self, trace: Trace, settings: SpindleSettings) -> Array:
        """Return the candidates of the right length that lie in searched time."""
        return self.vet(self.find(trace, self, settings), trace)

    def vet(self, found: Array, trace: Trace) -> Array:
        """Keep those of ``found`` that `__call__` would."""
        duration = np.round(found[:, 1] - found[:, 0], 4)
        found = found[(duration >= self.min_duration) & (duration <= self.max_duration)]
        found = found[trace.is_sound(found) & trace.searches(found)]
        kept: list[Array] = []
        for event in found:
            if not kept or event[0] - kept[-1][1] >= self.apart:
                kept.append(event)
            elif event[2] > kept[-1][2]:
                kept[-1] = event
        return np.reshape(kept, (-1, 3))
