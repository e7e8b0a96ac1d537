"""The participant level's graphs.

They run in phases: cleaning; staging and preprocessing; each run's events; its maps; and a person's
results. Each is built from the outputs of what succeeded before it, so that a failed run holds
back no other.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Node, Workflow

from sleepbold.spindles.settings import SpindleSettings
from sleepbold.workflows.engine.step import step
from sleepbold.workflows.records import Analysis, BoldSource, RawBold, Run
from sleepbold.workflows.steps import bold, eeg, events, maps, measures, preprocess, stages
from sleepbold.workflows.steps.nuisances import Body

Outputs = Mapping[str, Any]
"""What a run's steps have returned so far."""
_SHARED_BY_DETECTORS = {"examples", "channels", "stages", "fast_from"}


def _same(*names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def _workflow(name: str, *nodes: Node) -> Workflow:
    workflow = Workflow(name)
    workflow.add_nodes(list(nodes))
    return workflow


def _inputnode(made: Outputs, *names: str) -> Node:
    node = Node(IdentityInterface(list(names)), name="inputnode")
    node.inputs.trait_set(**{name: made[name] for name in names})
    return node


def _eeg_memory(run: Run) -> float:
    stored = sum(part.stat().st_size for part in run.eeg.parts if part.exists())
    return 0.5 + min(3.5, stored / 5e8)


def init_clean_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """From a raw recording to clean EEG and heartbeats, with any human scores on their clock."""
    memory = _eeg_memory(run)
    clean = step(
        eeg.clean,
        ("unmarked", "found", "clock"),
        mem_gb=memory,
        threads=threads,
        source=run.eeg,
        tr=run.tr,
        n_volumes=run.n_volumes,
        channels=run.review.channels,
        beat_edits=run.review.heartbeat,
        settings=settings.eeg,
    )
    artifacts = step(eeg.artifacts, mem_gb=memory, edits=run.review.artifact)
    sources = () if settings.staging.use == "always" else run.scores
    scores = step(stages.scores, sources=sources, n_volumes=run.n_volumes, settings=settings.scores)
    workflow = Workflow(run.name)
    workflow.connect(
        [(clean, scores, _same("clock")), (clean, artifacts, _same("unmarked", "found", "clock"))]
    )
    return workflow


def init_anatomy_wf(*, name: str, t1w: Path) -> Workflow:
    """A T1w's registration to the template."""
    return _workflow(name, step(preprocess.anatomy, mem_gb=2, t1w=t1w))


def init_preprocess_wf(
    *, run: Run, bold: RawBold, anatomy: str | None, settings: Analysis
) -> Workflow:
    """From a raw BOLD run to the template."""
    memory = 1.5 + 2.2 * bold.gigabytes
    inputs: dict[str, Any] = {"bold": bold, "tr": run.tr, "anatomy": anatomy}
    return _workflow(
        run.name,
        step(preprocess.preprocess, mem_gb=memory, settings=settings.preprocess, **inputs),
    )


def init_staging_wf(*, name: str, runs: dict[str, str], settings: Analysis) -> Workflow:
    """Automatic stages for a session's clean recordings, given by run."""
    return _workflow(name, step(stages.staging, mem_gb=1.5, runs=runs, settings=settings.staging))


def init_events_wf(
    *,
    run: Run,
    made: Outputs,
    stages: dict[str, Any] | None,
    bold: BoldSource | None,
    settings: Analysis,
) -> Workflow:
    """From clean EEG and its scores to stages, events and spectra; and the BOLD, smoothed."""
    memory, review, name = _eeg_memory(run), run.review, settings.scores.scorer
    inputnode = _inputnode(made, "eeg", "residue", "clock")
    scorers = tuple(item for item in review.stages if item[0].lower() == (name or "").lower())
    staged = step(
        stages.stages,
        ("hypnogram",),
        source=stages,
        scorers=scorers or review.stages,
        bold=bold,
    )
    night = step(
        stages.night,
        source=stages,
        arousals=review.arousal,
        lights=review.lights,
        scored=made.get("scored_arousals"),
    )
    waves = step(
        events.slow_waves,
        ("waves",),
        mem_gb=memory,
        edits=review.slow_wave,
        settings=settings.slow_waves,
    )
    searched: dict[str, Any] = {"mem_gb": memory, "examples": run.examples}
    detectors = [
        step(
            events.spindles,
            marks=run.marks,
            edits=review.spindle,
            settings=settings.spindles,
            **searched,
        )
    ]
    for detector in dict.fromkeys(settings.robustness.detectors if bold else ()):
        own = SpindleSettings(
            detector=detector, **settings.spindles.model_dump(include=_SHARED_BY_DETECTORS)
        )
        detectors.append(step(events.other_spindles, variant=detector, settings=own, **searched))
    readers = [waves, step(events.spectra, mem_gb=memory), *detectors]
    workflow = Workflow(run.name)
    workflow.connect(
        [
            *((inputnode, node, _same("eeg")) for node in readers),
            *((staged, node, _same("hypnogram")) for node in readers),
            *((inputnode, node, _same("clock")) for node in (staged, night, waves, *detectors)),
            *((inputnode, node, _same("residue")) for node in detectors),
            *((waves, node, _same("waves")) for node in detectors),
        ]
    )
    if settings.trials.conditions:
        trials = step(events.trials, mem_gb=memory, sources=run.stimuli, settings=settings.trials)
        workflow.connect([(inputnode, trials, _same("eeg", "clock"))])
    if bold:
        common: dict[str, Any] = {"bold": bold, "shared": settings.bold, "clock": made["clock"]}
        masks = settings.connectivity.masks
        common["mem_gb"] = 1 + 2 * bold.gigabytes
        smooth = step(bold.smooth, ("series",), masks=masks, **common)
        workflow.add_nodes([smooth])
        if settings.connectivity.equal_durations:
            counted = settings.connectivity.model_dump(include={"delay", "min_confidence"})
            usable = step(bold.usable, **counted, **common)
            workflow.connect(
                [(staged, usable, _same("hypnogram")), (smooth, usable, _same("series"))]
            )
    return workflow


def init_maps_wf(
    *,
    run: Run,
    made: Outputs,
    bold: BoldSource | None,
    shares: dict[str, float] | None,
    settings: Analysis,
) -> Workflow:
    """From a run's events and smoothed BOLD to its estimates and correlations."""

    def taken(*names: str) -> dict[str, Any]:
        return {name: made[name] for name in names}

    shown: dict[str, Any] = taken("eeg", "hypnogram", "events") | {"motion": made.get("motion")}
    workflow = _workflow(run.name, step(events.sleep_figure, mem_gb=_eeg_memory(run), **shown))
    if not bold or "series" not in made or (settings.trials.conditions and "stimuli" not in made):
        return workflow
    common = taken("series", "clock", "hypnogram")
    common |= {"mem_gb": 1 + 2 * bold.gigabytes, "bold": bold, "shared": settings.bold}
    arousals = tuple((start, stop) for start, stop in made.get("arousal_spans", ()))
    common["body"] = Body(Path(made["beats"]), run.physio, arousals, made["clock"]["start"])
    model: dict[str, Any] = common | taken("eeg", "beats", "waves")
    model |= {"settings": settings.glm, "stimuli": made.get("stimuli")}
    glm = step(bold.glm, ("model",), events=made["events"], detector=None, **model)
    workflow.add_nodes(
        [
            glm,
            step(bold.connectivity, shares=shares, settings=settings.connectivity, **common),
        ]
    )
    if seeds := settings.connectivity.ppi:
        interaction = step(bold.interaction, seeds=seeds, **taken("events", "waves"), **common)
        workflow.connect([(glm, interaction, _same("model"))])
    for name in dict.fromkeys(settings.robustness.detectors):
        if events := made.get(f"events_{name}"):
            workflow.add_nodes(
                [step(bold.glm, variant=name, events=events, detector=name, **model)]
            )
    return workflow


def init_combine_wf(
    *,
    name: str,
    runs: Mapping[str, Outputs],
    space: str | None,
    anatomy: str | None,
    settings: Analysis,
) -> Workflow:
    """A person's measures and maps, from the outputs of the steps that succeeded, by run."""

    def each(key: str) -> dict[str, Any]:
        return {run: made[key] for run, made in runs.items() if key in made}

    nodes = []
    measured = {
        run: {key: made[key] for key in measures.SUMMARISED}
        for run, made in runs.items()
        if made.keys() >= set(measures.SUMMARISED)
    }
    if measured:
        nodes.append(step(measures.summarise, runs=measured))
    if each("trials") and len(conditions := settings.trials.conditions) > 1:
        nodes.append(step(measures.compare_trials, runs=each("trials"), conditions=conditions))
    common: dict[str, Any] = {"mem_gb": 1.5, "space": space}
    if space and each("estimates"):
        parts: dict[str, Any] = {"responses": each("responses"), "following": each("global_signal")}
        nodes.append(step(maps.combine_glm, runs=each("estimates"), **parts | common))
        if others := settings.robustness.detectors:
            keys = {"marks" if settings.spindles.marks else settings.spindles.detector: ""}
            keys |= {detector: f"_{detector}" for detector in others}
            by_detector: dict[str, Any] = {
                kind: {detector: each(kind + end) for detector, end in keys.items()}
                for kind in ("estimates", "events")
            }
            nodes.append(step(maps.compare_detectors, **by_detector | common))
    if space and each("interactions"):
        nodes.append(step(maps.combine_interactions, runs=each("interactions"), **common))
    if space and each("couplings"):
        common |= {"anatomy": anatomy, "settings": settings.connectivity}
        nodes.append(step(maps.combine_connectivity, runs=each("couplings"), **common))
    return _workflow(name, *nodes)
