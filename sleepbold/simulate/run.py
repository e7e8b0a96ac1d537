"""One simulated run of EEG and BOLD together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, TAIL, Recording, record_in_scanner
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.scanner import Scanner
from sleepbold.simulate.sleep import RATE, Spindling, simulate_sleep
from sleepbold.sleep.stages import make_hypnogram
from sleepbold.types import Array

EPOCH = 30.0
_DESCENT = {"W": 0.28, "N1": 0.05, "N2": 0.39, "N3": 0.28}  # shares of a run


@dataclass(frozen=True)
class SimulatedRun:
    """A recording with its truth. Times are seconds from the first stored volume."""

    recording: Recording
    eeg: Array
    """Artifact-free µV at 250 Hz against linked mastoids, rows as in `cap.CHANNELS`."""
    hypnogram: pd.DataFrame
    spindles: pd.DataFrame
    slow_waves: pd.DataFrame
    movements: Array


def descent(seconds: float) -> pd.DataFrame:
    """Return a hypnogram that goes from waking to deep sleep in ``seconds``."""
    onset = np.arange(0, seconds, EPOCH)
    index = np.searchsorted(np.cumsum(list(_DESCENT.values())), (onset + EPOCH / 2) / seconds)
    stages = np.array(list(_DESCENT))[index.clip(max=len(_DESCENT) - 1)]
    return make_hypnogram(onset, np.minimum(EPOCH, seconds - onset), stages)


def simulate_run(
    hypnogram: pd.DataFrame,
    scanner: Scanner,
    rng: np.random.Generator,
    *,
    extra_channels: int = 0,
    movements_per_minute: float = 0.2,
    pulse: dict[str, float] | None = None,
    ecg: dict[str, float] | None = None,
    rough: Roughness | None = None,
    coupled: float = 0.0,
) -> SimulatedRun:
    """Simulate the EEG of a scan as long as ``hypnogram``; extra channels follow the cap's.

    ``coupled`` is the share of spindles that lie on a slow wave.
    """
    volumes = int(hypnogram["duration"].sum() / scanner.tr + 1e-6)
    seconds = volumes * scanner.period
    names = cap.CHANNELS
    sites = np.vstack(
        [
            cap.positions(cap.CHANNELS),
            cap.random_directions(extra_channels, rng),
            cap.positions((cap.REFERENCE,)),
        ]
    )
    shifted = hypnogram.assign(onset=hypnogram["onset"] + LEAD)
    sleep = simulate_sleep(shifted, LEAD + seconds + TAIL, sites, rng, Spindling(coupled=coupled))
    movements = np.sort(rng.uniform(0, seconds, round(movements_per_minute * seconds / 60)))
    recording = record_in_scanner(
        sleep.data, sites, scanner, volumes, movements, rng, pulse=pulse, ecg=ecg, rough=rough
    )
    first = round(LEAD * RATE)
    truth = sleep.data[:-1, first : first + int(seconds * RATE)]
    truth = truth - truth[[names.index("TP9"), names.index("TP10")]].mean(axis=0)
    spindles, slow_waves = (
        events.assign(onset=(events["onset"] - LEAD).round(4))
        for events in (sleep.spindles, sleep.slow_waves)
    )
    return SimulatedRun(
        recording, truth.astype(np.float32), hypnogram, spindles, slow_waves, movements
    )
