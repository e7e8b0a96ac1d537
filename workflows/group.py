"""The group level's graph and its step."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nipype import Workflow

from sleepbold.errors import about, warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.images import Grid, load_image, stack_maps
from sleepbold.fmri.series import seed_regions
from sleepbold.stats import coverage, peaks
from sleepbold.stats.checks import doubts
from sleepbold.stats.group import GroupResult, permutation_test
from sleepbold.stats.models import JointModel, LinearModel, Model
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from sleepbold.types import Array
from sleepbold.viz.slices import levels_through, plot_maps
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext, step
from sleepbold.workflows.records import GroupTest

_CORRECTIONS = {"cluster": "cluster mass", "voxel": "voxel's statistic", "tfce": "TFCE"}


def init_group_wf(
    *, test: GroupTest, settings: GroupSettings, seed: int, masks: Mapping[str, Path] | None = None
) -> Workflow:
    """One second-level test. ``masks`` are the user's own seeds, whose coverage is reported."""
    memory = 1 + 0.012 * sum(map(len, test.maps)) + 0.02 * len(test.maps)
    inputs: dict[str, Any] = {"settings": settings, "seed": seed, "masks": dict(masks or {})}
    workflow = Workflow(test.name)
    workflow.add_nodes([step(second_level, mem_gb=memory, test=test, **inputs)])
    return workflow


def second_level(
    context: StepContext,
    test: GroupTest,
    settings: GroupSettings,
    seed: int,
    masks: dict[str, Path] | None = None,
) -> dict[str, Any]:
    """Test the people's maps, each voxel over those who have it; return the seeds' coverage."""
    design = np.array(test.design) if test.design else None
    with about(test.title):
        everywhere = _read_scores(test)
        tested = coverage.testable(everywhere, design, settings)
        scores = everywhere.within(tested)
        model: Model = (
            JointModel(scores.values)
            if design is None
            else LinearModel(scores.values[:, 0], design, scores.variances)
        )
    grid = scores.grid
    covered = grid.mask.sum() * abs(np.linalg.det(grid.affine))
    if covered < 0.7 * 4**3 * np.sum(template_at(4.0).dataobj > 0.15):
        warn(
            "Under 70% of the brain is in enough people's maps, and only that is tested. Check "
            "the masks, and group.min_coverage."
        )
    result = permutation_test(model, grid.mask, settings, seed)
    metadata = {
        "Test": test.description,
        "Correction": (
            "family-wise, by the sign-flipping distribution of the largest "
            f"{_CORRECTIONS[settings.correction]}"
        ),
        "Participants": list(test.participants),
        "Weighting": "mixed" if test.variances else "equal",
        "Permutations": result.permutations,
        "RandomSeed": seed,
        "Settings": settings.model_dump(mode="json"),
    }
    if isinstance(model, LinearModel):
        metadata["Weights"] = model.shares.round(4).tolist()
    images = {stat: grid.image(data) for stat, data in result.maps.items()}
    images["n"] = everywhere.grid.image(everywhere.has.sum(axis=0), "i2")
    for stat, image in images.items():
        names = dict(test.entities, stat=stat)
        image.to_filename(context.product("group_map", ".nii.gz", metadata, **names))
    _show_clusters(context, test, result, grid, settings, metadata)
    own = {name: load_image(path, 3) for name, path in (masks or {}).items()}
    regions = seed_regions(test.space, own)
    table = coverage.region_coverage(everywhere, tested, regions, test.participants)
    found = [] if design is None else doubts(scores.values[:, 0], design, test.participants)
    return {
        "coverage": table.astype(object).where(table.notna(), None).to_dict("records"),
        "doubts": list(found),
    }


def _closed_after_reading(path: Path) -> nib.Nifti1Image:
    """Open a map so that it holds no file open: a group can have more than the system allows."""
    checked = load_image(path, 3)
    return nib.load(path) if checked.get_filename() else checked


def _read_scores(test: GroupTest) -> coverage.Scores:
    listed = [item for person in (*test.maps, *(test.variances or ())) for item in person]
    paths = list(dict.fromkeys(item for item in listed if isinstance(item, Path)))
    stacked, grid = stack_maps(list(map(_closed_after_reading, paths)), union=True)
    maps = dict(zip(paths, stacked, strict=True))

    def rows(items: tuple[Path | float, ...]) -> Array:
        size = stacked.shape[1]
        return np.array([maps[x] if isinstance(x, Path) else np.full(size, x) for x in items])

    people = [
        coverage.combine_maps(
            rows(own), np.array(weights), rows(test.variances[n]) if test.variances else None
        )
        for n, (own, weights) in enumerate(zip(test.maps, test.weights, strict=True))
    ]
    values, variances = map(np.array, zip(*people, strict=True))
    return coverage.Scores(values, variances if test.variances else None, grid)


def _show_clusters(
    context: StepContext,
    test: GroupTest,
    result: GroupResult,
    grid: Grid,
    settings: GroupSettings,
    metadata: dict[str, Any],
) -> None:
    """List the clusters, and draw those that survive correction."""
    names, z, logp = dict(test.entities), result.maps["z"], result.maps["logp"]
    significant = logp > -np.log10(settings.alpha) + 1e-9
    table = peaks.cluster_table(z, result.labels, grid, test.space, logp)
    if settings.peaks:
        published = peaks.read_peaks(settings.peaks)
        table = peaks.with_published(table, published)
        path = context.product("group_peaks", ".tsv", metadata, **names)
        write_tsv(path, peaks.replication(published, z, significant, grid))
    write_tsv(context.product("group_clusters", ".tsv", metadata, **names), table)
    if significant.any():
        shown = table[table["p_fwe"] < settings.alpha].sort_values("peak", kind="stable")
        maps = {test.title: grid.image(z * significant)}
        figure = plot_maps(maps, 0.01, 6, "z", test.space, levels_through(shown["z"].tolist()))
        save(figure, context.product("group_figure", ".png", **names))
