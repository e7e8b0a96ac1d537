"""MNE's annotations, and those within a recording.

MNE's ``.csv`` is an ordinary table of dates and times. Its own reader would count them from the
first row, which need not be the recording's start.
"""

import re
from pathlib import Path

import mne

from sleepbold.eeg.reading.annotations import Timeline, read_timeline
from sleepbold.errors import BadDataError
from sleepbold.sleep.scoring.clock_times import Moment, parse_moment
from sleepbold.sleep.scoring.records import Sheet, events_table
from sleepbold.tables import Table, filled_lines, read_rows

_HEADER = re.compile(r"^# ?(onset, ?duration, ?description.*)$", re.MULTILINE)
_ORIGIN = re.compile(r"^# ?orig_time ?:(.*)$", re.MULTILINE)


def read_txt(path: Path, text: str) -> Sheet | None:
    """Read ``Annotations.save``'s text, whose header is a comment."""
    if not (found := _HEADER.search(text[:2000])):
        return None
    header = [name.strip() for name in found[1].split(",")]
    lines = filled_lines(text)
    if len(header) == 3:  # MNE does not quote a description that holds commas
        lines = [(n, "\t".join(line.replace("\t", " ").split(",", 2))) for n, line in lines]
    origin = _ORIGIN.search(text[:2000])
    table = read_rows(path, header, "\t" if len(header) == 3 else ",", lines)
    return Sheet(table, zero=parse_moment(origin[1]) if origin else None, from_recording=True)


def read(path: Path) -> Sheet:
    """Read an ``-annot.fif``, or a BrainVision marker file beside its header."""
    if path.suffix.lower() == ".vmrk":
        return read_recording(path.with_suffix(".vhdr"), path)
    found = read_annotations(path)
    zero = Moment.of(found.orig_time) if found.orig_time else None
    return Sheet(table_of(path, found), zero=zero, from_recording=True)


def read_annotations(path: Path, encoding: str = "utf8") -> mne.Annotations:
    """Read with MNE, in Latin-1 if the text is not UTF-8."""
    try:
        with mne.use_log_level("error"):
            return mne.read_annotations(path, encoding=encoding)
    except UnicodeDecodeError:
        return read_annotations(path, "latin1")
    except Exception as error:  # MNE's readers raise anything on a damaged file
        raise BadDataError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Export the scores again."
        ) from error


def table_of(path: Path, found: mne.Annotations) -> Table:
    """Return annotations as a table."""
    return events_table(
        path, found.onset.tolist(), found.duration.tolist(), list(found.description)
    )


def read_recording(path: Path, named: Path | None = None) -> Sheet:
    """Read the annotations of a recording, which may be another copy of the one analysed."""
    timeline = read_timeline(path)
    zero = Moment.of(timeline.start) if timeline.start else None
    return Sheet(own_sheet(named or path, timeline).table, zero=zero, from_recording=True)


def own_sheet(path: Path, timeline: Timeline) -> Sheet:
    """Return the annotations of the very recording that is analysed."""
    found = timeline.annotations
    table = events_table(path, *(found[name].tolist() for name in ("onset", "duration", "label")))
    return Sheet(table, from_recording=True)
