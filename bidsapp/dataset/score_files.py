"""Finding the files in which people scored a run."""

import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import clocks, sidecars
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.score_search import files_beside, files_elsewhere
from sleepbold.eeg.io import recording_files
from sleepbold.errors import MissingInputError, SleepboldError, collect_notes, pass_over
from sleepbold.files import read_json, require_file
from sleepbold.sleep.stages import seconds_per_stage
from sleepbold.tables import column_name
from sleepbold.workflows.records import Run, TableSource
from sleepbold.workflows.results import Clock
from sleepbold.workflows.steps.score_opening import ScoreSource, open_sources
from sleepbold.workflows.steps.score_sources import choose_arousals, choose_scores


def score_sources(
    root: Path, pair: Pair, events: Sequence[TableSource], config: Config
) -> tuple[TableSource, ...]:
    """Return the files that may hold a run's scores, in the order in which they are tried."""
    named = [_named(root, pair, config.scores.file)] if config.scores.file else []
    tables = [ScoreSource(**vars(table)) for table in events]
    listed = root / "sourcedata" / f"sub-{pair.unit.subject}-sleep-stage.tsv"
    if listed.exists() or listed.is_symlink():
        tables.append(
            ScoreSource(listed, "first_volume", pair.name, place="listed", dedicated=True)
        )
    tables += files_beside(root, pair)
    recording = ScoreSource(pair.eeg, "recording", place="recording", parts=_parts(pair.eeg))
    others = files_elsewhere(root, pair)
    sources: dict[Path, ScoreSource] = {}
    for source in (*named, *tables, *others):
        sources.setdefault(Path(os.path.normpath(source.path)), _with_levels(root, source))
    found = (*sources.values(), recording)
    if config.staging.use == "always":
        _list_as_replaced(found, config)
    return found


def _parts(recording: Path) -> tuple[Path, ...]:
    with collect_notes():  # the recording's own record gives them
        return tuple(recording_files(recording))


def _named(root: Path, pair: Pair, pattern: str) -> ScoreSource:
    labels = sidecars.entities(pair.eeg, as_written=True)
    per_scan = "{run}" in pattern and "run" not in labels and pair.position[1] > 1
    if per_scan and pair.bold:
        labels["run"] = sidecars.entities(pair.bold, as_written=True).get("run", "")
    labels["acq"] = labels.get("acquisition", "")
    for key in ("subject", "session", "task", "run", "acq"):
        pattern = pattern.replace(f"{{{key}}}", labels.get(key, ""))
    require_file(root / pattern)
    origin: Literal["recording"] | None = None if pair.bold else "recording"
    return ScoreSource(
        root / pattern, origin, pair.name, place="named", dedicated=True, per_scan=per_scan
    )


def _with_levels(root: Path, source: ScoreSource) -> ScoreSource:
    """Add what the table's sidecars say that its values mean."""
    path = source.path
    if source.place == "elsewhere" or path.suffix.lower() not in (".tsv", ".csv"):
        return source
    files = [path.with_suffix(".json")] if path.with_suffix(".json").is_file() else []
    if path.name.startswith("sub-") and path.is_relative_to(root):
        with suppress(KeyError, ValueError):  # a name that BIDS does not know inherits nothing
            suffix = glob.escape(path.stem.rpartition("_")[2])
            files = [*sidecars.inherited(root, path, f"{suffix}.json"), *files]
    described: dict[str, Any] = {}
    for file in (files := list(dict.fromkeys(files))):
        try:
            with collect_notes():  # its encoding bears on no stage
                described |= read_json(file)
        except SleepboldError as error:
            pass_over(file.name, str(error))
    levels = [
        (column_name(column), value, text.get("Description") if isinstance(text, dict) else text)
        for column, about in described.items()
        if isinstance(about, dict) and isinstance(about.get("Levels"), dict)
        for value, text in about["Levels"].items()
    ]
    kept = tuple((column, value, text) for column, value, text in levels if isinstance(text, str))
    return replace(source, levels=kept, parts=tuple(files))


def _list_as_replaced(sources: Sequence[ScoreSource], config: Config) -> None:
    with suppress(SleepboldError):  # the cleaning reports a recording that cannot be read
        for own in open_sources(sources, config.scores, 1.0):
            if own.has_scores or own.error or own.source.place == "elsewhere":
                pass_over(f"the scores in {own.scored.name}", 'staging.use is "always".')


def marks_source(
    pair: Pair, events: TableSource | Path | None, where: str | None, setting: str
) -> TableSource | None:
    """Find a run's marked spindles: in ``events``, or in a folder of tables named after runs."""
    if where is None:
        return None
    if where == "events":
        table = TableSource(events, "recording") if isinstance(events, Path) else events
        found: list[TableSource] = [ScoreSource(**vars(table))] if table else []
        wanted = f"{pair.name}_events.tsv"
    else:
        files = sorted(Path(where).glob(f"{glob.escape(pair.name)}[._]*"))
        files = [path for path in files if path.suffix.lower() in (".tsv", ".csv", ".txt", ".xlsx")]
        files = [path for path in files if "_desc-spindles_" in path.name] or files
        found, wanted = (
            [TableSource(path, "first_volume") for path in files],
            f"{Path(where, pair.name)}.tsv",
        )
    if len(found) != 1:
        raise MissingInputError(
            f"spindles.{setting} needs one table for this run, such as {wanted}, and there are "
            f"{len(found)}. A run with no spindles needs an empty one."
        )
    return found[0]


def describe_scores(run: Run, config: Config) -> str:
    """Return the dry run's lines on the run's scores, with the notes that the run would give."""
    chosen = None
    if config.staging.use != "always":
        opened = open_sources(run.scores, config.scores, run.tr)
        clock = _clock(run, config) if any(own.has_scores for own in opened) else None
        chosen = choose_scores(opened, config.scores, clock, run.n_volumes, run.tr)
        choose_arousals(opened, chosen, clock)
    if not chosen:
        return "scores: none" if config.staging.use == "never" else "scores: automatic staging"
    scored = chosen.scored
    how = "the markers of " if chosen.source.place == "recording" else ""
    line = (
        f"scores: {len(scored.hypnogram)} rows of {how}{scored.name}, counted from the "
        f"{chosen.source.origin}"
    )
    if rate := chosen.source.rate:
        line += f", in samples at {rate:g} Hz"
    if scored.by_clock and not how:
        line += ", by its clock times"
    if not how:
        line += f", under {' and '.join(map(repr, scored.columns))}"
    seconds = seconds_per_stage(chosen.hypnogram(clock)) if clock else {}
    return line + "".join(f"; {stage} {own:.0f} s" for stage, own in seconds.items())


def _clock(run: Run, config: Config) -> Clock | None:
    try:
        with collect_notes():  # the lines on timing give them, and any error
            return clocks.planned_clock(run, config)
    except SleepboldError:
        return None
