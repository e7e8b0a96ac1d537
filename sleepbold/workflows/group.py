"""The group level's graph and its step."""

from typing import Any

import numpy as np
from nipype import Workflow
from scipy import special

from sleepbold.fmri.images import load_image, stack_maps
from sleepbold.stats.group import one_sample_test
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from sleepbold.viz.bold import plot_maps
from sleepbold.viz.style import save
from sleepbold.workflows.records import GroupTest
from sleepbold.workflows.step import Desk, step


def init_group_wf(*, test: GroupTest, settings: GroupSettings, seed: int) -> Workflow:
    """One second-level test."""
    workflow = Workflow(test.name)
    workflow.add_nodes([step(second_level, mem_gb=1.5, test=test, settings=settings, seed=seed)])
    return workflow


def second_level(desk: Desk, test: GroupTest, settings: GroupSettings, seed: int) -> dict[str, Any]:
    """Test the people's maps, and draw the clusters that survive correction."""
    values, grid = stack_maps([load_image(path, 3) for person in test.maps for path in person])
    paired = len(test.maps[0]) == 2
    values = values[::2] - values[1::2] if paired else values
    result = one_sample_test(values, grid.mask, grid.affine, settings, seed)
    names = dict(test.entities)
    metadata = {
        "Test": f"two-sided {'paired' if paired else 'one-sample'} t",
        "Correction": "family-wise, by sign flips of cluster mass",
        "Participants": list(test.participants),
        "Permutations": result.permutations,
        "RandomSeed": seed,
        "Settings": settings.model_dump(mode="json"),
    }
    for stat, data in (("effect", result.effect), ("z", result.z), ("logp", result.logp)):
        grid.image(data).to_filename(
            desk.product("group_map", ".nii.gz", metadata, stat=stat, **names)
        )
    write_tsv(desk.product("group_clusters", ".tsv", metadata, **names), result.clusters)
    if (result.clusters["p_fwe"] < settings.alpha).any():
        surviving = grid.image(result.z * (result.logp > -np.log10(settings.alpha)))
        figure = plot_maps(
            {test.title: surviving}, -special.ndtri(settings.cluster_forming_p / 2) - 1e-3, 6, "z"
        )
        save(figure, desk.product("group_figure", ".png", **names))
    return {}
