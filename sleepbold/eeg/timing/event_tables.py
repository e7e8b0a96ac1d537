"""What cleaning takes from a table of events, and whether the table keeps the recording's time."""

import re
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.reading.pauses import describe_pauses, is_filled, is_pause_label, pauses_of
from sleepbold.eeg.timing.markers import (
    LABEL_COLUMNS,
    Markers,
    Scan,
    annotation_markers,
    chains,
    counting_rate,
    is_scanner_label,
    read_markers,
)
from sleepbold.errors import BadDataError, warn
from sleepbold.tables import MISSING, Table, read_table
from sleepbold.types import Array

_LAST_EPOCH = 30.0  # seconds by which a table may outlast its recording


def labelled_rows(path: Path, rate: float | None, wanted: Callable[[str], bool]) -> pd.DataFrame:
    """Return ``onset duration label channels`` of the rows that have a ``wanted`` label.

    With ``rate``, the table's times are counts of samples at so many Hz.
    """
    table = read_table(path, ("onset",))
    labels = pd.Series("", table.cells.index, dtype=object)
    for column in filter(table.find, reversed(LABEL_COLUMNS)):
        cells = table.cells[column]
        labels = labels.mask(cells.isin(list(filter(wanted, set(cells)))), cells)
    table, labels = table.rows(labels != ""), labels[labels != ""]
    onset = table.numbers("onset")
    for line in table.cells.index[np.isnan(onset)]:
        raise table.error(line, f"{labels[line]!r} has no onset. Give it in seconds.")
    duration = np.nan_to_num(table.numbers("duration")) if table.find("duration") else 0 * onset
    for line in table.cells.index[duration < 0]:
        raise table.error(line, f"{labels[line]!r} has a negative duration. Mend it.")
    rows = {"onset": onset / (rate or 1), "duration": duration / (rate or 1), "label": list(labels)}
    return pd.DataFrame(rows | {"channels": _channels(table)})


def _channels(table: Table) -> list[tuple[str, ...]]:
    if not (column := table.find("channel", "channels", "ch_names")):
        return [()] * len(table.cells)
    names = (re.split(r"\s*[,;|]\s*", cell) for cell in table.cells[column])
    return [tuple(name for name in own if name.lower() not in MISSING) for own in names]


def adopt_pauses(path: Path, rate: float | None, raw: mne.io.BaseRaw) -> None:
    """Give a recording that marks no pauses those in its table, where converters leave them.

    They write a boundary's duration in seconds or in samples, so its length stays unknown.
    """
    if pauses_of(raw):
        return
    # As a number, EEGLAB's boundary cannot be told from a missing value.
    rows = labelled_rows(path, rate, lambda label: is_pause_label(label) and label[0] != "-")
    lengths = [row.duration * is_filled(row.label) for row in rows.itertuples()]
    raw.annotations.append(list(rows["onset"] + raw.first_time), lengths, list(rows["label"]))


def check_unit(path: Path, raw: mne.io.BaseRaw, markers: Markers, tr: float | None) -> None:
    """Refuse a table whose onsets, taken for seconds, are clearly counts of samples."""
    table, sfreq = read_table(path, ("onset",)), raw.info["sfreq"]
    onsets = table.numbers("onset")
    known = np.unique(onsets[~np.isnan(onsets)])
    if not len(known):
        return
    far = known[-1] > 20 * raw.n_times / sfreq and np.median(np.diff(known, prepend=0)) > 100
    if far and np.all(known == np.rint(known)):
        triggers = {label: times for label, times in markers.items() if is_scanner_label(label)}
        if len(triggers) == len(markers) > 0:
            return  # they are asked about only if they are needed
        rate = counting_rate(triggers, tr) if tr else None
        if not rate and known[-1] <= raw.n_times + _LAST_EPOCH * sfreq:
            rate = sfreq
        raise BadDataError(
            f"the onsets in {path} reach {known[-1]:.0f}, and the recording lasts "
            f"{raw.n_times / sfreq:.0f} s. If they count samples, set eeg.markers.rate"
            f"{f' = {rate:g}' if rate else ' to their rate in Hz'}."
        )
    if table.find("sample"):
        apart = np.abs(pd.to_numeric(table.cells["sample"], errors="coerce") / sfreq - onsets)
        if apart.median() > 0.1:
            warn(
                f"In {path.name}, the columns onset and sample differ by {apart.median():.3g} s at "
                f"{sfreq:g} Hz; the onsets count."
            )


def compare_volumes(path: Path, raw: mne.io.BaseRaw, markers: Markers, scan: Scan) -> None:
    """Say so if a table lists the scanner's markers at other times than the recording has them."""
    if (own := annotation_markers(raw).get(scan.label)) is None:
        return
    for label in filter(is_scanner_label, markers):
        if chains(markers[label], scan.period, raw.info["sfreq"], label):
            # A table may list the stored volumes only, so either end may be the one that agrees.
            apart = [pick(markers[label]) - pick(own) for pick in (np.min, np.max)]
            if min(map(abs, apart)) > 0.05:
                warn(
                    f"{path.name} has the first {label!r} at {np.min(markers[label]):.3f} s, and "
                    f"the recording has {scan.label!r} at {own.min():.3f} s, which counts. If the "
                    "table is on another clock, its scores and events are misplaced too."
                )
            return


def check_pauses(
    path: Path, rate: float | None, raw: mne.io.BaseRaw, until: float, in_scan: bool
) -> None:
    """Refuse a table that may count the pauses, before ``until``, that the recording leaves out.

    ``in_scan`` tells whether one lies within a scan. Otherwise a note will do, unless the table is
    longer than the recording.
    """
    pauses = [pause for pause in pauses_of(raw) if not pause.filled and pause.onset < until]
    if not pauses:
        return
    sfreq, first = raw.info["sfreq"], pauses[0].onset

    def later(found: Markers) -> list[Array]:
        kept = (np.sort(t[t > first + 0.01]) for key, t in found.items() if not is_pause_label(key))
        return [times for times in kept if len(times)]

    onsets = read_table(path, ("onset",)).numbers("onset") / (rate or 1)
    if not np.any(onsets > first + 0.01):
        return
    listed = later(read_markers(path, rate))
    for own in later(annotation_markers(raw)):
        if any(len(t) == len(own) and np.allclose(t, own, rtol=0, atol=2 / sfreq) for t in listed):
            return  # the table repeats the recording's own markers
    cause = f"is interrupted {describe_pauses(pauses)}, and its own times leave that out"
    if in_scan or np.nanmax(onsets) > raw.n_times / sfreq:
        raise BadDataError(
            f"the recording {cause}. If those in {path} do too, set eeg.events.pauses = "
            '"left_out". If they run on through it, fill the pauses with `sleepbold-tools append`, '
            "and put the result in the recording's place."
        )
    warn(
        f"The recording {cause}. Those in {path.name} are taken to do so too. Check that, and set "
        'eeg.events.pauses = "left_out".'
    )
