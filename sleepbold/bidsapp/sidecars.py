"""Entities and sidecars of BIDS files.

Sidecars are read here, not by ``mne_bids.read_raw_bids``, which puts lock files into the dataset
and replaces the recording's own markers by events.tsv.
"""

from pathlib import Path
from typing import Any

from mne_bids import get_entities_from_fname

from sleepbold.eeg.io import recording_files
from sleepbold.files import read_json
from sleepbold.tables import MISSING, read_table
from sleepbold.workflows.records import EEGSource

_KINDS = {"eeg": "eeg", "ecg": "ecg", "ekg": "ecg", "emg": "emg", "trig": "stim"}
_KINDS |= dict.fromkeys(("eog", "heog", "veog"), "eog")


def entities(path: Path) -> dict[str, str]:
    """Return the entities in a file's name; ``run-01`` equals ``run-1``."""
    found = get_entities_from_fname(path.name.partition(".")[0] + "_", on_error="ignore")
    found = {key: value for key, value in found.items() if value is not None}
    if found.get("run", "").isdecimal():
        found["run"] = str(int(found["run"]))
    return found


def inherited(root: Path, path: Path, ending: str) -> list[Path]:
    """Return the sidecars ending in ``ending`` that apply to ``path``, the most specific last."""
    own = entities(path).items()
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    found = []
    for folder in folders:
        files = [*folder.glob(ending), *folder.glob(f"[!.]*_{ending}")]
        files = [file for file in files if entities(file).items() <= own]
        found += sorted(files, key=lambda file: len(entities(file)))
    return found


def nearest(root: Path, path: Path, ending: str) -> Path | None:
    """Return the most specific of the `inherited` sidecars."""
    return next(reversed(inherited(root, path, ending)), None)


def metadata(root: Path, path: Path, suffix: str) -> dict[str, Any]:
    """Return the merged JSON sidecars of ``path``."""
    merged: dict[str, Any] = {}
    for sidecar in inherited(root, path, f"{suffix}.json"):
        merged |= read_json(sidecar)
    return merged


def eeg_source(root: Path, path: Path) -> EEGSource:
    """Describe a recording, with the types and statuses in its channels.tsv."""
    kinds, bads = [], []
    if channels := nearest(root, path, "channels.tsv"):
        for row in read_table(channels, ("name",)).cells.to_dict("records"):
            if (kind := row.get("type", "").lower()) not in MISSING:
                kinds.append((row["name"], _KINDS.get(kind, "misc")))
            if row.get("status", "").lower() == "bad":
                bads.append(row["name"])
    events = nearest(root, path, "events.tsv")
    return EEGSource(path, tuple(recording_files(path)), events, tuple(kinds), tuple(bads))
