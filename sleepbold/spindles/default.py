"""The default detector: sigma bursts that stand out in time and in frequency.

Both criteria are ratios, so the result depends neither on the amplifier's gain nor on the
sampling rate.
"""

import numpy as np

from sleepbold.spindles.trace import SIGMA, Trace, bursts, smooth
from sleepbold.types import Array

_WINDOW = 0.3  # seconds
_PEAK, _EDGE = 6.0, 2.0


def detect(trace: Trace) -> Array:
    """Return ``start, stop, confidence`` of each candidate."""
    sigma = smooth(trace.band(*SIGMA, order=8) ** 2, _WINDOW)
    broad = smooth(trace.band(4.5, 22.0, order=8) ** 2, _WINDOW)
    usual = np.median(sigma[trace.searched])
    if usual <= 0:
        return np.empty((0, 3))
    evidence = sigma / usual * sigma / np.maximum(broad, usual * 1e-6)
    found = bursts(evidence, _PEAK, _EDGE, join=0.1)
    found[:, 2] = 1 / (1 + (_PEAK / found[:, 2]) ** 2)
    return found
