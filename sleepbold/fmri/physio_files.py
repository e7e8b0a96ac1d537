"""BIDS ``_physio`` files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class PhysioFile:
    """A physiological recording, and what its ``StartTime`` counts from."""

    path: Path
    sidecars: tuple[Path, ...]
    """The most specific last."""
    origin: Literal["recording", "first_volume"] = "first_volume"
