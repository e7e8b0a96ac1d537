"""Opening what a record points to."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import pandas as pd

from sleepbold.eeg.io import good_eeg, read_eeg
from sleepbold.eeg.quality.bads import annotate
from sleepbold.eeg.reading import sites
from sleepbold.eeg.reading.headers import volts_of
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.markers import Markers, read_markers
from sleepbold.errors import BadDataError, warn
from sleepbold.sleep.scores import is_per_volume, read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.spindles.marks import read_marks
from sleepbold.tables import read_tsv
from sleepbold.workflows.records import EEGSource, TableSource
from sleepbold.workflows.results import (
    Clock,
    Recording,
)


def open_source(source: EEGSource, settings: EEGSettings) -> mne.io.BaseRaw:
    """Open a raw recording with what its sidecars say, where the file does not contradict them."""
    raw = read_eeg(source.path, kinds=dict(source.kinds), bads=source.bads, scale=settings.scale)
    name, sfreq = source.path.name, raw.info["sfreq"]
    if source.sfreq and abs(source.sfreq / sfreq - 1) > 1e-3:
        warn(
            f"{name} is sampled at {sfreq:g} Hz and its sidecar says {source.sfreq:g}; the file "
            "counts."
        )
    for channel, unit in source.units:
        own = (raw._orig_units or {}).get(channel, "")
        if None not in (volts_of(own), volts_of(unit)) and volts_of(own) != volts_of(unit):
            warn(f"{name} has {channel} in {own} and channels.tsv says {unit}; the file counts.")
            break
    if source.intracranial:
        sites.set_intracranial(raw, dict(source.kinds))
    elif sites.needs_positions(names := good_eeg(raw)) or settings.montage:
        positions = (raw.get_montage() or mne.channels.DigMontage()).get_positions()["ch_pos"]
        if settings.montage:
            positions = sites.montage_positions(settings.montage)
        elif source.electrodes:
            positions = sites.read_positions(source.electrodes, source.nose_is_x)
        sites.set_sites(raw, found := sites.sites_from_positions(names, positions))
        if not found:
            # On such a cap, C3 is the third of the strand C.
            sites.set_sites(raw, {own: "?" for own in names if own[-1].isdigit()})
            warn(
                f"The electrodes of {name} are numbered and have no positions, so their sites are "
                "unknown. Add electrodes.tsv, or set eeg.montage."
            )
    return raw


def source_markers(source: EEGSource, settings: EEGSettings) -> Markers | None:
    """Return the markers in a recording's events.tsv."""
    return read_markers(source.events, settings.markers.rate) if source.events else None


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


def open_marks(marks: TableSource, clock: Clock) -> pd.DataFrame:
    """Return a user's spindles that lie within the run, on its clock."""
    events = read_marks(marks.path, among_others=marks.origin == "recording")
    events["onset"] -= clock.start if marks.origin == "recording" else 0
    inside = (events["onset"] >= 0) & (events["onset"] + events["duration"] <= clock.duration)
    if not inside.all():
        warn(f"{(~inside).sum()} marks in {marks.path.name} lie outside the run.")
    return events[inside]


def find_scores(
    sources: Sequence[TableSource], settings: ScoreSettings, tr: float | None, n_volumes: int | None
) -> tuple[TableSource, pd.DataFrame] | None:
    """Return the first source that holds scores, with its time origin settled, and the scores."""
    for source in sources:
        if (scores := read_scores(source.path, settings, run=source.run, tr=tr)).empty:
            if settings.file:
                warn(f"{source.path.name} has no scores of this run. Check its column of stages.")
            continue
        origin = source.origin
        if is_per_volume(source.path, settings):
            origin, rows = "first_volume", round(scores["duration"].sum() / (tr or 1))
            counts = f"{source.path} scores {rows} volumes, and the BOLD file holds {n_volumes}"
            if rows != n_volumes and settings.origin == "auto":
                raise BadDataError(
                    f"{counts}. If its first row is the first stored volume, set scores.origin = "
                    '"first_volume".'
                )
            if rows != n_volumes:
                warn(f"{counts}.")
        elif origin is None and settings.origin == "auto":
            raise BadDataError(
                f"The times in {source.path} may count from the start of the EEG or from the first "
                'volume. Set scores.origin to "recording" or "first_volume".'
            )
        return replace(
            source, origin=origin if settings.origin == "auto" else settings.origin
        ), scores
    return None
