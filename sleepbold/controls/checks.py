"""The controls of a run's EEG, put together. None of these raises: what breaks is undecided."""

from functools import partial

import mne
import numpy as np
import pandas as pd

from sleepbold.controls import locking, recall
from sleepbold.controls.detection import Detection
from sleepbold.controls.findings import Finding, attempt, controls_table, undecided
from sleepbold.controls.movements import SWING, EEGMovements, eeg_movements
from sleepbold.controls.settings import ControlSettings
from sleepbold.controls.survival import Cleaning, follow_added_events
from sleepbold.eeg.clean import CleanEEG, clean_eeg
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import collect_notes
from sleepbold.sleep.slow_waves import detect_slow_waves
from sleepbold.spindles.detect import find_spindles
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.types import Array

SURVIVAL = (recall.RECALL, *recall.AMPLITUDES.values())


def check_survival(
    clean: Cleaning,
    settings: EEGSettings,
    detection: Detection,
    waves: pd.DataFrame,
    minutes: float,
) -> list[Finding]:
    """Return the recall of added spindles, and the amplitude that they and slow waves keep."""

    def check() -> list[Finding]:
        fates = follow_added_events(partial(clean, settings=settings), detection, waves, minutes)
        findings = [
            recall.check_amplitude(fates.events[fates.events["trial_type"] == kind], kind)
            for kind in recall.AMPLITUDES
        ]
        if detection.settings.marks:
            return [*findings, undecided(recall.RECALL, "The spindles are marks, not detections.")]
        own = detection.spindles["amplitude"].to_numpy(dtype=float)
        return findings + recall.check_recall(fates.trials, own)

    return attempt(SURVIVAL, check)


def check_locking(
    detection: Detection, heartbeats: Array, tr: float | None, movements: Array
) -> list[Finding]:
    """Test the spindles against the heartbeats, the scanner and head ``movements`` (seconds)."""
    spindles = detection.spindles

    def check() -> list[Finding]:
        findings = [
            locking.check_heartbeat(spindles, heartbeats),
            locking.check_crowding(spindles, movements, detection.searched()),
        ]
        if not tr:
            scanner = ("volume_locking", "slice_locking")
            return findings + [undecided(name, "There was no scan.") for name in scanner]
        slices = locking.check_slices(detection.raw, spindles, tr)
        return [*findings, locking.check_volumes(spindles, tr), slices]

    return attempt(locking.LOCKING, check)


def movement_times(moved: EEGMovements) -> Array:
    """Return the seconds of the movements that sleep itself cannot mimic, as K-complexes can."""
    return moved.events.loc[moved.events["kind"] != SWING, "onset"].to_numpy()


def check_eeg(
    raw: mne.io.BaseRaw,
    tr: float | None,
    cleaned: CleanEEG,
    hypnogram: pd.DataFrame | None = None,
    *,
    eeg: EEGSettings | None = None,
    spindles: SpindleSettings | None = None,
    examples: Array | None = None,
    settings: ControlSettings | None = None,
    clean: Cleaning | None = None,
) -> pd.DataFrame:
    """Run the controls that need no BOLD, and return the rows of ``desc-controls``.

    Parameters
    ----------
    raw, tr, eeg
        What `clean_eeg` was given.
    cleaned
        What it returned.
    hypnogram
        On the clock of ``cleaned``. Without one, the whole recording is searched.
    spindles, examples
        How spindles are sought, as in `detect_spindles`.
    clean
        If `clean_eeg` was given more than that: a `functools.partial` of it with the rest.
    """
    eeg, spindles = eeg or EEGSettings(), spindles or SpindleSettings()
    clean = clean or partial(clean_eeg, raw, tr)
    beats = cleaned.heartbeats["onset"].to_numpy(dtype=float)
    corrected = beats if cleaned.corrections["Pulse"] else None
    with collect_notes():
        found = find_spindles(cleaned.raw, hypnogram, spindles, corrected, examples).merged
        waves = detect_slow_waves(cleaned.raw, hypnogram).merged
    detection = Detection(cleaned.raw, hypnogram, found, spindles, corrected, examples)
    minutes = (settings or ControlSettings()).minutes

    def against_artifacts() -> list[Finding]:
        duration, good = cleaned.raw.times[-1], good_eeg(cleaned.raw)
        moved = eeg_movements(
            raw, cleaned.start, duration, cleaned.tr, good, pauses=cleaned.pauses, gaps=cleaned.gaps
        )
        return check_locking(detection, beats, cleaned.tr, np.sort(movement_times(moved)))

    findings = check_survival(clean, eeg, detection, waves, minutes)
    return controls_table(findings + attempt(locking.LOCKING, against_artifacts))
