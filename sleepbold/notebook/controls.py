"""A run's controls."""

from functools import partial

import mne
import numpy as np
import pandas as pd

from sleepbold.controls import checks
from sleepbold.controls.findings import Finding, controls_table, undecided, warn_of_failures
from sleepbold.controls.lag import check_lag
from sleepbold.controls.model import REGIONS, SHAM, RunModel, check_detectable, check_sham
from sleepbold.controls.movements import bold_movements, eeg_movements
from sleepbold.controls.survival import Detection
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import good_eeg
from sleepbold.errors import UsageError, collect_notes
from sleepbold.fmri.first_level.model import build_model
from sleepbold.notebook.maps import model_inputs
from sleepbold.notebook.runs import SleepRun


def check_run(run: SleepRun, recording: mne.io.BaseRaw | None = None) -> pd.DataFrame:
    """Check a run on its own data: sham spindles, the clocks, and spindles that are artifact.

    Parameters
    ----------
    run
        From `open_run`.
    recording
        The raw EEG, if ``run`` was opened with what `clean_eeg` made of it under ``run.settings``.
        It is cleaned once more with events added. Without it there are no rows on those, nor
        ``lag_volumes``.

    Returns
    -------
    pandas.DataFrame
        ``control value low high verdict note``, as in the command's ``desc-controls``. Values are
        shares and ratios, not per cent.
    """
    cleaned, tr, displacement = run.cleaned, run.timing.tr, run.confounds.displacement
    if recording is not None and cleaned is None:
        raise UsageError("To check the cleaning, give open_run what clean_eeg returned.")
    corrected = run.heartbeats if not cleaned or cleaned.corrections["Pulse"] else None
    detection = Detection(run.eeg, run.hypnogram, run.spindles, run.settings.spindles, corrected)
    findings = _of_the_model(run, detection)
    moves = [bold_movements(displacement)["volume"].to_numpy() * tr]
    if recording is not None and cleaned:
        place = recording, cleaned.start, run.eeg.n_times / run.eeg.info["sfreq"], tr
        moved = eeg_movements(*place, good_eeg(run.eeg), pauses=cleaned.pauses, gaps=cleaned.gaps)
        moves.append(checks.movement_times(moved))
        findings.append(check_lag(moved, displacement, tr, cleaned.first_volume or 0))
        findings += _of_the_cleaning(run, recording, detection)
    findings += checks.check_locking(detection, run.heartbeats, tr, np.concatenate(moves))
    warn_of_failures(table := controls_table(findings))
    return table


def _of_the_model(run: SleepRun, detection: Detection) -> list[Finding]:
    with collect_notes():  # `first_level` gives them
        model = build_model(model_inputs(run, run.settings.glm), run.settings.glm)
    if (rows := model.contrasts.weights.get("spindles")) is None:
        names = SHAM, *(f"detectable_{region}" for region in REGIONS)
        return [
            undecided(name, "The run has too few spindles for a map of them.") for name in names
        ]
    fitted = RunModel(model.design, run.timing, model.censored, model.stages)
    sham = check_sham(run.series, fitted, run.spindles, run.hypnogram, detection.searched())
    return [sham, *check_detectable(run.series, fitted, rows[0])]


def _of_the_cleaning(
    run: SleepRun, recording: mne.io.BaseRaw, detection: Detection
) -> list[Finding]:
    settings = run.settings
    again = partial(
        clean_eeg, recording, run.stated_tr, settings=settings.eeg, n_volumes=run.timing.count
    )
    return checks.check_survival(
        again, settings.eeg, detection, run.slow_waves, settings.controls.minutes
    )
