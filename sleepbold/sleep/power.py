"""The depth of sleep over time."""

import mne

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.reading.sites import at_sites
from sleepbold.signals import bandpass
from sleepbold.types import Array


def delta_power(raw: mne.io.BaseRaw) -> Array:
    """Return the 0.5–4 Hz power (µV²) of each sample: frontal channels' mean, or else all."""
    good = good_eeg(raw)
    names = at_sites(raw, good, ("Fz", "F3", "F4")) or good[:32]
    return (bandpass(microvolts(raw, names), raw.info["sfreq"], 0.5, 4.0) ** 2).mean(axis=0)
