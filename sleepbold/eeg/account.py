"""Saying what cleaning has corrected, and what it has not."""

from collections.abc import Sequence
from typing import Any

from sleepbold.eeg.section import Section
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.markers import Scan
from sleepbold.errors import warn


def corrections_made(
    sections: Sequence[Section], scans: Sequence[Scan], settings: EEGSettings, has_ecg: bool
) -> dict[str, Any]:
    """Say what was corrected, and warn of what was not."""
    gradient = any(section.gradient_removed for section in sections)
    pulse = any(section.pulse_removed for section in sections)
    sources = sorted({section.beat_source for section in sections})
    if not scans:
        warn("No scan was found, so times count from the start of the recording.")
    elif not gradient and settings.gradient.method != "none":
        warn("There is no gradient artifact, as after an earlier correction, so none was removed.")
    if "EEG" in sources:
        warn(
            "With no usable ECG, the heartbeats were found in the EEG. Their intervals hold, but "
            "all may lie up to 0.1 s from the R peaks."
        )
    if settings.pulse.method != "none":
        if (gradient or has_ecg) and "nowhere" in sources:
            warn(
                "No heartbeats were found in the ECG or the EEG, so any pulse artifact remains. "
                "Check the recording, and eeg.ecg_channel."
            )
        elif not pulse:
            warn(
                "There is no pulse artifact, as outside the magnet or after an earlier correction."
            )
    return {
        "VolumesFrom": scans[0].label if scans else None,
        "Gradient": settings.gradient.method if gradient else None,
        "Pulse": settings.pulse.method if pulse else None,
        "HeartbeatsFrom": " and ".join(sources),
        "GradientWindow": min(filter(None, (part.window for part in sections)), default=None),
        "Loops": list(dict.fromkeys(name for section in sections for name in section.loops)),
        "PumpLines": sorted({line for section in sections for line in section.lines}),
    }
