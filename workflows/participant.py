"""The participant level: one connected graph for a person.

For each run the EEG is cleaned and the BOLD preprocessed; the session is staged where nobody has
scored it; then come the run's events and its maps, and the controls of both; and at last the
runs are combined.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nipype import Workflow

from sleepbold.spindles.settings import SpindleSettings
from sleepbold.workflows import results as r
from sleepbold.workflows.engine.wiring import Port, Wiring
from sleepbold.workflows.records import Analysis, BoldSource, Person, Run
from sleepbold.workflows.steps import (
    bold,
    controls,
    eeg,
    events,
    maps,
    measures,
    preprocess,
    regions,
    stages,
)
from sleepbold.workflows.steps.coupling import couple_spindles

_SHARED_BY_DETECTORS = {"examples", "channels", "stages", "fast_from"}
Ports = dict[str, Port]


def init_participant_wf(*, person: Person, settings: Analysis, threads: int = 1) -> Workflow:
    """From a person's raw recordings to their measures and maps."""
    wiring = Wiring(person.name)
    made: dict[str, Ports] = {}  # by run: the outputs of its sub-workflows so far

    def of_each(runs: Sequence[Run]) -> dict[str, Ports]:
        names = {name for run in runs for name in made[run.name]}
        return {
            n: {run.name: made[run.name][n] for run in runs if n in made[run.name]} for n in names
        }

    anatomies = {
        t1w: wiring.include(init_anatomy_wf(t1w=t1w))
        for t1w in dict.fromkeys(filter(None, (_t1w(run, settings) for run in person.runs)))
    }
    for run in person.runs:
        own = made[run.name] = wiring.include(
            init_eeg_wf(run=run, settings=settings, threads=threads)
        )
        own |= anatomies[t1w] if (t1w := _t1w(run, settings)) else {}
        if _has_bold(run):
            own |= wiring.include(init_bold_wf(run=run, settings=settings), **own)

    for name, runs in person.sessions.items() if settings.staging.use != "never" else ():
        staging = wiring.include(
            init_staging_wf(name=name, runs=runs, settings=settings), **of_each(runs)
        )
        for run in runs:
            made[run.name] |= staging

    for name, runs in person.units.items():
        for run in runs:
            made[run.name] |= wiring.include(
                init_events_wf(run=run, settings=settings), **made[run.name]
            )
        scanned, shares = [run for run in runs if _has_bold(run)], {}
        if scanned and settings.connectivity.equal_durations:
            equalising = init_equal_stages_wf(name=name, runs=scanned, settings=settings)
            shares = wiring.include(equalising, **of_each(scanned))
        for run in scanned:
            own = made[run.name]
            own |= wiring.include(init_maps_wf(run=run, settings=settings), **own, **shares)
        for run in runs if settings.controls.enabled else ():
            checking = init_controls_wf(run=run, settings=settings, threads=threads)
            wiring.include(checking, **made[run.name])
        wiring.include(init_combine_wf(name=name, runs=runs, settings=settings), **of_each(runs))
    return wiring.finish()


def init_anatomy_wf(*, t1w: Path) -> Workflow:
    """A T1w's registration to the template."""
    name = t1w.name.partition(".")[0]
    wiring = Wiring(f"anatomy_{name}", owner=name)
    return wiring.finish(t1w=wiring.step(preprocess.anatomy, mem_gb=2, t1w=t1w))


def init_eeg_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """From a raw recording to clean EEG and heartbeats, with any human scores on their clock."""
    wiring, review = Wiring(f"eeg_{run.name}", owner=run.name), run.review
    cleaned = wiring.step(
        eeg.clean,
        mem_gb=_eeg_memory(run),
        threads=threads,
        source=run.eeg,
        tr=run.tr,
        n_volumes=run.n_volumes,
        channels=review.channels,
        beat_edits=review.heartbeat,
        settings=settings.eeg.for_run(run.name),
    )
    clock = cleaned["clock"]
    marked = wiring.step(eeg.artifacts, eeg=cleaned["eeg"], clock=clock, edits=review.artifact)
    scores = wiring.step(
        stages.scores,
        sources=() if settings.staging.use == "always" else run.scores,
        clock=clock,
        n_volumes=run.n_volumes,
        settings=settings.scores,
    )
    night = wiring.step(
        stages.night,
        scores=scores,
        clock=clock,
        beats=cleaned["beats"],
        physio=run.physio,
        arousals=review.arousal,
        lights=review.lights,
    )
    return wiring.finish(
        eeg=marked,
        clock=clock,
        corrected_beats=cleaned["corrected_beats"],
        scores=scores,
        night=night,
        body=night["body"],
    )


def init_bold_wf(*, run: Run, settings: Analysis) -> Workflow:
    """From a raw run, or fMRIPrep's, to smoothed time courses in the template's space."""
    wiring, outputs = Wiring(f"bold_{run.name}", owner=run.name), {}
    clock = wiring.input("clock", r.Clock)
    if run.raw_bold:
        outputs["bold"] = wiring.step(
            preprocess.preprocess,
            mem_gb=1.5 + 2.2 * run.raw_bold.gigabytes,
            bold=run.raw_bold,
            tr=run.tr,
            t1w=wiring.input("t1w", r.RegisteredT1w) if _t1w(run, settings) else None,
            settings=settings.preprocess,
        )
    smoothed = wiring.step(
        bold.smooth,
        mem_gb=_bold_memory(run, settings),
        bold=outputs.get("bold", run.bold),
        clock=clock,
        settings=settings.bold,
        masks=settings.connectivity.masks,
    )
    return wiring.finish(smoothed=smoothed, motion=smoothed["motion"], **outputs)


def init_staging_wf(*, name: str, runs: Sequence[Run], settings: Analysis) -> Workflow:
    """Automatic stages for a session, if some run of it has no human scores."""
    wiring, names = Wiring(f"staging_{name}", owner=f"{name}_staging"), [run.name for run in runs]
    staging = wiring.step(
        stages.staging,
        mem_gb=1.5,
        runs=wiring.inputs("eeg", r.Recording, names),
        scores=wiring.inputs("scores", r.Scores, names),
        settings=settings.staging,
    )
    return wiring.finish(staging=staging)


def init_events_wf(*, run: Run, settings: Analysis) -> Workflow:
    """From clean EEG and its scores to stages, slow waves, spindles, spectra and trials."""
    wiring, review = Wiring(f"events_{run.name}", owner=run.name), run.review
    recording, clock = wiring.input("eeg", r.Recording), wiring.input("clock", r.Clock)
    chosen = (settings.scores.scorer or "").lower()
    staged = wiring.step(
        stages.stages,
        run=run.name,
        scores=wiring.input("scores", r.Scores),
        staging=wiring.input("staging", r.Staging) if settings.staging.use != "never" else None,
        clock=clock,
        scorers=tuple(one for one in review.stages if one[0].lower() == chosen) or review.stages,
        bold=wiring.input("bold", BoldSource) if run.raw_bold else run.bold,
    )

    def on_eeg(function: Callable[..., Any], **inputs: Any) -> Port:
        return wiring.step(function, mem_gb=_eeg_memory(run), eeg=recording, **inputs)

    hypnogram = staged["hypnogram"]
    waves = on_eeg(
        events.slow_waves,
        clock=clock,
        hypnogram=hypnogram,
        edits=review.slow_wave,
        settings=settings.slow_waves,
    )
    search = partial(
        on_eeg,
        beats=wiring.input("corrected_beats", Path),
        clock=clock,
        hypnogram=hypnogram,
        waves=waves,
        examples=run.examples,
    )
    spindles = search(
        events.spindles, marks=run.marks, edits=review.spindle, settings=settings.spindles
    )
    outputs = {"stages": staged, "hypnogram": hypnogram, "waves": waves, "spindles": spindles}
    outputs |= {
        "main_spindles": spindles["merged"],
        "spindle_minutes": spindles["minutes"],
        "spectra": on_eeg(events.spectra, hypnogram=hypnogram),
    }
    shared = settings.spindles.model_dump(include=_SHARED_BY_DETECTORS)
    for name in _other_detectors(settings) if _has_bold(run) else ():
        own = SpindleSettings(detector=name, **shared)
        outputs[f"spindles_{name}"] = search(events.other_spindles, variant=name, settings=own)
    if settings.trials.conditions:
        trials = on_eeg(events.trials, clock=clock, sources=run.stimuli, settings=settings.trials)
        outputs |= {"trials": trials["measures"], "stimuli": trials["stimuli"]}
    motion = wiring.input("motion", Path) if _has_bold(run) else None
    on_eeg(events.sleep_figure, hypnogram=hypnogram, spindles=spindles, motion=motion)
    return wiring.finish(**outputs)


def init_equal_stages_wf(*, name: str, runs: Sequence[Run], settings: Analysis) -> Workflow:
    """The share of each run's stages that makes them equally long over a person's runs."""
    wiring, names = (
        Wiring(f"equal_stages_{name}", owner=f"{name}_combined"),
        [run.name for run in runs],
    )
    smoothed, hypnograms = (
        wiring.inputs("smoothed", r.Smoothed, names),
        wiring.inputs("hypnogram", Path, names),
    )
    counted = settings.connectivity.model_dump(include={"delay", "min_confidence", "min_seconds"})
    memory = max(_bold_memory(run, settings) for run in runs)
    shares = wiring.step(
        bold.equal_stages, mem_gb=memory, runs=smoothed, hypnograms=hypnograms, **counted
    )
    return wiring.finish(shares=shares)


def init_maps_wf(*, run: Run, settings: Analysis) -> Workflow:
    """From a run's events and smoothed BOLD to its first level, PPI and connectivity."""
    wiring, coupling = Wiring(f"maps_{run.name}", owner=run.name), settings.connectivity
    on_bold = partial(
        wiring.step,
        mem_gb=_bold_memory(run, settings),
        smoothed=wiring.input("smoothed", r.Smoothed),
        hypnogram=wiring.input("hypnogram", Path),
        body=wiring.input("body", r.Body),
    )
    spindles, waves = wiring.input("main_spindles", Path), wiring.input("waves", r.Events)
    model = partial(
        on_bold,
        bold.glm,
        eeg=wiring.input("eeg", r.Recording),
        waves=waves,
        stimuli=wiring.input("stimuli", Path) if settings.trials.conditions else None,
        settings=settings.glm,
        clock=wiring.input("clock", r.Clock),
        tables=run.event_tables,
        searched=wiring.input("spindle_minutes", Path),
    )
    outputs = {"fit": model(events=spindles, detector=None)}
    for name in _other_detectors(settings):
        others = wiring.input(f"spindles_{name}", Path)
        outputs[f"fit_{name}"] = model(variant=name, events=others, detector=name)
    if coupling.ppi:
        design = outputs["fit"]["design"]
        outputs["interactions"] = on_bold(
            bold.interaction, events=spindles, waves=waves, model=design, seeds=coupling.ppi
        )
    shares = wiring.input("shares", r.StageShares) if coupling.equal_durations else None
    outputs["couplings"] = on_bold(
        bold.connectivity, run=run.name, shares=shares, settings=coupling
    )
    in_regions = partial(
        on_bold, run=run.name, shares=shares, settings=settings.regions, connectivity=coupling
    )
    outputs["region_noise"] = in_regions(regions.region_noise, fit=outputs["fit"])
    outputs["matrices"] = in_regions(regions.region_connectivity)
    return wiring.finish(**outputs)


def init_controls_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """A run's checks on its own data. No result depends on them."""
    wiring = Wiring(f"controls_{run.name}", owner=run.name)
    on_run = partial(
        wiring.step,
        eeg=wiring.input("eeg", r.Recording),
        hypnogram=wiring.input("hypnogram", Path),
        search=settings.spindles,
    )
    on_eeg = partial(
        on_run,
        mem_gb=_eeg_memory(run),
        source=run.eeg,
        cleaning=settings.eeg.for_run(run.name),
        clock=wiring.input("clock", r.Clock),
        spindles=wiring.input("main_spindles", Path),
    )
    added = on_eeg(
        controls.added_events,
        threads=threads,
        tr=run.tr,
        n_volumes=run.n_volumes,
        channels=run.review.channels,
        beat_edits=run.review.heartbeat,
        beats=wiring.input("corrected_beats", Path),
        waves=wiring.input("waves", r.Events),
        examples=run.examples,
        settings=settings.controls,
    )
    sham = motion = None
    if _has_bold(run):
        motion = wiring.input("motion", Path)
        sham = on_run(
            controls.sham_model,
            mem_gb=_bold_memory(run, settings),
            smoothed=wiring.input("smoothed", r.Smoothed),
            fit=wiring.input("fit", r.Fit),
        )
    body = wiring.input("body", r.Body)
    on_eeg(controls.controls, run=run.name, body=body, motion=motion, added=added, sham=sham)
    return wiring.finish()


def init_combine_wf(*, name: str, runs: Sequence[Run], settings: Analysis) -> Workflow:
    """A person's measures and maps in one session and task, from the runs that have them."""
    wiring = Wiring(f"combine_{name}", owner=f"{name}_combined")
    every = partial(wiring.inputs, keys=[run.name for run in runs])
    wiring.step(
        measures.summarise,
        eeg=every("eeg", r.Recording),
        stages=every("stages", r.Stages),
        nights=every("night", r.Night),
        spindles=every("spindles", r.Events),
        waves=every("waves", r.Events),
        spectra=every("spectra", Path),
    )
    wiring.step(
        couple_spindles,
        eeg=every("eeg", r.Recording),
        hypnograms=every("hypnogram", Path),
        spindles=every("spindles", r.Events),
        waves=every("waves", r.Events),
        settings=settings.slow_waves,
    )
    if len(conditions := settings.trials.conditions) > 1:
        wiring.step(measures.compare_trials, runs=every("trials", Path), conditions=conditions)
    if not any(map(_has_bold, runs)):
        return wiring.finish()

    scanned = partial(wiring.inputs, keys=[run.name for run in runs if _has_bold(run)])
    combine, fits = partial(wiring.step, mem_gb=1.5), scanned("fit", r.Fit)
    combined = {"glm": combine(maps.combine_glm, runs=fits)}
    if settings.connectivity.ppi:
        interactions = scanned("interactions", r.Interactions)
        combined["ppi"] = combine(maps.combine_interactions, runs=interactions)
    combined["seeds"] = combine(
        maps.combine_connectivity,
        runs=scanned("couplings", r.Couplings),
        t1ws=wiring.inputs(
            "t1w", r.RegisteredT1w, [run.name for run in runs if _t1w(run, settings)]
        ),
        settings=settings.connectivity,
    )
    combine(
        regions.region_effects,
        maps=combined,
        noise=scanned("region_noise", Path),
        settings=settings.regions,
        seeds=settings.connectivity.masks,
    )
    combine(
        regions.combine_matrices,
        runs=scanned("matrices", regions.RunMatrices),
        settings=settings.connectivity,
    )
    if others := _other_detectors(settings):
        by_detector = {"marks" if settings.spindles.marks else settings.spindles.detector: fits}
        by_detector |= {other: scanned(f"fit_{other}", r.Fit) for other in others}
        flat = {
            f"{one} {run}": port for one, own in by_detector.items() for run, port in own.items()
        }
        combine(maps.compare_detectors, fits=flat)
    return wiring.finish()


def _has_bold(run: Run) -> bool:
    return bool(run.bold or run.raw_bold)


def _t1w(run: Run, settings: Analysis) -> Path | None:
    return run.raw_bold.t1w if run.raw_bold and settings.preprocess.use_t1w else None


def _other_detectors(settings: Analysis) -> list[str]:
    return list(dict.fromkeys(settings.robustness.detectors))


def _eeg_memory(run: Run) -> float:
    stored = sum(part.stat().st_size for part in run.eeg.parts if part.exists())
    return 0.5 + min(3.5, stored / 5e8)


def _bold_memory(run: Run, settings: Analysis) -> float:
    size = (
        run.bold.gigabytes
        if run.bold
        else preprocess.gigabytes(run.n_volumes or 0, settings.preprocess)
    )
    return 1 + 2 * size
