"""The table of detectors."""

from sleepbold.errors import UsageError
from sleepbold.spindles.detectors import (
    a7,
    adamczyk,
    amplitude,
    cluster,
    consensus,
    default,
    durka,
    iam,
    lajnef,
    oreilly,
    ray,
    tsanas,
)
from sleepbold.spindles.detectors.base import Detector
from sleepbold.spindles.settings import SpindleSettings

DETECTORS: dict[str, Detector] = {
    "default": default.DETECTOR,
    "fasst": amplitude.FASST,
    "molle": amplitude.MOLLE,
    "nir": amplitude.NIR,
    "wamsley": amplitude.WAMSLEY,
    "ferrarelli": amplitude.FERRARELLI,
    "ray": ray.DETECTOR,
    "a7": a7.DETECTOR,
    "rms": amplitude.RMS,
    "rsp": oreilly.RSP,
    "sigma": oreilly.SIGMA_INDEX,
    "teager": oreilly.TEAGER,
    "iam": iam.DETECTOR,
    "tsanas": tsanas.DETECTOR,
    "adamczyk": adamczyk.DETECTOR,
    "durka": durka.DETECTOR,
    "lajnef": lajnef.DETECTOR,
    "cluster": cluster.DETECTOR,
}
DETECTORS["consensus"] = consensus.of(dict(DETECTORS))


def choose_detector(settings: SpindleSettings) -> Detector:
    """Return the detector that ``settings`` name, with their parameters."""
    if settings.detector not in DETECTORS:
        raise UsageError(
            f"There is no detector {settings.detector!r}. Choose from: {', '.join(DETECTORS)}."
        )
    voters = [name for name in DETECTORS if name != "consensus"]
    if not settings.weights or settings.weights.keys() - voters:
        raise UsageError(f"spindles.weights must name detectors among: {', '.join(voters)}.")
    detector = DETECTORS[settings.detector].tuned(settings)
    if detector.threshold >= detector.below:
        raise UsageError(
            f"spindles.threshold is a quantile or a share for {settings.detector}: give it below 1."
        )
    return detector
