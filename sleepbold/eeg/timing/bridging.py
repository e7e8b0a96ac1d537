"""Following a scan across the recording's pauses, where their lengths and the markers agree."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from sleepbold.eeg.reading.pauses import Pause, recorded_stretches, with_pauses
from sleepbold.eeg.timing.markers import DRIFT, FEWEST_VOLUMES, Scan, chains
from sleepbold.types import Array

_CLOCK_ERROR = 0.1  # seconds; a segment's date is the computer's, and not the amplifier's


def scans_across(
    times: Array,
    like: Scan,
    sfreq: float,
    pauses: Sequence[Pause],
    duration: float,
    counts: Collection[int] = (),
) -> list[Scan]:
    """Return the scans that the markers at ``times`` show, of which ``like`` is a part.

    A pause of unknown length may hide whole volumes. So it is taken to hide none only if that gives
    a scan one of the expected ``counts`` of volumes.
    """
    times = np.unique(times)
    lengths = _bridged(times, like.period, sfreq, pauses)
    known = {pause: length for pause, length in lengths.items() if pause.missing is not None}
    scans = _chained(times, like, sfreq, pauses, known, duration)
    if len(known) < len(lengths) and not any(len(scan.onsets) in counts for scan in scans):
        joined = _chained(times, like, sfreq, pauses, lengths, duration)
        if any(len(scan.onsets) in counts for scan in joined):
            return joined
    return scans


def _bridged(times: Array, tr: float, sfreq: float, pauses: Sequence[Pause]) -> dict[Pause, float]:
    """Return the seconds missing in each pause that markers run up to, and go on from in step."""
    by_slice = np.median(np.diff(times)) < tr / 2
    lengths: dict[Pause, float] = {}
    for after, group in groupby(pauses, lambda pause: np.searchsorted(times, pause.onset - 1e-6)):
        between = list(group)
        if not 0 < after < len(times):
            continue
        apart = times[after] - times[after - 1]
        if apart - sum(pause.filled for pause in between) > 1.01 * (len(between) + 1) * tr:
            continue
        own = {pause: pause.missing or 0.0 for pause in between}
        missing = sum(own.values())
        error = 0.0 if by_slice else (apart + missing + tr / 2) % tr - tr / 2
        longest = max(own, key=lambda pause: own[pause])
        if abs(error) <= max(0.005 * tr, 2.5 / sfreq) + DRIFT * (apart + missing):
            lengths |= own
        elif abs(error) <= min(own[longest], _CLOCK_ERROR + DRIFT * longest.onset, tr / 4):
            lengths |= own | {longest: float(own[longest] - error)}
    return lengths


def _chained(
    times: Array,
    like: Scan,
    sfreq: float,
    pauses: Sequence[Pause],
    lengths: dict[Pause, float],
    duration: float,
) -> list[Scan]:
    left_out = tuple((pause.onset, length) for pause, length in lengths.items() if length)
    gaps = [
        (
            float(with_pauses(pause.onset, left_out)) - length,
            float(with_pauses(pause.end, left_out)),
        )
        for pause, length in lengths.items()
    ]
    scans = []
    for start, stop in recorded_stretches([p for p in pauses if p not in lengths], duration):
        own = with_pauses(times[(times >= start - 1e-6) & (times < stop - 0.01)], left_out)
        span = float(with_pauses(start, left_out)), float(with_pauses(stop, left_out))
        found = chains(own, like.period, sfreq, like.label, gaps)
        scans += [replace(scan, span=span, pauses=left_out) for scan in found]
    return scans


def scans_between(scans: Sequence[Scan], pauses: Sequence[Pause], duration: float) -> list[Scan]:
    """Return ``scans`` cut at each pause and at the recording's end."""
    cut = [
        replace(
            scan,
            onsets=scan.onsets[(scan.onsets >= start - 1e-6) & (scan.onsets < stop - 0.01)],
            span=(start, stop),
        )
        for start, stop in recorded_stretches(pauses, duration)
        for scan in scans
    ]
    return [scan for scan in cut if len(scan.onsets) >= FEWEST_VOLUMES]
