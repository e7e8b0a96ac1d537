"""The files of some people. Only their place within the dataset counts, not the folders above."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sleepbold.bidsapp.dataset.bidsignore import read_bidsignore
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.outputs.names import natural_order
from sleepbold.eeg.io import EEG_EXTENSIONS
from sleepbold.errors import MissingInputError

IMAGE_EXTENSIONS = (".nii.gz", ".nii")
RECORDINGS = ("eeg", "ieeg")
_IMAGES = {("func", "bold"): "bold", ("func", "sbref"): "sbref", ("anat", "T1w"): "t1w"}
_MOST_NAMED = 12


@dataclass(frozen=True)
class Entry:
    """A file in a person's folders, or a folder within one of their datatypes."""

    path: Path
    place: tuple[str, ...]
    """The folders from the dataset down to it."""
    ignored: bool = False
    """Whether .bidsignore lists it."""

    @property
    def relative(self) -> str:
        return "/".join((*self.place, self.path.name))

    @property
    def datatype(self) -> str:
        return self.place[-1]

    @property
    def suffix(self) -> str:
        return self.path.name.partition(".")[0].rpartition("_")[2]

    @property
    def extension(self) -> str:
        return "".join(self.path.name.partition(".")[1:])

    @cached_property
    def entities(self) -> dict[str, str]:
        return entities(self.path)

    @property
    def session(self) -> str | None:
        """By its folder."""
        return next((name[4:] for name in self.place[1:2] if name.startswith("ses-")), None)

    @property
    def is_placed(self) -> bool:
        """Whether its name is of the person, and of no other session, whose folder it is in."""
        named = self.entities.get("session", self.session)
        return self.entities.get("subject") == self.place[0][4:] and self.session in (named, None)

    @property
    def is_signal(self) -> bool:
        """Whether it is a recording or an image by its extension, whatever its name."""
        return self.path.name.lower().endswith((*EEG_EXTENSIONS, *IMAGE_EXTENSIONS))

    @property
    def kind(self) -> str | None:
        """The key that selects it in a filter file, if it is a signal that sleepbold reads."""
        if self.datatype == self.suffix and self.suffix in RECORDINGS:
            return self.suffix if self.extension.lower() in EEG_EXTENSIONS else None
        if self.extension not in IMAGE_EXTENSIONS:
            return None
        return "fmap" if self.datatype == "fmap" else _IMAGES.get((self.datatype, self.suffix))


def list_files(root: Path, labels: Sequence[str]) -> list[Entry]:
    """Return these people's files in the order of their names. Nobody else's folder is opened."""
    ignored, entries = read_bidsignore(root), []
    for label in labels:
        for entry in _walk(root, (f"sub-{label}",)):
            listed = ignored.lists(entry.relative, entry.path.is_dir())
            entries.append(Entry(entry.path, entry.place, listed))
    return entries


def _walk(root: Path, place: tuple[str, ...]) -> Iterator[Entry]:
    folder = root.joinpath(*place)
    try:
        names = sorted(os.listdir(folder), key=lambda name: (natural_order(name), name))  # noqa: PTH208
    except OSError as error:
        raise MissingInputError(f"{folder} cannot be listed: {error.strerror}.") from error
    in_datatype = len(place) > 1 and not (len(place) == 2 and place[1].startswith("ses-"))
    for name in (name for name in names if not name.startswith(".")):
        if not in_datatype and (folder / name).is_dir():
            yield from _walk(root, (*place, name))
        else:
            yield Entry(folder / name, place)


def some(items: Sequence[str], most: int = _MOST_NAMED) -> str:
    """Join the first of ``items``, and count the rest."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more or "none"


def lines_by_reason(reasons: dict[Entry, str]) -> list[str]:
    """Return one line for each person and reason. Each opens with a name that tells the person."""
    names: dict[tuple[str, str], list[str]] = {}
    for entry, why in reasons.items():
        told = entry.is_placed and entry.path.name.startswith(f"{entry.place[0]}_")
        names.setdefault((entry.place[0], why), []).append(
            entry.path.name if told else entry.relative
        )
    return [f"{', '.join(own)}: {why}." for (_, why), own in names.items()]
