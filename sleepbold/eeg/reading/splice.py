"""Cutting recordings and joining them, a block at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np

from sleepbold.eeg.io import write_blocks
from sleepbold.eeg.quality.marked import is_bad_label
from sleepbold.eeg.reading.annotations import start_of, timeline_of
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.brainvision import NEW_SEGMENT, Marker
from sleepbold.eeg.reading.headers import noted
from sleepbold.eeg.reading.pauses import SKIP, is_pause_label, pauses_of
from sleepbold.eeg.timing.markers import describe_markers, named, recording_markers
from sleepbold.errors import BadDataError, warn
from sleepbold.types import Array

_VALUES_AT_ONCE = 2**21
_CUT = "Cut"
_LONGEST_GAP = 12 * 3600  # seconds


def _start_of(raw: mne.io.BaseRaw) -> datetime:
    if (start := start_of(raw)) is None:
        raise BadDataError(
            f"{raw.filenames[0]} does not say when it was recorded, which clock times need."
        )
    return start.replace(tzinfo=UTC)


def seconds_at_clock(raw: mne.io.BaseRaw, clock: time) -> float:
    """Return when the clock first shows ``clock`` in the recording, also after midnight."""
    start = _start_of(raw)
    elapsed = (datetime.combine(start.date(), clock, start.tzinfo) - start).total_seconds() % 86400
    return float(timeline_of(raw).from_elapsed(elapsed))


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


def _markers(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[Marker]:
    """Return a recording's markers, trigger codes and pauses, for the channels ``names``."""
    sfreq, notes, markers = raw.info["sfreq"], raw.annotations, []
    found = list(
        zip(
            notes.description,
            notes.onset - raw.first_time,
            notes.duration,
            notes.ch_names,
            strict=True,
        )
    )
    for label, times in recording_markers(raw).items():
        if label not in notes.description:
            found += [(f"Stimulus/{label}", at, 0, ()) for at in times]
    for label, onset, duration, channels in (row for row in found if not is_pause_label(row[0])):
        kind, _, text = label.partition("/") if "/" in label else ("Comment", "", label)
        kind = "Bad Interval" if label.lower().startswith("bad") and is_bad_label(label) else kind
        first, length = round(onset * sfreq), max(1, round(np.nan_to_num(duration) * sfreq))
        numbers = [names.index(name) + 1 for name in channels if name in names]
        markers += [Marker(kind, text, first, length, number) for number in numbers or [0]]
    for pause in pauses_of(raw):
        first = round(pause.onset * sfreq)
        if pause.filled:
            markers.append(Marker("Bad Interval", SKIP, first, round(pause.filled * sfreq)))
        elif date := _clock_at(raw, first):
            markers.append(Marker(NEW_SEGMENT, "", first, 1, date=date))
        else:  # as in EEGLAB, its size is that of what is missing
            length = max(1, round((pause.missing or 0) * sfreq))
            markers.append(Marker(_CUT, "boundary", first, length))
    return sorted(markers, key=lambda marker: marker.first)


def _clock_at(raw: mne.io.BaseRaw, sample: int) -> datetime | None:
    """Return the clock time of a sample, if the recording's start and its pauses tell."""
    clock = timeline_of(raw).clock_at(sample / raw.info["sfreq"])
    return clock and clock.replace(tzinfo=UTC)


def _within(markers: Sequence[Marker], first: int, last: int, offset: int) -> Iterator[Marker]:
    """Yield the markers of the samples ``first:last``, as they are if these start at ``offset``."""
    for marker in markers:
        start, stop = max(marker.first, first), min(marker.first + marker.length, last)
        if marker.kind in (NEW_SEGMENT, _CUT):
            if first < marker.first < last:
                yield replace(marker, first=marker.first - first + offset)
        elif start < stop:
            yield replace(marker, first=start - first + offset, length=stop - start)


def write_chunk(raw: mne.io.BaseRaw, start: float, stop: float | None, path: Path) -> float:
    """Write the seconds from ``start`` up to ``stop`` as BrainVision; return how many they are."""
    sfreq, names = raw.info["sfreq"], _signals(raw)
    first, last = round(start * sfreq), raw.n_times if stop is None else round(stop * sfreq)
    if not 0 <= first < last <= raw.n_times:
        raise BadDataError(
            f"{start:g} to {last / sfreq:g} s is no stretch of a recording of "
            f"{raw.n_times / sfreq:g} s. Choose times within it."
        )
    markers = _within(_markers(raw, names), first, last, 0)
    blocks = _blocks(raw, names, first, last)
    began, references = _clock_at(raw, first), noted(raw, "references")
    write_blocks(path, blocks, names, sfreq, markers, start=began, references=references)
    return (last - first) / sfreq


@dataclass(frozen=True)
class _Stretch:
    """The samples ``first:last`` of a recording, and the sample that they start at when joined."""

    raw: mne.io.BaseRaw
    first: int
    last: int
    offset: int

    @property
    def end(self) -> int:
        return self.offset + self.last - self.first


def _stretches(raw: mne.io.BaseRaw, offset: int) -> list[_Stretch]:
    """Return a recording from ``offset``, spread over those pauses whose length it gives."""
    sfreq, stretches, first = raw.info["sfreq"], [], 0
    for pause in pauses_of(raw):
        if pause.missing is None:
            warn(f"{raw.filenames[0]} is interrupted {pause}, which cannot be filled.")
        elif pause.missing > _LONGEST_GAP:
            raise BadDataError(f"{raw.filenames[0]} is interrupted {pause}. Check its markers.")
        elif pause.missing:
            stretches.append(_Stretch(raw, first, round(pause.onset * sfreq), offset))
            first, offset = stretches[-1].last, stretches[-1].end + round(pause.missing * sfreq)
    return [*stretches, _Stretch(raw, first, raw.n_times, offset)]


def write_appended(recordings: Sequence[mne.io.BaseRaw], path: Path) -> float:
    """Join recordings by their clock times; return the seconds.

    Zeros that are marked bad fill the time between them, and the pauses within them.
    """
    ordered = sorted(recordings, key=_start_of) if len(recordings) > 1 else recordings
    names, sfreq = _signals(ordered[0]), ordered[0].info["sfreq"]
    stretches, references = _stretches(ordered[0], 0), noted(ordered[0], "references")
    for before, raw in pairwise(ordered):
        both = f"{before.filenames[0]} and {raw.filenames[0]}"
        if sorted(_signals(raw)) != sorted(names) or raw.info["sfreq"] != sfreq:
            raise BadDataError(f"{both} differ in their channels or their rate. Export them alike.")
        if noted(raw, "references") != references:
            warn(f"The headers of {both} name different references; the first one's are written.")
        end = stretches[-1].end
        offset = round((_start_of(raw) - _start_of(ordered[0])).total_seconds() * sfreq)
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
        stretches += _stretches(raw, max(offset, end))
    own = {id(raw): _markers(raw, names) for raw in ordered}
    markers, ends = [], [0, *(stretch.end for stretch in stretches)]
    for end, stretch in zip(ends, stretches, strict=False):
        if stretch.offset > end:
            markers.append(Marker("Bad Interval", "gap", end, stretch.offset - end))
        markers += _within(own[id(stretch.raw)], stretch.first, stretch.last, stretch.offset)

    def blocks() -> Iterator[Array]:
        size = _VALUES_AT_ONCE // len(names)
        for end, stretch in zip(ends, stretches, strict=False):
            for start in range(end, stretch.offset, size):
                yield np.zeros((len(names), min(size, stretch.offset - start)), dtype=np.float32)
            yield from _blocks(stretch.raw, names, stretch.first, stretch.last)

    began = _clock_at(ordered[0], 0)
    write_blocks(path, blocks(), names, sfreq, markers, start=began, references=references)
    return ends[-1] / sfreq
