"""Five real minutes from inside a scanner: python -m benchmarks.real_pulse DATA_DIR

There is no truth, so three things are measured: what stays locked to the heartbeat, what becomes of
waves that are added beforehand, and whether a short crop comes out as it does within the whole.
"""

import sys
import warnings
from pathlib import Path

import mne
import numpy as np

from benchmarks.common import mne_pulse, row, table
from benchmarks.scoring import band
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.residuals import beat_residual
from sleepbold.eeg.settings import EEGSettings
from sleepbold.simulate import cap, heart

BANDS = ((0.7, 4), (4, 8), (8, 11), (11, 16), (16, 30))


def ours(raw, method="joint"):
    return clean_eeg(raw, None, EEGSettings(reference="recorded", pulse={"method": method})).raw


def planted(times, frequency, size):
    """A burst of about a second, of ``size`` volts, every ten seconds."""
    since = times % 10 - 5
    return size * np.exp(-((since / 0.35) ** 2)) * np.sin(2 * np.pi * frequency * since)


def share_kept(clean, raw, wave):
    """How much of ``wave`` comes through, by its projection on the change that it makes."""
    changed = clean(raw.copy().apply_function(lambda samples: samples + wave, "eeg"))
    change = changed.get_data("eeg") - clean(raw).get_data("eeg")
    return float(np.mean(change @ wave) / (wave @ wave))


def methods(raw, beats):
    table("Method", "Beat-locked residual", "Spindles kept", "Slow waves kept")
    cleaners = {f"`{m}`": lambda raw, m=m: ours(raw, m) for m in ("joint", "obs", "aas", "none")}
    cleaners["MNE's PCA-OBS"] = lambda raw: mne_pulse(raw.copy().filter(0.1, 45), beats)
    waves = planted(raw.times, 13, 10e-6), planted(raw.times, 0.9, 60e-6)
    for name, clean in cleaners.items():
        residual = beat_residual(clean(raw).get_data("eeg").astype("f4") * 1e6, beats * 250)
        row(name, residual, *(share_kept(clean, raw, wave) for wave in waves))


def crops(raw):
    table("Crops, one every 3 s", "Median difference from the whole", "Largest", "Share over 0.4")
    whole = ours(raw).get_data("eeg")
    for seconds in (12, 24, 45, 140):
        differences = []
        for start in range(0, int(raw.times[-1]) - seconds, 3):
            crop = ours(raw.copy().crop(start, start + seconds)).get_data("eeg")
            same = whole[:, 250 * start :][:, : crop.shape[1]]
            differences.append(band(crop - same, (2, 20)).std() / band(same, (2, 20)).std())
        row(
            f"{seconds} s",
            np.median(differences),
            max(differences),
            np.mean(np.array(differences) > 0.4),
        )


def likeness(raw, beats):
    def describe(data, beats):
        samples = np.rint(250 * beats[3:-3]).astype(int)[:, None] + np.arange(180)
        sizes = [band(data, limits)[:, samples].mean(axis=1).std() for limits in BANDS]
        intervals = np.diff(beats)
        spread = np.array([intervals.std(), np.diff(intervals).std()]) / intervals.mean()
        return [*(sizes / np.linalg.norm(sizes)), *spread]

    def simulated(rng):
        beats = heart.simulate_beats(300, rng)
        sites = cap.positions(cap.CHANNELS)
        return describe(heart.simulate_pulse(beats, 75_000, sites, np.empty(0), rng), beats)

    table(
        "Mean beat",
        *(f"{low:g}–{high:g} Hz" for low, high in BANDS),
        "SD of intervals",
        "Of their steps",
    )
    row("Real", *describe(raw.get_data("eeg"), beats))
    row(
        "Simulated, mean of 10",
        *np.mean([simulated(np.random.default_rng(n)) for n in range(10)], axis=0),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    mne.set_log_level("error")
    recording = read_eeg(Path(sys.argv[1], "real-scanner-eeg/oset.vhdr")).load_data()
    peaks = clean_eeg(recording, None).heartbeats["onset"].to_numpy()
    methods(recording, peaks)
    likeness(recording, peaks)
    crops(recording)
