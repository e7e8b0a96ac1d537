"""The group level's graph and its step."""

from typing import Any

import numpy as np
from nipype import Workflow

from sleepbold.errors import about, warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.images import load_image, stack_maps
from sleepbold.stats import peaks
from sleepbold.stats.group import permutation_test
from sleepbold.stats.models import JointModel, LinearModel, Model
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from sleepbold.viz.slices import levels_through, plot_maps
from sleepbold.viz.style import save
from sleepbold.workflows.records import GroupTest
from sleepbold.workflows.step import Desk, step

_CORRECTIONS = {"cluster": "cluster mass", "voxel": "voxel's statistic", "tfce": "TFCE"}


def init_group_wf(*, test: GroupTest, settings: GroupSettings, seed: int) -> Workflow:
    """One second-level test."""
    memory = 1 + 0.008 * sum(map(len, test.maps))
    workflow = Workflow(test.name)
    workflow.add_nodes([step(second_level, mem_gb=memory, test=test, settings=settings, seed=seed)])
    return workflow


def second_level(desk: Desk, test: GroupTest, settings: GroupSettings, seed: int) -> dict[str, Any]:
    """Test the people's maps, and draw the clusters that survive correction."""
    values, grid = stack_maps([load_image(path, 3) for person in test.maps for path in person])
    people = np.split(values, np.cumsum([len(person) for person in test.maps])[:-1])
    scores = np.array([np.array(w) @ own for w, own in zip(test.weights, people, strict=True)])
    covered = grid.mask.sum() * abs(np.linalg.det(grid.affine))
    if covered < 0.7 * 4**3 * np.sum(template_at(4.0).dataobj > 0.15):
        warn(
            "Under 70% of the brain is in everyone's maps, and only that is tested. Check the "
            "masks."
        )
    with about(test.title):
        model: Model = (
            LinearModel(scores[:, 0], np.array(test.design)) if test.design else JointModel(scores)
        )
    result = permutation_test(model, grid.mask, settings, seed)
    names = dict(test.entities)
    metadata = {
        "Test": test.description,
        "Correction": (
            "family-wise, by the permutation distribution of the largest "
            f"{_CORRECTIONS[settings.correction]}"
        ),
        "Participants": list(test.participants),
        "Permutations": result.permutations,
        "RandomSeed": seed,
        "Settings": settings.model_dump(mode="json"),
    }
    for stat, data in result.maps.items():
        grid.image(data).to_filename(
            desk.product("group_map", ".nii.gz", metadata, stat=stat, **names)
        )
    z, logp = result.maps["z"], result.maps["logp"]
    significant = logp > -np.log10(settings.alpha) + 1e-9
    table = peaks.cluster_table(z, result.labels, grid, test.space, logp)
    if settings.peaks:
        published = peaks.read_peaks(settings.peaks)
        table = peaks.with_published(table, published)
        path = desk.product("group_peaks", ".tsv", metadata, **names)
        write_tsv(path, peaks.replication(published, z, significant, grid))
    write_tsv(desk.product("group_clusters", ".tsv", metadata, **names), table)
    if significant.any():
        levels = levels_through(table.loc[table["p_fwe"] < settings.alpha, "z"].tolist())
        figure = plot_maps(
            {test.title: grid.image(z * significant)}, 0.01, 6, "z", test.space, levels
        )
        save(figure, desk.product("group_figure", ".png", **names))
    return {}
