"""Slow oscillations by a relative criterion (Staresina 2015), and their phase."""

from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np
import pandas as pd
from scipy import fft

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.sites import at_sites
from sleepbold.errors import warn
from sleepbold.events import make_events, stretches
from sleepbold.signals import bandpass, resample
from sleepbold.sleep.stages import stage_at
from sleepbold.sleep.wave_settings import SlowWaveSettings
from sleepbold.types import Array

RATE = 100.0
BAND = (0.16, 1.25)
"""Hz, in which the oscillations are found."""
DURATION = (0.8, 2.0)
"""Seconds from one down-crossing to the next."""
PHASE_BAND = (0.3, 1.5)
"""Hz, as for the spindles' ``so_phase``, and as in YASA."""
# Frontal first: behind Cz, an average reference turns the wave upside down.
_SITES = ("Fz", "F1", "F2", "AFz", "F3", "F4", "FCz", "FC1", "FC2", "Cz", "C3", "C4", "Fpz")
_COLUMNS = ("start", "stop", "peak", "trough", "amplitude")


@dataclass(frozen=True)
class SlowTrace:
    """The channel in which slow oscillations are sought, at `RATE`."""

    channel: str
    signal: Array
    """µV. Bad stretches are bridged by a line, so that no filter spreads them."""
    good: Array

    @property
    def times(self) -> Array:
        return np.arange(len(self.signal)) / RATE

    def phase(self) -> Array:
        """Return radians: 0 at the crest, π/2 falling, ±π at the trough, −π/2 rising."""
        from scipy.signal import hilbert  # slow to import

        wave = bandpass(self.signal, RATE, *PHASE_BAND)
        return np.angle(hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)])


def slow_trace(raw: mne.io.BaseRaw, wanted: str | None = None) -> SlowTrace:
    """Read the ``wanted`` channel, or else the good one nearest Fz."""
    good = good_eeg(raw)
    if wanted:
        named = [name for name in good if name.lower() == wanted.lower()]
        if named := named or at_sites(raw, good, [wanted]):
            return _read(raw, named[0])
    if frontal := [name for site in _SITES for name in at_sites(raw, good, [site])]:
        trace = _read(raw, frontal[0])
    else:
        trace = max((_read(raw, name) for name in good), key=_size)
    if wanted:
        warn(
            f"slow_waves.channel names {wanted}, which is not among the good EEG channels. Slow "
            f"oscillations were sought in {trace.channel}."
        )
    elif not frontal and len(good) > 1:
        warn(
            f"No good channel is known to lie near Fz or Cz. Slow oscillations were sought in "
            f"{trace.channel}, where they are largest. Their phase presumes that the down state "
            "is negative there; set slow_waves.channel to choose."
        )
    return trace


def _read(raw: mne.io.BaseRaw, name: str) -> SlowTrace:
    signal = resample(microvolts(raw, [name])[0], raw.info["sfreq"], RATE)
    good = ~is_bad(raw, np.arange(len(signal)) / RATE, name)
    if good.any():
        signal[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), signal[good])
    return SlowTrace(name, signal, good)


def _size(trace: SlowTrace) -> float:
    return float(np.median(np.abs(bandpass(trace.signal, RATE, *BAND)) * trace.good))


def detect_slow_oscillations(
    raw: mne.io.BaseRaw,
    hypnogram: pd.DataFrame | None = None,
    settings: SlowWaveSettings | None = None,
) -> pd.DataFrame:
    """Find the largest quarter of the waves that last 0.8 to 2 s, whatever their size in µV.

    Parameters are as for `detect_slow_waves`. The waves of all the searched stages are ranked
    together, from trough to crest. The table has the columns of the output
    ``desc-slowoscillations``; ``peak`` is the time of the trough.
    """
    settings = settings or SlowWaveSettings()
    trace = slow_trace(raw, settings.channel)
    table = _candidates(bandpass(trace.signal, RATE, *BAND, order=3), trace.good)
    table["stage"] = stage_at(hypnogram, table["peak"].to_numpy())
    if hypnogram is not None:
        table = table[table["stage"].isin(settings.stages)]
    table = table.nlargest(round(settings.largest * len(table)), "amplitude")
    return make_events(
        table["start"],
        table["stop"] - table["start"],
        "slow_oscillation",
        channel=trace.channel,
        **table[["stage", "amplitude", "trough", "peak"]].round(2),
    )


def _candidates(wave: Array, good: Array) -> pd.DataFrame:
    rows = []
    for (down, up), (stop, _) in pairwise(stretches(wave < 0)):
        whole = down > 0 and good[down:stop].all()
        if whole and DURATION[0] <= (stop - down) / RATE <= DURATION[1]:
            trough = down + np.argmin(wave[down:up])
            size = wave[up:stop].max() - wave[trough]
            rows.append((down / RATE, stop / RATE, trough / RATE, wave[trough], size))
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=float)
