"""Which files of a dataset the command's filters select."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sleepbold.eeg.io import EEG_EXTENSIONS
from sleepbold.errors import (
    BadDataError,
    InvalidDatasetError,
    MissingInputError,
    NoMatchError,
    UsageError,
)
from sleepbold.files import read_json

_QUERIES = {
    "eeg": {"datatype": "eeg", "suffix": "eeg", "extension": list(EEG_EXTENSIONS)},
    "ieeg": {"datatype": "ieeg", "suffix": "ieeg", "extension": list(EEG_EXTENSIONS)},
    "t1w": {"datatype": "anat", "suffix": "T1w", "extension": [".nii", ".nii.gz"]},
    "fmap": {"datatype": "fmap", "extension": [".nii", ".nii.gz"]},
    "bold": {"datatype": "func", "suffix": "bold", "extension": [".nii", ".nii.gz"]},
}
_SIGNALS = re.compile(r"[^.].*\.(vhdr|edf|bdf|set|nii|nii\.gz)", re.IGNORECASE)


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
            f"{root} has no participant {', '.join(unknown)}. Choose from: {_some(present)}."
        )
    return sorted(selection.participants) or present


def validate(root: Path, labels: Sequence[str]) -> None:
    """Check the dataset's description, and the names of these people's EEG and BOLD files."""
    from bids_validator import BIDSValidator

    problems = []
    try:
        description = read_json(root / "dataset_description.json")
        if missing := {"Name", "BIDSVersion"} - description.keys():
            problems.append(f"dataset_description.json lacks {' and '.join(sorted(missing))}.")
    except MissingInputError:
        problems.append("dataset_description.json, with a Name and a BIDSVersion, is missing.")
    except BadDataError as error:
        problems.append(str(error))
    misnamed, broken, validator = [], [], BIDSValidator()
    for label in labels:
        for folder, _, names in os.walk(root / f"sub-{label}", followlinks=True):
            if Path(folder).name in ("eeg", "ieeg", "func"):
                paths = [Path(folder, n).relative_to(root) for n in names if _SIGNALS.fullmatch(n)]
                misnamed += [str(path) for path in paths if not validator.is_bids(f"/{path}")]
                for name in (
                    name for name in names if name.endswith("json") and not name.startswith(".")
                ):
                    try:
                        if Path(folder, name).exists():
                            read_json(Path(folder, name))
                    except BadDataError as error:
                        broken.append(str(error))
    if misnamed:
        problems += broken[:2]  # alone, a broken sidecar fails only the run that needs it
        problems.append(
            f"These names are not BIDS: {_some(sorted(misnamed), 4)}. Rename them like "
            "sub-01_task-sleep_run-1_eeg.vhdr and sub-01_task-sleep_run-1_bold.nii.gz."
        )
    if problems:
        raise InvalidDatasetError(
            f"{root} is not valid BIDS. {' '.join(problems)} With --skip-bids-validation, "
            "files that cannot be placed are passed over."
        )


def find_files(
    root: Path, labels: Sequence[str], selection: Selection, eeg_only: bool
) -> dict[str, list[Path]]:
    """Return the selected files of each kind. Only these people's folders are indexed."""
    from bids import BIDSLayout, BIDSLayoutIndexer

    wanted = "|".join(re.escape(label) for label in labels)
    others = re.compile(rf"^/(?!sub-({wanted})(/|$))[^/]+|/\.")
    indexer = BIDSLayoutIndexer(validate=False, ignore=[others], index_metadata=False)
    try:
        layout = BIDSLayout(root, validate=False, indexer=indexer)
    except ValueError as error:
        raise InvalidDatasetError(f"{root} cannot be indexed: {error}") from error
    filters = _read_filters(selection.filter_file)
    files = {}
    for kind, query in _QUERIES.items():
        try:
            found = layout.get(**query | filters.get(kind, {}))
        except (ValueError, TypeError) as error:
            raise UsageError(f"{selection.filter_file}, under {kind!r}: {error}") from error
        files[kind] = sorted(
            Path(file.path)
            for file in found
            if kind in ("t1w", "fmap")
            or selection.admits(file.entities.get("session"), file.entities.get("task"))
        )
    if files["ieeg"] and not files["eeg"] and not eeg_only:
        raise NoMatchError(
            f"{root} has only intracranial recordings. Analyse them with --eeg-only."
        )
    files["ieeg"] *= eeg_only
    if not files["eeg"] and not files["ieeg"]:
        raise NoMatchError(
            f"No EEG recording ({', '.join(EEG_EXTENSIONS)}) in {root} passes the filters. These "
            f"people have the tasks: {_some(layout.get_tasks())}; and the sessions: "
            f"{_some(layout.get_sessions())}."
        )
    return files


def _read_filters(path: Path | None) -> dict[str, dict[str, Any]]:
    from bids.layout import Query

    filters = {}
    for kind, query in (read_json(path) if path else {}).items():
        if not isinstance(query, dict) or kind not in (*_QUERIES, "t2w", "flair"):
            raise UsageError(f'{path}: {kind!r} is no filter. Write {{"eeg": {{"run": [1, 2]}}}}.')
        filters[kind] = {
            key: Query.NONE if value is None else Query.ANY if value == "*" else value
            for key, value in query.items()
        }
    return filters


def _some(items: Sequence[str], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more or "none"
