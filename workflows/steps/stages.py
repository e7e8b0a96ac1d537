"""The steps that give a run its stages."""

from dataclasses import dataclass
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
from sleepbold.sleep.settings import ScoreSettings, StagingSettings
from sleepbold.sleep.stages import crop_hypnogram, rescored, seconds_per_stage, unscored_in
from sleepbold.sleep.staging import Evidence, alike_recordings, gather_evidence, staging_method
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
from sleepbold.workflows.steps.score_opening import open_sources
from sleepbold.workflows.steps.score_sources import choose_arousals, choose_scores
from sleepbold.workflows.steps.sources import open_clean

_METHODS = {
    "yasa": "YASA adapted to short runs, with signs of waking",
    "jain": "delta and alpha (Jain 2021)",
}


@dataclass(frozen=True)
class _Staged(StageSource):
    """One run's evidence, with what came of staging the runs that are like it."""

    notes: tuple[str, ...] = ()
    failure: Failure | None = None


def scores(
    context: StepContext,
    sources: tuple[TableSource, ...],
    clock: Clock,
    n_volumes: int | None,
    settings: ScoreSettings,
) -> Scores:
    """Put the human scores and arousals on the derivatives' clock."""
    opened = open_sources(sources, settings, clock.tr)
    chosen = choose_scores(opened, settings, clock, n_volumes, clock.tr)
    arousals = _spans(choose_arousals(opened, chosen, clock))
    if not chosen:
        return Scores(None, arousals)
    write_tsv(path := context.folder / "scored.tsv", chosen.hypnogram(clock))
    facts = {
        "Staging": "human",
        "ScoresFile": chosen.source.path.name,
        "ScoresColumns": list(chosen.scored.columns),
        "ScoresOrigin": chosen.source.origin,
        "Settings": settings.model_dump(mode="json"),
    }
    if chosen.scored.automatic:
        facts |= {"Staging": "automatic", "Method": "given"}
    return Scores(StageSource(path, facts), arousals)


def _spans(rows: Array) -> Spans:
    return tuple((start, stop) for start, stop in rows.tolist())


def staging(
    context: StepContext,
    runs: dict[str, Recording],
    scores: dict[str, Scores],
    settings: StagingSettings,
) -> Staging | None:
    """Stage a session's clean recordings, those that are alike together, unless all are scored."""
    names = [run for run in runs if run in scores]
    if all(scores[run].stages for run in names):
        return None
    recordings = [open_clean(runs[run], preload=False) for run in names]
    staged: dict[str, StageSource] = {}
    groups = alike_recordings(recordings, settings)
    for group in groups:
        own, members = [names[i] for i in group], [recordings[i] for i in group]
        if all(scores[run].stages for run in own):
            continue
        try:
            with about(" and ".join(own)), collect_notes() as notes:  # they are the unscored runs'
                if len(groups) > 1:
                    warn("The session's runs differ in their channels, so they are staged apart.")
                found = gather_evidence(members, settings)
        except SleepboldError as error:
            if len(groups) == 1:
                raise
            staged |= dict.fromkeys(
                own, _Staged(context.folder, {}, (), Failure(str(error), error.exit_code))
            )
            continue
        method = staging_method(members[0], settings)
        facts = {
            "Staging": "automatic",
            "Method": method,
            "Description": f"Staged automatically, by {_METHODS[method]}; not by a person.",
            "StagedWith": own,
            "confidence": {"Description": "The probability that the stage is right"},
            "Settings": settings.model_dump(mode="json"),
        }
        for run, evidence in zip(own, found, strict=True):
            evidence.save(path := context.folder / f"evidence{len(staged)}.npz")
            staged[run] = _Staged(path, facts, tuple(notes))
    return Staging(staged, ())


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
        source = staging.runs[run]
        own = source if isinstance(source, _Staged) else _Staged(source.path, source.facts)
        if own.failure:
            return own.failure
        hypnogram, facts = _decided(source, bold, clock.tr)
        for text in (*staging.notes, *own.notes):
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
        how = (
            f"mean confidence {hypnogram['confidence'].mean():.2f}"
            if "confidence" in hypnogram
            else f"in {facts['ScoresFile']}"
        )
        warn(
            f"Sleep was staged automatically, not by a person ({how}). Every result depends on "
            "it: check the stages."
        )
    hypnogram = unscored_in(hypnogram, np.reshape(clock.gaps, (-1, 2)))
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
