"""A recording's annotations and its clock, for those who need no samples."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.reading.pauses import Pause, describe_pauses, pauses_of, without_pauses
from sleepbold.errors import BadDataError
from sleepbold.types import Array


@dataclass(frozen=True)
class Timeline:
    """Times are seconds on the recording's clock, which the cleaning uses too."""

    annotations: pd.DataFrame
    """``onset``, ``duration`` and ``label``; a BrainVision label is ``type/description``."""
    start: datetime | None
    """What the lab's clock showed at the first sample, with no time zone."""
    duration: float
    sfreq: float
    pauses: tuple[Pause, ...] = ()

    def from_elapsed(self, seconds: Array | float) -> Array:
        """Return the recording's times for those that the lab's clock counted since `start`."""
        known = [(pause.onset, pause.missing) for pause in self.pauses if pause.missing]
        times = without_pauses(seconds, known)
        unknown = [p for p in self.pauses if p.missing is None and np.any(times > p.onset)]
        if unknown:
            raise BadDataError(
                f"the recording is interrupted {describe_pauses(unknown)}, so later clock times "
                "cannot be placed. Give times in seconds from the start of the recording."
            )
        return times

    def clock_at(self, seconds: float) -> datetime | None:
        """Return what the lab's clock showed at a time, if `start` and the pauses tell."""
        missing = [pause.missing for pause in self.pauses if pause.onset <= seconds + 1e-6]
        if self.start is None or None in missing:
            return None
        return self.start + timedelta(seconds=seconds + sum(filter(None, missing)))


def start_of(raw: mne.io.BaseRaw) -> datetime | None:
    """Return `Timeline.start`. MNE labels local times as UTC, unless a file gives its zone."""
    if raw.info["meas_date"] is None:
        return None
    start = raw.info["meas_date"].replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    if zone := re.fullmatch(r"([+-])(\d\d):?(\d\d)", raw.info.get("utc_offset") or ""):
        start += int(f"{zone[1]}1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
    return start


def timeline_of(raw: mne.io.BaseRaw) -> Timeline:
    """Return the timeline of an open recording."""
    notes, sfreq = raw.annotations, float(raw.info["sfreq"])
    table = pd.DataFrame(
        {
            "onset": notes.onset - raw.first_time,
            "duration": np.nan_to_num(notes.duration),
            "label": pd.Series(list(notes.description), dtype=object),
        }
    )
    return Timeline(table, start_of(raw), int(raw.n_times) / sfreq, sfreq, tuple(pauses_of(raw)))


def read_timeline(path: Path) -> Timeline:
    """Return the timeline of a recording in any format that `read_eeg` reads."""
    return timeline_of(read_eeg(path, scale=1))
