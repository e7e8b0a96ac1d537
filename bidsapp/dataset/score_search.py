"""Looking for files of scores where labs leave them, since BIDS has no place for them."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.sleep.scoring.formats import ENDINGS
from sleepbold.sleep.scoring.names import names_a_program
from sleepbold.workflows.steps.score_opening import ScoreSource

_ENTITY = re.compile(r"(?:^|[_/])(sub|ses|task|acq|run)-([A-Za-z0-9+]+)")
_OF_SCORES = re.compile(
    r"hypno|\.hyp$|stag(e|ing)|scor(e|ing)|schlafprofil|sleep.?profile|\.eannot$", re.I
)
_OF_EVENTS = re.compile(r"annot|remlogic|profusion|nsrr|domino", re.IGNORECASE)
_BY_PEOPLE = re.compile(r"manual|human|expert|visual|consensus|rater|correct|review", re.IGNORECASE)
_RECORDING = re.compile(r"_i?eeg\.(vhdr|edf|bdf|set|mff|fif|mefd|nwb)$", re.IGNORECASE)
_SIDECAR = re.compile(r"_(channels|electrodes|scans|sessions|physio|physioevents|stim|beh)\.tsv$")
_NO_SCORES_THERE = re.compile(r"fmriprep|freesurfer|mriqc|dicom|^\.", re.IGNORECASE)
_NOT_READ = (".mat", ".npy", ".npz", ".xls", ".ods")
_DEEPEST, _MOST_ENTRIES, _MOST_SHOWN = 4, 20_000, 3


def files_beside(root: Path, pair: Pair) -> list[ScoreSource]:
    """Return the files in the run's folders that may hold its scores, the best named first."""
    own, of_recording = _labels(pair.name), _labels(pair.eeg.name)
    above = [
        folder for folder in pair.eeg.parents[1:3] if folder != root and root in folder.parents
    ]
    found = []
    for folder in (pair.eeg.parent, *([pair.bold.parent] if pair.bold else []), *above):
        at_bold = pair.bold is not None and folder == pair.bold.parent
        for path in sorted(folder.iterdir()):
            name = _without_labels(path.name)
            dedicated = bool(_OF_SCORES.search(name))
            by_people = bool(_BY_PEOPLE.search(name))
            likely = dedicated or bool(_OF_EVENTS.search(name))
            likely = likely or (by_people and name.endswith("events.tsv"))
            likely = likely or (folder == pair.eeg.parent and not _is_a_recordings_own(path))
            labels = _labels(path.name)
            mine = own | _labels(pair.bold.name) if at_bold and pair.bold else own
            foreign = dedicated and path.suffix.lower() in _NOT_READ  # trying gives the warning
            if not (likely and (foreign or _is_readable(path)) and _fits(labels, mine)):
                continue
            per_scan = "run" in labels and "run" not in of_recording and pair.position[1] > 1
            pattern = "*_bold.nii*" if at_bold else "**/*eeg.*"
            rivals = {
                tuple(_labels(other.name).items())
                for other in folder.glob(pattern)
                if (at_bold or _RECORDING.search(other.name)) and _fits(labels, _labels(other.name))
            }
            found.append(
                ScoreSource(
                    path,
                    "first_volume" if at_bold else None if per_scan else "recording",
                    pair.name,
                    place="beside",
                    dedicated=dedicated and not foreign,
                    shared=len(rivals) > 1,
                    per_scan=per_scan,
                    automatic=names_a_program(name) and not by_people,
                )
            )
    return sorted(found, key=lambda source: not source.dedicated)


def files_elsewhere(root: Path, pair: Pair) -> list[ScoreSource]:
    """Return a few files in ``sourcedata`` and ``derivatives`` that are named like its scores."""
    own, found = _labels(pair.name), []
    for top in ("sourcedata", "derivatives"):
        for path in _walk(root / top, f"sub-{pair.unit.subject}"):
            shown = path.relative_to(root).as_posix()
            named = _OF_SCORES.search(_without_labels(shown)) or _OF_EVENTS.search(path.name)
            if named and _is_readable(path) and _fits(_labels(shown), own):
                found.append(ScoreSource(path, None, place="elsewhere", shown=shown))
    found.sort(key=lambda source: (-len(_labels(source.shown)), source.shown))
    return found[:_MOST_SHOWN]


def _walk(top: Path, person: str) -> Iterator[Path]:
    """Yield the files that are no other person's, and no pipeline's that gives no scores."""
    seen = 0
    for folder, folders, files in os.walk(top):
        seen += len(folders) + len(files)
        described = Path(folder, "dataset_description.json")
        ours = described.is_file() and b'"sleepbold"' in described.read_bytes()
        deep = len(Path(folder).relative_to(top).parts) >= _DEEPEST
        folders[:] = sorted(
            name
            for name in (() if ours or deep or seen > _MOST_ENTRIES else folders)
            if not _NO_SCORES_THERE.search(name) and (name == person or not name.startswith("sub-"))
        )
        for name in () if ours else files:
            if name.lower().endswith(ENDINGS) and (person in name or "sub-" not in name):
                yield Path(folder, name)


def _labels(name: str) -> dict[str, str]:
    """Return the entities that say which run a file is of. ``acq-scoring`` says what it holds."""
    labels = dict(_ENTITY.findall(name))
    if labels.get("run", "").isdecimal():
        labels["run"] = labels["run"].lstrip("0") or "0"
    acq = labels.get("acq", "")
    if (_OF_SCORES.search(acq) or _BY_PEOPLE.match(acq)) and not _RECORDING.search(name):
        del labels["acq"]
    return labels


def _without_labels(name: str) -> str:
    """A task may be called ``sleepstages``, and its files hold no scores for that."""
    return _ENTITY.sub(lambda found: found[0] if found[1] == "acq" else "", name)


def _fits(labels: dict[str, str], run: dict[str, str]) -> bool:
    return labels.items() <= ({"run": "1"} | run).items()


def _is_a_recordings_own(path: Path) -> bool:
    """Tell whether a file is the events.tsv of a recording with the very same name."""
    stem = path.name.removesuffix("events.tsv")
    patterns = (f"{glob.escape(stem)}{kind}.*" for kind in ("eeg", "ieeg"))
    return stem != path.name and any(any(path.parent.glob(own)) for own in patterns)


def _is_readable(path: Path) -> bool:
    name = path.name.lower()
    if name.startswith((".", "~$")) or _RECORDING.search(name) or _SIDECAR.search(name):
        return False
    if name.endswith(".json"):  # most are sidecars
        stem = path.with_suffix("").name
        has_table = any(path.with_name(stem + end).exists() for end in (".tsv", ".csv", ".txt"))
        return "hypno" in name and name.startswith("sub-") and not has_table
    if name.endswith((".vhdr", ".vmrk", ".set", ".edf", ".bdf", ".fif")):
        return bool(_OF_SCORES.search(name) or _OF_EVENTS.search(name)) and ".vmrk" not in name
    return name.endswith(ENDINGS) and not path.is_dir()
