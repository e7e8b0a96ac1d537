"""What it costs and gains to ask two channels to agree: python -m benchmarks.local_spindles DATA"""

import sys
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import linalg, ndimage

from benchmarks import dreams
from benchmarks.common import row, table
from benchmarks.scoring import band, count_matches, spans_of
from sleepbold.eeg.clean import clean_eeg
from sleepbold.events import covered, stretches
from sleepbold.signals import resample
from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, TAIL, record_in_scanner
from sleepbold.simulate.scanner import Scanner
from sleepbold.simulate.sleep import Spindling, simulate_sleep
from sleepbold.spindles.detect import detect_spindles
from sleepbold.spindles.search import USUAL_CHANNELS
from sleepbold.spindles.settings import SpindleSettings

SECONDS = 600


@dataclass(frozen=True)
class Case:
    raw: mne.io.BaseRaw
    truth: np.ndarray
    beats: np.ndarray | None = None

    def counts(self, **settings):
        """Matches, detections and true spindles."""
        found = detect_spindles(
            self.raw, None, SpindleSettings(**settings), heartbeats=self.beats, threads=1
        )
        return count_matches(spans_of(found), self.truth), len(found), len(self.truth)


def _raw(microvolts, names, sfreq):
    kinds = ["ecg" if name == "ECG" else "eeg" for name in names]
    info = mne.create_info(list(names), sfreq, kinds)
    return mne.io.RawArray(microvolts * 1e-6, info, verbose="error")


def _sleep(names, local, seconds, rng):
    """N2 with spindles of all sizes, of which one channel finds about as many as in DREAMS."""
    hypnogram = pd.DataFrame({"onset": [0.0], "duration": seconds, "stage": "N2"})
    return simulate_sleep(hypnogram, seconds, cap.positions(names), rng, Spindling(36, 0.35, local))


def simulated(local, seed):
    sleep = _sleep((*USUAL_CHANNELS, "TP9", "TP10"), local, SECONDS, np.random.default_rng(seed))
    eeg = sleep.data[:-2] - sleep.data[-2:].mean(axis=0)
    return Case(_raw(eeg, USUAL_CHANNELS, 250), spans_of(sleep.spindles))


def scanned(local, seed):
    """With the scanner's artifacts and six movements added, and then corrected."""
    rng, scanner = np.random.default_rng(seed), Scanner(sfreq=1000.0)
    names = (*cap.CHANNELS, cap.REFERENCE)
    sleep, moved = _sleep(names, local, LEAD + SECONDS + TAIL, rng), np.sort(rng.uniform(0, 600, 6))
    made = record_in_scanner(sleep.data, cap.positions(names), scanner, SECONDS // 2, moved, rng)
    raw = _raw(made.data, (*cap.CHANNELS, "ECG"), scanner.sfreq)
    clean = clean_eeg(raw, scanner.tr, markers={"R128": made.markers / scanner.sfreq})
    truth = spans_of(sleep.spindles) - LEAD
    truth = truth[(truth[:, 0] > 0) & (truth[:, 1] < SECONDS)]
    return Case(clean.raw, truth, clean.heartbeats["onset"].to_numpy())


def spread_out(excerpt, local, seed):
    """An excerpt's own marked spindles over its own N2 and N3; only the topography is simulated.

    Each channel's background mixes shifted copies of what the marked spindles leave.
    """
    rng, eeg = np.random.default_rng(seed), resample(excerpt.eeg, excerpt.sfreq, 100)
    times = np.arange(len(eeg)) / 100
    kept = np.repeat(np.isin(excerpt.stages, ("N2", "N3")), 500) & (times < dreams.SCORED_UNTIL)
    marked = covered(excerpt.marks, times)
    taper = ndimage.uniform_filter1d(ndimage.binary_dilation(marked, iterations=10) * 1.0, 20)
    spindles = band(eeg, (10.5, 16), 100) * taper
    rest, spindles, spans = (eeg - spindles)[kept], spindles[kept], stretches(marked[kept])
    sites = cap.positions(USUAL_CHANNELS)
    copies = [np.roll(rest, len(rest) * (n + 1) // 8) for n in range(len(sites))]
    data = linalg.sqrtm(cap.patch(sites, sites, 0.85)) @ copies
    for start, stop in spans:
        reach, part = (
            Spindling(local=local).reach(sites, rng.uniform() < 0.6, rng),
            slice(max(0, start - 20), stop + 20),
        )
        data[:, part] += np.outer(reach / reach.max(), spindles[part])
    return Case(_raw(data, USUAL_CHANNELS, 100), spans / 100)


RULES = {
    "Default": {},
    "Always two channels": {"min_channels": 2},
    "Any channel": {"min_channels": 1},
    "Any channel, threshold 8": {"min_channels": 1, "threshold": 8},
}


def main(data):
    excerpts, seeds = dreams.load(data), range(10, 14)  # not those that the rule was chosen on
    kinds = {
        "Simulated": lambda local: [simulated(local, seed) for seed in seeds],
        "Simulated, after the scanner": lambda local: [scanned(local, seed) for seed in seeds[:2]],
        "DREAMS, spread out": lambda local: list(map(spread_out, excerpts, [local] * 4, seeds)),
    }
    table("F1 (recall, precision)", "Local", *RULES)
    for name, make in kinds.items():
        for local in (0, 0.5, 1):
            cases, cells = make(local), []
            for settings in RULES.values():
                counts = [case.counts(**settings) for case in cases]
                hits, found, true = np.sum(counts, axis=0)
                cells.append(
                    f"{dreams.pooled_f1(counts):.2f} ({hits / true:.2f}, {hits / found:.2f})"
                )
            row(name, f"{local:.0%}", *cells)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
