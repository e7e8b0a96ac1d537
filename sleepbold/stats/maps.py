"""From people's maps to a group's test, of each voxel or of each region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import UsageError, warn
from sleepbold.fmri.atlas import SPACE
from sleepbold.fmri.images import load_image, stack_maps
from sleepbold.fmri.regions.definitions import Region, apart_from_seeds, find_regions
from sleepbold.fmri.regions.means import average, shares_on
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.stats.coverage import Scores, combine_maps, testable
from sleepbold.stats.family import family_test, joint_family_test
from sleepbold.stats.group import permutation_test
from sleepbold.stats.models import LinearModel
from sleepbold.stats.settings import GroupSettings
from sleepbold.types import Array

Map: TypeAlias = Path | str | nib.Nifti1Image


def map_test(
    maps: Sequence[Map],
    *,
    design: Array | pd.DataFrame | None = None,
    variances: Sequence[Map | float] | None = None,
    settings: GroupSettings | None = None,
    seed: int = 0,
) -> dict[str, nib.Nifti1Image]:
    """Test people's maps at each voxel, two-sided, with the family-wise error controlled.

    Parameters
    ----------
    maps
        One for each person, zero or NaN where it has no value.
    design
        Shape (people, columns), with its own constant; the first column is tested. Unset, the
        mean is.
    variances
        Of each map at the first level, as a map or one number, to weight people by.

    Returns
    -------
    dict
        The images ``effect``, ``t``, ``z``, ``logp`` (−log10 of the family-wise p), ``logq`` (of
        the FDR's q) and ``n`` (the people who have each voxel).
    """
    settings = settings or GroupSettings()
    everywhere, matrix = _one_each(maps, design, variances, settings)
    scores = everywhere.within(testable(everywhere, matrix, settings))
    model = LinearModel(scores.values[:, 0], matrix, scores.variances)
    result = permutation_test(model, scores.grid.mask, settings, seed)
    images = {stat: scores.grid.image(values) for stat, values in result.maps.items()}
    return images | {"n": everywhere.grid.image(everywhere.has.sum(axis=0), "i2")}


def region_test(
    maps: Sequence[Map],
    *,
    design: Array | pd.DataFrame | None = None,
    variances: Sequence[Map | float] | None = None,
    space: str = SPACE,
    regions: RegionSettings | None = None,
    apart_from: str | None = None,
    settings: GroupSettings | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Test the means of people's maps in each region, with the error controlled over the regions.

    The arguments are those of `map_test`. The maps lie in the template ``space``. For a seed's
    maps, ``apart_from`` names the seed (a region, or one of ``regions.masks``), to leave it out.

    Returns
    -------
    pandas.DataFrame
        ``region effect ci_low ci_high t p p_corrected n dof coverage``, with a 95% interval.
    """
    settings, regions = settings or GroupSettings(), regions or RegionSettings()
    scores, matrix = _one_each(maps, design, variances, settings)
    places = find_regions(regions.tested, space, regions.masks)
    places = apart_from_seeds(places, [apart_from] if apart_from else [], space, regions.masks)
    found = tests_in_regions(scores, matrix, places, regions.min_coverage, settings, seed)
    if lacking := [name for name in places if name not in set(found.tests["region"])]:
        warn(f"Too few people have enough of {', '.join(lacking)} in their maps for a test.")
    return found.tests


def _one_each(
    maps: Sequence[Map],
    design: Array | pd.DataFrame | None,
    variances: Sequence[Map | float] | None,
    settings: GroupSettings,
) -> tuple[Scores, Array]:
    matrix = np.ones(len(maps)) if design is None else np.asarray(design, dtype=float)
    if not len(maps) == len(matrix) == len(maps if variances is None else variances):
        raise UsageError(f"The design and the variances need a row for each of {len(maps)} maps.")
    matrix = np.column_stack([matrix])
    if not np.isfinite(matrix).all():
        raise UsageError("The design has missing values. Leave those people out.")
    if len(maps) < (fewest := max(settings.min_participants, matrix.shape[1] + 2)):
        raise UsageError(f"This test needs the maps of {fewest} people, and has {len(maps)}.")
    own = None if variances is None or settings.weighting == "equal" else [[v] for v in variances]
    return read_scores([[one] for one in maps], [[[1.0]]] * len(maps), own), matrix


def _opened(item: Map) -> nib.Nifti1Image:
    """Open a map so that it holds no file open: a group can have more than the system allows."""
    if not isinstance(item, Path | str):
        return item
    checked = load_image(Path(item), 3)
    return nib.load(item) if checked.get_filename() else checked


def read_scores(
    maps: Sequence[Sequence[Map]],
    weights: Sequence[Sequence[Sequence[float]]],
    variances: Sequence[Sequence[Map | float]] | None,
) -> Scores:
    """Return people's weighted sums of their maps; ``weights`` are by person, score and map."""
    listed = [item for person in (*maps, *(variances or ())) for item in person]
    images = list(dict.fromkeys(item for item in listed if not isinstance(item, Real)))
    stacked, grid = stack_maps(list(map(_opened, images)), union=True)
    read = dict(zip(images, stacked, strict=True))

    def rows(items: Sequence[Map | float]) -> Array:
        return np.array([read[x] if x in read else np.full(stacked.shape[1], x) for x in items])

    people = [
        combine_maps(rows(own), np.array(sums), rows(variances[n]) if variances else None)
        for n, (own, sums) in enumerate(zip(maps, weights, strict=True))
    ]
    values, first_level = map(np.array, zip(*people, strict=True))
    return Scores(values, first_level if variances else None, grid)


@dataclass(frozen=True)
class RegionResult:
    """A test in regions."""

    tests: pd.DataFrame
    """A row for each ``region`` that enough people have. ``coverage`` is the least of theirs."""
    people: pd.DataFrame
    """A row for each ``region`` and ``person`` (a number): their ``coverage``, their first score
    as ``value`` if that is enough, and their ``weight`` if it is tested."""


def tests_in_regions(
    scores: Scores,
    design: Array | None,
    regions: Mapping[str, Region],
    min_coverage: float,
    settings: GroupSettings,
    seed: int,
) -> RegionResult:
    """Test the regions' means by the ``design``, or with none, all scores at once by F."""
    shares, names = shares_on(scores.grid, regions), np.array(list(regions), dtype=object)
    means = [
        average(shares, own, scores.variances, min_coverage) for own in scores.values.swapaxes(0, 1)
    ]
    first = means[0]
    weights = np.full(first.values.shape, np.nan)
    if design is None:
        table = joint_family_test(np.stack([own.values for own in means], axis=1), settings, seed)
    else:
        variances = None if first.largest_errors is None else first.largest_errors**2
        result = family_test(first.values, design, variances, settings, seed)
        table, weights[:, result.table.index] = result.table, result.weights
    least = np.where(np.isnan(first.values), 1, first.coverage).min(axis=0)
    table = table.assign(coverage=least[table.index].round(3))
    table.insert(0, "region", names[table.index])
    people = {
        "region": names.repeat(len(weights)),
        "person": np.tile(np.arange(len(weights)), len(names)),
        "value": first.values.T.ravel(),
        "weight": weights.T.ravel().round(4),
        "coverage": first.coverage.T.ravel().round(3),
    }
    return RegionResult(table.reset_index(drop=True), pd.DataFrame(people))
