"""The methods paragraph's sentences on regions, and on the group's tests."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from sleepbold.fmri.regions.definitions import NEAR_A_SEED
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.stats.settings import GroupSettings
from sleepbold.workflows.records import GroupTest


def group_sentences(
    settings: GroupSettings,
    tests: Sequence[GroupTest],
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Iterator[str]:
    """Yield them, for the ``tests`` that ran and the group's ``tables``."""
    t_tests = [test for test in tests if test.design]
    adjusted = f", adjusted for {', '.join(settings.covariates)}" * bool(settings.covariates)
    yield f"Group effects were tested by two-sided t{adjusted}."
    if any("_groups-" in test.name or "_covariate-" in test.name for test in t_tests):
        yield "Standard errors allowed for unequal variances, as Welch's does between two groups."
    if weighted := sum(bool(test.variances) for test in t_tests):
        where = "all" if weighted == len(t_tests) else f"{weighted} of the {len(t_tests)}"
        yield (
            f"In {where} t tests, people were weighted by the inverse of "
            "their first-level variance plus the variance between people."
        )
    if len(t_tests) < len(tests):
        yield "Several terms were tested at once by Hotelling's F, unweighted and unadjusted."
    of = {
        "cluster": (
            f"the mass of clusters formed at p < {settings.cluster_forming_p:g} (Bullmore et al. "
            "1999)"
        ),
        "voxel": "the largest statistic",
        "tfce": "threshold-free cluster enhancement (Smith and Nichols 2009)",
    }
    yield (
        "Each voxel was tested over the people who had it, if they were at least "
        f"{settings.min_coverage:.0%} of all. The family-wise error within each map was held at "
        f"{settings.alpha:g} by up to {settings.permutations} sign flips (Winkler et al. 2014), "
        f"using {of[settings.correction]}."
    )
    yield from _in_regions(tables or {})


def _in_regions(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if "regionTests" in tables:
        names = tables["regionTests"]["region"].unique()
        yield (
            f"Each person's means in up to {len(names)} regions ({', '.join(names)}) were tested "
            "by the same designs, with uncorrected 95% confidence intervals; p was corrected over "
            "the regions of each test by the largest statistic under sign flips."
        )
    if "smallVolumes" in tables:
        names = tables["smallVolumes"]["region"].unique()
        yield (
            f"Within each of the small volumes ({', '.join(names)}), p was also corrected by the "
            "largest voxel's statistic."
        )
    if "edgeTests" in tables:
        yield (
            "Fisher z between regions was tested likewise, and corrected over the "
            f"{tables['edgeTests']['edges'].max()} edges of each test."
        )


def region_sentences(settings: RegionSettings, files: Collection[str]) -> Iterator[str]:
    """Yield those on a person's regions, for the ``files`` that were made."""
    if any(name.endswith("_desc-regions_stats.tsv") for name in files):
        sources = ["regions of the Harvard-Oxford and Jülich atlases"] * bool(settings.names)
        sources += [f"our own masks ({', '.join(settings.masks)})"] * bool(settings.masks)
        yield (
            f"Effects were averaged within {' and '.join(sources)}, where at least "
            f"{settings.min_coverage:.0%} of a region had data; for a seed's maps, without what "
            f"lay within {NEAR_A_SEED:g} mm of the seed."
        )
    if any(name.endswith("_relmat.tsv") for name in files):
        regions = "these regions" if settings.atlas == "regions" else "the Harvard-Oxford regions"
        if isinstance(settings.atlas, Path):
            regions = f"the regions of {settings.atlas.name}"
        yield (
            f"The unsmoothed mean time series of {regions} were denoised as the seeds were, and "
            "correlated within each stage."
        )
