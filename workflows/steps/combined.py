"""What the steps that combine a person's runs share."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from sleepbold.errors import BadDataError


@dataclass(frozen=True)
class CombinedMap:
    """An effect over a person's runs."""

    name: str
    """As in the file's name, such as ``contrast-spindles``."""
    title: str
    effect: Path
    variance: Path | float
    noise_like: str
    """The contrast or the stage whose errors go together over the voxels as this map's do."""
    seed: str | None = None


@dataclass(frozen=True)
class CombinedMaps:
    space: str
    maps: tuple[CombinedMap, ...]


class _InSpace(Protocol):
    @property
    def space(self) -> str: ...


def one_space(runs: Iterable[_InSpace]) -> str:
    """Return the template space that the runs share."""
    if len(spaces := sorted({run.space for run in runs})) > 1:
        raise BadDataError(
            f"The runs lie in different spaces ({', '.join(spaces)}). Preprocess them with one "
            "--output-spaces."
        )
    return spaces[0]
