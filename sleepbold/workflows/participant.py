"""The participant level's graphs.

They run in turn: cleaning, staging, the analysis of each run, and a person's results. Each is
built from what succeeded before it, so that a failed run holds back no other.
"""

from typing import Any

from nipype import IdentityInterface, Node, Workflow

from sleepbold.workflows import bold_steps, eeg_steps, sleep_steps
from sleepbold.workflows.records import Analysis, BoldSource, Run
from sleepbold.workflows.step import step

_CLEANED = ("eeg", "beats", "residue", "clock")
_FROM_EEG = ("eeg", "beats", "clock", "hypnogram", "events")


def _same(*names: str) -> list[tuple[str, str]]:
    return [(name, name) for name in names]


def _eeg_memory(run: Run) -> float:
    stored = sum(part.stat().st_size for part in run.eeg.parts if part.exists())
    return 0.5 + min(3.5, stored / 5e8)


def init_clean_wf(*, run: Run, settings: Analysis, threads: int = 1) -> Workflow:
    """From a raw recording to clean EEG and heartbeats, with any human scores on their clock."""
    clean = step(
        eeg_steps.clean,
        _CLEANED,
        mem_gb=_eeg_memory(run),
        threads=threads,
        source=run.eeg,
        tr=run.tr,
        n_volumes=run.n_volumes,
        settings=settings.eeg,
    )
    sources = () if settings.staging.use == "always" else run.scores
    scores = step(sleep_steps.scores, ("scored",), sources=sources, settings=settings.scores)
    workflow = Workflow(run.name)
    workflow.connect([(clean, scores, _same("clock"))])
    return workflow


def init_staging_wf(*, name: str, runs: dict[str, str], settings: Analysis) -> Workflow:
    """Automatic stages for a session's clean recordings, given by run."""
    workflow = Workflow(name)
    workflow.add_nodes(
        [step(sleep_steps.staging, ("staged",), mem_gb=1.5, runs=runs, settings=settings.staging)]
    )
    return workflow


def init_run_wf(
    *, run: Run, cleaned: dict[str, Any], stages: dict[str, Any] | None, settings: Analysis
) -> Workflow:
    """One run's analysis, from the outputs of its cleaning and of its scoring or staging."""
    workflow = Workflow(run.name)
    sleep_wf = init_sleep_wf(run=run, stages=stages, settings=settings)
    sleep_wf.get_node("inputnode").inputs.trait_set(**{name: cleaned[name] for name in _CLEANED})
    workflow.add_nodes([sleep_wf])
    if run.bold:
        bold_wf = init_bold_wf(bold=run.bold, settings=settings)
        workflow.connect(
            [(sleep_wf, bold_wf, [(f"outputnode.{n}", f"inputnode.{n}") for n in _FROM_EEG])]
        )
    return workflow


def init_sleep_wf(*, run: Run, stages: dict[str, Any] | None, settings: Analysis) -> Workflow:
    """From clean EEG and its stages to slow waves, spindles and spectra."""
    memory = _eeg_memory(run)
    inputnode = Node(IdentityInterface(list(_CLEANED)), name="inputnode")
    staged = step(sleep_steps.stages, ("hypnogram",), source=stages)
    waves = step(sleep_steps.slow_waves, ("waves",), mem_gb=memory, settings=settings.slow_waves)
    spindles = step(
        sleep_steps.spindles,
        ("events",),
        mem_gb=memory,
        marks=run.marks,
        settings=settings.spindles,
    )
    spectra = step(sleep_steps.spectra, mem_gb=memory)
    figure = step(sleep_steps.eeg_figure, mem_gb=memory, source=run.eeg)
    outputnode = Node(IdentityInterface(list(_FROM_EEG)), name="outputnode")
    readers = (waves, spindles, spectra, figure, outputnode)
    workflow = Workflow("sleep_wf")
    workflow.connect(
        [
            *((inputnode, node, _same("eeg")) for node in readers),
            *((staged, node, _same("hypnogram")) for node in readers),
            *((inputnode, node, _same("clock")) for node in (staged, spindles, figure, outputnode)),
            (inputnode, spindles, _same("residue")),
            (inputnode, outputnode, _same("beats")),
            (waves, spindles, _same("waves")),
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
    *, name: str, runs: dict[str, dict[str, Any]], space: str | None, settings: Analysis
) -> Workflow:
    """A person's measures and maps, from the outputs of the steps that succeeded, by run."""
    estimates, couplings = (
        {run: outputs[key] for run, outputs in runs.items() if key in outputs}
        for key in ("estimates", "couplings")
    )
    measured = {
        run: {key: outputs[key] for key in sleep_steps.SUMMARISED}
        for run, outputs in runs.items()
        if outputs.keys() >= set(sleep_steps.SUMMARISED)
    }
    workflow = Workflow(name)
    if measured:
        workflow.add_nodes([step(sleep_steps.summarise, runs=measured)])
    if estimates and space:
        workflow.add_nodes([step(bold_steps.combine_glm, mem_gb=1, runs=estimates, space=space)])
    if couplings and space:
        node = step(
            bold_steps.combine_connectivity,
            mem_gb=1,
            runs=couplings,
            space=space,
            min_seconds=settings.connectivity.min_seconds,
        )
        workflow.add_nodes([node])
    return workflow
