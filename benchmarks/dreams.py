"""The DREAMS excerpts (Devuyst, Dutoit and Kerkhofs), with their experts' marks."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from benchmarks.scoring import count_matches, spans_of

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
        return mne.io.RawArray(self.eeg[None] * 1e-6, mne.create_info(["C3"], self.sfreq, "eeg"), verbose="error")

    @property
    def hypnogram(self):
        return pd.DataFrame({"onset": 5.0 * np.arange(len(self.stages)), "duration": 5.0, "stage": self.stages})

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
        eeg, codes = (np.loadtxt(folder / f"{name}{number}.txt", skiprows=1) for name in ("excerpt", "Hypnogram_excerpt"))
        excerpts.append(Excerpt(number, eeg, sfreq, STAGES[codes.astype(int).clip(-1, 6)], np.array(union)))
    return excerpts
