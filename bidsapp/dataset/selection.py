"""Which files of a dataset the command's filters select."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from sleepbold.bidsapp.dataset.filters import KINDS, Filters, read_filters
from sleepbold.bidsapp.dataset.listing import (
    IMAGE_EXTENSIONS,
    RECORDINGS,
    Entry,
    lines_by_reason,
    list_files,
    some,
)
from sleepbold.eeg.io import EEG_EXTENSIONS
from sleepbold.errors import BadDataError, InvalidDatasetError, MissingInputError, NoMatchError
from sleepbold.files import read_json

CONVERSION = "convert it in its folder, like `sleepbold-tools chunk NAME_eeg.mff NAME_eeg.vhdr`"
_OTHER_FORMATS = (".mff", ".fif", ".fif.gz", ".cnt", ".gdf", ".raw")
_SCORES = re.compile("hypno|stag|scor|annot", re.IGNORECASE)  # an EDF of scores has no BIDS name


@dataclass(frozen=True)
class Selection:
    """The filters, as labels without their prefix. Empty means all."""

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    filter_file: Path | None = None

    @classmethod
    def from_flags(
        cls, people: Sequence[str], sessions: Sequence[str], tasks: Sequence[str], file: Path | None
    ) -> "Selection":
        """Take labels with or without ``sub-``, ``ses-`` and ``task-``."""

        def bare(labels: Sequence[str], prefix: str) -> tuple[str, ...]:
            return tuple(dict.fromkeys(label.removeprefix(prefix) for label in labels))

        return cls(bare(people, "sub-"), bare(sessions, "ses-"), bare(tasks, "task-"), file)

    def admits(self, session: str | None, task: str | None) -> bool:
        """Tell whether a session and a task pass the filters."""
        return (not self.sessions or session in self.sessions) and (
            not self.tasks or task in self.tasks
        )


def participants(root: Path, selection: Selection) -> list[str]:
    """Return the labels of the people selected."""
    if not root.is_dir():
        raise MissingInputError(f"The dataset {root} does not exist. Check the path and its mount.")
    present = sorted(folder.name[4:] for folder in root.glob("sub-*") if folder.is_dir())
    if not present:
        raise InvalidDatasetError(f"{root} has no sub-* folders. Give the root of a BIDS dataset.")
    if unknown := [label for label in selection.participants if label not in present]:
        raise NoMatchError(
            f"{root} has no participant {', '.join(unknown)}. Choose from: {some(present)}."
        )
    return sorted(selection.participants) or present


def validate(root: Path, labels: Sequence[str]) -> None:
    """Check the dataset's description, and the names of these people's EEG and BOLD files."""
    problems = []
    try:
        description = read_json(root / "dataset_description.json")
        if missing := {"Name", "BIDSVersion"} - description.keys():
            problems.append(f"dataset_description.json lacks {' and '.join(sorted(missing))}.")
    except MissingInputError:
        problems.append("dataset_description.json, with a Name and a BIDSVersion, is missing.")
    except BadDataError as error:
        problems.append(str(error))
    entries = [e for e in list_files(root, labels) if e.datatype in (*RECORDINGS, "func")]
    # Where .bidsignore hides every recording for its name, the names are what there is to mend.
    if any(entry.kind in RECORDINGS for entry in entries):
        entries = [entry for entry in entries if not entry.ignored]
    signals = (entry for entry in entries if entry.is_signal and not _is_scores(entry))
    if misnamed := list(islice((entry.relative for entry in signals if not _is_bids(entry)), 5)):
        names = ", ".join(misnamed[:4]) + " and more" * (len(misnamed) > 4)
        problems += _broken(entries)[:2]  # alone, a broken sidecar fails only the run that needs it
        problems.append(
            f"These names are not BIDS: {names}. Rename them like "
            "sub-01_task-sleep_run-1_eeg.vhdr and sub-01_task-sleep_run-1_bold.nii.gz, or list "
            "those that are not to be analysed in .bidsignore."
        )
    if problems:
        raise InvalidDatasetError(
            f"{root} is not valid BIDS. {' '.join(problems)} With --skip-bids-validation, "
            "files that cannot be placed are passed over."
        )


def _is_bids(entry: Entry) -> bool:
    from bids_validator import BIDSValidator

    # A name takes it milliseconds. It remembers them, and people's names differ only in the label.
    person = entry.place[0]
    alike = re.fullmatch(r"sub-[0-9a-zA-Z+]+", person) and entry.is_placed
    return BIDSValidator.is_bids("/" + entry.relative.replace(person, "sub-x" if alike else person))


def _broken(entries: Sequence[Entry]) -> list[str]:
    errors = []
    for entry in entries:
        try:
            if entry.path.suffix == ".json" and entry.path.is_file():
                read_json(entry.path)
        except BadDataError as error:
            errors.append(str(error))
    return errors


@dataclass
class Selected:
    """What the filters leave of the people's files."""

    files: dict[str, list[Path]]
    """By kind."""
    entries: list[Entry]
    """All files of the sessions and tasks selected, whether or not they can be used."""
    filtered: list[Entry] = field(default_factory=list)
    """Signals that the filter file leaves out. They still tell what belongs with what."""
    passed: list[str] = field(default_factory=list)


def select(root: Path, labels: Sequence[str], selection: Selection, eeg_only: bool) -> Selected:
    """Sort these people's files into those to use and those to pass over."""
    filters, everything = read_filters(selection.filter_file), list_files(root, labels)
    entries = [entry for entry in everything if _is_asked_for(entry, selection)]
    selected, reasons = Selected({kind: [] for kind in KINDS}, entries), {}
    for entry in entries:
        kind = _kind(entry, filters)
        if entry.ignored and (kind or entry.is_signal) and not _is_scores(entry):
            reasons[entry] = "listed in .bidsignore"
        elif not kind:
            continue
        elif not entry.is_placed:
            reasons[entry] = "the name is not of the person or session whose folder this is"
        elif not filters.admits(root, entry, kind):
            reasons[entry] = "left out by the filter file"
            selected.filtered.append(entry)
        elif kind == "ieeg" and not eeg_only:
            reasons[entry] = "intracranial recordings are analysed only with --eeg-only"
        else:
            selected.files[kind].append(entry.path)
    selected.passed = [*filters.passed, *lines_by_reason(reasons)]
    if not selected.files["eeg"] and not selected.files["ieeg"]:
        raise _no_recording(root, everything, reasons, eeg_only)
    return selected


def find_files(
    root: Path, labels: Sequence[str], selection: Selection, eeg_only: bool
) -> dict[str, list[Path]]:
    """Return the selected files of each kind."""
    return select(root, labels, selection, eeg_only).files


def _is_asked_for(entry: Entry, selection: Selection) -> bool:
    if entry.datatype in ("anat", "fmap"):  # those of any session may serve
        return True
    session, task = entry.entities.get("session", entry.session), entry.entities.get("task")
    if entry.kind not in RECORDINGS:  # a file of no session or task may belong with any
        session = session or next(iter(selection.sessions), None)
        task = task or next(iter(selection.tasks), None)
    return selection.admits(session, task)


def _is_scores(entry: Entry) -> bool:
    return not entry.kind and entry.datatype in RECORDINGS and bool(_SCORES.search(entry.path.name))


def _kind(entry: Entry, filters: Filters) -> str | None:
    """A filter may name another suffix for the T1w, such as an MP2RAGE's UNIT1."""
    named = entry.suffix in filters.queries.get("t1w", {}).get("suffix", ())
    is_anatomy = entry.datatype == "anat" and entry.extension in IMAGE_EXTENSIONS
    return "t1w" if named and is_anatomy else entry.kind


def _no_recording(
    root: Path, everything: Sequence[Entry], reasons: dict[Entry, str], eeg_only: bool
) -> NoMatchError:
    if {entry.kind for entry in everything} & set(RECORDINGS) == {"ieeg"} and not eeg_only:
        return NoMatchError(
            f"{root} has only intracranial recordings. Analyse them with --eeg-only."
        )
    tasks, sessions = (
        sorted({entry.entities[key] for entry in everything if key in entry.entities})
        for key in ("task", "session")
    )
    left_out = [f"{e.path.name} ({why})" for e, why in reasons.items() if e.datatype in RECORDINGS]
    left_out += [
        f"{entry.path.name} (no format of BIDS; {CONVERSION})"
        for entry in everything
        if entry.suffix in RECORDINGS and entry.extension in _OTHER_FORMATS
    ]
    return NoMatchError(
        f"No EEG recording ({', '.join(EEG_EXTENSIONS)}) in {root} passes the filters. These "
        f"people have the tasks: {some(tasks)}; and the sessions: {some(sessions)}."
        + (f" Passed over: {some(left_out, 3)}." if left_out else "")
    )
