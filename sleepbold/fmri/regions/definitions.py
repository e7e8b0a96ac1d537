"""Where each region lies: the built-in ones, and users' masks."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from sleepbold.errors import BadDataError, UsageError, warn
from sleepbold.fmri.atlas import (
    FSL_SPACE,
    SPACE,
    deep_region,
    hippocampal_regions,
    labelled_points,
    move_points,
    template_at,
)
from sleepbold.fmri.images import load_image, mask_voxels
from sleepbold.fmri.regions.settings import REGIONS, SIDED
from sleepbold.fmri.registration import sample
from sleepbold.fmri.series import mask_points
from sleepbold.fmri.settings import SUBREGIONS
from sleepbold.types import Array

# Harvard-Oxford has no mid-cingulate, so its cingulate gyrus is cut at these y (mm): near the
# callosal genu's back, and where the cingulate sulcus turns upward.
_FRONT, _BACK = 20, -30
_PARTS = {
    "anteriorCingulate": ("Cingulate Gyrus anterior", _FRONT, np.inf),
    "midCingulate": ("Cingulate Gyrus", _BACK, _FRONT),
    "insula": ("Insular Cortex", -np.inf, np.inf),
    "superiorTemporal": ("Superior Temporal Gyrus", -np.inf, np.inf),
    "precuneus": ("Precuneous", -np.inf, np.inf),
    "striatum": ("Caudate|Putamen|Accumbens", -np.inf, np.inf),
}
NEAR_A_SEED = 6.0
"""mm. At one FWHM of the default smoothing, a seed's own signal has fallen to a sixteenth."""
_MOST_NEAR = 1 / 3  # of a region; under a half, so that one side's seed rules out both sides' mean
_LEAST_IN_THE_BRAIN = 0.5


@dataclass(frozen=True)
class Region:
    """A set of voxels in a template's space."""

    centres: Array
    """mm, shape (voxels, 3)."""
    edges: Array = field(default_factory=lambda: np.eye(3))
    """A voxel's three edges in mm, as columns."""

    @property
    def volume(self) -> float:
        """mm³."""
        return float(len(self.centres) * abs(np.linalg.det(self.edges)))


def find_regions(names: Iterable[str], space: str, masks: Mapping[str, Path]) -> dict[str, Region]:
    """Return the regions of these ``names``, each built in or one of the ``masks``."""
    return {
        name: read_mask(masks[name], space) if name in masks else built_in(name, space)
        for name in names
    }


@cache
def built_in(name: str, space: str = SPACE) -> Region:
    """Return a named region, or one side of it. Thalamus and hippocampus are the seeds."""
    if name in SIDED:
        both = built_in(name.removesuffix("Left").removesuffix("Right"), space).centres
        return Region(both[(both[:, 0] < 0) == name.endswith("Left")])
    if name not in REGIONS:
        raise UsageError(f"There is no region {name!r}. Choose from: {', '.join(REGIONS)}.")
    if name == "thalamus":
        return Region(deep_region("Thalamus", space))
    if name not in _PARTS:
        return Region(hippocampal_regions(space)[name])
    pattern, behind, before = _PARTS[name]
    points = np.vstack([own for key, own in labelled_points().items() if re.search(pattern, key)])
    points = points[(behind < points[:, 1]) & (points[:, 1] <= before)]
    return Region(move_points(points, FSL_SPACE, space))


def read_mask(path: Path, space: str = SPACE) -> Region:
    """Return a user's mask: where it reaches half of its largest value."""
    image = load_image(path, 3)
    centres = into_space(np.argwhere(mask_voxels(image)), image, path, space)
    return Region(centres, image.affine[:3, :3])


def into_space(voxels: Array, image: nib.Nifti1Image, path: Path, space: str) -> Array:
    """Return the places in ``space`` of some ``voxels`` of a user's image.

    It is taken to lie in that space, unless its file's name gives another, as BIDS has it.
    """
    header = image.header
    if "sform_code" in header and not (header["sform_code"] or header["qform_code"]):
        raise BadDataError(
            f"{path} does not say where its voxels lie (it has neither sform nor qform). Save it "
            "with the header of the template that it was drawn on."
        )
    places = nib.affines.apply_affine(image.affine, voxels)
    named = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9]+)", path.name)
    own = named[1] if named else space
    if own in (SPACE, FSL_SPACE):
        places = move_points(places, own, space)
    elif "MNI" not in own.upper():
        raise BadDataError(f"{path} lies in the space {own}. Bring it into {SPACE} or {FSL_SPACE}.")
    elif re.search("NLin|Lin|Colin|Infant|Pediatric|305", own):
        warn(f"{path.name} is used as if it lay in the maps' template, which is not {own}.")
    some = places[:: 1 + len(places) // 10_000]
    if (inside := np.mean(sample(template_at(4.0, space), some) > 0.05)) < _LEAST_IN_THE_BRAIN:
        raise BadDataError(
            f"Only {inside:.0%} of {path} lies in the template's brain. Give it in the maps' MNI "
            "space, and not in a person's own."
        )
    return places


def apart_from(regions: Mapping[str, Region], seed: Region) -> dict[str, Region]:
    """Return the regions less what lies within `NEAR_A_SEED` of a ``seed``.

    A seed's coupling with itself is no finding. Regions that lose much are left out.
    """
    tree, kept = KDTree(seed.centres), {}
    low, high = tree.mins - NEAR_A_SEED, tree.maxes + NEAR_A_SEED
    for name, region in regions.items():
        near = np.all((low <= region.centres) & (region.centres <= high), axis=1)
        distances = tree.query(region.centres[near], distance_upper_bound=NEAR_A_SEED)[0]
        near[near] = np.isfinite(distances)
        if near.mean() <= _MOST_NEAR:
            kept[name] = replace(region, centres=region.centres[~near])
    return kept


def apart_from_seeds(
    regions: Mapping[str, Region], seeds: Iterable[str], space: str, masks: Mapping[str, Path]
) -> dict[str, Region]:
    """Return the regions `apart_from` each of the ``seeds``, built in or among the ``masks``."""
    for name in seeds:
        if name in masks:
            seed = Region(mask_points(load_image(masks[name], 3)))
        else:  # the subregions share much of their signal, so each stands for the whole
            seed = built_in(re.sub(f"^({'|'.join(SUBREGIONS)})", "hippocampus", name), space)
        regions = apart_from(regions, seed)
    return dict(regions)
