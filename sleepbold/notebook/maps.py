"""A person's first level and connectivity, from their runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import nibabel as nib
import pandas as pd

from sleepbold.errors import UsageError, about, collect_notes, warn
from sleepbold.fmri.connectivity import matrices, seed_maps
from sleepbold.fmri.connectivity.staged_run import confident, stage_run
from sleepbold.fmri.first_level import fitting
from sleepbold.fmri.first_level.fir import pool_responses
from sleepbold.fmri.first_level.glm import Estimate, combine_runs
from sleepbold.fmri.first_level.model import ModelInputs, build_model, eeg_by_volume
from sleepbold.fmri.images import load_image
from sleepbold.fmri.questions.selection import EventTable, lacks, source_of
from sleepbold.fmri.regions.atlases import open_atlas
from sleepbold.fmri.settings import ConnectivitySettings, GLMSettings, contrast_title
from sleepbold.notebook.runs import SleepRun, arousal_rows, as_runs, with_nuisances
from sleepbold.spindles.search import spindle_channels
from sleepbold.trials.measure import trial_events
from sleepbold.workflows.steps.bold import stage_seconds

Maps = dict[str, nib.Nifti1Image]


@dataclass(frozen=True, eq=False, repr=False)
class FirstLevel:
    """What `first_level` returns. Maps are zero outside the brain mask.

    Attributes
    ----------
    maps : dict
        By contrast, named as in the command's files, and then by statistic: ``effect`` (per cent
        signal change for a sustained event, per unit of any modulator), ``variance``, ``t``, ``z``,
        ``derivative``, ``dispersion``, and the ``F`` of all three bases with its z, ``Fz``.
    titles : dict
        Each contrast in words.
    ppi : dict
        By seed, class of spindle (``spindles``, ``fast``, ``slow``) and statistic. The ``effect``
        is the change of the slope on the seed.
    responses : pandas.DataFrame or None
        ``region lag effect standard_error``: per cent signal change, ``lag`` seconds after a
        spindle's onset.
    designs : list of pandas.DataFrame
        Each run's, with a row for each volume.
    """

    maps: dict[str, Maps]
    titles: dict[str, str]
    ppi: dict[str, dict[str, Maps]]
    responses: pd.DataFrame | None
    designs: list[pd.DataFrame]

    def __repr__(self) -> str:
        return f"<FirstLevel: {', '.join(self.maps) or 'no maps'}>"


@dataclass(frozen=True, eq=False, repr=False)
class Connectivity:
    """What `connectivity` returns, for the stages that are long enough.

    Attributes
    ----------
    maps : dict
        By seed and stage: an image of Fisher z.
    matrices : dict
        By stage: Pearson's r, as a table by region and region of ``regions.atlas``.
    degrees : dict
        By stage: the effective degrees of freedom. By chance, Fisher z has one over them as its
        variance, which is what the group tests weight people by.
    series : list of pandas.DataFrame
        Of each run that has such a stage: the regions' denoised signals, in per cent of their
        means, with each volume's ``stage``.
    """

    maps: dict[str, Maps]
    matrices: dict[str, pd.DataFrame]
    degrees: dict[str, float]
    series: list[pd.DataFrame]

    def __repr__(self) -> str:
        return f"<Connectivity in {', '.join(self.degrees) or 'no stage'}>"


def first_level(
    runs: SleepRun | Sequence[SleepRun], settings: GLMSettings | None = None, *, ppi: bool = False
) -> FirstLevel:
    """Fit the model of spindles, with your own questions, and combine one person's runs.

    A run that cannot give a contrast whole is left out of it, with a note.

    Parameters
    ----------
    runs
        From `open_run`.
    settings
        Unset, the ``glm`` section of the first run's settings.
    ppi
        Also fit the interaction of spindles with the seeds in ``connectivity.ppi``.
    """
    runs = as_runs(runs)
    settings = settings or runs[0].settings.glm
    given = [model_inputs(run, settings) for run in runs]
    _require_events(settings, given)
    estimates, interactions, courses, designs = [], [], [], []
    for run, inputs in zip(runs, given, strict=True):
        with about(run.source.image):
            model = build_model(inputs, settings)
        fitting.check_spindle_map(run.series, model, inputs)
        designs.append(model.design)
        estimates.append(model.fit(run.series))
        if (course := fitting.response_courses(run.series, model, inputs)) is not None:
            courses.append(course)
        if ppi:
            fitted = run.series, run.timing, model.censored, model.design, model.mixes
            others = fitting.companions(inputs.slow_waves, inputs.arousals)
            events = run.spindles, run.hypnogram, others
            interactions.append(
                fitting.fit_interactions(*fitted, *events, run.settings.connectivity.ppi)
            )
    maps = _combined(estimates)
    asked = {question.name: question.title for question in settings.catalogue().questions}
    seeds = dict.fromkeys(seed for found in interactions for seed in found)
    return FirstLevel(
        maps,
        {name: asked.get(name) or contrast_title(name) for name in maps},
        {seed: _combined([found.get(seed, {}) for found in interactions]) for seed in seeds},
        pool_responses(courses) if courses else None,
        designs,
    )


def model_inputs(run: SleepRun, settings: GLMSettings) -> ModelInputs:
    """Return what a run's model is made of."""
    channels = spindle_channels(run.eeg, run.settings.spindles)
    folders = [source_of(condition) for condition in settings.events.values() if condition.folder]
    sources = dict.fromkeys(["dataset", *folders]) if run.events is not None else {}
    return ModelInputs(
        run.timing,
        with_nuisances(run, settings.modelled_nuisance),
        eeg_by_volume(run.eeg, run.timing, run.heartbeats, channels),
        run.hypnogram,
        run.spindles,
        run.slow_waves,
        arousal_rows(run),
        None if run.trials is None else trial_events(run.trials, run.settings.trials),
        [EventTable.of(run.events, source) for source in sources],
        run.oscillations,
    )


def _require_events(settings: GLMSettings, given: Sequence[ModelInputs]) -> None:
    tables = [table for inputs in given for table in inputs.tables]
    for label, condition in settings.events.items():
        if condition.from_a_table and not tables:
            raise UsageError(f"{label!r} comes from a table. Give that to open_run, as events.")
        if condition.from_a_table and (why := lacks(label, condition, tables)):
            warn(f"No run's events fit {label!r}: {why}")


def _combined(runs: Sequence[dict[str, Estimate]]) -> dict[str, Maps]:
    names = dict.fromkeys(name for run in runs for name in run)
    return {name: combine_runs([run[name] for run in runs if name in run]) for name in names}


def connectivity(
    runs: SleepRun | Sequence[SleepRun], settings: ConnectivitySettings | None = None
) -> Connectivity:
    """Correlate seeds with the brain, and regions with each other, in each of a person's stages.

    Parameters
    ----------
    runs
        From `open_run`. Seeds of your own are read there, from ``connectivity.masks``.
    settings
        Unset, the ``connectivity`` section of the first run's settings.
    """
    runs = as_runs(runs)
    first = runs[0].settings
    settings = settings or first.connectivity
    if not settings.masks.items() <= first.connectivity.masks.items():
        raise UsageError(
            "Seeds of your own are read with the BOLD. Put them in open_run's settings."
        )
    shares = {}
    if settings.equal_durations:
        counted = settings.delay, settings.min_confidence
        seconds = {
            str(number): stage_seconds(run.timing, run.hypnogram, run.confounds, *counted)
            for number, run in enumerate(runs)
        }
        shares = seed_maps.equal_shares(seconds, settings.min_seconds)
    atlas = open_atlas(first.regions, runs[0].source.space)
    couplings, pieces, series = [], [], []
    for number, run in enumerate(runs):
        seed_maps.warn_if_coarse(run.source.voxel, settings)
        denoising = with_nuisances(run, settings.nuisance), settings, shares.get(str(number))
        couplings += seed_maps.run_connectivity(run.series, run.timing, run.hypnogram, *denoising)
        with collect_notes():  # the seeds' maps gave them
            stages = confident(run.hypnogram, settings.min_confidence)
            staged = atlas and stage_run(run.series, run.timing, stages, *denoising)
        if atlas and staged:
            bold, least = load_image(run.source.image, 4), first.regions.min_coverage
            courses = matrices.region_courses(bold, run.series.grid, atlas, least)
            pieces += matrices.stage_matrices(courses, staged, run.timing)
            series.append(
                matrices.denoised_series(courses, staged, run.timing, stages, settings.delay)
            )
    enough = settings.fewest_seconds, settings.fewest_degrees
    pooled, tables = (
        seed_maps.pool_runs(couplings, *enough),
        matrices.pool_matrices(pieces, *enough),
    )
    if pooled:
        seed_maps.warn_if_unlike(pooled)
    maps: dict[str, Maps] = {}
    for item in pooled:
        maps.setdefault(item.seed, {})[item.stage] = item.image
    degrees = {item.stage: item.dof for item in reversed(pooled) if item.dof}
    degrees |= {table.stage: table.dof for table in tables}
    return Connectivity(maps, {table.stage: table.r for table in tables}, degrees, series)
