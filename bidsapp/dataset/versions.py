"""Choosing among the files of one acquisition: its formats, parts, reconstructions and echoes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sleepbold.bidsapp.dataset.listing import IMAGE_EXTENSIONS, some
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.outputs.names import natural_order
from sleepbold.eeg.io import EEG_EXTENSIONS
from sleepbold.errors import warn

_NO_MAGNITUDE = {"phase", "real", "imag", "imaginary"}
_PLAIN = ("", "mag", "magnitude")  # before `part`, `rec` told the magnitude from the phase


@dataclass(frozen=True)
class Choice:
    """The file that stands for an acquisition, and what else there is of it."""

    path: Path
    copies: tuple[Path, ...] = ()
    """In other formats."""
    echoes: tuple[Path, ...] = ()
    reconstructions: tuple[Path, ...] = ()


def is_magnitude(path: Path) -> bool:
    """Tell whether an image is no other part of complex data."""
    named = entities(path)
    return not _NO_MAGNITUDE & {named.get("part"), named.get("rec", "").lower()}


def echo_of(path: Path) -> int:
    """Return an image's echo, or 0 if it names none."""
    return int(echo) if (echo := entities(path).get("echo", "")).isdecimal() else 0


def one_of_each(paths: Sequence[Path]) -> list[Choice]:
    """Choose for each acquisition its first format and echo, and its plain reconstruction.

    Where every reconstruction has a name, nothing tells which is meant, and all are returned.
    """
    groups = defaultdict(lambda: defaultdict(list))  # type: ignore[var-annotated]
    for path in paths:
        named = entities(path, as_written=True)
        shared = [item for item in named.items() if item[0] not in ("echo", "part", "rec")]
        groups[path.parent, frozenset(shared)][named.get("rec", "")].append(path)
    choices = []
    for by_name in groups.values():
        plain = [name for name in _PLAIN if name in by_name][:1]
        for name in plain or by_name:
            first, *rest = sorted(by_name[name], key=lambda path: (echo_of(path), _rank(path)))
            copies = tuple(path for path in rest if echo_of(path) == echo_of(first))
            others = (path for other in by_name if other != name for path in by_name[other])
            echoes = tuple(path for path in rest if path not in copies)
            choices.append(Choice(first, copies, echoes, tuple(others) if plain else ()))
    return choices


def _rank(path: Path) -> list[bool]:
    return [not path.name.lower().endswith(end) for end in (*EEG_EXTENSIONS, *IMAGE_EXTENSIONS)]


def choose_t1w(images: Sequence[Path], bold: Path) -> Path | None:
    """Return the person's first T1w without contrast agent, of the run's session if it has one."""
    run = entities(bold)

    def drawbacks(path: Path) -> tuple[bool, bool]:
        return "ce" in entities(path), entities(path).get("session") != run.get("session")

    person = f"sub-{run['subject']}_"
    own = [path for path in images if path.name.startswith(person) and is_magnitude(path)]
    if not own:
        return None
    first, *rest = sorted(own, key=lambda path: (drawbacks(path), natural_order(path.name)))
    if rivals := [path.name for path in rest if drawbacks(path) == drawbacks(first)]:
        warn(
            f"Of several T1w, {first.name} is used and not {some(rivals)}. If another is better, "
            'choose it under "t1w" in a --bids-filter-file.'
        )
    return first
