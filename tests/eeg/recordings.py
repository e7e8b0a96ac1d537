"""Small recordings with no scanner artifacts, whose every sample is known."""

import numpy as np

from sleepbold.eeg.io import write_blocks

SITES = ("Fz", "Cz", "Pz")


def waves(times, count=3):
    """µV at any times: sums of sinusoids of 1 to 30 Hz, which wander and so never repeat."""
    rows = []
    for row in range(count):
        hertz, slow, phase = (
            np.random.default_rng(row).uniform((4, 0.02, 0), (27, 0.1, 7), (12, 3)).T
        )
        wander = 25 * np.sin(2 * np.pi * np.outer(times, slow) + phase)
        rows.append(8 * np.sin(2 * np.pi * np.outer(times, hertz) + wander).sum(axis=1))
    return np.array(rows)


def volumes(first, count, tr=2.0, sfreq=250):
    return [("Response", "R128", round((first + tr * i) * sfreq), 1) for i in range(count)]


def brainvision(path, times, markers=(), names=SITES, start=None):
    """Write `waves` at ``times``, which may skip some, as samples of 250 Hz."""
    write_blocks(path, [waves(times, len(names)).astype("<f4")], names, 250, markers, start=start)
    return path


def seconds(*stretches, sfreq=250):
    return np.concatenate([np.arange(a * sfreq, b * sfreq) / sfreq for a, b in stretches])


def error_between(raw, start, stop, zero):
    """The RMS error of clean EEG against `waves`, whose time ``zero`` is its first sample."""
    times = raw.times[(raw.times >= start) & (raw.times < stop)]
    found = raw.get_data(list(SITES))[:, np.rint(times * 250).astype(int)] * 1e6
    truth = waves(times + zero)
    return np.sqrt(np.mean((found - truth) ** 2) / np.mean(truth**2))
