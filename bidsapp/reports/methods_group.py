"""The methods paragraph's sentences on the group's tests."""

from collections.abc import Iterator, Sequence

from sleepbold.stats.settings import GroupSettings
from sleepbold.workflows.records import GroupTest


def group_sentences(settings: GroupSettings, tests: Sequence[GroupTest]) -> Iterator[str]:
    """Yield them, for the ``tests`` that ran."""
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
