"""What the group's tests together have to tell the user, each thing once."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.bidsapp.group.members import Members
from sleepbold.stats.designs import largest_influence
from sleepbold.stats.regression import partial_correlation

_WELL_COVERED = 0.8
_DECIDING = 0.7
_NOTED_REGIONS = ("hippocampus", "thalamus")


def motion_note(members: Members, design: pd.DataFrame, words: str) -> Iterator[str]:
    """Say if head movement follows the tested column of a ``design``, which is by person."""
    moved: dict[str, list[float | None]] = defaultdict(list)
    for unit, status in members.statuses.items():
        moved[unit.subject] += [
            run["Quality"].get("mean_motion") for run in status["Runs"].values()
        ]
    means = {person: pd.Series(own, dtype=float).mean() for person, own in moved.items()}
    motion = pd.Series(means, dtype=float).reindex(design.index).dropna()
    r, p = partial_correlation(motion.to_numpy(), design.loc[motion.index].to_numpy())
    if p < 0.05:
        yield (
            f"Head movement follows the test “{words}” (r = {r:.2f}), and changes maps by itself. "
            "Copy each person's mean_motion from group/desc-quality_stats.tsv to "
            "participants.tsv, and name it in group.covariates."
        )


def leverage_note(design: pd.DataFrame, words: str) -> Iterator[str]:
    """Say if one person's value of a covariate, perhaps mistyped, decides its slope."""
    person, share = largest_influence(design.to_numpy())
    if len(design) > 5 and share > _DECIDING:
        yield (
            f"The test “{words}” rests on sub-{design.index[person]} ({share:.0%} of "
            "the covariate's variance). Check that value in participants.tsv; a missing one is n/a."
        )


def global_signal_notes(table: pd.DataFrame) -> Iterator[str]:
    """Say if the global signal follows the spindles over people, however weakly in each."""
    people = table.groupby("participant_id")["effect"].mean().dropna()
    if len(people) > 2 and people.std() > 0:
        t = people.mean() / people.sem()
        if 2 * special.stdtr(len(people) - 1, -abs(t)) < 0.01:
            yield (
                f"The global signal follows the spindles over people ({people.mean():.2g}%, "
                f"t = {t:.1f}). If the maps are of one sign throughout the brain, breathing or "
                'arousal may be the cause: compare them with and without "global" in glm.nuisance.'
            )


def of_whole_maps(coverage: pd.DataFrame) -> pd.DataFrame:
    """Drop the tests of subregions, whose maps leave out the hippocampus on purpose."""
    of_subregions = r"seed-(?:CA|DG|SUB)_|subregion-|omnibus-(?:stage|subregion|stageBySubregion)$"
    return coverage[~coverage["test"].str.contains(of_subregions)]


def coverage_notes(coverage: pd.DataFrame) -> Iterator[str]:
    """Say who lacks much of the hippocampus or the thalamus, and if much of either is untested."""
    coverage = of_whole_maps(coverage)
    for region, rows in coverage[coverage["region"].isin(_NOTED_REGIONS)].groupby("region"):
        short = ", ".join(rows["short"].dropna()).split(", ")
        if people := list({text.partition(" ")[0]: text for text in short if text}.values()):
            yield (
                f"Only part of the {region} is in the maps of {', '.join(people)}. Each voxel is "
                "tested over the people who have it; the maps stat-n give their number."
            )
        if (best := np.max(rows["tested"])) < _WELL_COVERED:
            yield (
                f"Only {best:.0%} of the {region} is tested, since too few people have the rest. "
                "Check the masks, or lower group.min_coverage."
            )
