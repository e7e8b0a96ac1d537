"""The steps from one run's preprocessed BOLD to its estimates and correlations."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from sleepbold.errors import about, collect_notes
from sleepbold.files import replacing
from sleepbold.fmri.connectivity.seed_maps import equal_shares, run_connectivity, warn_if_coarse
from sleepbold.fmri.connectivity.staged_run import confident, volume_stages
from sleepbold.fmri.first_level import fitting
from sleepbold.fmri.first_level.conditions import SPINDLE_CLASSES
from sleepbold.fmri.first_level.design import (
    VolumeTiming,
    held_nuisance,
)
from sleepbold.fmri.first_level.glm import Estimate, fit_glm
from sleepbold.fmri.first_level.model import build_model
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import Confounds, read_confounds
from sleepbold.fmri.nuisance.spikes import censor_spikes
from sleepbold.fmri.series import Series, extract_series
from sleepbold.fmri.settings import BoldSettings, ConnectivitySettings, GLMSettings
from sleepbold.sleep.stages import STAGES
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.bold import plot_carpet, plot_design
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.records import BoldSource, TableSource
from sleepbold.workflows.results import (
    Body,
    Clock,
    Couplings,
    Design,
    Events,
    Facts,
    Fit,
    Interactions,
    Recording,
    Smoothed,
    StageShares,
)
from sleepbold.workflows.steps.model_inputs import model_inputs
from sleepbold.workflows.steps.nuisances import arousal_spans, measure_nuisances


def _extracted(bold: BoldSource, settings: BoldSettings, masks: dict[str, Path]) -> Series:
    own = {name: load_image(path, 3) for name, path in masks.items()}
    with about(bold.image):
        images = load_image(bold.image, 4), load_image(bold.mask, 3)
        return extract_series(*images, settings.smoothing, bold.space, own)


def _sampled(bold: BoldSource, tr: float, settings: BoldSettings) -> tuple[VolumeTiming, Confounds]:
    count = load_image(bold.image, 4).shape[3]
    return VolumeTiming(count, tr, bold.reference_time), read_confounds(
        bold.confounds, count, settings
    )


def read_run(
    bold: BoldSource, tr: float, settings: BoldSettings, masks: dict[str, Path]
) -> tuple[Series, VolumeTiming, Confounds]:
    """Return a run's smoothed time courses, its volumes' times, and its confounds and censoring."""
    timing, confounds = _sampled(bold, tr, settings)
    series = _extracted(bold, settings, masks)
    return series, timing, censor_spikes(confounds, series, settings.max_jump)


def open_smoothed(smoothed: Smoothed) -> tuple[Series, VolumeTiming, Confounds]:
    """Return what `smooth` made; its time courses are made again if they were deleted since."""
    if smoothed.scratch.exists():
        series = Series.load(smoothed.scratch)
    else:
        series = _extracted(smoothed.bold, smoothed.settings, smoothed.masks)
        with replacing(smoothed.scratch) as draft, draft.open("wb") as file:
            series.save(file)
    timing, confounds = _sampled(smoothed.bold, smoothed.tr, smoothed.settings)
    return series, timing, censor_spikes(confounds, series, smoothed.settings.max_jump)


def smooth(
    context: StepContext,
    bold: BoldSource,
    clock: Clock,
    settings: BoldSettings,
    masks: dict[str, Path],
) -> Smoothed:
    """Read and smooth the run once, for every analysis that follows."""
    assert clock.tr, "a run with BOLD has a TR"
    series, timing, confounds = read_run(bold, clock.tr, settings, masks)
    series.save(scratch := context.scratch(".npz"))
    if (~confounds.censored).sum() > 3:
        save(
            plot_carpet(series, confounds, timing.tr),
            context.product("run_figure", ".png", desc="carpet"),
        )
    motion = {"onset": timing.times, "displacement": confounds.displacement}
    write_tsv(
        table := context.folder / "motion.tsv",
        pd.DataFrame(motion).assign(limit=settings.max_displacement),
    )
    return Smoothed(bold, clock.tr, settings, masks, scratch, table)


def equal_stages(
    context: StepContext,
    runs: dict[str, Smoothed],
    hypnograms: dict[str, Path],
    delay: float,
    min_confidence: float,
    min_seconds: float,
) -> StageShares:
    """Count each stage's seconds for connectivity, and share them out evenly."""
    seconds = {}
    for run in (run for run in runs if run in hypnograms):
        with collect_notes():  # the run's own steps give them
            _, timing, confounds = open_smoothed(runs[run])
        stages = read_tsv(hypnograms[run])
        seconds[run] = stage_seconds(timing, stages, confounds, delay, min_confidence)
    return StageShares(equal_shares(seconds, min_seconds))


def stage_seconds(
    timing: VolumeTiming,
    hypnogram: pd.DataFrame,
    confounds: Confounds,
    delay: float,
    min_confidence: float,
) -> dict[str, float]:
    """Return the seconds of each stage that a run gives to connectivity."""
    with collect_notes():  # connectivity gives them
        sure = confident(hypnogram, min_confidence)
    stages = volume_stages(timing, sure, confounds, delay)
    return {stage: float(np.sum(stages == stage) * timing.tr) for stage in STAGES}


def glm(
    context: StepContext,
    smoothed: Smoothed,
    eeg: Recording,
    hypnogram: Path,
    events: Path,
    waves: Events,
    stimuli: Path | None,
    body: Body,
    settings: GLMSettings,
    detector: str | None,
    clock: Clock | None = None,
    tables: tuple[tuple[str, TableSource], ...] = (),
    searched: Path | None = None,
) -> Fit:
    """Fit one run's model. For a further ``detector``, only the contrast of all spindles."""
    data, timing, _ = opened = open_smoothed(smoothed)
    given = eeg, hypnogram, events, waves, stimuli, body, settings
    inputs, bold = model_inputs(opened, *given, clock, tables, searched), smoothed.bold
    if detector:
        with about(bold.image), collect_notes():  # they would repeat those of the main detector
            model = build_model(inputs, settings)
        weights = model.contrasts.weights
        wanted = {name: rows[:1] for name, rows in weights.items() if name == "spindles"}
        found = fit_glm(data, model.design, wanted, model.censored, model.stages)
        return Fit(bold.space, _saved(context, found), events)
    with about(bold.image):
        model = build_model(inputs, settings)
    design, confounds, described = model.design, inputs.confounds, settings.catalogue().described
    checks = fitting.check_spindle_map(data, model, inputs)
    metadata: Facts = {
        "RepetitionTime": timing.tr,
        "SliceReferenceTime": timing.reference,
        "Volumes": timing.count,
        "CensoredVolumes": int(confounds.censored.sum()),
        "MeanDisplacement": round(float(np.nanmean(confounds.displacement)), 3),
        "VarianceInflation": model.contrasts.inflation,
        "Conditions": _conditions(model.conditions),
        **({"EventCounts": model.counts} if described else {}),
        "Nuisance": held_nuisance(design, confounds, settings),
        **checks,
        "Contrasts": model.mixes,
        "Settings": settings.model_dump(mode="json"),
    }
    write_tsv(table := context.product("design", ".tsv", metadata), design)
    save(plot_design(design, timing.tr), context.product("run_figure", ".png", desc="design"))
    estimates, path = _saved(context, model.fit(data)), None
    if (responses := fitting.response_courses(data, model, inputs)) is not None:
        write_tsv(path := context.folder / "responses.tsv", responses)
    saved = Design(table, metadata["Contrasts"])
    return Fit(bold.space, estimates, events, saved, path, checks.get("GlobalSignal"), described)


def _conditions(names: list[str]) -> list[str]:
    """Return the kinds of condition among a design's."""
    kinds = {"stim": "stimuli", "mod": "modulators"} | SPINDLE_CLASSES
    named = (
        next((kind for start, kind in kinds.items() if re.match(f"{start}(?![a-z])", name)), name)
        for name in names
    )
    return list(dict.fromkeys(named))


def _saved(
    context: StepContext, estimates: dict[str, Estimate], prefix: str = ""
) -> dict[str, Path]:
    paths = {name: context.folder / f"estimate_{prefix}{name}.npz" for name in estimates}
    for name, path in paths.items():
        estimates[name].save(path)
    return paths


def interaction(
    context: StepContext,
    smoothed: Smoothed,
    hypnogram: Path,
    events: Path,
    waves: Events,
    body: Body,
    model: Design,
    seeds: tuple[str, ...],
) -> Interactions:
    """Add each seed and its interaction with spindles to the run's model, and fit that."""
    if "spindles" not in model.contrasts:
        return Interactions(smoothed.bold.space, {})
    data, timing, confounds = open_smoothed(smoothed)
    fitted = data, timing, confounds.censored, read_tsv(model.table), model.contrasts
    others = fitting.companions(read_tsv(waves.oscillations or waves.merged), arousal_spans(body))
    found = fitting.fit_interactions(*fitted, read_tsv(events), read_tsv(hypnogram), others, seeds)
    saved = {seed: _saved(context, estimates, f"{seed}_") for seed, estimates in found.items()}
    return Interactions(smoothed.bold.space, saved)


def connectivity(
    context: StepContext,
    run: str,
    smoothed: Smoothed,
    hypnogram: Path,
    body: Body,
    shares: StageShares | None,
    settings: ConnectivitySettings,
) -> Couplings:
    """Correlate the seeds with the brain, in each stage of one run."""
    data, timing, confounds = open_smoothed(smoothed)
    warn_if_coarse(smoothed.bold.voxel, settings)
    own = shares.runs.get(run) if shares else None
    confounds = measure_nuisances(confounds, settings.nuisance, data, timing, body)
    pieces = run_connectivity(data, timing, read_tsv(hypnogram), confounds, settings, own)
    maps = []
    for number, piece in enumerate(pieces):
        piece.image.to_filename(path := context.folder / f"r{number}.nii.gz")
        maps.append((path, {key: value for key, value in vars(piece).items() if key != "image"}))
    return Couplings(smoothed.bold.space, tuple(maps))
