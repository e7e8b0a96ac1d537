"""The steps that check a run on its own data. They publish a table and change no result."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sleepbold.controls import checks, model
from sleepbold.controls.detection import Detection
from sleepbold.controls.findings import (
    Finding,
    attempt,
    controls_table,
    describe_controls,
    undecided,
    warn_of_failures,
)
from sleepbold.controls.lag import LAG, check_lag, lag_evidence
from sleepbold.controls.locking import cycle_phases, spindle_peaks
from sleepbold.controls.movements import EEGMovements, bold_movements, eeg_movements
from sleepbold.controls.settings import ControlSettings
from sleepbold.edits import Edit
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import warn
from sleepbold.events import spans_of
from sleepbold.fmri.first_level.design import volume_states
from sleepbold.spindles.settings import SpindleSettings
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.controls import Clocks, plot_controls
from sleepbold.viz.style import save
from sleepbold.workflows.engine.step import Failure, StepContext
from sleepbold.workflows.records import EEGSource, TableSource
from sleepbold.workflows.results import Body, Clock, Events, Fit, Recording, Smoothed
from sleepbold.workflows.steps.bold import open_smoothed
from sleepbold.workflows.steps.eeg import cleaner
from sleepbold.workflows.steps.nuisances import heartbeats_of
from sleepbold.workflows.steps.score_sources import open_marks
from sleepbold.workflows.steps.sources import open_clean, open_source

_OF_THE_MODEL = (model.SHAM, *(f"detectable_{region}" for region in model.REGIONS))


@dataclass(frozen=True)
class Checked:
    """Some of a run's findings."""

    findings: tuple[Finding, ...]


def added_events(
    context: StepContext,
    source: EEGSource,
    tr: float | None,
    n_volumes: int | None,
    channels: tuple[tuple[str, bool], ...],
    beat_edits: tuple[Edit, ...],
    cleaning: EEGSettings,
    eeg: Recording,
    beats: Path | None,
    clock: Clock,
    hypnogram: Path,
    spindles: Path,
    waves: Events,
    examples: TableSource | None,
    search: SpindleSettings,
    settings: ControlSettings,
) -> Checked:
    """Clean and search the run once more, with spindles and slow waves added."""

    def check() -> list[Finding]:
        clean = cleaner(source, tr, n_volumes, channels, beat_edits, cleaning, context.threads)
        detection = Detection(
            open_clean(eeg, preload=False),
            read_tsv(hypnogram),
            read_tsv(spindles),
            search,
            read_tsv(beats)["onset"].to_numpy(dtype=float) if beats else None,
            spans_of(open_marks(examples, clock)) if examples else None,
        )
        own = read_tsv(waves.merged)
        return checks.check_survival(clean, cleaning, detection, own, settings.minutes)

    return Checked(tuple(attempt(checks.SURVIVAL, check)))


def sham_model(
    context: StepContext,
    smoothed: Smoothed,
    fit: Fit,
    eeg: Recording,
    hypnogram: Path,
    search: SpindleSettings,
) -> Checked:
    """Fit spindles at wrong times, and work out the smallest responses that the run could show."""
    if not fit.design or not (weights := fit.design.contrasts.get("spindles")):
        why = "The run has too few spindles for a map of them."
        return Checked(tuple(undecided(name, why) for name in _OF_THE_MODEL))
    design, stages, spindles = map(read_tsv, (fit.design.table, hypnogram, fit.spindles))

    def check() -> list[Finding]:
        series, timing, confounds = open_smoothed(smoothed)
        fitted = model.RunModel(design, timing, confounds.censored, volume_states(stages, timing))
        searched = Detection(open_clean(eeg, preload=False), stages, spindles, search).searched()
        row = np.array([weights.get(column, 0.0) for column in design])
        sham = model.check_sham(series, fitted, spindles, stages, searched)
        return [sham, *model.check_detectable(series, fitted, row)]

    return Checked(tuple(attempt(_OF_THE_MODEL, check)))


def controls(
    context: StepContext,
    run: str,
    source: EEGSource,
    cleaning: EEGSettings,
    eeg: Recording,
    clock: Clock,
    body: Body,
    hypnogram: Path,
    spindles: Path,
    search: SpindleSettings,
    motion: Path | Failure | None,
    added: Checked | Failure,
    sham: Checked | Failure | None,
) -> None:
    """Compare the clocks, test the spindles for artifact, and publish all of a run's controls."""
    raw, beats = open_clean(eeg, preload=False), heartbeats_of(body)
    detection = Detection(raw, read_tsv(hypnogram), read_tsv(spindles), search)
    moved: list[EEGMovements] = []
    clocks: list[Clocks] = []

    def find_movements() -> list[Finding]:
        place = open_source(source, cleaning), clock.start, clock.duration, clock.tr
        moved.append(eeg_movements(*place, good_eeg(raw), pauses=clock.pauses, gaps=clock.gaps))
        if not isinstance(motion, Path) or not clock.tr:
            return [undecided(LAG, "The BOLD could not be read.")]
        both = moved[0], read_tsv(motion)["displacement"].to_numpy(dtype=float), clock.tr
        clocks.append(Clocks(*both, lag_evidence(*both)))
        return [check_lag(*both, clock.first_volume or 0, run)]

    compared = attempt([LAG], find_movements)
    times = [checks.movement_times(own) for own in moved]
    times += [bold_movements(own.displacement)["volume"] * own.tr for own in clocks]
    findings = checks.check_locking(detection, beats, clock.tr, np.concatenate([[], *times]))
    findings += _findings(added, checks.SURVIVAL) + _findings(sham, _OF_THE_MODEL)
    table = controls_table(findings + (compared if motion else []))
    write_tsv(context.product("controls", ".tsv", describe_controls(table)), table)
    warn_of_failures(table)

    try:
        peaks = spindle_peaks(detection.spindles)
        phases = {"heartbeat": cycle_phases(peaks, beats)}
        phases |= {"volume": peaks / clock.tr % 1} if clock.tr else {}
        figure = plot_controls(table, phases, clocks[0] if clocks else None)
    except Exception as error:  # a control must never cost a run its results
        warn(f"The controls could not be drawn: {error}.")
        return
    save(figure, context.product("run_figure", ".png", desc="controls"))


def _findings(checked: Checked | Failure | None, names: tuple[str, ...]) -> list[Finding]:
    if isinstance(checked, Failure):
        return [undecided(name, "A step that this needs has failed.") for name in names]
    return list(checked.findings) if checked else []
