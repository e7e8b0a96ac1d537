"""The steps from a person's runs and maps to their regions' effects and connectivity."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.errors import collect_notes
from sleepbold.fmri.connectivity import matrices
from sleepbold.fmri.connectivity.staged_run import StagedRun, confident, stage_run
from sleepbold.fmri.first_level.design import VolumeTiming, volume_states
from sleepbold.fmri.first_level.glm import Estimate
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.regions import precision
from sleepbold.fmri.regions.atlases import open_atlas
from sleepbold.fmri.regions.definitions import apart_from_seeds, find_regions
from sleepbold.fmri.regions.effects import effects_in_regions, warn_if_partial
from sleepbold.fmri.regions.means import average, shares_on
from sleepbold.fmri.regions.settings import RegionSettings
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import SUBREGIONS, ConnectivitySettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.regions import plot_matrices
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import Failure, StepContext
from sleepbold.workflows.results import Body, Fit, Smoothed, StageShares
from sleepbold.workflows.steps.bold import open_smoothed
from sleepbold.workflows.steps.combined import CombinedMaps, one_space
from sleepbold.workflows.steps.nuisances import measure_nuisances

_RATIOS = ["of", "region", "ratio", "weight"]
_EFFECT_COLUMNS = {
    "effect": "the map's mean, each voxel counting by its volume within the region; for a seed's "
    "maps, without the seed and its surroundings",
    "standard_error": "of that mean, from the region's own time courses",
    "coverage": "the share of the region in which the map has values",
}
_SERIES_COLUMNS = {
    "onset": "seconds from the start of the first volume to that of this one",
    "stage": "of Delay seconds before the volume's slices",
    "censored": "1 if the volume is censored, and so has no values",
    "counted": "1 if it enters its stage's correlations in this run",
}


@dataclass(frozen=True)
class RunMatrices:
    """One run's connectivity between an atlas's regions."""

    space: str
    atlas: str
    volumes: dict[str, int]
    """Of each region, mm³."""
    stages: tuple[tuple[str, float, float, Path], ...]
    """Each with its seconds, its degrees of freedom and its matrix."""


def _staged(
    opened: tuple[Series, VolumeTiming, Confounds],
    hypnogram: Path,
    body: Body,
    shares: dict[str, float] | None,
    settings: ConnectivitySettings,
) -> tuple[StagedRun | None, pd.DataFrame]:
    """Return the run as denoised for the seeds' maps, and the stages that it rests on."""
    series, timing, confounds = opened
    with collect_notes():  # the step of the seeds' maps gives them
        confounds = measure_nuisances(confounds, settings.nuisance, series, timing, body)
        stages = confident(read_tsv(hypnogram), settings.min_confidence)
        return stage_run(series, timing, stages, confounds, settings, shares), stages


def region_noise(
    context: StepContext,
    run: str,
    smoothed: Smoothed,
    hypnogram: Path,
    body: Body,
    fit: Fit | Failure,
    shares: StageShares | None,
    settings: RegionSettings,
    connectivity: ConnectivitySettings,
) -> Path:
    """Measure how much more precise each region's mean is than its voxels, in one run."""
    series, timing, confounds = opened = open_smoothed(smoothed)
    regions = find_regions(settings.tested, smoothed.bold.space, settings.masks)
    placed, rows = shares_on(series.grid, regions), []
    if isinstance(fit, Fit) and fit.design and fit.estimates:
        design, weights = read_tsv(fit.design.table), fit.design.contrasts
        contrasts = {
            name: np.array([[weights[name].get(column, 0.0) for column in design]])
            for name in fit.estimates
        }
        volumes = confounds.censored, volume_states(read_tsv(hypnogram), timing)
        variances = precision.contrast_variances(series, placed, design, contrasts, *volumes)
        for name, variance in variances.items():
            errors = np.sqrt(Estimate.load(fit.estimates[name]).covariance[0, :1])
            largest = average(placed, errors, None, 1e-6).values[0] ** 2
            found = zip(regions, variance / largest, 1 / largest, strict=True)
            rows += [(f"contrast-{name}", *row) for row in found]
    own = shares.runs.get(run) if shares else None
    if staged := _staged(opened, hypnogram, body, own, connectivity)[0]:
        ratios = precision.stage_ratios(series, placed, staged)
        for stage, dof in zip(staged.stages, staged.degrees, strict=True):
            found = zip(regions, ratios[stage], [dof] * len(regions), strict=True)
            rows += [(f"stage-{stage}", *row) for row in found]
    write_tsv(path := context.folder / "ratios.tsv", pd.DataFrame(rows, columns=_RATIOS))
    return path


def region_effects(
    context: StepContext,
    maps: dict[str, CombinedMaps],
    noise: dict[str, Path] | None,
    settings: RegionSettings,
    seeds: dict[str, Path],
) -> None:
    """Average each of a person's maps in each region. ``seeds`` are the user's own."""
    space, by_seed = one_space(maps.values()), defaultdict(list)
    listed = {item.name: item for own in maps.values() for item in own.maps}
    if not listed or not settings.tested:
        return
    for item in listed.values():
        by_seed[item.seed].append(item)
    regions, parts = find_regions(settings.tested, space, settings.masks), {}
    for seed, own in by_seed.items():
        parts[seed] = effects_in_regions(
            {item.name: nib.load(item.effect) for item in own},
            {item.name: nib.load(v) if isinstance(v := item.variance, Path) else v for item in own},
            apart_from_seeds(regions, [seed] if seed else [], space, seeds),
            settings.min_coverage,
        )
    # The subregions' maps leave out the hippocampus's surroundings on purpose.
    if whole := [part for seed, part in parts.items() if seed not in SUBREGIONS]:
        warn_if_partial(whole[0], settings.min_coverage)
    table = pd.concat(
        [part for part in parts.values() if len(part)] or list(parts.values()), ignore_index=True
    )
    runs = [own for path in (noise or {}).values() if len(own := read_tsv(path))]
    ratios = precision.pooled_ratios(pd.concat(runs)) if runs else {}
    ratio = [
        ratios.get((listed[name].noise_like, region), np.nan)
        for name, region in zip(table["map"], table["region"], strict=True)
    ]
    table.insert(3, "standard_error", table.pop("largest_error") * np.sqrt(ratio))
    table["title"] = [listed[name].title for name in table["map"]]
    facts = {
        "Space": space,
        "Units": "those of each map",
        "Columns": _EFFECT_COLUMNS,
        "Settings": settings.model_dump(mode="json", include={"masks", "min_coverage"}),
    }
    write_tsv(context.product("measures", ".tsv", facts, desc="regions", datatype="func"), table)


def region_connectivity(
    context: StepContext,
    run: str,
    smoothed: Smoothed,
    hypnogram: Path,
    body: Body,
    shares: StageShares | None,
    settings: RegionSettings,
    connectivity: ConnectivitySettings,
) -> RunMatrices | None:
    """Publish the denoised time series of the atlas's regions in one run, and correlate them."""
    space = smoothed.bold.space
    if (atlas := open_atlas(settings, space)) is None:
        return None
    series, timing, _ = opened = open_smoothed(smoothed)
    own = shares.runs.get(run) if shares else None
    staged, stages = _staged(opened, hypnogram, body, own, connectivity)
    if not staged:
        return None
    bold = load_image(smoothed.bold.image, 4)
    courses = matrices.region_courses(bold, series.grid, atlas, settings.min_coverage)
    facts = {
        "RepetitionTime": timing.tr,
        "SliceReferenceTime": timing.reference,
        "Delay": connectivity.delay,
        "Units": "% of the region's mean, from unsmoothed voxels; each stage is filtered apart",
        "Columns": _SERIES_COLUMNS,
        "Settings": connectivity.model_dump(
            mode="json", include={"nuisance", "highpass", "lowpass"}
        ),
    }
    write_tsv(
        context.product("region_series", ".tsv", facts, space=space, atlas=atlas.label),
        matrices.denoised_series(courses, staged, timing, stages, connectivity.delay),
    )
    saved = []
    for piece in matrices.stage_matrices(courses, staged, timing):
        matrices.write_matrix(path := context.folder / f"r{piece.stage}.tsv", piece.r)
        saved.append((piece.stage, piece.seconds, piece.dof, path))
    return RunMatrices(space, atlas.label, dict(matrices.volumes_of(atlas)), tuple(saved))


def combine_matrices(
    context: StepContext, runs: dict[str, RunMatrices], settings: ConnectivitySettings
) -> None:
    """Pool the runs' matrices for each stage."""
    space, first = one_space(runs.values()), next(iter(runs.values()))
    pieces = [
        (run, matrices.StageMatrix(stage, seconds, dof, matrices.read_matrix(path)))
        for run, found in runs.items()
        for stage, seconds, dof, path in found.stages
    ]
    # Equal shares are cut to whole volumes, which may leave them just short.
    pooled = matrices.pool_matrices(
        [piece for _, piece in pieces],
        settings.min_seconds - 3 * settings.equal_durations,
        settings.fewest_degrees,
    )
    for matrix in pooled:
        facts = {
            "Runs": [run for run, piece in pieces if piece.stage == matrix.stage],
            "Seconds": round(matrix.seconds, 1),
            "DegreesOfFreedom": round(matrix.dof, 1),
            "Units": "Pearson's r, corrected as the seeds' maps are",
            "Smoothing": 0,
            "RegionVolumes": first.volumes,
        }
        names = {"space": space, "atlas": first.atlas, "stage": matrix.stage}
        matrices.write_matrix(context.product("matrix", ".tsv", facts, **names), matrix.r)
    if pooled:
        shown = {f"{matrix.stage} ({matrix.seconds:.0f} s)": matrix.r for matrix in pooled}
        save(plot_matrices(shown), context.product("unit_figure", ".png", desc="matrices"))
