"""Opening the single files that the tools are given."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import good_eeg, read_eeg
from sleepbold.eeg.quality.bads import annotate
from sleepbold.eeg.reading.sites import (
    montage_positions,
    set_intracranial,
    set_sites,
    sites_from_positions,
)
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, warn
from sleepbold.events import spans_of
from sleepbold.files import read_json
from sleepbold.sleep.scores import read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.spindles.marks import read_marks
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv
from sleepbold.types import Array


def open_with_findings(path: Path, settings: EEGSettings) -> tuple[mne.io.BaseRaw, Array | None]:
    """Open a recording with what cleaning noted beside it: bad channels, bad stretches, beats."""
    sidecar = path.with_suffix(".json")
    noted = read_json(sidecar) if sidecar.is_file() else {}
    cleaned = "Corrections" in noted
    raw = read_eeg(
        path, bads=list(noted.get("BadChannels", ())), scale=1 if cleaned else settings.scale
    )
    set_sites(raw, noted.get("Sites", {}))
    if path.stem.endswith("_ieeg"):
        set_intracranial(raw)
    elif settings.montage:
        set_sites(raw, sites_from_positions(good_eeg(raw), montage_positions(settings.montage)))

    def table(key: str) -> pd.DataFrame:
        """`sleepbold-tools clean` keeps a table in the sidecar, and `sleepbold` beside it."""
        run, found, _ = path.stem.partition("_desc-clean_")
        beside = path.with_name(f"{run}_desc-{key.lower()}_events.tsv")
        return read_tsv(beside) if found and beside.is_file() else pd.DataFrame(noted.get(key))

    if len(artifacts := table("Artifacts")):
        annotate(raw, artifacts)
    beats = table("Heartbeats") if noted.get("Corrections", {}).get("Pulse") else pd.DataFrame()
    return raw, np.asarray(beats.iloc[:, 0], dtype=float) if len(beats) else None


def open_hypnogram(path: Path | None, settings: ScoreSettings) -> pd.DataFrame | None:
    """Read the scores given with ``--hypnogram``."""
    if path is None:
        warn("Without --hypnogram the whole recording is searched, whatever the stage.")
        return None
    if (hypnogram := read_scores(path, settings)).empty:
        raise BadDataError(f"{path} holds no sleep scores. Add a column named stage.")
    return hypnogram


def open_examples(settings: SpindleSettings) -> Array | None:
    """Read the marks that a detector learns from."""
    return spans_of(read_marks(Path(settings.examples))) if settings.examples else None
