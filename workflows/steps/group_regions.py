"""The group level's steps for regions: their mean effects, and the edges between them."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.errors import about, warn
from sleepbold.fmri.connectivity.matrices import read_matrix, write_matrix
from sleepbold.fmri.regions.definitions import apart_from_seeds, find_regions
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.stats.edges import as_matrix, edge_test, regions_of
from sleepbold.stats.maps import read_scores, tests_in_regions
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.records import GroupTest


def as_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as JSON can hold them."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def in_regions(
    context: StepContext,
    test: GroupTest,
    regions: RegionSettings,
    seeds: tuple[str, ...],
    masks: dict[str, Path],
    settings: GroupSettings,
    seed: int,
) -> dict[str, Any]:
    """Test the means of the people's maps in the regions, apart from the maps' own ``seeds``.

    ``masks`` are the user's own seeds.
    """
    places = find_regions(regions.tested, test.space, regions.masks)
    places = apart_from_seeds(places, seeds, test.space, masks)
    design = np.array(test.design) if test.design else None
    with about(test.title):
        scores = read_scores(test.maps, test.weights, test.variances)
        found = tests_in_regions(scores, design, places, regions.min_coverage, settings, seed)
    people = found.people.assign(participant_id=np.take(test.participants, found.people["person"]))
    return {
        "region_tests": as_records(found.tests),
        "region_people": as_records(people.drop(columns="person")),
    }


def between_regions(
    context: StepContext, test: GroupTest, settings: GroupSettings, seed: int
) -> dict[str, Any]:
    """Test each edge of the people's matrices; return their count, and the strongest."""
    matrices = [[read_matrix(path) for path in own] for own in test.maps]
    variances = test.variances and [
        [v for v in own if not isinstance(v, Path)] for own in test.variances
    ]
    with about(test.title):
        edges = edge_test(
            matrices,
            [own[0] for own in test.weights],
            design=np.array(test.design),
            variances=variances or None,
            settings=settings,
            seed=seed,
        )
    if edges.empty:
        warn("No pair of regions is in enough people's matrices. Check their brain masks.")
        return {}
    facts = {
        "Test": test.description,
        "Correction": "family-wise over the edges, by the sign-flipping distribution of the "
        "largest statistic",
        "Participants": list(test.participants),
        "Units": "Fisher z",
        "RandomSeed": seed,
        "Settings": settings.model_dump(mode="json"),
    }
    names = dict(test.entities)
    write_tsv(context.product("group_edges", ".tsv", facts, **names), edges.round({"effect": 6}))
    edges["logp"] = np.abs(np.log10(edges["p_corrected"]))
    for stat in ("effect", "logp"):
        path = context.product("group_matrix", ".tsv", facts, **names, stat=stat)
        write_matrix(path, as_matrix(edges, stat, regions_of(matrices)))
    strongest = edges.sort_values(["p_corrected", "p"]).head(1)
    summary = strongest[["first", "second", "effect", "ci_low", "ci_high", "p_corrected"]]
    significant = int((edges["p_corrected"] < settings.alpha).sum())
    counts = {"n": len(test.participants), "edges": len(edges), "significant": significant}
    return {"edges": [counts | row for row in as_records(summary)]}
