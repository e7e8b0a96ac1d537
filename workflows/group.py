"""The group level's graphs, and its step for maps."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nipype import Workflow

from sleepbold.errors import about, warn
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.images import Grid, load_image
from sleepbold.fmri.regions.definitions import apart_from_seeds, find_regions
from sleepbold.fmri.regions.effects import WELL_COVERED
from sleepbold.fmri.regions.means import shares_on, voxels_within
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.series import seed_regions
from sleepbold.stats import coverage, peaks
from sleepbold.stats.checks import doubts
from sleepbold.stats.clusters import find_clusters, neighbours_in
from sleepbold.stats.group import GroupResult, permutation_test
from sleepbold.stats.maps import read_scores
from sleepbold.stats.models import JointModel, LinearModel, Model
from sleepbold.stats.settings import GroupSettings
from sleepbold.tables import write_tsv
from sleepbold.types import Array
from sleepbold.viz.slices import levels_through, plot_maps
from sleepbold.viz.style import save
from sleepbold.workflows.engine.naming import node_name
from sleepbold.workflows.engine.step import StepContext, step
from sleepbold.workflows.records import GroupTest
from sleepbold.workflows.steps.group_regions import as_records, between_regions, in_regions

_CORRECTIONS = {"cluster": "cluster mass", "voxel": "voxel's statistic", "tfce": "TFCE"}


def init_group_wf(
    *,
    test: GroupTest,
    settings: GroupSettings,
    seed: int,
    masks: Mapping[str, Path] | None = None,
    regions: RegionSettings | None = None,
    seeds: tuple[str, ...] = (),
) -> Workflow:
    """One second-level test: at each voxel, and in the ``regions``.

    ``masks`` are the user's own seeds, and ``seeds`` those of this test's maps.
    """
    memory = 1 + 0.012 * sum(map(len, test.maps)) + 0.02 * len(test.maps)
    inputs: dict[str, Any] = {"test": test, "settings": settings, "seed": seed, "seeds": seeds}
    inputs |= {"masks": dict(masks or {}), "mem_gb": memory}
    small = regions.small_volumes if regions else ()
    volumes = {name: regions.masks.get(name) for name in small} if regions else {}
    workflow = Workflow(node_name(test.name))
    workflow.add_nodes([step(second_level, volumes=volumes, **inputs)])
    if regions and regions.tested:
        workflow.add_nodes([step(in_regions, regions=regions, **inputs)])
    return workflow


def init_edges_wf(*, test: GroupTest, settings: GroupSettings, seed: int) -> Workflow:
    """One second-level test of the people's region × region matrices."""
    workflow = Workflow(node_name(test.name))
    workflow.add_nodes([step(between_regions, mem_gb=1, test=test, settings=settings, seed=seed)])
    return workflow


def second_level(
    context: StepContext,
    test: GroupTest,
    settings: GroupSettings,
    seed: int,
    masks: dict[str, Path] | None = None,
    seeds: tuple[str, ...] = (),
    volumes: dict[str, Path | None] | None = None,
) -> dict[str, Any]:
    """Test the people's maps, each voxel over those who have it; return the seeds' coverage.

    ``volumes`` are the regions, built in or with a mask, within which p is corrected too.
    """
    design = np.array(test.design) if test.design else None
    with about(test.title):
        everywhere = read_scores(test.maps, test.weights, test.variances)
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
    files = {name: path for name, path in (volumes or {}).items() if path}
    small = find_regions(volumes or {}, test.space, files)
    small = apart_from_seeds(small, seeds if small else (), test.space, masks or {})
    inside = voxels_within(grid, small)
    for name, share in zip(small, shares_on(grid, small).sum(axis=1), strict=True):
        if share < WELL_COVERED:
            warn(
                f"Only {share:.0%} of the small volume {name} is in enough people's maps, and only "
                "that is searched. Check its mask, and theirs."
            )
    result = permutation_test(model, grid.mask, settings, seed, inside)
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
        "coverage": as_records(table),
        "small_volumes": list(
            _small_volumes(context, test, result, inside, grid, metadata, settings.alpha)
        ),
        "doubts": list(found),
    }


def _small_volumes(
    context: StepContext,
    test: GroupTest,
    result: GroupResult,
    inside: dict[str, Array],
    grid: Grid,
    metadata: dict[str, Any],
    alpha: float,
) -> Iterator[dict[str, Any]]:
    """Write each small volume's corrected p and its clusters; yield its highest peak."""
    z, voxel = result.maps["z"], abs(np.linalg.det(grid.affine))
    for region, logp in result.within.items():
        names = dict(test.entities)
        names["test"] += f"_mask-{region}"
        facts = metadata | {
            "Correction": f"family-wise within {region}, by the sign-flipping distribution of the "
            "largest voxel's statistic"
        }
        path = context.product("group_map", ".nii.gz", facts, **names, stat="logp")
        grid.image(logp).to_filename(path)
        significant = logp > -np.log10(alpha) + 1e-9
        labels = find_clusters(np.sign(z) * significant, neighbours_in(grid.mask), 0.5)[0]
        table = peaks.cluster_table(z, labels, grid, test.space, logp)
        write_tsv(context.product("group_clusters", ".tsv", facts, **names), table)
        yield (
            {"region": region}
            | peaks.highest_peak(z, logp, inside[region], grid)
            | {
                "volume_mm3": round(inside[region].sum() * voxel),
                "significant_mm3": round(significant.sum() * voxel),
                "n": len(test.participants),
            }
        )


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
