"""Opening what a record points to."""

import mne

from sleepbold.eeg.io import good_eeg, read_eeg
from sleepbold.eeg.quality.bads import annotate
from sleepbold.eeg.reading import sites
from sleepbold.eeg.reading.headers import volts_of
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.markers import Markers, read_markers
from sleepbold.errors import warn
from sleepbold.tables import read_tsv
from sleepbold.workflows.records import EEGSource
from sleepbold.workflows.results import (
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
