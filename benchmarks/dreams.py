"""The DREAMS excerpts (Devuyst, Dutoit and Kerkhofs), with their experts' marks."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from benchmarks.scoring import count_matches, spans_of
from sleepbold.eeg.clean import clean_eeg
from sleepbold.signals import resample
from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, TAIL, record_in_scanner
from sleepbold.simulate.scanner import Scanner
from sleepbold.simulate.sleep import simulate_sleep

RATES = {1: 100, 3: 50, 5: 200, 7: 200}
STAGES = np.array(["N3", "N3", "N2", "N1", "R", "W", "n/a"])
SCORED_UNTIL = 1000  # seconds; the first expert stopped there


@dataclass(frozen=True)
class Excerpt:
    number: int
    eeg: np.ndarray
    sfreq: float
    stages: np.ndarray
    """One per 5 s."""
    marks: np.ndarray
    """The union of the experts' marks."""

    @property
    def raw(self):
        return mne.io.RawArray(
            self.eeg[None] * 1e-6, mne.create_info(["C3"], self.sfreq, "eeg"), verbose="error"
        )

    @property
    def hypnogram(self):
        return pd.DataFrame(
            {"onset": 5.0 * np.arange(len(self.stages)), "duration": 5.0, "stage": self.stages}
        )

    @property
    def examples(self):
        """Marks after the scored time, for a detector to learn from."""
        return self.marks[self.marks[:, 0] > SCORED_UNTIL]

    def counted(self, spans):
        middle = spans.mean(axis=1)
        stage = self.stages[np.minimum(middle // 5, len(self.stages) - 1).astype(int)]
        return spans[(middle < SCORED_UNTIL) & np.isin(stage, ("N2", "N3"))]

    def counts(self, found):
        """Matches, detections and marks, for spans or an events table."""
        found = self.counted(spans_of(found) if isinstance(found, pd.DataFrame) else found)
        marks = self.counted(self.marks)
        return np.array([count_matches(found, marks), len(found), len(marks)])


def pooled_f1(counts):
    hits, found, marked = np.sum(counts, axis=0)
    return float(2 * hits / (found + marked))


def load(data):
    folder, excerpts = data / "dreams", []
    for number, sfreq in RATES.items():
        files = folder.glob(f"Visual_scoring?_excerpt{number}.txt")
        marks = np.vstack([np.loadtxt(path, skiprows=1, ndmin=2).cumsum(axis=1) for path in files])
        union = []
        for start, stop in marks[np.argsort(marks[:, 0])]:
            if union and start <= union[-1][1]:
                union[-1][1] = max(union[-1][1], stop)
            else:
                union.append([start, stop])
        eeg, codes = (
            np.loadtxt(folder / f"{name}{number}.txt", skiprows=1)
            for name in ("excerpt", "Hypnogram_excerpt")
        )
        excerpts.append(
            Excerpt(number, eeg, sfreq, STAGES[codes.astype(int).clip(-1, 6)], np.array(union))
        )
    return excerpts


def through_scanner(excerpt, seed, channels=21):
    """Add simulated scanner artifacts to an excerpt, and return what `clean_eeg` makes of it.

    With the whole cap, C3 against the mastoids is the excerpt, which spreads over the scalp as
    real EEG does; the rest is simulated. With one channel, the cleaning sees C3 and the ECG only.
    """
    rng, scanner = np.random.default_rng([seed, excerpt.number]), Scanner(sfreq=2000.0)
    names = [*cap.CHANNELS, cap.REFERENCE]
    sites, volumes = cap.positions(tuple(names)), len(excerpt.stages) * 5 // 2
    real = np.pad(
        resample(excerpt.eeg, excerpt.sfreq, 250), (int(LEAD * 250), int(TAIL * 250)), "symmetric"
    )
    shifted = excerpt.hypnogram.assign(onset=excerpt.hypnogram["onset"] + LEAD)
    eeg = simulate_sleep(shifted, len(real) / 250, sites, rng).data
    c3 = np.isin(names, "C3") - np.isin(names, ("TP9", "TP10")) / 2
    spread = cap.patch(sites, sites[names.index("C3")], 1.0)
    eeg += np.outer(spread / (c3 @ spread), real - c3 @ eeg)
    recording = record_in_scanner(
        eeg, sites, scanner, volumes, np.sort(rng.uniform(0, 1800, 6)), rng
    )
    data, names = recording.data, names[:-1]
    if channels == 1:
        data, names = np.array([c3[:-1] @ data[:-1], data[-1]]), ["C3"]
    info = mne.create_info([*names, "ECG"], scanner.sfreq, ["eeg"] * len(names) + ["ecg"])
    raw = mne.io.RawArray(data * 1e-6, info, verbose="error")
    return clean_eeg(raw, scanner.tr, markers={"R128": recording.markers / scanner.sfreq})


def sleep_segment(data):
    """84 minutes of one real channel at 100 Hz (Prerau Lab), and its stage in each 30 s."""
    eeg = np.loadtxt(data / "sleep-segment/segment_data.csv")
    changes = pd.read_csv(data / "sleep-segment/segment_stages.csv")
    rows = np.searchsorted(changes["Time"], 30 * np.arange(len(eeg) // 3000) + 15) - 1
    return eeg[: 3000 * len(rows)], STAGES[changes["Stage"].to_numpy()[rows]]
