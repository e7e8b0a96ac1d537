"""Opening BrainVision recordings.

The markers are read here. MNE fails on Latin-1 in them, and drops their channels and the times at
which later segments begin.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne

from sleepbold.eeg.reading.headers import header_text, noted, volts_of
from sleepbold.eeg.reading.pauses import MISSING_SECONDS
from sleepbold.errors import BadDataError

NEW_SEGMENT = "New Segment"


@dataclass(frozen=True)
class Marker:
    """A line of a marker file."""

    kind: str
    text: str
    first: int
    """Its first sample, from 0."""
    length: int
    channel: int = 0
    """From 1; 0 for all."""
    date: datetime | None = None


def open_brainvision(header: Path, samples: Path, markers: Path | None) -> mne.io.BaseRaw:
    """Open a recording from its three files."""
    files = {"data_fname": samples.name, "marker_fname": False}
    raw = mne.io.read_raw_brainvision(header, overrides=files, verbose="error")
    _read_channels(raw, header)
    if markers:
        _annotate(raw, read_marker_file(markers))
    return raw


def _entries(text: str, key: str) -> list[tuple[int, list[str]]]:
    """Return the number and the fields of each line like ``Mk1=...``."""
    lines = re.findall(rf"^[ \t]*{key}(\d{{1,9}})[ \t]*=(.*)", text, re.MULTILINE | re.IGNORECASE)
    return [
        (int(number), [field.replace(r"\1", ",") for field in line.split(",")])
        for number, line in lines
    ]


def _read_channels(raw: mne.io.BaseRaw, header: Path) -> None:
    """Keep each channel's reference, and honour the spellings of units that MNE takes for volts."""
    section = header_text(header).partition("[Channel Infos]")[2].partition("\n[")[0]
    for number, fields in _entries(section, "Ch"):
        _, reference, _, unit = [*fields, "", "", ""][:4]
        if not 0 < number <= len(raw.ch_names):
            continue
        channel = raw.info["chs"][number - 1]
        if reference.strip():
            noted(raw, "references")[channel["ch_name"]] = reference.strip()
        if channel["range"] == 1 and (volts := volts_of(unit)):
            channel["range"] = volts
            raw._cals[number - 1] *= volts


def read_marker_file(path: Path) -> list[Marker]:
    """Return the markers of a ``.vmrk``, in the order of their samples."""
    section = re.split(r"(?i)\[Marker Infos\]", header_text(path), maxsplit=1)[1:]
    markers = []
    for number, fields in _entries("".join(section).partition("\n[")[0], "Mk"):
        kind, text, *rest = [*fields, "", "", "", "", ""][:6]
        position, length, channel, date = (field.strip() for field in rest)
        if not re.fullmatch(r"-?[0-9]{1,12}", position):
            raise BadDataError(
                f"{path}: the marker Mk{number} has the position {position!r}, which is no number "
                "of a sample. Mend that line; a comma in a description is written \\1."
            )
        first = int(position) - 1
        markers.append(Marker(kind, text, first, _count(length), _count(channel), _date(date)))
    return sorted(markers, key=lambda marker: marker.first)


def _count(text: str) -> int:
    return int(text) if re.fullmatch(r"[0-9]{1,12}", text) else 0


def _date(text: str) -> datetime | None:
    with suppress(ValueError):
        date = datetime.strptime(text, "%Y%m%d%H%M%S%f").replace(tzinfo=UTC)
        return date if 1000 < date.year < 9000 else None
    return None


def _annotate(raw: mne.io.BaseRaw, markers: list[Marker]) -> None:
    sfreq, names = raw.info["sfreq"], raw.ch_names
    markers = [marker for marker in markers if marker.first <= raw.n_times]
    segments = [marker for marker in markers if marker.kind == NEW_SEGMENT]
    if segments and segments[0].date and segments[0].first <= 0:
        raw.set_meas_date(segments[0].date)
    missing: dict[int, float | None] = {}
    for before, marker in zip([None, *segments], segments, strict=False):
        missing[marker.first] = _pause_between(before, marker, sfreq) if before else None
    markers = [marker for marker in markers if marker.kind != NEW_SEGMENT or marker.first > 0]
    notes = mne.Annotations(
        [max(marker.first, 0) / sfreq for marker in markers],
        [min(marker.length, raw.n_times) / sfreq for marker in markers],
        [f"{marker.kind}/{marker.text}" for marker in markers],
        ch_names=[names[max(0, marker.channel - 1) : marker.channel] for marker in markers],
        extras=[
            {MISSING_SECONDS: missing[marker.first]} if marker.kind == NEW_SEGMENT else {}
            for marker in markers
        ],
    )
    raw.set_annotations(notes, emit_warning=False, verbose="error")


def _pause_between(before: Marker, after: Marker, sfreq: float) -> float | None:
    """Return the seconds that were not recorded between two segments, if their dates tell."""
    if not before.date or not after.date:
        return None
    recorded = (after.first - before.first) / sfreq
    pause = (after.date - before.date) / timedelta(seconds=1) - recorded
    return 0.0 if abs(pause) < 0.75 / sfreq else pause if pause > 0 else None
