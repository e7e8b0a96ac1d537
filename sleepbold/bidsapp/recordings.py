"""Opening the single files that the tools are given."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.bads import annotate
from sleepbold.eeg.io import read_eeg
from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json
from sleepbold.sleep.scores import read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.tables import read_tsv
from sleepbold.types import Array


def open_with_findings(path: Path) -> tuple[mne.io.BaseRaw, Array | None]:
    """Open a recording with what cleaning noted beside it: bad channels, bad stretches, beats."""
    sidecar = path.with_suffix(".json")
    noted = read_json(sidecar) if sidecar.is_file() else {}
    raw = read_eeg(path, bads=list(noted.get("BadChannels", ())))

    def table(key: str) -> pd.DataFrame:
        """`sleepbold-tools clean` keeps a table in the sidecar, and `sleepbold` beside it."""
        beside = path.with_name(
            path.stem.replace("_desc-clean_eeg", f"_desc-{key.lower()}_events") + ".tsv"
        )
        return (
            read_tsv(beside)
            if "_desc-clean_eeg" in path.stem and beside.is_file()
            else pd.DataFrame(noted.get(key))
        )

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
