"""Settings for regions."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, field_validator, model_validator

from sleepbold.settings import Settings

REGIONS = {
    "thalamus": "Thalamus",
    "hippocampus": "Hippocampus",
    "CA": "Cornu ammonis",
    "DG": "Dentate gyrus",
    "SUB": "Subiculum",
    "anteriorCingulate": "Anterior cingulate",
    "midCingulate": "Mid-cingulate",
    "insula": "Insula",
    "superiorTemporal": "Superior temporal",
    "precuneus": "Precuneus",
    "striatum": "Striatum",
}
"""Each built-in region's name in the settings and tables, and in words."""
SIDED = {
    name + side: f"{words}, {side.lower()}"
    for name, words in REGIONS.items()
    for side in ("Left", "Right")
}
RESERVED = ("region", "onset", "stage", "censored", "counted")
"""Columns that stand beside the regions' in tables."""
if TYPE_CHECKING:
    RegionName = str
else:  # the settings file and its page take their choices from this
    RegionName = Literal[*REGIONS]


def region_title(name: str) -> str:
    """Return a region's name in words; a user's own stays as it is."""
    return (REGIONS | SIDED).get(name, name)


class RegionSettings(Settings):
    """The regions in which effects are averaged and tested, and the atlas for connectivity."""

    names: tuple[RegionName, ...] = tuple(REGIONS)
    """Built-in regions, both sides together. The group's p is corrected over these and `masks`, so
    a hypothesis about fewer has more power."""
    sides: bool = False
    """Also each one's halves, named like `thalamusLeft`."""
    masks: dict[str, Path] = Field(default={})
    """Regions of your own: a name of letters and digits, and an image in the maps' template space,
    on any grid. They can be first given at the group level."""
    min_coverage: float = Field(default=0.5, gt=0, le=1)
    """A person has a value for a region if this share of it lies in their maps."""
    small_volumes: tuple[str, ...] = ()
    """Regions or `masks` within each of which the group's maps are also corrected, by the largest
    statistic."""
    atlas: Literal["HarvardOxford", "regions", "none"] | Path = "HarvardOxford"
    """For region × region connectivity: the 111 grey regions of that atlas; the `names` and `masks`
    above, less the subregions; nothing; or the path of your own label image."""
    labels: Path | None = None
    """The `index` and `name` of your atlas's labels. Unset: the `.tsv` beside the image."""

    @field_validator("atlas")
    @classmethod
    def _an_image(cls, atlas: str | Path) -> str | Path:
        if isinstance(atlas, Path) and not re.search(r"(?i)\.(nii(\.gz)?|mg[hz])$", atlas.name):
            raise ValueError("choose HarvardOxford, regions or none, or give a NIfTI file's path")
        return atlas

    @model_validator(mode="after")
    def _named(self) -> Self:
        taken = {name.lower() for name in (*REGIONS, *SIDED, *RESERVED)}
        for name in self.masks:
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,39}", name):
                raise ValueError(
                    f"the mask's name {name!r} goes into file names; use up to 40 letters and "
                    "digits, and start with a letter"
                )
            if name.lower() in taken:
                raise ValueError(f"the name {name} is taken; give the mask another")
            taken.add(name.lower())
        for name in self.small_volumes:
            if name not in (*REGIONS, *SIDED, *self.masks):
                raise ValueError(
                    f"small_volumes names {name}, which is not among regions.masks, nor one of "
                    f"{', '.join(REGIONS)}"
                )
        if self.labels and not isinstance(self.atlas, Path):
            raise ValueError("labels are for an atlas of your own; give its path as regions.atlas")
        return self

    @property
    def tested(self) -> list[str]:
        """All regions in which effects are averaged."""
        sides = ("", "Left", "Right") if self.sides else ("",)
        return list(dict.fromkeys([*(n + side for n in self.names for side in sides), *self.masks]))
