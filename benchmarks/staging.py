"""Staging against plain YASA: python -m benchmarks.staging DATA_DIR"""

import sys
import warnings
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import yasa
from sklearn.metrics import cohen_kappa_score

from benchmarks import dreams
from benchmarks.common import row, table
from sleepbold.signals import resample
from sleepbold.sleep import waking
from sleepbold.sleep.staging import stage_sleep


def recording(eeg):
    return mne.io.RawArray(
        eeg[None].astype(float) * 1e-6, mne.create_info(["C3"], 100, "eeg"), verbose="error"
    )


def plain_yasa(raw):
    stages = yasa.SleepStaging(raw, "C3").predict().hypno
    return [{"WAKE": "W", "REM": "R"}.get(stage, stage) for stage in stages]


def people(data):
    """Return each recording at 100 Hz with its human stages in 30 s epochs; the segment last."""
    found = [
        (
            resample(x.eeg, x.sfreq, 100),
            np.array([pd.Series(epoch).mode()[0] for epoch in x.stages.reshape(-1, 6)]),
        )
        for x in dreams.load(data)
    ]
    return [*found, dreams.sleep_segment(data)]


def mostly_awake(eeg, stages, seed=0):
    """Splice 12 minutes drawn from a recording's waking epochs, and its first 3 minutes of N2."""
    drawn = np.random.default_rng(seed).choice(np.flatnonzero(stages == "W"), 24)
    order = np.r_[drawn, np.flatnonzero(stages == "N2")[:6]]
    return eeg.reshape(-1, 3000)[order].ravel(), stages[order]


def cases(data):
    """Yield each case's name, its people's runs, and the human stages."""
    *excerpts, (eeg, stages) = people(data)
    runs = [recording(eeg[start : start + 90_000]) for start in range(0, len(eeg), 90_000)]
    awake = [mostly_awake(*own) for own in excerpts if np.sum(own[1] == "W") > 5]
    for name, own in (("DREAMS, four excerpts", excerpts), ("Spliced to be mostly awake", awake)):
        yield name, [[recording(x)] for x, _ in own], np.concatenate([truth for _, truth in own])
    yield "Sleep segment, whole", [[recording(eeg)]], stages
    yield "In 15-minute runs, staged together", [runs], stages
    yield "In 15-minute runs, each alone", [[run] for run in runs], stages


def staged(sessions, truth):
    """Return sleepbold's ``stage`` and ``confidence`` beside the ``human`` stage."""
    tables = [found for runs in sessions for found in stage_sleep(runs)]
    return pd.concat(tables, ignore_index=True).assign(human=truth)


def scores(human, found):
    """Return κ, and the waking epochs that are found, that are called N2, and that are false."""
    human, found = np.asarray(human), np.asarray(found)
    awake = human == "W"
    counts = (found[awake] == "W", found[awake] == "N2", found[~awake] == "W")
    return cohen_kappa_score(human, found), *(int(own.sum()) for own in counts)


def main(data):
    every, ours = list(cases(data)), {}
    table("Case", "Stager", "κ", "W", "found", "called N2", "False W")
    for name, sessions, truth in every:
        ours[name] = own = staged(sessions, truth)
        theirs = np.concatenate([plain_yasa(raw) for runs in sessions for raw in runs])
        sure = own[own["confidence"] >= 0.5]
        for stager, human, found in (
            ("sleepbold", truth, own["stage"]),
            ("at a confidence of 0.5", sure["human"], sure["stage"]),
            ("YASA", truth, theirs),
        ):
            kappa, *counts = scores(human, found)
            row(name, stager, f"{kappa:.2f}", int(np.sum(human == "W")), *counts)
    both = pd.concat([ours[every[0][0]], ours[every[2][0]]])
    table("Confidence", "Epochs", "Mean confidence", "Right")
    for band, own in both.groupby(pd.cut(both["confidence"], [0, 0.5, 0.7, 0.9, 1]), observed=True):
        right = np.mean(own["stage"] == own["human"])
        row(band, len(own), f"{own['confidence'].mean():.2f}", f"{right:.2f}")
    table("DREAMS, with one limit changed", "κ", "W found", "called N2", "False W")
    for name in ("ALPHA_ABOVE", "MUSCLE_ABOVE", "ODDS"):
        for factor in (2 / 3, 1.5):
            with mock.patch.object(waking, name, factor * getattr(waking, name)):
                kappa, *counts = scores(every[0][2], staged(*every[0][1:])["stage"])
            row(f"{name} × {factor:.2f}", f"{kappa:.2f}", *counts)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
