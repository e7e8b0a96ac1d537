"""Clock times as a hint and a cross-check. They never decide: two computers' clocks differ."""

from dataclasses import dataclass
from datetime import datetime

import mne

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
    if not hints.scanned_at:
        return None
    timeline, source = timeline_of(raw), "scans.tsv"
    scanned, own = datetime.fromisoformat(hints.scanned_at), timeline.start
    began = datetime.fromisoformat(hints.recorded_at) if hints.recorded_at else None
    if began == scanned:  # BIDS gives the files of one recording one time
        began = None
    if began and own:
        # Only minutes and seconds are compared: dates get shifted, and time zones mixed up.
        apart = ((began - own).total_seconds() + 900) % 1800 - 900
        if abs(apart) > ROUNDING and own.time() != datetime.min.time():
            warn(
                f"scans.tsv has the recording begin at {began:%H:%M:%S}, and the recording itself "
                f"says {own:%H:%M:%S}. Mend the wrong one; the markers place the volumes."
            )
    if not began:
        began, source = own, "scans.tsv and the recording's own clock"
    what = "the BOLD's acq_time in scans.tsv"
    if (
        not began
        or abs(elapsed := (scanned - began).total_seconds()) > _FARTHEST + timeline.duration
    ):
        pass_over(what, "the recording has no start time of that day to compare it with.")
        return None
    try:
        return ClockTime(float(with_pauses(timeline.from_elapsed(elapsed), scan.pauses)), source)
    except BadDataError:
        pass_over(what, "the recording has a pause of unknown length before it.")
        return None
