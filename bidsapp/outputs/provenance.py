"""Noticing that a person's inputs have changed since their maps were made."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

_PIECE = 2**20  # bytes


def digest(path: Path) -> str:
    """Hash a file's size and content; of a large file, three pieces. Dates do not count."""
    try:
        size = path.stat().st_size
        hashed = hashlib.sha256(str(size).encode())
        with path.open("rb") as file:
            for start in (
                (0, size // 2, size - _PIECE) if size > 3 * _PIECE else (0, _PIECE, 2 * _PIECE)
            ):
                file.seek(start)
                hashed.update(file.read(_PIECE))
    except OSError:
        return "absent"
    return hashed.hexdigest()[:16]


def record(paths: Iterable[Path], roots: Mapping[str, Path]) -> dict[str, str]:
    """Return each file's `digest`, by its place in the first of ``roots`` that holds it."""

    def name(path: Path) -> str:
        own = (
            f"{key}:{path.relative_to(root)}"
            for key, root in roots.items()
            if path.is_relative_to(root)
        )
        return next(own, str(path))

    return {name(path): digest(path) for path in sorted(set(paths))}


def changed(recorded: Mapping[str, str], roots: Mapping[str, Path]) -> list[str]:
    """Name the files that differ from their `record`.

    One that is gone does not count, since the group level needs no raw data.
    """
    names = []
    for name, before in recorded.items():
        key, _, rest = name.partition(":")
        path = roots[key] / rest if key in roots else Path(name)
        if digest(path) not in (before, "absent"):
            names.append(path.name)
    return names
