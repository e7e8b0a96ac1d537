"""The table of detectors."""

from sleepbold.errors import UsageError
from sleepbold.spindles.detectors import a7, amplitude, consensus, default, ray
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
    if settings.detector in ("fasst", "rms") and detector.threshold >= 1:
        raise UsageError(
            f"spindles.threshold is a quantile for {settings.detector}: give it below 1."
        )
    return detector
