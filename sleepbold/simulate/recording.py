"""Putting EEG into the simulated scanner."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from sleepbold.signals import rate_ratio
from sleepbold.simulate import heart
from sleepbold.simulate.circulation import simulate_circulation
from sleepbold.simulate.rough import Roughness, simulate_rough
from sleepbold.simulate.scanner import Scanner, add_gradient
from sleepbold.simulate.sleep import RATE
from sleepbold.types import Array

LEAD = 12.0
"""Seconds recorded before the first stored volume."""
TAIL = 4.0
"""Seconds recorded after the last."""
RESOLUTION = 0.5
"""µV per step of the amplifier's 16 bits."""


@dataclass(frozen=True)
class Recording:
    """What the amplifier stores, and the beats behind it."""

    data: Array
    """µV at the scanner's ``sfreq``; any loops follow the EEG, and the ECG is last."""
    markers: Array
    """The sample at or after the start of each stored volume."""
    beats: Array
    """Seconds from the first stored volume."""


def record_in_scanner(
    eeg: Array,
    sites: Array,
    scanner: Scanner,
    volumes: int,
    movements: Array,
    rng: np.random.Generator,
    *,
    pulse: dict[str, float] | None = None,
    ecg: dict[str, float] | None = None,
    rough: Roughness | None = None,
) -> Recording:
    """Add the scanner's artifacts to ``eeg`` (µV at 250 Hz), and reference it to its last row.

    The first stored volume starts at `LEAD`; ``movements`` are seconds from then. ``pulse`` and
    ``ecg`` are options of `heart.simulate_pulse` and `heart.simulate_ecg`. With ``rough``, the
    artifacts are those of `simulate_rough`, and ``pulse`` is not used.
    """
    length = eeg.shape[1]
    pulse_options: dict = pulse or {}
    ecg_options: dict = ecg or {}
    if rough:
        blood = simulate_circulation(
            length / RATE, rng, arrhythmia=rough.arrhythmia, ectopic=rough.ectopic
        )
        artifact, loops = simulate_rough(blood, sites, movements + LEAD, rough, rng)
    else:
        blood, loops = simulate_circulation(length / RATE, rng), np.empty((0, length))
        artifact = heart.simulate_pulse(
            blood.beats, length, sites, movements + LEAD, rng, **pulse_options
        )
    scalp, beats = eeg + artifact, blood.beats
    chest = heart.simulate_ecg(beats, length, rng, ectopic=blood.ectopic, **ecg_options)
    slow = np.vstack([scalp[:-1] - scalp[-1], loops, chest])
    up, down = rate_ratio(RATE, scanner.sfreq)
    data = signal.resample_poly(slow.astype(np.float32), up, down, axis=1, window=("kaiser", 8))
    first = LEAD - scanner.dummies * scanner.period
    breathing = rough.breathing * blood.breath if rough else None
    add_gradient(data, scanner, first, scanner.dummies + volumes, movements + LEAD, rng, breathing)
    for row in data:
        row[:] = RESOLUTION * np.rint(row / RESOLUTION).clip(-32766, 32766)
    markers = np.ceil((LEAD + np.arange(volumes) * scanner.period) * scanner.sfreq - 1e-6)
    return Recording(data, markers.astype(int), beats - LEAD)
