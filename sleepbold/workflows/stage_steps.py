"""The steps that give a run its stages."""

from pathlib import Path
from typing import Any

import numpy as np

from sleepbold.edits import Edit, apply_edits, shifted
from sleepbold.errors import about, warn
from sleepbold.sleep.scores import read_arousals
from sleepbold.sleep.settings import ScoreSettings, StagingSettings
from sleepbold.sleep.stages import UNSCORED, crop_hypnogram, rescored, seconds_per_stage
from sleepbold.sleep.staging import stage_sleep, staging_method
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.workflows.records import BoldSource, TableSource
from sleepbold.workflows.sources import find_scores, open_clean
from sleepbold.workflows.step import Desk

_METHODS = {"yasa": "YASA adapted to short runs", "jain": "delta and alpha (Jain 2021)"}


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
        return {"scored": None}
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
    arousals = (read_arousals(source.path) - start).tolist()
    return {"scored": {"table": str(path), "facts": facts, "arousals": arousals}}


def staging(desk: Desk, runs: dict[str, str], settings: StagingSettings) -> dict[str, Any]:
    """Stage a session's clean recordings together."""
    recordings = [open_clean(path, preload=False) for path in runs.values()]
    with about(" and ".join(runs)):
        hypnograms = stage_sleep(recordings, settings)
    method = staging_method(recordings[0], settings)
    staged: dict[str, Any] = {}
    for run, hypnogram in zip(runs, hypnograms, strict=True):
        write_tsv(path := desk.folder / f"staged{len(staged)}.tsv", hypnogram)
        facts = {
            "Staging": "automatic",
            "Method": method,
            "Description": f"Staged automatically, by {_METHODS[method]}; not by a person.",
            "StagedWith": list(runs),
            "confidence": {"Description": "The model's probability of the stage"},
            "Settings": settings.model_dump(mode="json"),
        }
        staged[run] = {"table": str(path), "facts": facts, "arousals": []}
    return {"staged": staged}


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
    if source:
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
) -> dict[str, Any]:
    """Count the arousals, if anyone scored them, and put the lights on the run's clock."""
    onsets = np.array(source["arousals"] if source else [], dtype=float)
    stays, _, added = apply_edits(
        onsets[:, None] + np.array([0, 3.0]), shifted(arousals, clock["start"])
    )
    times = np.r_[onsets[stays], added[:, 0]]
    count = int(np.sum((times >= 0) & (times < clock["duration"])))
    return {
        "arousals": count if len(onsets) or arousals else None,
        "lights": [None if time is None else time - clock["start"] for time in lights],
    }
