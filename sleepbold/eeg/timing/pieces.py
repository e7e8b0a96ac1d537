"""The stretches of a run that have EEG, each of which is cleaned on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import mne
import numpy as np

from sleepbold.eeg.reading.annotations import timeline_of
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.pauses import describe_pauses, pauses_of, recorded_stretches, with_pauses
from sleepbold.eeg.timing.markers import FEWEST_VOLUMES, Scan
from sleepbold.errors import BadDataError
from sleepbold.types import Array

SHORTEST = 10.0
"""Seconds that cleaning needs."""


@dataclass(frozen=True)
class Piece:
    """A stretch that was recorded without a pause."""

    samples: range
    """At `RATE`, from the run's time zero."""
    origin: int
    """The recording's sample that lies at time zero, counted back from this piece."""
    scans: tuple[Scan, ...]
    """Its whole volumes, on the recording's own clock."""
    paused: float = 0.0
    """Seconds before it that this clock leaves out."""


def run_pieces(raw: mne.io.BaseRaw, scans: Sequence[Scan]) -> tuple[list[Piece], int]:
    """Return the pieces from the first volume through the last, and the run's samples."""
    sfreq, pauses = raw.info["sfreq"], pauses_of(raw)
    duration = raw.n_times / sfreq
    zero, left_out = (scans[0].zero, scans[0].pauses) if scans else (0.0, ())
    if not scans:  # with no volumes to keep in step, a cut is only a seam
        pauses = [pause for pause in pauses if pause.filled]
    pieces = []
    for start, stop in recorded_stretches(pauses, duration):
        paused = float(with_pauses(start, left_out)) - start
        shifted = [replace(scan, onsets=scan.onsets - paused) for scan in scans]
        own, start, stop = _whole_volumes(shifted, start, stop, stop == duration)
        origin = round((zero - paused) * sfreq)
        first, last = ((round(at * sfreq) - origin) * RATE / sfreq for at in (start, stop))
        samples = range(max(0, int(np.ceil(first - 1e-6))), int(last + 1e-6))
        if samples:
            pieces.append(Piece(samples, origin, tuple(own), paused))
    long = [piece for piece in pieces if len(piece.samples) >= SHORTEST * RATE or not pauses]
    if not long:
        raise BadDataError(
            f"the recording is interrupted {describe_pauses(pauses)}, which leaves no stretch of "
            f"{SHORTEST:g} s. Use the recording as it was before any stretch was cut out."
        )
    return long, pieces[-1].samples.stop


def _whole_volumes(
    scans: Sequence[Scan], start: float, stop: float, is_last: bool
) -> tuple[list[Scan], float, float]:
    """Return the volumes within a stretch, and the stretch without those that it cuts through."""
    if not scans:
        return [], start, stop
    reaching = [scan for scan in scans if scan.start < stop - 0.01 and scan.stop > start + 0.01]
    own = []
    for scan in reaching:
        whole = scan.onsets < stop if is_last else scan.onsets + scan.period < stop + 0.01
        onsets = scan.onsets[whole & (scan.onsets > start - 0.002)]
        own += [replace(scan, onsets=np.maximum(onsets, start))] * (len(onsets) >= FEWEST_VOLUMES)
    if reaching and not own:
        return [], start, start
    if own and own[0].start - start < own[0].period:
        start = own[0].start
    if own and 0 < stop - own[-1].stop < own[-1].period:
        stop = own[-1].stop
    return own, max(start, scans[0].start), min(stop, scans[-1].stop)


def clock_at_zero(raw: mne.io.BaseRaw, pieces: Sequence[Piece]) -> datetime | None:
    """Return the lab's clock at the run's time zero, if it keeps step with the run throughout."""
    timeline, zeros = timeline_of(raw), []
    for piece, sample in ((pieces[0], pieces[0].samples[1]), (pieces[-1], pieces[-1].samples[-1])):
        if not (clock := timeline.clock_at(piece.origin / timeline.sfreq + sample / RATE)):
            return None
        zeros.append(clock.replace(tzinfo=UTC) - timedelta(seconds=sample / RATE))
    return zeros[0] if abs(zeros[1] - zeros[0]) < timedelta(seconds=1) else None


def gaps_between(pieces: Sequence[Piece], wanted: range) -> Array:
    """Return the stretches of ``wanted`` that lie in no piece, in seconds from its start."""
    edges = [edge for piece in pieces for edge in (piece.samples.start, piece.samples.stop)]
    spans = np.reshape([wanted.start, *edges, wanted.stop], (-1, 2)) - wanted.start
    return spans[spans[:, 1] > spans[:, 0]] / RATE
