"""Settings for regions."""

from pathlib import Path

from pydantic import Field

from sleepbold.settings import Settings


class RegionSettings(Settings):
    """The regions in which effects are averaged and tested."""

    masks: dict[str, Path] = Field(default={})
    """Regions of your own, each a mask in the maps' space."""
