"""The steps that give a run its stages."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.edits import Edit, apply_edits, shifted
from sleepbold.errors import SleepboldError, about, collect_notes, warn
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import read_confounds
from sleepbold.fmri.settings import BoldSettings
from sleepbold.sleep.scores import read_arousal_spans
from sleepbold.sleep.settings import ScoreSettings, StagingSettings
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, rescored, seconds_per_stage
from sleepbold.sleep.staging import Evidence, gather_evidence, staging_method
from sleepbold.sleep.waking import head_movements
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.workflows.engine.step import Desk
from sleepbold.workflows.records import BoldSource, TableSource
from sleepbold.workflows.steps.sources import find_scores, open_clean

_METHODS = {
    "yasa": "YASA adapted to short runs, with signs of waking",
    "jain": "delta and alpha (Jain 2021)",
}


def scores(
    desk: Desk,
    sources: tuple[TableSource, ...],
    clock: dict[str, float],
    n_volumes: int | None,
    settings: ScoreSettings,
) -> dict[str, Any]:
    """Put the human scores on the derivatives' clock; ``scored`` is None if there are none."""
    found = find_scores(sources, settings, clock["tr"], n_volumes)
    if not found:
        return {"scored": None, "scored_arousals": _arousals(sources, clock, settings)}
    source, table = found
    start = clock["start"] if source.origin == "recording" else 0.0
    hypnogram = crop_hypnogram(table, start, clock["duration"])
    if source.run and settings.origin == "auto":
        warn(
            f"The times in {source.path.name} are taken to count from the first volume. If "
            'they count from the start of the EEG, set scores.origin = "recording".'
        )
    if (unscored := seconds_per_stage(hypnogram).get(UNSCORED, 0)) > 30:
        warn(f"{unscored:.0f} of {clock['duration']:.0f} s have no stage in {source.path.name}.")
    write_tsv(path := desk.folder / "scored.tsv", hypnogram)
    facts = {
        "Staging": "human",
        "ScoresFile": source.path.name,
        "ScoresOrigin": source.origin,
        "Settings": settings.model_dump(mode="json"),
    }
    arousals = (read_arousal_spans(source.path, source.run) - start).tolist()
    arousals = arousals or _arousals(sources, clock, settings)
    return {
        "scored": {"table": str(path), "facts": facts, "arousals": arousals},
        "scored_arousals": arousals,
    }


def _arousals(
    sources: tuple[TableSource, ...], clock: dict[str, float], settings: ScoreSettings
) -> list[list[float]]:
    """Return start and stop of the arousals in the first table that has any."""
    for source in sources:
        origin = source.origin if settings.origin == "auto" else settings.origin
        if origin and len(spans := read_arousal_spans(source.path, source.run)):
            return (spans - (clock["start"] if origin == "recording" else 0.0)).tolist()
    return []


def staging(desk: Desk, runs: dict[str, str], settings: StagingSettings) -> dict[str, Any]:
    """Stage a session's clean recordings together."""
    recordings = [open_clean(path, preload=False) for path in runs.values()]
    with about(" and ".join(runs)):
        found = gather_evidence(recordings, settings)
    method = staging_method(recordings[0], settings)
    staged: dict[str, Any] = {}
    for run, evidence in zip(runs, found, strict=True):
        evidence.save(path := desk.folder / f"evidence{len(staged)}.npz")
        facts = {
            "Staging": "automatic",
            "Method": method,
            "Description": f"Staged automatically, by {_METHODS[method]}; not by a person.",
            "StagedWith": list(runs),
            "confidence": {"Description": "The probability that the stage is right"},
            "Settings": settings.model_dump(mode="json"),
        }
        staged[run] = {"evidence": str(path), "facts": facts, "arousals": []}
    return {"staged": staged}


def _decided(
    source: dict[str, Any], bold: BoldSource | None, tr: float
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the automatic stages, given the head's movements too, and the facts of them."""
    evidence, movements = Evidence.load(Path(source["evidence"])), None
    if bold and not evidence.final:
        try:
            with collect_notes():  # the steps that model the BOLD give them
                volumes = load_image(bold.image, 4).shape[3]
                confounds = read_confounds(bold.confounds, volumes, BoldSettings())
            movements = head_movements(confounds.displacement, tr)
        except SleepboldError:  # they report it, and the EEG's results need not fail with them
            warn("The BOLD's confounds cannot be read, so staging does without head movement.")
    return evidence.hypnogram(movements), source["facts"] | {"HeadMovement": movements is not None}


def stages(
    desk: Desk,
    source: dict[str, Any] | None,
    clock: dict[str, float],
    scorers: tuple[tuple[str, tuple[Edit, ...]], ...],
    bold: BoldSource | None = None,
) -> dict[str, Any]:
    """Publish the stages that the analysis uses: the reviewers', and elsewhere the ``source``."""
    hypnogram = crop_hypnogram(None, 0.0, clock["duration"])
    facts: dict[str, Any] = {"Staging": "none"}
    if source and "evidence" in source:
        hypnogram, facts = _decided(source, bold, clock["tr"])
    elif source:
        hypnogram, facts = read_tsv(Path(source["table"])), source["facts"]
    if scorers:
        write_tsv(desk.product("unreviewed_stages", ".tsv", facts), hypnogram)
        hypnogram = rescored(hypnogram, [shifted(edits, clock["start"]) for _, edits in scorers])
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
    path = desk.product("stages", ".tsv", facts | {"Seconds": seconds_per_stage(hypnogram)})
    write_tsv(path, hypnogram)
    return {"hypnogram": str(path), "staging": facts["Staging"]}


def night(
    desk: Desk,
    source: dict[str, Any] | None,
    clock: dict[str, float],
    arousals: tuple[Edit, ...],
    lights: tuple[float | None, float | None],
    scored: list[list[float]] | None = None,
) -> dict[str, Any]:
    """List the arousals, if anyone scored them, and put the lights on the run's clock.

    ``scored`` are those of a run whose stages are not.
    """
    given = np.reshape((source and source["arousals"]) or scored or [], (-1, 2))
    stays, _, added = apply_edits(given, shifted(arousals, clock["start"]))
    spans = np.vstack([given[stays], added])
    inside = spans[(spans[:, 1] > 0) & (spans[:, 0] < clock["duration"])]
    return {
        "arousals": int(np.sum(inside[:, 0] >= 0)) if len(given) or arousals else None,
        "arousal_spans": sorted(inside.tolist()),
        "lights": [None if time is None else time - clock["start"] for time in lights],
    }
