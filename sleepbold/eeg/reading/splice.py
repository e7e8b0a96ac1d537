"""Cutting recordings and joining them, a block at a time."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from sleepbold.eeg.io import write_blocks
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.timing.markers import describe_markers, named, recording_markers
from sleepbold.errors import BadDataError, warn
from sleepbold.types import Array

_VALUES_AT_ONCE = 2**21
_LONGEST_GAP = 12 * 3600  # seconds
_Marker = tuple[str, str, int, int]


def _start_of(raw: mne.io.BaseRaw) -> datetime:
    if raw.info["meas_date"] is None:
        raise BadDataError(
            f"{raw.filenames[0]} does not say when it was recorded, which clock times need."
        )
    return raw.info["meas_date"] + timedelta(seconds=raw.first_time)


def seconds_at_clock(raw: mne.io.BaseRaw, clock: time) -> float:
    """Return when the clock first shows ``clock`` in the recording, also after midnight."""
    start = _start_of(raw)
    return (datetime.combine(start.date(), clock, start.tzinfo) - start).total_seconds() % 86400


def seconds_at_marker(raw: mne.io.BaseRaw, label: str, number: int) -> float:
    """Return the time of a marker's ``number``-th occurrence: 1 is the first, −1 the last."""
    markers = recording_markers(raw)
    times = np.sort([time for name in named(markers, label) for time in markers[name]])
    if not 0 < abs(number) <= len(times):
        raise BadDataError(
            f"the marker {label!r} occurs {len(times)} times. Markers found: "
            f"{describe_markers(markers)}."
        )
    return float(times[number - (number > 0)])


def _signals(raw: mne.io.BaseRaw) -> list[str]:
    return [
        name
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if kind != "stim"
    ]


def _blocks(raw: mne.io.BaseRaw, names: Sequence[str], first: int, last: int) -> Iterator[Array]:
    reader, size = BlockReader(raw, names), _VALUES_AT_ONCE // len(names)
    for start in range(first, last, size):
        yield reader.read(start, min(start + size, last))


def _markers(raw: mne.io.BaseRaw, first: int, last: int, offset: int) -> Iterator[_Marker]:
    """Yield the markers of the samples ``first:last``, as they are if these start at ``offset``."""
    sfreq, notes = raw.info["sfreq"], raw.annotations
    found = list(zip(notes.description, notes.onset - raw.first_time, notes.duration, strict=True))
    codes = {
        label: times
        for label, times in recording_markers(raw).items()
        if label not in notes.description
    }
    found += [(f"Stimulus/{label}", at, 0) for label, times in codes.items() for at in times]
    for label, onset, duration in sorted(found, key=lambda marker: marker[1]):
        kind, _, text = label.partition("/") if "/" in label else ("Comment", "", label)
        kind = "Bad Interval" if label.lower().startswith("bad") else kind
        start = round(onset * sfreq)
        start, stop = max(start, first), min(start + max(1, round(duration * sfreq)), last)
        if start < stop and kind != "New Segment":
            yield kind, text, start - first + offset, stop - start


def write_chunk(raw: mne.io.BaseRaw, start: float, stop: float | None, path: Path) -> float:
    """Write the seconds from ``start`` up to ``stop`` as BrainVision; return how many they are."""
    sfreq, names = raw.info["sfreq"], _signals(raw)
    first, last = round(start * sfreq), raw.n_times if stop is None else round(stop * sfreq)
    if not 0 <= first < last <= raw.n_times:
        raise BadDataError(
            f"{start:g} to {last / sfreq:g} s is no stretch of a recording of "
            f"{raw.n_times / sfreq:g} s. Choose times within it."
        )
    clock = _start_of(raw) + timedelta(seconds=first / sfreq) if raw.info["meas_date"] else None
    write_blocks(
        path,
        _blocks(raw, names, first, last),
        names,
        sfreq,
        _markers(raw, first, last, 0),
        start=clock,
    )
    return (last - first) / sfreq


def write_appended(recordings: Sequence[mne.io.BaseRaw], path: Path) -> float:
    """Join recordings by their clock times, with zeros marked bad between; return the seconds."""
    ordered = sorted(recordings, key=_start_of)
    names, sfreq, origin = _signals(ordered[0]), ordered[0].info["sfreq"], _start_of(ordered[0])
    offsets, markers = [0], list(_markers(ordered[0], 0, ordered[0].n_times, 0))
    for before, raw in pairwise(ordered):
        both = f"{before.filenames[0]} and {raw.filenames[0]}"
        if sorted(_signals(raw)) != sorted(names) or raw.info["sfreq"] != sfreq:
            raise BadDataError(f"{both} differ in their channels or their rate. Export them alike.")
        end, offset = (
            offsets[-1] + before.n_times,
            round((_start_of(raw) - origin).total_seconds() * sfreq),
        )
        if not -sfreq < offset - end <= _LONGEST_GAP * sfreq:
            apart = "overlap" if offset < end else "lie apart"
            raise BadDataError(
                f"By their clocks, {both} {apart} by {abs(offset - end) / sfreq:.0f} s. Check "
                "their start times."
            )
        if offset < end:
            warn(
                f"{both} overlap by {(end - offset) / sfreq:.3f} s, as clocks of whole seconds "
                "do; they are joined end to end."
            )
        offsets.append(max(offset, end))
        markers += [("Bad Interval", "gap", end, offset - end)] if offset > end else []
        markers += _markers(raw, 0, raw.n_times, offsets[-1])

    def blocks() -> Iterator[Array]:
        written, size = 0, _VALUES_AT_ONCE // len(names)
        for raw, offset in zip(ordered, offsets, strict=True):
            for start in range(written, offset, size):
                yield np.zeros((len(names), min(size, offset - start)), dtype=np.float32)
            yield from _blocks(raw, names, 0, raw.n_times)
            written = offset + raw.n_times

    write_blocks(path, blocks(), names, sfreq, markers, start=origin)
    return (offsets[-1] + ordered[-1].n_times) / sfreq
