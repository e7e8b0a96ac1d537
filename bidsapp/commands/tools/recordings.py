"""Opening the single files that the tools are given."""

import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.bidsapp.commands.tools import hypnograms
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.bads import annotate, known_bad
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.pauses import describe_pauses, is_pause_label, pauses_of
from sleepbold.eeg.reading.sites import place_sites, set_intracranial, set_sites
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import warn
from sleepbold.events import spans_of
from sleepbold.files import read_json
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.spindles.marks import read_marks
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv
from sleepbold.types import Array


def open_with_findings(path: Path, settings: EEGSettings) -> tuple[mne.io.BaseRaw, Array | None]:
    """Open a recording with what cleaning noted beside it: bad channels, bad stretches, beats."""
    sidecar = path.with_suffix(".json")
    noted = read_json(sidecar) if sidecar.is_file() else {}
    if "Corrections" not in noted:
        return _open_uncleaned(path, settings), None
    raw = read_eeg(path, bads=list(noted.get("BadChannels", ())), scale=1)
    set_sites(raw, noted.get("Sites", {}))
    if path.stem.endswith("_ieeg"):
        set_intracranial(raw)
    elif settings.montage:
        place_sites(raw, settings.montage)

    def table(key: str) -> pd.DataFrame:
        """`sleepbold-tools clean` keeps a table in the sidecar, and `sleepbold` beside it."""
        run, found, _ = path.stem.partition("_desc-clean_")
        beside = path.with_name(f"{run}_desc-{key.lower()}_events.tsv")
        return read_tsv(beside) if found and beside.is_file() else pd.DataFrame(noted.get(key))

    if len(artifacts := table("Artifacts")):
        annotate(raw, artifacts)
    beats = table("Heartbeats") if noted["Corrections"].get("Pulse") else pd.DataFrame()
    return raw, np.asarray(beats.iloc[:, 0], dtype=float) if len(beats) else None


def _open_uncleaned(path: Path, settings: EEGSettings) -> mne.io.BaseRaw:
    """Open another program's recording, with the stretches that are marked bad as annotations."""
    if re.fullmatch(r"sub-.+_i?eeg", path.stem):
        raw, marked = _open_with_sidecars(path, settings)
    else:
        raw, marked = read_eeg(path, scale=settings.scale), None
        if path.stem.endswith("_ieeg"):
            set_intracranial(raw)
        else:
            place_sites(raw, settings.montage)
    if pauses := pauses_of(raw):
        warn(
            f"{path.name} is interrupted {describe_pauses(pauses)}. Times are those of its own "
            "markers, and the breaks are not searched."
        )
    whole = range(round(raw.n_times / raw.info["sfreq"] * RATE))
    bad = known_bad(raw, (), settings.bad_labels, marked, np.empty((0, 2)), whole)
    labels = list(raw.annotations.description)
    by_mne = [text.lower().startswith("bad") and not is_pause_label(text) for text in labels]
    raw.annotations.delete(np.flatnonzero(by_mne))  # `eeg.bad_labels` has decided on them
    annotate(raw, bad)
    return raw


def _open_with_sidecars(
    path: Path, settings: EEGSettings
) -> tuple[mne.io.BaseRaw, pd.DataFrame | None]:
    """Open a recording with the BIDS sidecars that lie beside it; also return its bad events."""
    from sleepbold.bidsapp.dataset.sidecars import eeg_source  # slow to import
    from sleepbold.workflows.records import TableSource
    from sleepbold.workflows.steps.sources import marked_in_table, open_source

    source = replace(eeg_source(path.parent, path), intracranial=path.stem.endswith("_ieeg"))
    raw = open_source(source, settings)
    if not source.events:
        return raw, None
    table = TableSource(source.events, "recording", rate=settings.markers.rate)
    return raw, marked_in_table(table, raw, settings)


def open_hypnogram(path: Path | None, settings: ScoreSettings) -> pd.DataFrame | None:
    """Read the scores given with ``--hypnogram``."""
    return hypnograms.open_hypnogram(path, settings)


def open_examples(settings: SpindleSettings) -> Array | None:
    """Read the marks that a detector learns from."""
    return spans_of(read_marks(Path(settings.examples))) if settings.examples else None
