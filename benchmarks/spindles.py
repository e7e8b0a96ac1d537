"""Spindle detection: python -m benchmarks.spindles DATA_DIR [PYTHON_WITH_WONAMBI]

Wonambi 7.17 needs an environment of its own: pip install wonambi 'scipy<1.13' 'numpy<2'.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import yasa

from benchmarks import dreams
from benchmarks.common import row, table
from sleepbold.signals import resample
from sleepbold.spindles.detect import detect_spindles
from sleepbold.spindles.detectors import DETECTORS, default
from sleepbold.spindles.settings import SpindleSettings

THRESHOLDS = (5.5, 6.25, 7, 7.75, 8.5)
WONAMBI = {
    "fasst": "FASST2",
    "molle": "Moelle2011",
    "nir": "Nir2011",
    "wamsley": "Wamsley2012",
    "ferrarelli": "Ferrarelli2007",
    "ray": "Ray2015",
    "a7": "Lacourse2018",
    "rms": "Martin2013",
}


def counts(excerpts, cleaned=None, **settings):
    settings = SpindleSettings(channels=("C3",), **settings)
    if cleaned is None:
        return [
            x.counts(detect_spindles(x.raw, x.hypnogram, settings, examples=x.examples))
            for x in excerpts
        ]
    return [
        x.counts(
            detect_spindles(
                c.raw, x.hypnogram, settings, heartbeats=c.heartbeats["onset"], examples=x.examples
            )
        )
        for x, c in zip(itertools.cycle(excerpts), cleaned)
    ]


def wonambi(python, method, excerpts):
    """Wonambi is given N2 and N3 joined together, as its own interface does."""
    found = []
    for excerpt in excerpts:
        eeg = resample(excerpt.eeg, excerpt.sfreq, 100)
        asleep = np.repeat(np.isin(excerpt.stages, ("N2", "N3")), 500)[: len(eeg)]
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, np.array([np.arange(len(eeg)) / 100, eeg])[:, asleep])
            command = [
                python,
                Path(__file__).with_name("wonambi_peer.py"),
                method,
                file.name,
                "100",
            ]
            spans = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
        found.append(excerpt.counts(np.reshape(spans, (-1, 2))))
    return dreams.pooled_f1(found)


def leave_one_out(excerpts):
    """Choose all that was tuned on three excerpts, and score the fourth."""
    results = []
    for window, low, weight, edge in itertools.product(
        (0.3, 0.5), (1.5, 2, 3, 4.5), (0.5, 2 / 3, 0.75), (0.45, 0.55)
    ):
        with mock.patch.multiple(
            default, WINDOW=window, BROAD=(low, 22), SHARE_WEIGHT=weight, EDGE=edge
        ):
            results += [counts(excerpts, threshold=value) for value in THRESHOLDS]
    return held_out(results), len(results)


def held_out(results):
    chosen = [
        max(results, key=lambda r: dreams.pooled_f1(np.delete(r, out, axis=0)))[out]
        for out in range(len(results[0]))
    ]
    return dreams.pooled_f1(chosen)


def speed(data):
    eeg, _ = dreams.sleep_segment(data)
    night = np.resize(eeg, 8 * 3600 * 100)
    names = ["Fz", "Cz", "Pz", "F3", "C3", "C4"]
    noise = np.random.default_rng(0).normal(0, 1, (6, len(night)))
    table("8 h × 6 channels; best of 3", "sleepbold (s)", "YASA (s)", "YASA / sleepbold")
    for sfreq in (100, 250):
        samples = np.array([resample(night + own, 100, sfreq) for own in noise], dtype=float)
        raw = mne.io.RawArray(samples * 1e-6, mne.create_info(names, sfreq, "eeg"))
        hypnogram = pd.DataFrame({"onset": [0], "duration": [8 * 3600], "stage": ["N2"]})
        seconds = []
        for _ in range(3):
            start = time.perf_counter()
            detect_spindles(raw, hypnogram)
            middle = time.perf_counter()
            yasa.spindles_detect(raw, freq_sp=(11, 16), verbose="error")
            seconds.append((middle - start, time.perf_counter() - middle))
        ours, theirs = np.min(seconds, axis=0)
        row(f"{sfreq} Hz", f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}")


def timed(function, *arguments, **options):
    """A call's result, and the processor's seconds."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def main(data, python=None):
    excerpts = dreams.load(data)
    cap, single = (
        [dreams.through_scanner(x, seed, n) for seed in (1, 2) for x in excerpts] for n in (21, 1)
    )
    yasa.spindles_detect(excerpts[0].raw, verbose="error")  # compiles its kernels
    yardstick = timed(
        lambda: [
            yasa.spindles_detect(x.raw.resample(100), freq_sp=(11, 16), verbose="error")
            for x in excerpts
        ]
    )[1]
    table(
        "Detector",
        "F1",
        "Scanner, 21 channels",
        "1 channel",
        "Wonambi",
        "s per night",
        "Time / YASA's",
    )
    for name in DETECTORS:
        peer = wonambi(python, WONAMBI[name], excerpts) if python and name in WONAMBI else ""
        scanned = [dreams.pooled_f1(counts(excerpts, c, detector=name)) for c in (cap, single)]
        clean, seconds = timed(counts, excerpts, detector=name)
        row(
            f"`{name}`",
            dreams.pooled_f1(clean),
            *scanned,
            peer,
            f"{4 * seconds:.1f}",
            f"{seconds / yardstick:.2g}",
        )
    print(
        "\n`default`, leaving one excerpt out: F1 {:.3f} over {} candidates".format(
            *leave_one_out(excerpts)
        )
    )
    alone = held_out([counts(excerpts, threshold=value) for value in THRESHOLDS])
    print(f"The same for the threshold alone: F1 {alone:.3f}")
    speed(data)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    main(Path(sys.argv[1]), *sys.argv[2:])
