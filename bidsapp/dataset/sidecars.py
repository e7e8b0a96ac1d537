"""Entities and sidecars of BIDS files.

mne-bids parses the names. Sidecars are read here, not by ``read_raw_bids``, which puts lock files
into the dataset and replaces the recording's own markers by events.tsv. They are found here too:
``find_matching_sidecar`` gives one file where JSON is inherited from several, takes that of another
acquisition, and misses ``run-01`` for ``run-1``.
"""

import re
from pathlib import Path
from typing import Any

from mne_bids import get_entities_from_fname

from sleepbold.eeg.io import recording_files
from sleepbold.eeg.reading.channels import LOOP, is_loop
from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_json
from sleepbold.tables import MISSING, read_table
from sleepbold.workflows.records import EEGSource

_KINDS = {"eeg": "eeg", "ecg": "ecg", "ekg": "ecg", "emg": "emg", "trig": "stim"}
_KINDS |= dict.fromkeys(("eog", "heog", "veog"), "eog")
_KINDS |= dict.fromkeys(("seeg", "ecog", "dbs"), "eeg")
_OTHERS = "audio eyegaze gsr misc ppg pupil ref resp sysclock temp pd adc dac other"
_KINDS |= dict.fromkeys(_OTHERS.split(), "misc")
_A_LOOP = re.compile(r"\W*(carbon[\s_-]*(wire|fib(re|er))?[\s_-]*loop|cwl)", re.IGNORECASE)
_ENTITIES = re.compile(r"([a-z]+-[^_]+_)*")
_NOSE_IS_X = ("ctf", "eeglab", "4dbti", "kityokogawa", "als")


def entities(path: Path, as_written: bool = False) -> dict[str, str]:
    """Return the entities in a file's name; ``run-01`` equals ``run-1``."""
    found = get_entities_from_fname(path.name.partition(".")[0] + "_", on_error="ignore")
    found = {key: value for key, value in found.items() if value is not None}
    if found.get("run", "").isdecimal() and not as_written:
        found["run"] = str(int(found["run"]))
    return found


def inherited(root: Path, path: Path, ending: str) -> list[Path]:
    """Return the sidecars ending in ``ending`` that apply to ``path``, the most specific last."""
    own = entities(path).items()
    folders = [folder for folder in reversed(path.parents) if folder.is_relative_to(root)]
    found = []
    for folder in folders:
        files = [*folder.glob(ending), *folder.glob(f"[!.]*_{ending}")]
        files = [file for file in files if _ENTITIES.fullmatch(file.name.removesuffix(ending))]
        files = [file for file in files if entities(file).items() <= own]
        found += sorted(files, key=lambda file: (len(entities(file)), file.name))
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
    """Describe a recording by its sidecars."""
    kinds, bads, units, references = [], [], [], []
    if channels := nearest(root, path, "channels.tsv"):
        for row in read_table(channels, ("name",)).cells.to_dict("records"):
            kind = row.get("type", "").lower()
            if is_loop(kind) or _A_LOOP.match(row.get("description", "")):
                kinds.append((row["name"], LOOP))
            elif kind in _KINDS:
                kinds.append((row["name"], _KINDS[kind]))
            elif kind not in MISSING:
                warn(
                    f"{channels.name} has the type {row['type']!r}, unknown to BIDS; the names "
                    "decide."
                )
            if row.get("status", "").lower() == "bad":
                bads.append(row["name"])
            units.append((row["name"], row.get("units", "")))
            if row.get("reference", "").lower() not in MISSING:
                references.append((row["name"], row["reference"]))
    datatype = path.parent.name
    try:
        facts = metadata(root, path, datatype)
    except BadDataError as error:
        warn(f"{error} The recording is read without it.")
        facts = {}
    sfreq, reference = facts.get("SamplingFrequency"), facts.get("EEGReference") or ""
    electrodes, system = _electrodes(path)
    return EEGSource(
        path,
        tuple(recording_files(path)),
        nearest(root, path, "events.tsv"),
        tuple(kinds),
        tuple(bads),
        units=tuple(units),
        sfreq=sfreq if isinstance(sfreq, int | float) else None,
        electrodes=electrodes,
        nose_is_x=system.lower().startswith(_NOSE_IS_X),
        intracranial=datatype == "ieeg",
        reference=", ".join(map(str, reference)) if isinstance(reference, list) else str(reference),
        references=tuple(references),
    )


def _electrodes(path: Path) -> tuple[Path | None, str]:
    """Return the table of a recording's electrodes, and the name of its coordinate system."""
    own = entities(path).items()
    for table in sorted(path.parent.glob("[!.]*_electrodes.tsv")):
        named = entities(table)
        space = named.pop("space", "")
        if named.items() <= own:
            described = table.with_name(table.name.replace("electrodes.tsv", "coordsystem.json"))
            facts = read_json(described) if described.is_file() else {}
            return table, str(facts.get("EEGCoordinateSystem", space))
    return None, ""
