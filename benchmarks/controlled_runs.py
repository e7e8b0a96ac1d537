"""Short simulated runs of few channels, with their truth, for the controls' benchmark and tests."""

from dataclasses import dataclass, replace
from functools import partial

import mne
import numpy as np
import pandas as pd

from sleepbold.controls.detection import Detection
from sleepbold.controls.model import RunModel
from sleepbold.controls.movements import eeg_movements
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.reading.channels import kinds_from_names
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import collect_notes
from sleepbold.events import spans_of
from sleepbold.fmri.first_level.design import VolumeTiming, make_design, volume_states
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.signals import bandpass
from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, TAIL, record_in_scanner
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.scanner import Scanner
from sleepbold.simulate.sleep import RATE, Spindling, simulate_sleep
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.spindles.detect import find_spindles
from sleepbold.spindles.evaluate import count_hits
from sleepbold.spindles.settings import SpindleSettings

CHANNELS = ("F3", "Fz", "F4", "C3", "Cz", "C4", "Pz", "TP9", "TP10")
SHOWING = ("shared", "at once", "halfway")
"""How the BOLD shows a movement within a volume: shared with the next by the slices that came
before it, wholly in that volume, or in whichever of the two has its middle after it."""


@dataclass(frozen=True)
class Run:
    """Times are seconds from the first stored volume."""

    raw: mne.io.BaseRaw
    scanner: Scanner
    volumes: int
    hypnogram: pd.DataFrame
    spindles: pd.DataFrame
    movements: np.ndarray

    def moved(self):
        tr = self.scanner.period
        return eeg_movements(self.raw, LEAD, self.volumes * tr, tr)

    def analysed(self, settings=None, detector="default"):
        """Return the bound cleaning, its result and the detection."""
        settings, search = settings or EEGSettings(), SpindleSettings(detector=detector)
        clean = partial(
            clean_eeg,
            self.raw,
            self.scanner.tr,
            settings=settings,
            n_volumes=self.volumes,
            threads=1,
        )
        with collect_notes():
            cleaned = clean()
            beats = cleaned.heartbeats["onset"].to_numpy() if cleaned.corrections["Pulse"] else None
            found = find_spindles(cleaned.raw, self.hypnogram, search, beats).merged
        return clean, cleaned, Detection(cleaned.raw, self.hypnogram, found, search, beats)

    def recall(self, detection):
        return count_hits(spans_of(detection.spindles), spans_of(self.spindles), 0.2) / len(
            self.spindles
        )


def varied_scanner(rng):
    """Draw a sequence, an amplifier and a kind of pulse artifact."""
    tr = float(rng.choice([0.8, 1.0, 1.5, 2.0, 2.1, 2.5, 3.0]))
    scanner = Scanner(
        tr=tr,
        excitations=round(tr * rng.uniform(11, 20)),
        gap=float(rng.choice([0.0, 0.02, 0.1 * tr])),
        clock_ppm=rng.uniform(-30, 30),
        dummies=int(rng.integers(4)),
        sfreq=float(rng.choice([1000, 1000, 2000, 5000])),
        size=rng.uniform(600, 2500),
        drift=float(rng.choice([0, 0, 0.002])),
    )
    return scanner, Roughness() if rng.random() < 0.4 else None


def simulate(
    rng, minutes, scanner, rough=None, moves=3, bursts=0.0, spindling=None, stages=("N2",)
):
    """``moves`` is a count, or seconds. A share ``bursts`` also leaves muscle and a slow swing."""
    volumes = int(60 * minutes / scanner.tr)
    seconds = volumes * scanner.period
    length = seconds / len(stages)
    hypnogram = make_hypnogram(length * np.arange(len(stages)), [length] * len(stages), stages)
    sites = cap.positions((*CHANNELS, cap.REFERENCE))
    later = hypnogram.assign(onset=hypnogram["onset"] + LEAD)
    sleep = simulate_sleep(later, LEAD + seconds + TAIL, sites, rng, spindling or Spindling())
    movements = np.sort(rng.uniform(0.05, 0.95, moves) * seconds if np.isscalar(moves) else moves)
    for time in movements[rng.random(len(movements)) < bursts]:
        first, count = round((LEAD + time) * RATE), round(rng.uniform(0.5, 2) * RATE)
        noise = rng.standard_normal((2, len(sites), count))
        burst = 25 * bandpass(noise[0], RATE, 20, 90) + 600 * bandpass(noise[1], RATE, 1, 5)
        sleep.data[:, first : first + count] += burst * np.hanning(count) ** 0.5
    recording = record_in_scanner(sleep.data, sites, scanner, volumes, movements, rng, rough=rough)
    names = [*CHANNELS, "ECG"]
    info = mne.create_info(names, scanner.sfreq, kinds_from_names(names))
    raw = mne.io.RawArray(recording.data.astype(float) * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations(recording.markers / scanner.sfreq, 0, "Response/R128"))
    spindles = sleep.spindles.assign(onset=sleep.spindles["onset"] - LEAD)
    return Run(raw, scanner, volumes, hypnogram, spindles, movements)


def displacement(run, showing, rng):
    """Return framewise mm: tremor and breathing, and 0.5 to 2 mm at each movement."""
    breath = np.sin(2 * np.pi * 0.24 * run.scanner.tr * np.arange(run.volumes))
    values = rng.gamma(4, 0.015, run.volumes) + 0.03 * np.abs(breath)
    for at in run.movements / run.scanner.period:
        late = {"shared": at % 1, "at once": 0, "halfway": round(at % 1)}[showing]
        values[int(at) : int(at) + 2] += rng.uniform(0.5, 2) * np.array([1 - late, late])
    return values


def with_lag(moved, shifts, lag, tr):
    """Drop ``lag`` volumes from the BOLD's start or, if negative, from the EEG's markers."""
    if lag >= 0:
        return moved, shifts[lag:]
    events = moved.events.assign(onset=moved.events["onset"] + lag * tr)
    return replace(moved, events=events, seen=moved.seen + lag * tr), shifts[:lag]


def modelled(courses, tr, spindles, hypnogram, nuisance=None, settings=None):
    """Return time ``courses`` as a series, its model, and the contrast of the spindles."""
    timing, censored = VolumeTiming(len(courses), tr, tr / 2), np.zeros(len(courses), bool)
    body = pd.DataFrame({"delta_power": np.nan, "heart_rate": np.nan, "bad_eeg": 0.0 * censored})
    confounds = Confounds(pd.DataFrame(index=body.index), censored, 0.0 * censored)
    events = spindles[["onset", "duration"]].assign(trial_type="spindle_fast")
    settings = settings or GLMSettings(nuisance=("stage",))
    design = make_design(timing, events, hypnogram, body, confounds, settings)
    if nuisance is not None:
        design = design.join(pd.DataFrame(nuisance - nuisance.mean(axis=0)).add_prefix("motion"))
    grid = Grid(np.ones((courses.shape[1], 1, 1), bool), np.diag([100.0, 100, 100, 1]))
    series = Series(courses, grid, {"thalamus": courses[:, 0], "hippocampus": courses[:, 1]})
    model = RunModel(design, timing, censored, volume_states(hypnogram, timing))
    return series, model, (design.columns == "spindle_fast").astype(float)
