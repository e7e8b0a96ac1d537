"""Opening what a record points to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.bads import annotate
from sleepbold.eeg.quality.marked import bad_stretches, is_bad_label, moved
from sleepbold.eeg.reading import sites
from sleepbold.eeg.reading.headers import own_rate, volts_of
from sleepbold.eeg.reading.pauses import (
    describe_pauses,
    is_pause_label,
    pauses_of,
    without_pauses,
)
from sleepbold.eeg.reading.references import state_references
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing import event_tables
from sleepbold.eeg.timing.markers import Markers, Scan, annotation_markers, read_markers
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import BadDataError, pass_over, warn
from sleepbold.sleep.scores import is_scored_label
from sleepbold.tables import read_tsv
from sleepbold.workflows.records import EEGSource, TableSource
from sleepbold.workflows.results import (
    Recording,
)


def open_source(source: EEGSource, settings: EEGSettings) -> mne.io.BaseRaw:
    """Open a raw recording with what its sidecars say, where the file does not contradict them."""
    raw = read_eeg(source.path, kinds=dict(source.kinds), bads=source.bads, scale=settings.scale)
    name, sfreq = source.path.name, raw.info["sfreq"]
    rates = np.array([own_rate(raw, channel) for channel in raw.ch_names])
    if source.sfreq and np.abs(source.sfreq / rates - 1).min() > 1e-3:
        warn(
            f"{name} is sampled at {sfreq:g} Hz and its sidecar says {source.sfreq:g}; the file "
            "counts."
        )
    for channel, unit in source.units:
        own = (raw._orig_units or {}).get(channel, "")
        if None not in (volts_of(own), volts_of(unit)) and volts_of(own) != volts_of(unit):
            warn(f"{name} has {channel} in {own} and channels.tsv says {unit}; the file counts.")
            break
    state_references(raw, source.reference, dict(source.references))
    if source.intracranial:
        sites.set_intracranial(raw, dict(source.kinds))
    elif source.electrodes and not settings.montage and sites.is_numbered(raw):
        sites.place_sites(raw, None, sites.read_positions(source.electrodes, source.nose_is_x))
    else:
        sites.place_sites(raw, settings.montage)
    if source.events:
        event_tables.adopt_pauses(source.events, _rate(source, settings), raw)
    return raw


def _rate(source: EEGSource, settings: EEGSettings) -> float | None:
    rates = (table.rate for table in source.tables if table.path == source.events)
    return next(rates, settings.markers.rate)


def source_markers(source: EEGSource, settings: EEGSettings) -> Markers | None:
    """Return the markers in a recording's events.tsv."""
    return read_markers(source.events, _rate(source, settings)) if source.events else None


def unknown_origin(path: Path) -> BadDataError:
    """Return the error for a table of events that is needed, and may be on either clock."""
    return BadDataError(
        f"{path} serves the EEG and the BOLD alike, so its times may count from the start of the "
        'EEG or from the first stored volume. Set eeg.events.origin to "recording" or '
        '"first_volume".'
    )


@dataclass(frozen=True)
class Located:
    """A recording, and the run's place in it."""

    raw: mne.io.BaseRaw
    scans: tuple[Scan, ...]
    marked: pd.DataFrame | None
    """The bad stretches in its tables of events, on the run's clock."""


def locate_source(
    source: EEGSource, tr: float | None, n_volumes: int | None, settings: EEGSettings
) -> Located:
    """Open a recording and find the run in it, with every note that needs no cleaning."""
    raw = open_source(source, settings)
    markers = source_markers(source, settings) or {}
    if source.events and not _rate(source, settings):
        event_tables.check_unit(source.events, raw, markers, tr)
    scans = []
    if tr:
        scans = locate_scans(
            raw,
            tr,
            settings.markers,
            n_volumes=n_volumes,
            position=source.position,
            extra=markers,
            hints=source.hints,
        )
    zero, left_out = (scans[0].zero, scans[0].pauses) if scans else (0.0, ())
    end = float(without_pauses(scans[-1].stop, left_out)) if scans else np.inf
    if source.events and scans:
        event_tables.compare_volumes(source.events, raw, markers, scans[0])
    if source.events and settings.events.pauses == "auto":
        in_scan = any(onset < end for onset, _ in left_out)
        event_tables.check_pauses(source.events, _rate(source, settings), raw, end, in_scan)
    begin = float(without_pauses(zero, left_out))
    if inside := [pause for pause in pauses_of(raw) if pause.end > begin and pause.onset < end]:
        placed = "Its pieces lie at their volumes" if scans else "Times are the recording's own"
        if scans and scans[0].span[1] < scans[0].stop:
            placed = "What follows the last break is not used"
        warn(
            f"The recording is interrupted {describe_pauses(inside)}. {placed}; the breaks are bad."
        )
    list_unused_markers(raw, [scan.label for scan in scans[:1]], settings)
    marked = [
        moved(found, *((left_out, zero) if table.origin == "recording" else ((), 0.0)))
        for table in source.tables
        if len(found := marked_in_table(table, raw, settings))
    ]
    return Located(raw, tuple(scans), pd.concat(marked) if marked else None)


def marked_in_table(table: TableSource, raw: mne.io.BaseRaw, settings: EEGSettings) -> pd.DataFrame:
    """Return the bad stretches in a table of events, on its own clock."""
    wanted = partial(is_bad_label, labels=settings.bad_labels)
    rows = event_tables.labelled_rows(table.path, table.rate, wanted)
    if len(rows) and table.origin is None:
        raise unknown_origin(table.path)
    seconds = raw.n_times / raw.info["sfreq"]
    if table.origin == "recording" and (late := int((rows["onset"] >= seconds).sum())):
        warn(
            f"{late} of the {len(rows)} bad stretches in {table.path.name} begin after the "
            f"recording's {seconds:.0f} s. If its times count samples, set eeg.markers.rate."
        )
    return bad_stretches(rows, raw, table.path.name, settings.bad_labels)


def list_unused_markers(raw: mne.io.BaseRaw, used: Sequence[str], settings: EEGSettings) -> None:
    """List the recording's markers that are neither ``used``, bad stretches, pauses nor scores."""
    counts = {
        label: len(times)
        for label, times in annotation_markers(raw).items()
        if label not in used
        and not is_bad_label(label, settings.bad_labels)
        and not is_pause_label(label)
        and not is_scored_label(label)
    }
    if labels := sorted(counts, key=lambda label: -counts[label]):
        listed = ", ".join(f"{label!r} ({counts[label]})" for label in labels[:12])
        more = f" and {len(labels) - 12} more" if len(labels) > 12 else ""
        pass_over(
            f"the recording's markers {listed}{more}",
            "they give no volumes, bad stretches or scores. Stimuli are read from events.tsv.",
        )


def open_clean(eeg: Recording, preload: bool = True) -> mne.io.BaseRaw:
    """Open the recording that the cleaning step left for the later ones."""
    raw = mne.io.read_raw_brainvision(eeg.header, preload=preload, verbose="error")
    kinds = dict(eeg.kinds)
    raw.rename_channels(dict(zip(raw.ch_names, kinds, strict=True)), verbose="error")
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    raw.info["bads"] = list(eeg.bads)
    sites.set_sites(raw, dict(eeg.sites))
    annotate(raw.set_annotations(None), read_tsv(eeg.artifacts))
    return raw
