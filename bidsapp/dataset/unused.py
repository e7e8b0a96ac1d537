"""The files that could bear on a result and are in no run's record, each with the reason."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sleepbold.bidsapp.dataset.listing import RECORDINGS, Entry, lines_by_reason
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.selection import CONVERSION, Selected
from sleepbold.bidsapp.dataset.versions import is_magnitude
from sleepbold.eeg.io import EEG_EXTENSIONS, is_recording
from sleepbold.workflows.engine.step import paths_in

_READ_WITH_A_SIGNAL = ("channels.tsv", "electrodes.tsv", ".json")
_PARTS = (".eeg", ".vmrk", ".fdt")
_NAME = re.compile(r"([a-z]+-[^_]+_)*[^_]+")
_NOT_OF_A_RUN = ("space", "recording")


def unused_files(
    selected: Selected, pairs: Sequence[Pair], passed: Sequence[str], labels: Sequence[str]
) -> list[str]:
    """Return lines on the files that neither ``passed`` nor any run's notes account for."""
    runs = [pair for pair in pairs if pair.run]
    used = {path for pair in runs for path in (*paths_in(pair.run), *pair.sidecars, pair.bold)}
    paired = {path for pair in pairs for path in (pair.eeg, pair.bold)}
    said = [*passed, *(text for pair in pairs for text in (*pair.notes, str(pair.problem)))]
    named = {word.rstrip(".") for text in said for word in re.findall(r"[^\s/,:;()]+", text)}
    preprocessed = {pair.unit.subject for pair in runs if pair.run and pair.run.raw_bold}
    signals = defaultdict(list)
    for entry in selected.entries:
        if entry.kind in (*RECORDINGS, "bold") or (entry.ignored and entry.is_signal):
            signals[entry.place].append(entry)
    reasons = {}
    for entry in selected.entries:
        name = entry.path.name
        if entry.path in used or name in named or (" " in name and name in " ".join(said)):
            continue
        if entry.kind in ("t1w", "fmap", "sbref"):
            why = _why_not_image(entry) if entry.place[0][4:] in preprocessed else None
        elif entry.kind:
            why = "a further echo, format or reconstruction of a run that cannot be analysed"
        elif entry.datatype in (*RECORDINGS, "func"):
            why = _why_not_companion(entry, signals[entry.place], used)
        else:
            why = _why_misplaced(entry)
        if why and entry.path not in paired:
            reasons[entry] = why
    present = {entry.place[0] for entry in selected.entries if entry.kind in (*RECORDINGS, "bold")}
    absent = [f"sub-{label}" for label in labels if f"sub-{label}" not in present]
    return lines_by_reason(reasons) + [
        f"{person}: no EEG recording in the sessions and tasks selected." for person in absent
    ]


def _why_not_image(entry: Entry) -> str | None:
    if entry.kind == "fmap":
        return None if entry.suffix.startswith("magnitude") else "no run is corrected with it"
    if not is_magnitude(entry.path):
        return "no magnitude image"
    return "another T1w is used" if entry.kind == "t1w" else "of no run or echo that is analysed"


def _why_not_companion(
    entry: Entry, signals: Sequence[Entry], used: set[Path | None]
) -> str | None:
    """Nothing is said of the companions of a signal that is itself passed over."""
    name, stem = entry.path.name, entry.path.name.partition(".")[0]
    twins = [signal for signal in signals if signal.path.name.partition(".")[0] == stem]
    if twins and entry.extension in (*_PARTS, ".json"):
        return None
    if entry.suffix in RECORDINGS and entry.extension not in (".json", *_PARTS):
        formats = (
            f"a dataset's recordings are read from {', '.join(EEG_EXTENSIONS)}, as BIDS has it"
        )
        converted = any(twin.kind in RECORDINGS for twin in twins)
        return f"{formats}; {CONVERSION}" if is_recording(entry.path) and not converted else formats
    own = {item for item in entry.entities.items() if item[0] not in _NOT_OF_A_RUN}
    owners = [s for s in signals if own <= s.entities.items()] if _NAME.fullmatch(stem) else []
    if not owners:
        return "the name fits no recording or BOLD run beside it"
    if name.endswith(_READ_WITH_A_SIGNAL) or not any(signal.path in used for signal in owners):
        return None
    if entry.suffix == "physio":
        return 'read only where maps are made with "physio" among the nuisances'
    if entry.suffix == "events" and entry.extension == ".tsv":
        return "another table of events is more specific"
    return "of no kind that sleepbold reads"


def _why_misplaced(entry: Entry) -> str | None:
    folder = {"eeg": "eeg", "ieeg": "ieeg", "bold": "func", "T1w": "anat"}.get(entry.suffix)
    if folder and folder != entry.datatype and entry.is_signal:
        return f"not in a folder named {folder}"
    if entry.path.name in (*RECORDINGS, "func"):
        return "neither in a person's folder nor in a ses- folder"
    return None
