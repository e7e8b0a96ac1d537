"""What is searched in a recording: its channels at one rate, in the chosen stages."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.channels import require_channels, row_of
from sleepbold.eeg.reading.sites import at_sites, site_names
from sleepbold.errors import BadDataError, warn
from sleepbold.signals import resample, robust_sd
from sleepbold.sleep.stages import in_stages
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.spindles.trace import RATE, Trace
from sleepbold.threads import each
from sleepbold.types import Array

USUAL_CHANNELS = ("Fz", "Cz", "Pz", "F3", "F4", "C3", "C4")
_LOWEST_RATE = 40.0
_SHORTEST = 10.0  # seconds; less gives no estimate of the background
_Result = TypeVar("_Result")


def spindle_channels(raw: mne.io.BaseRaw, settings: SpindleSettings) -> list[str]:
    """Return the channels to search."""
    if settings.channels:
        usable = [name for name in raw.ch_names if name not in raw.info["bads"]]
        return [usable[i] for i in require_channels(usable, settings.channels, "spindles.channels")]
    good = good_eeg(raw)
    return at_sites(raw, good, USUAL_CHANNELS) or good


class Search:
    """Hands out a recording's channels as traces."""

    def __init__(
        self,
        raw: mne.io.BaseRaw,
        hypnogram: pd.DataFrame | None,
        stages: Sequence[str],
        beats: Array | None = None,
        examples: Array | None = None,
    ) -> None:
        sfreq = raw.info["sfreq"]
        if sfreq < _LOWEST_RATE:
            raise BadDataError(
                f"{sfreq:g} Hz is too low a rate for spindles. Export at 50 Hz or more."
            )
        self.raw, self.beats = raw, np.empty(0) if beats is None else np.asarray(beats, float)
        self.times = np.arange(int(raw.n_times * RATE / sfreq)) / RATE
        self.searched, self.n2 = ~is_bad(raw, self.times), np.zeros(len(self.times), dtype=bool)
        self.rem, self.examples = self.n2, np.empty((0, 2)) if examples is None else examples
        if hypnogram is not None:
            self.rem = in_stages(hypnogram, self.times, ("R",))
            self.searched &= in_stages(hypnogram, self.times, stages)
            self.n2 = in_stages(hypnogram, self.times, ("N2",))
        self.possible = self.searched.sum() >= _SHORTEST * RATE
        if not self.possible:
            what = "recording" if hypnogram is None else " or ".join(stages)
            warn(f"There is under {_SHORTEST:g} s of usable {what}, so no spindles were sought.")

    def apply(
        self, function: Callable[[Trace], _Result], names: Sequence[str]
    ) -> dict[str, _Result]:
        """Return ``function`` of each channel that can be searched, a few channels at a time."""
        results: dict[str, _Result] = {}
        for first in range(0, len(names) if self.possible else 0, 4):
            batch = names[first : first + 4]
            traces = each(self._trace, zip(batch, microvolts(self.raw, batch), strict=True))
            usable = {n: trace for n, trace in zip(batch, traces, strict=True) if _check(n, trace)}
            results |= dict(zip(usable, each(function, usable.values()), strict=True))
        return results

    def _trace(self, channel: tuple[str, Array]) -> Trace:
        name, samples = channel
        signal = resample(samples, self.raw.info["sfreq"], RATE)[: len(self.times)]
        bad = is_bad(self.raw, self.times, name)
        row = row_of(site_names(self.raw, [name])[0])
        return Trace(
            signal, self.searched & ~bad, bad, self.n2, self.beats, self.rem, self.examples, row
        )


def _check(name: str, trace: Trace) -> bool:
    """Tell whether a channel can be searched; warn if it is flat, or in an unlikely unit."""
    some = np.flatnonzero(trace.searched[:-5:10]) * 10
    if len(some) < _SHORTEST * RATE / 10 - 1:
        return False
    size = robust_sd(trace.signal[some + 5] - trace.signal[some])
    if size <= 1e-5 * np.abs(trace.signal[some]).mean():
        warn(f"Channel {name} is flat, and was not searched for spindles.")
        return False
    if not 0.3 < size < 1000:
        warn(
            f"Channel {name} varies by {size:.3g} µV, unlike EEG. Its unit in the file is "
            "probably wrong, and so are amplitudes and the detectors that use them."
        )
    return True
