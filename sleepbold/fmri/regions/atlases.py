"""The atlases for region × region connectivity: those shipped, and the user's."""

import csv
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sleepbold.errors import BadDataError, pass_over, warn
from sleepbold.files import read_text
from sleepbold.fmri.atlas import FSL_SPACE, SPACE, labelled_points, move_points
from sleepbold.fmri.images import load_image, reading
from sleepbold.fmri.naming import is_grey
from sleepbold.fmri.regions.definitions import Region, find_regions, into_space
from sleepbold.fmri.regions.settings import REGIONS, RESERVED, SIDED, RegionSettings
from sleepbold.fmri.settings import SUBREGIONS
from sleepbold.tables import MISSING, read_table

_LOBES = {
    "Frontal": "Frontal|Precentral|Juxtapositional|Subcallosal|Paracingulate",
    "Cingulate, insula": "Cingulate|Insular|Central Opercular",
    "Parietal": "Postcentral|Parietal|Supramarginal|Angular|Precuneous",
    "Temporal": "Temporal|Planum|Heschl|Parahippocampal",
    "Occipital": "Occipital|calcarine|Cuneal|Lingual",
    "Deep": "Thalamus|Caudate|Putamen|Pallidum|Brain-Stem|Hippocampus|Amygdala|Accumbens",
}
_MOST_REGIONS = 1200  # 700,000 edges; the finest atlases in common use have 1,000 regions
_INDEX = ("index", "id", "value", "number", "roi_label")
_NAME = ("name", "label", "region", "roi_name")


@dataclass(frozen=True)
class Atlas:
    """Regions in the order of a matrix's rows."""

    label: str
    """For file names."""
    regions: Mapping[str, Region]


def open_atlas(settings: RegionSettings, space: str = SPACE) -> Atlas | None:
    """Return the atlas that the settings choose, in ``space``."""
    if isinstance(settings.atlas, Path):
        return read_atlas(settings.atlas, settings.labels, space)
    if settings.atlas == "regions":
        sides = ("Left", "Right") if settings.sides else ("",)
        names = [n + side for n in settings.names if n not in SUBREGIONS for side in sides]
        return Atlas("regions", find_regions([*names, *settings.masks], space, settings.masks))
    return None if settings.atlas == "none" else _harvard_oxford(space)


def check_masks(settings: RegionSettings) -> None:
    """Raise now what a user's masks would raise in every test."""
    find_regions(settings.masks, SPACE, settings.masks)


def check_files(settings: RegionSettings) -> None:
    """Raise now what a user's masks and atlas would raise in every run."""
    check_masks(settings)
    if isinstance(settings.atlas, Path):
        open_atlas(settings)


def lobe_of(name: str) -> str | None:
    """Return where a region of the Harvard-Oxford atlas lies."""
    if name in REGIONS or name in SIDED or not re.match("(Left|Right) |Brain-Stem$", name):
        return None
    return next((lobe for lobe, pattern in _LOBES.items() if re.search(pattern, name)), None)


@cache
def _harvard_oxford(space: str) -> Atlas:
    grey = {name: points for name, points in labelled_points().items() if is_grey(name)}
    regions = {
        name: Region(move_points(points, FSL_SPACE, space).astype("f4"))
        for lobe in _LOBES
        for name, points in grey.items()
        if lobe_of(name) == lobe
    }
    return Atlas("HarvardOxford", regions)


def read_atlas(path: Path, labels: Path | None = None, space: str = SPACE) -> Atlas:
    """Read an image of whole numbers, with 0 for the background, and their names."""
    image = load_image(path, 3)
    with reading(path):
        data = np.nan_to_num(np.asarray(image.dataobj, dtype=float), posinf=0, neginf=0)
    voxels = np.argwhere(data > 1e-3)
    values = data[tuple(voxels.T)]
    if np.any(np.abs(values - np.rint(values)) > 1e-3):
        raise BadDataError(
            f"{path} holds fractions, so it is no label image. Give each region a whole number, "
            "and resample labels by the nearest neighbour."
        )
    values = np.rint(values).astype(int)
    if not 2 <= len(indices := np.unique(values).tolist()) <= _MOST_REGIONS:
        raise BadDataError(
            f"{path} has {len(indices)} labels, and an atlas needs 2 to {_MOST_REGIONS}. Check "
            "that it is the right file; a single region belongs in regions.masks."
        )
    places, stem = into_space(voxels, image, path, space), re.sub(r"(\.nii)?\.\w+$", "", path.name)
    beside = path.with_name(f"{stem}.tsv")
    names = _names(indices, labels or (beside if beside.exists() else None), path)
    named = re.search(r"(?:^|_)(?:atlas|seg)-([A-Za-z0-9]+)", stem)
    label = re.sub(r"[^A-Za-z0-9]", "", named[1] if named else stem)[:40] or "own"
    edges = image.affine[:3, :3]
    return Atlas(label, {names[index]: Region(places[values == index], edges) for index in indices})


def _names(indices: list[int], table: Path | None, image: Path) -> dict[int, str]:
    """Return a name for each label that no other has, and that a table's cell keeps as text."""
    if table is None:
        warn(
            f"{image.name} has no table of names, so its regions are numbered. Set regions.labels."
        )
    given = read_label_names(table) if table else {}
    if table and (unnamed := [index for index in indices if not given.get(index)]):
        # Names that count from 0 for labels that count from 1 would all be one off.
        raise BadDataError(
            f"{table} has no name for the label {unnamed[0]} of {image.name} ({len(unnamed)} lack "
            "one). Check that its indices are the image's values, and name each."
        )
    if table and (absent := given.keys() - {0, *indices}):
        pass_over(f"{len(absent)} names in {table.name}", f"{image.name} has no such labels")
    # A spreadsheet would run a name that opens with one of these as a formula.
    plain = {index: " ".join(given.get(index, "").split()).lstrip("=+-@ ") for index in indices}
    uses = Counter([*plain.values(), *RESERVED])
    return {
        index: name
        if uses[name] == 1 and name.lower() not in MISSING
        else f"{name or 'label'} {index}"
        for index, name in plain.items()
    }


def read_label_names(path: Path) -> dict[int, str]:
    """Read a table of ``index`` and ``name``, or lines of these as FreeSurfer has them."""
    text = read_text(path)
    if not re.search(rf"(?im)^[^#\n]*?\b({'|'.join(_INDEX)}|roi label)\b", text):
        pairs = [
            _index_and_name(line) for line in re.findall(r'(?m)^ *"?\d+"?[\t ,;]+[^\s,;].*', text)
        ]
        if not pairs:
            raise BadDataError(f"{path} needs the columns index and name. Add them.")
    else:
        table = read_table(path, _INDEX)
        index, name = table.find(*_INDEX), table.find(*_NAME)
        if not (index and name):
            raise BadDataError(f"{path} needs the columns index and name. Add them.")
        numbers = table.numbers(index)
        for line in table.cells.index[numbers % 1 != 0]:
            raise table.error(line, "a label needs a whole number as its index.")
        pairs = list(zip(numbers.astype(int).tolist(), table.cells[name], strict=True))
    for number, count in Counter(number for number, _ in pairs).items():
        if count > 1:
            raise BadDataError(f"{path} names the label {number} twice. Keep one row.")
    return {number: name.strip() for number, name in pairs}


def _index_and_name(line: str) -> tuple[int, str]:
    index, separator, rest = re.split(r" *([\t,;]) *| +", line.strip(), maxsplit=1)
    if separator:
        name = next(csv.reader([rest.strip()], delimiter=separator))[0]
    else:  # FreeSurfer's lines end in a colour
        name = re.sub(r"(\s+\d+){3,4}$", "", rest)
    return int(index.strip('"')), name
