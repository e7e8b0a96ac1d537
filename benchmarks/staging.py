"""Staging against plain YASA: python -m benchmarks.staging DATA_DIR"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import yasa
from sklearn.metrics import cohen_kappa_score

from benchmarks import dreams
from benchmarks.common import row, table
from sleepbold.signals import resample
from sleepbold.sleep.staging import stage_sleep


def recording(eeg):
    return mne.io.RawArray(
        eeg[None].astype(float) * 1e-6, mne.create_info(["C3"], 100, "eeg"), verbose="error"
    )


def plain_yasa(raw):
    stages = yasa.SleepStaging(raw, "C3").predict().hypno
    return [{"WAKE": "W", "REM": "R"}.get(stage, stage) for stage in stages]


def kappas(data):
    """Yield each case with Cohen's κ of sleepbold and of YASA, over 30 s epochs."""
    excerpts = dreams.load(data)
    scored = [pd.Series(epoch).mode()[0] for x in excerpts for epoch in x.stages.reshape(-1, 6)]
    eeg, stages = dreams.sleep_segment(data)
    runs = [recording(eeg[start : start + 90_000]) for start in range(0, len(eeg), 90_000)]
    for name, people, truth in (
        (
            "DREAMS, four excerpts",
            [[recording(resample(x.eeg, x.sfreq, 100))] for x in excerpts],
            scored,
        ),
        ("Sleep segment, whole", [[recording(eeg)]], stages),
        ("In 15-minute runs, staged together", [runs], stages),
        ("In 15-minute runs, each alone", [[run] for run in runs], stages),
    ):
        ours = np.concatenate(
            [found["stage"] for person in people for found in stage_sleep(person)]
        )
        theirs = np.concatenate([plain_yasa(raw) for person in people for raw in person])
        yield name, cohen_kappa_score(truth, ours), cohen_kappa_score(truth, theirs)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table("Cohen's κ", "sleepbold", "YASA")
    for name, *values in kappas(Path(sys.argv[1])):
        row(name, *(f"{value:.2f}" for value in values))
