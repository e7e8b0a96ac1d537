"""A vote among detectors."""

from collections.abc import Mapping

import numpy as np

from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace, bursts
from sleepbold.types import Array


def of(voters: Mapping[str, Detector]) -> Detector:
    """Return the detector that keeps the time on which enough of ``voters`` agree."""

    def find(trace: Trace, detector: Detector, settings: SpindleSettings) -> Array:
        votes = np.zeros(len(trace.signal))
        for name, weight in settings.weights.items():
            voter = voters[name].tuned(SpindleSettings(band=settings.band))
            for start, stop in np.rint(voter(trace, settings)[:, :2] * RATE).astype(int):
                votes[start:stop] += weight
        found = bursts(votes, detector.threshold - 1e-9)
        for event, (start, stop) in zip(
            found, np.rint(found[:, :2] * RATE).astype(int), strict=True
        ):
            event[2] = votes[start:stop].max() / sum(settings.weights.values())
        return found

    return Detector(find, 2.0, (0.5, 4.0), min_duration=0.3)
