"""Clock times as a hint and a cross-check. They never decide: two computers' clocks differ."""

from dataclasses import dataclass
from datetime import datetime

import mne
import numpy as np

from sleepbold.eeg.reading.annotations import timeline_of
from sleepbold.eeg.reading.pauses import with_pauses
from sleepbold.eeg.timing.hints import ScanHints
from sleepbold.eeg.timing.markers import Scan
from sleepbold.errors import BadDataError, pass_over, warn

ROUNDING = 1.0
"""Seconds; clock times are often whole ones."""
_FARTHEST = 12 * 3600  # seconds; beyond it, a date was shifted or blanked to hide who it is


@dataclass(frozen=True)
class ClockTime:
    """When clock times say that a BOLD file begins."""

    seconds: float
    """From the start of the recording."""
    source: str

    def __str__(self) -> str:
        where = "after the recording's start" if self.seconds >= 0 else "before the recording"
        return f"By {self.source}, the BOLD begins {abs(self.seconds):.1f} s {where}"

    def first_volume(self, scan: Scan) -> int:
        """Return how many of the volumes of ``scan`` precede that time."""
        return round((self.seconds - scan.start) / scan.period)


def clock_time(raw: mne.io.BaseRaw, hints: ScanHints, scan: Scan) -> ClockTime | None:
    """Return what the ``hints`` say, on the clock of ``scan``, if they say anything."""
    if not hints.scanned_at and not hints.recorded_at:
        return None
    timeline = timeline_of(raw)
    scanned, began = (
        datetime.fromisoformat(at) if at else None for at in (hints.scanned_at, hints.recorded_at)
    )
    if began == scanned:  # BIDS gives the files of one recording one time, and so do placeholders
        return None
    if began and timeline.start:
        _compare_starts(began, timeline.start)
    if not scanned:
        return None
    what, start = "the BOLD's acq_time in scans.tsv", began or timeline.start
    source = "scans.tsv" if began else "scans.tsv and the recording's own clock"
    elapsed = (scanned - start).total_seconds() if start else np.inf
    if abs(elapsed) > _FARTHEST + timeline.duration:
        if began:
            warn(
                f"scans.tsv dates the BOLD {scanned:%Y-%m-%d %H:%M} and the recording "
                f"{began:%Y-%m-%d %H:%M}. Check that they belong together."
            )
        else:
            pass_over(what, "the recording has no start time of that day to compare it with.")
        return None
    try:
        return ClockTime(float(with_pauses(timeline.from_elapsed(elapsed), scan.pauses)), source)
    except BadDataError:
        pass_over(what, "the recording has a pause of unknown length before it.")
        return None


def _compare_starts(listed: datetime, own: datetime) -> None:
    # Only minutes and seconds are compared: dates get shifted, and time zones mixed up.
    apart = ((listed - own).total_seconds() + 900) % 1800 - 900
    if abs(apart) > ROUNDING and datetime.min.time() not in (listed.time(), own.time()):
        warn(
            f"scans.tsv has the recording begin at {listed:%H:%M:%S}, and the recording itself "
            f"says {own:%H:%M:%S}. Mend the wrong one; the markers place the volumes."
        )
