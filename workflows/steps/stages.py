"""The steps that give a run its stages."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.edits import Edit, apply_edits, shifted
from sleepbold.errors import SleepboldError, about, collect_notes, warn
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import read_confounds
from sleepbold.fmri.nuisance.physio_files import PhysioFile
from sleepbold.fmri.settings import BoldSettings
from sleepbold.sleep.scores import read_arousal_spans
from sleepbold.sleep.settings import ScoreSettings, StagingSettings
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, rescored, seconds_per_stage
from sleepbold.sleep.staging import Evidence, gather_evidence, staging_method
from sleepbold.sleep.waking import head_movements
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.types import Array
from sleepbold.workflows.engine.step import Failure, StepContext
from sleepbold.workflows.records import BoldSource, TableSource
from sleepbold.workflows.results import (
    Body,
    Clock,
    Night,
    Recording,
    Scores,
    Spans,
    Stages,
    StageSource,
    Staging,
)
from sleepbold.workflows.steps.score_sources import find_scores
from sleepbold.workflows.steps.sources import open_clean

_METHODS = {
    "yasa": "YASA adapted to short runs, with signs of waking",
    "jain": "delta and alpha (Jain 2021)",
}


def scores(
    context: StepContext,
    sources: tuple[TableSource, ...],
    clock: Clock,
    n_volumes: int | None,
    settings: ScoreSettings,
) -> Scores:
    """Put the human scores and arousals on the derivatives' clock."""
    found = find_scores(sources, settings, clock.tr, n_volumes)
    if not found:
        return Scores(None, _arousals(sources, clock, settings))
    source, table = found
    start = clock.start if source.origin == "recording" else 0.0
    hypnogram = crop_hypnogram(table, start, clock.duration)
    if source.run and settings.origin == "auto":
        warn(
            f"The times in {source.path.name} are taken to count from the first volume. If "
            'they count from the start of the EEG, set scores.origin = "recording".'
        )
    if (unscored := seconds_per_stage(hypnogram).get(UNSCORED, 0)) > 30:
        warn(f"{unscored:.0f} of {clock.duration:.0f} s have no stage in {source.path.name}.")
    write_tsv(path := context.folder / "scored.tsv", hypnogram)
    facts = {
        "Staging": "human",
        "ScoresFile": source.path.name,
        "ScoresOrigin": source.origin,
        "Settings": settings.model_dump(mode="json"),
    }
    arousals = _spans(read_arousal_spans(source.path, source.run) - start)
    return Scores(StageSource(path, facts), arousals or _arousals(sources, clock, settings))


def _spans(rows: Array) -> Spans:
    return tuple((start, stop) for start, stop in rows.tolist())


def _arousals(sources: tuple[TableSource, ...], clock: Clock, settings: ScoreSettings) -> Spans:
    """Return start and stop of the arousals in the first table that has any."""
    for source in sources:
        origin = source.origin if settings.origin == "auto" else settings.origin
        if origin and len(spans := read_arousal_spans(source.path, source.run)):
            return _spans(spans - (clock.start if origin == "recording" else 0.0))
    return ()


def staging(
    context: StepContext,
    runs: dict[str, Recording],
    scores: dict[str, Scores],
    settings: StagingSettings,
) -> Staging | None:
    """Stage a session's clean recordings together, unless people have scored them all."""
    runs = {run: eeg for run, eeg in runs.items() if run in scores}
    if all(scores[run].stages for run in runs):
        return None
    recordings = [open_clean(eeg, preload=False) for eeg in runs.values()]
    with about(" and ".join(runs)), collect_notes() as notes:  # they belong to the unscored runs
        found = gather_evidence(recordings, settings)
    method = staging_method(recordings[0], settings)
    staged: dict[str, StageSource] = {}
    for run, evidence in zip(runs, found, strict=True):
        evidence.save(path := context.folder / f"evidence{len(staged)}.npz")
        facts = {
            "Staging": "automatic",
            "Method": method,
            "Description": f"Staged automatically, by {_METHODS[method]}; not by a person.",
            "StagedWith": list(runs),
            "confidence": {"Description": "The probability that the stage is right"},
            "Settings": settings.model_dump(mode="json"),
        }
        staged[run] = StageSource(path, facts)
    return Staging(staged, tuple(notes))


def _decided(
    source: StageSource, bold: BoldSource | Failure | None, tr: float | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the automatic stages, given the head's movements too, and the facts of them."""
    evidence, movements = Evidence.load(source.path), None
    if isinstance(bold, BoldSource) and tr and not evidence.final:
        try:
            with collect_notes():  # the steps that model the BOLD give them
                volumes = load_image(bold.image, 4).shape[3]
                confounds = read_confounds(bold.confounds, volumes, BoldSettings())
            movements = head_movements(confounds.displacement, tr)
        except SleepboldError:  # they report it, and the EEG's results need not fail with them
            warn("The BOLD's confounds cannot be read, so staging does without head movement.")
    return evidence.hypnogram(movements), source.facts | {"HeadMovement": movements is not None}


def stages(
    context: StepContext,
    run: str,
    scores: Scores,
    staging: Staging | Failure | None,
    clock: Clock,
    scorers: tuple[tuple[str, tuple[Edit, ...]], ...],
    bold: BoldSource | Failure | None = None,
) -> Stages | Failure:
    """Publish the stages that the analysis uses: the reviewers', else scored or automatic ones."""
    hypnogram = crop_hypnogram(None, 0.0, clock.duration)
    facts: dict[str, Any] = {"Staging": "none"}
    if source := scores.stages:
        hypnogram, facts = read_tsv(source.path), source.facts
    elif isinstance(staging, Failure):
        return staging
    elif staging:
        hypnogram, facts = _decided(source := staging.runs[run], bold, clock.tr)
        for text in staging.notes:
            warn(text)
    if scorers:
        write_tsv(context.product("unreviewed_stages", ".tsv", facts), hypnogram)
        hypnogram = rescored(hypnogram, [shifted(edits, clock.start) for _, edits in scorers])
        unseen = hypnogram.loc[hypnogram["reviewed"] == 0, "duration"].sum()
        facts = facts | {
            "Staging": facts["Staging"] if source and unseen > 1 else "human",
            "Reviewers": [name for name, _ in scorers],
            "reviewed": {"Description": "1 where the stage is the reviewers'"},
        }
    if facts["Staging"] == "none":
        warn(
            "The run has no sleep scores and was not staged, so it gives no spindles and no maps. "
            "Add rows with the trial_type W, N1, N2, N3 or R to the EEG's events.tsv."
        )
    if facts["Staging"] == "automatic":
        warn(
            "Sleep was staged automatically, not by a person (mean confidence "
            f"{hypnogram['confidence'].mean():.2f}). Every result depends on it: check the stages."
        )
    path = context.product("stages", ".tsv", facts | {"Seconds": seconds_per_stage(hypnogram)})
    write_tsv(path, hypnogram)
    return Stages(path, facts["Staging"])


def night(
    context: StepContext,
    scores: Scores,
    clock: Clock,
    beats: Path,
    physio: tuple[PhysioFile, ...],
    arousals: tuple[Edit, ...],
    lights: tuple[float | None, float | None],
) -> Night:
    """List the arousals, if anyone scored them, and put the lights on the run's clock."""
    given = np.reshape(scores.arousals, (-1, 2))
    stays, _, added = apply_edits(given, shifted(arousals, clock.start))
    spans = np.vstack([given[stays], added])
    inside = spans[(spans[:, 1] > 0) & (spans[:, 0] < clock.duration)]
    off, on = (None if time is None else time - clock.start for time in lights)
    return Night(
        Body(beats, physio, tuple(sorted(_spans(inside))), clock.start),
        int(np.sum(inside[:, 0] >= 0)) if len(given) or arousals else None,
        (off, on),
    )
