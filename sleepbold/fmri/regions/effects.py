"""One person's mean effect in each region."""

from collections.abc import Mapping

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.atlas import SPACE
from sleepbold.fmri.images import stack_maps
from sleepbold.fmri.regions.definitions import Region, apart_from_seeds, find_regions
from sleepbold.fmri.regions.means import average, shares_on
from sleepbold.fmri.regions.settings import RegionSettings

WELL_COVERED = 0.8
"""Brain masks differ by less than the rest at a region's rim."""


def region_effects(
    effect: nib.Nifti1Image,
    *,
    space: str = SPACE,
    regions: RegionSettings | None = None,
    apart_from: str | None = None,
) -> pd.DataFrame:
    """Return a map's mean in each region, over the voxels where it is neither zero nor NaN.

    For a seed's map, ``apart_from`` names the seed (a region, or one of ``regions.masks``), to
    leave it out. The columns are ``region``, ``effect`` and ``coverage``, the share of the region
    that the map has; under ``regions.min_coverage`` there is no effect.
    """
    regions = regions or RegionSettings()
    places = find_regions(regions.tested, space, regions.masks)
    places = apart_from_seeds(places, [apart_from] if apart_from else [], space, regions.masks)
    table = effects_in_regions({"": effect}, {"": np.nan}, places, regions.min_coverage)
    return table[["region", "effect", "coverage"]]


def effects_in_regions(
    effects: Mapping[str, nib.Nifti1Image],
    variances: Mapping[str, nib.Nifti1Image | float],
    regions: Mapping[str, Region],
    min_coverage: float,
) -> pd.DataFrame:
    """Return ``map region effect largest_error coverage``; see `RegionMeans`."""
    images = {name: own for name, own in variances.items() if not isinstance(own, float)}
    stacked, grid = stack_maps([*effects.values(), *images.values()], union=True)
    values, by_voxel = (
        stacked[: len(effects)],
        dict(zip(images, stacked[len(effects) :], strict=True)),
    )
    spread = [
        np.broadcast_to(by_voxel.get(name, variances[name]), values[0].shape) for name in effects
    ]
    means = average(
        shares_on(grid, regions),
        np.where(values == 0, np.nan, values),
        np.array(spread),
        min_coverage,
    )
    assert means.largest_errors is not None
    columns = {
        "effect": means.values.ravel(),
        "largest_error": means.largest_errors.ravel(),
        "coverage": means.coverage.ravel().round(3),
    }
    rows = pd.MultiIndex.from_product([list(effects), list(regions)], names=["map", "region"])
    return pd.DataFrame(columns, rows).reset_index()


def warn_if_partial(table: pd.DataFrame, min_coverage: float) -> None:
    """Name the regions of which the maps lack much, in a table of `effects_in_regions`."""
    least = table.groupby("region", sort=False)["coverage"].min()
    if len(short := least[least < max(WELL_COVERED, min_coverage)]):
        listed = ", ".join(f"{region} ({share:.0%})" for region, share in short.items())
        warn(
            f"The maps hold only part of {listed}. A mean is of that part alone, and there is none "
            f"under regions.min_coverage ({min_coverage:.0%})."
        )
