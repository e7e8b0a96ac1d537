"""The participant level's graphs."""

from typing import Any

from nipype import IdentityInterface, Node, Workflow

from sleepbold.workflows import bold_steps, eeg_steps
from sleepbold.workflows.records import Analysis, BoldSource, Run
from sleepbold.workflows.step import step

_FROM_EEG = ("eeg", "beats", "clock", "hypnogram", "events")


def _same(*names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def init_run_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """One run: its EEG, and its BOLD if it has any."""
    workflow = Workflow(run.name)
    eeg_wf = init_eeg_wf(run=run, settings=settings, threads=threads)
    workflow.add_nodes([eeg_wf])
    if run.bold:
        bold_wf = init_bold_wf(bold=run.bold, settings=settings)
        workflow.connect(
            [(eeg_wf, bold_wf, [(f"outputnode.{name}", f"inputnode.{name}") for name in _FROM_EEG])]
        )
    return workflow


def init_eeg_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """From a raw recording to clean EEG, heartbeats, stages and spindles."""
    stored = sum(part.stat().st_size for part in run.eeg.parts if part.exists())
    memory = 0.5 + min(3.5, stored / 5e8)
    clean = step(
        eeg_steps.clean,
        ("eeg", "beats", "clock"),
        mem_gb=memory,
        threads=threads,
        source=run.eeg,
        tr=run.tr,
        n_volumes=run.n_volumes,
        settings=settings.eeg,
    )
    stages = step(eeg_steps.stages, ("hypnogram",), sources=run.scores, settings=settings.scores)
    spindles = step(eeg_steps.spindles, ("events",), mem_gb=memory, settings=settings.spindles)
    figure = step(eeg_steps.eeg_figure, mem_gb=memory, source=run.eeg)
    outputnode = Node(IdentityInterface(list(_FROM_EEG)), name="outputnode")
    workflow = Workflow("eeg_wf")
    workflow.connect(
        [
            (clean, stages, _same("clock")),
            (clean, spindles, _same("eeg")),
            (clean, figure, _same("eeg", "clock")),
            (clean, outputnode, _same("eeg", "beats", "clock")),
            *((stages, node, _same("hypnogram")) for node in (spindles, figure, outputnode)),
            *((spindles, node, _same("events")) for node in (figure, outputnode)),
        ]
    )
    return workflow


def init_bold_wf(*, bold: BoldSource, settings: Analysis) -> Workflow:
    """From preprocessed BOLD and the EEG's events to one run's estimates and correlations."""
    memory = 1 + 2 * bold.gigabytes
    common: dict[str, Any] = {"mem_gb": memory, "bold": bold, "shared": settings.bold}
    inputnode = Node(IdentityInterface(list(_FROM_EEG)), name="inputnode")
    smooth = step(
        bold_steps.smooth,
        ("series",),
        mem_gb=memory,
        image=bold.image,
        mask=bold.mask,
        fwhm=settings.bold.smoothing,
    )
    glm = step(bold_steps.glm, ("estimates",), settings=settings.glm, **common)
    connectivity = step(
        bold_steps.connectivity, ("couplings",), settings=settings.connectivity, **common
    )
    outputnode = Node(IdentityInterface(["estimates", "couplings"]), name="outputnode")
    workflow = Workflow("bold_wf")
    workflow.connect(
        [
            (inputnode, glm, _same(*_FROM_EEG)),
            (inputnode, connectivity, _same("clock", "hypnogram")),
            *((smooth, node, _same("series")) for node in (glm, connectivity)),
            (glm, outputnode, _same("estimates")),
            (connectivity, outputnode, _same("couplings")),
        ]
    )
    return workflow


def init_combine_wf(
    *, name: str, runs: dict[str, dict[str, Any]], space: str, settings: Analysis
) -> Workflow:
    """A person's maps, from the outputs of those `init_bold_wf` steps that succeeded, by run."""
    estimates, couplings = (
        {run: outputs[key] for run, outputs in runs.items() if key in outputs}
        for key in ("estimates", "couplings")
    )
    workflow = Workflow(name)
    if estimates:
        workflow.add_nodes([step(bold_steps.combine_glm, mem_gb=1, runs=estimates, space=space)])
    if couplings:
        node = step(
            bold_steps.combine_connectivity,
            mem_gb=1,
            runs=couplings,
            space=space,
            min_seconds=settings.connectivity.min_seconds,
        )
        workflow.add_nodes([node])
    return workflow
