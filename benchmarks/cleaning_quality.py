"""The error of the cleaned EEG: python -m benchmarks.cleaning_quality [DATA_DIR]"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np

from benchmarks import scoring
from benchmarks.common import mne_gradient, mne_pulse, row, table
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.pulse.methods import PULSE_METHODS
from sleepbold.eeg.settings import EEGSettings
from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, record_in_scanner
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.run import descent, simulate_run
from sleepbold.simulate.scanner import Scanner

SCORED = list(scoring.SCORED_CHANNELS)
SEEDS = (101, 102, 103)
SCANNERS = {
    "TR 2 s, 17 slices/s": ({}, {}),
    "13 slices/s, no gap, −40 ppm": ({"excitations": 26, "gap": 0, "clock_ppm": -40}, {}),
    "Multiband, TR 0.8012 s": ({"tr": 0.8012, "excitations": 9, "gap": 0.03, "size": 2000}, {}),
    "TR 3 s with a 0.6 s gap, synchronised": (
        {"tr": 3, "excitations": 40, "gap": 0.6, "clock_ppm": 0},
        {},
    ),
    "1 kHz, 80 ppm, noisy ECG, pulse 20 µV": (
        {"tr": 2.5, "excitations": 41, "sfreq": 1000, "clock_ppm": 80},
        {"pulse": {"size": 20, "sources": 3}, "ecg": {"t_wave": 2, "noise": 0.1}},
    ),
    "64 channels": ({"sfreq": 2000}, {"extra_channels": 43}),
    "Pulse 50 µV from 8 sources": ({}, {"pulse": {"size": 50, "sources": 8}}),
    "A movement a minute, pulse 1.6× as variable": (
        {},
        {"movements_per_minute": 1, "pulse": {"variability": 1.6}},
    ),
    "The gradient drifts by 1% in seconds": ({"drift": 0.01}, {}),
    "Rough": ({"sfreq": 2000}, {"rough": Roughness()}),
    "Rough, with four loops": ({"sfreq": 2000}, {"rough": Roughness(loops=4)}),
}


def as_raw(recording, scanner, scalp):
    loops = [f"CWL{number}" for number in range(1, len(recording.data) - len(scalp))]
    kinds = ["eeg"] * len(scalp) + ["misc"] * len(loops) + ["ecg"]
    info = mne.create_info([*scalp, *loops, "ECG"], scanner.sfreq, kinds)
    raw = mne.io.RawArray(recording.data * 1e-6, info)
    return raw.set_annotations(mne.Annotations(recording.markers / scanner.sfreq, 0, "R128"))


def simulated(scanner, options, seed):
    run = simulate_run(descent(900), scanner, np.random.default_rng(seed), **options)
    extra = [f"E{number}" for number in range(options.get("extra_channels", 0))]
    raw = as_raw(run.recording, scanner, [*cap.CHANNELS, *extra])
    return raw, run, run.eeg[[cap.CHANNELS.index(name) for name in SCORED]]


def peer_error(raw, beats, truth):
    """The error of MNE's chain with the delay that the truth shows to be best."""
    # MNE leaves the volumes at either end uncorrected, so they are not held against it.
    inner, errors = slice(50 * 250, truth.shape[1] - 50 * 250), []
    corrected = mne_gradient(raw.copy().pick([*SCORED, "TP9", "TP10"]).load_data(), (15, 15))
    for delay in (0.21, 0.3, 0.4):
        cleaned = mne_pulse(corrected, beats + LEAD, delay).set_eeg_reference(["TP9", "TP10"])
        cleaned = cleaned.get_data(SCORED, tmin=LEAD) * 1e6
        errors.append(scoring.eeg_error(cleaned[:, inner], truth[:, inner]))
    return min(errors, key=sum)


def pair(values):
    return "{:.2f} / {:.2f}".format(*values)


def over_scanners():
    table(
        "Simulated, 15 min; mean of 3",
        "Error",
        "Worst",
        "MNE, first seed",
        "Beat F1",
        "Spindles",
        "Slow waves",
    )
    for name, (sequence, options) in SCANNERS.items():
        scanner, rows = Scanner(**sequence), []
        for seed in SEEDS:
            # The last two are one scanner, with and without loops.
            raw, run, truth = simulated(
                scanner, options, [seed, min(9, list(SCANNERS).index(name))]
            )
            result = clean_eeg(raw, scanner.tr)
            cleaned = result.raw.get_data(SCORED) * 1e6
            beats = scoring.beat_f1(
                result.heartbeats["onset"], run.recording.beats, cleaned.shape[1] / 250
            )
            kept = [
                scoring.amplitude_kept(cleaned, truth, scoring.spans_of(events), band)
                for events, band in ((run.spindles, scoring.SIGMA), (run.slow_waves, (0.3, 4)))
            ]
            if seed == SEEDS[0]:  # it takes ten times as long
                peer = peer_error(raw, run.recording.beats, truth)
            rows.append(
                [
                    *scoring.eeg_error(cleaned, truth),
                    *peer,
                    beats,
                    *kept,
                ]
            )
        mean = np.mean(rows, axis=0)
        row(name, pair(mean[:2]), pair(np.max(rows, axis=0)[:2]), pair(mean[2:4]), *mean[4:])


def over_methods(data):
    truth = np.load(data / "sample-study/truth/sub-01.npz")
    eeg = truth["eeg"][[list(truth["channels"]).index(name) for name in SCORED]]
    raw = read_eeg(next(data.glob("sample-study/bids/sub-01/eeg/*.vhdr")))
    table("Sample study, 4 min", "Error", "Beat F1", "Spindles", "Beat-locked residual")
    for method in (*PULSE_METHODS, "none"):
        result = clean_eeg(raw, 2.1, EEGSettings(pulse={"method": method}))
        cleaned = result.raw.get_data(SCORED) * 1e6
        row(
            f"`{method}`",
            pair(scoring.eeg_error(cleaned, eeg)),
            scoring.beat_f1(result.heartbeats["onset"], truth["beats"], 241.5),
            scoring.amplitude_kept(cleaned, eeg, truth["spindles"], scoring.SIGMA),
            result.quality.beat_residual,
        )
    row("MNE", pair(peer_error(raw, truth["beats"], eeg)), "given", "", "")


def rough_over_real_eeg(data):
    """The sample study's real sleep EEG, which is weaker than ours, in the rough scanner."""
    truth = np.load(data / "sample-study/truth/sub-01.npz")
    rows = {name: truth["eeg"][row] for row, name in enumerate(truth["channels"])}
    rows[cap.REFERENCE] = (rows["Fz"] + rows["Cz"]) / 2
    sites, scanner = (*cap.CHANNELS, cap.REFERENCE), Scanner(tr=2.1, clock_ppm=0, sfreq=2000)
    eeg = np.pad([rows[name] for name in sites], [(0, 0), (round(250 * LEAD), 1000)], "reflect")
    scored = np.array([rows[name] for name in SCORED])
    table("Real EEG in the rough scanner, 4 min; mean of 6", "Error", "Worst", "Spindles")
    for loops in (0, 4):
        results = []
        for rng in map(np.random.default_rng, range(201, 207)):
            options = {"movements": rng.uniform(20, 220, 1), "rough": Roughness(loops=loops)}
            made = record_in_scanner(eeg, cap.positions(sites), scanner, 115, rng=rng, **options)
            cleaned = clean_eeg(as_raw(made, scanner, cap.CHANNELS), 2.1).raw.get_data(SCORED) * 1e6
            kept = scoring.amplitude_kept(cleaned, scored, truth["spindles"], scoring.SIGMA)
            results.append([*scoring.eeg_error(cleaned, scored), kept])
        mean = np.mean(results, axis=0)
        row(f"{loops} loops", pair(mean[:2]), pair(np.max(results, axis=0)[:2]), mean[2])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    if len(sys.argv) > 1:
        over_methods(Path(sys.argv[1]))
        rough_over_real_eeg(Path(sys.argv[1]))
    over_scanners()
