"""Reading sleep scores, from tables and from what scoring programs export."""

from dataclasses import replace
from pathlib import Path

import mne
import pandas as pd

from sleepbold.eeg.reading.annotations import Timeline, timeline_of
from sleepbold.errors import BadDataError, collect_notes, pass_over, warn
from sleepbold.sleep.labels import Kind, is_typed_code, meaning
from sleepbold.sleep.scoring import columns, names, times
from sleepbold.sleep.scoring.formats import open_sheets
from sleepbold.sleep.scoring.formats.mne_annotations import own_sheet
from sleepbold.sleep.scoring.reading import arousal_rows, arousal_spans, score_sheet
from sleepbold.sleep.scoring.records import Context, Recorded, Scored, Sheet
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.tables import Table
from sleepbold.types import Array


def read_scores(
    path: Path | str,
    settings: ScoreSettings | None = None,
    *,
    run: str | None = None,
    tr: float | None = None,
    recording: mne.io.BaseRaw | None = None,
) -> pd.DataFrame:
    """Read sleep scores from a table, a workbook, or a scoring program's export.

    Parameters
    ----------
    path
        A table with a column of stages, an events table that has stages among its rows, or a file
        of Luna, YASA, MNE, EDFbrowser, Profusion, the NSRR, Domino or RemLogic, or an EDF.
    settings
        What numeric codes mean, the epoch length and the like, where the file does not say.
    run
        For a table of several runs: the value of its ``session`` column to keep.
    tr
        Seconds per volume, for a table with a row for each.
    recording
        The recording that was scored. Its start places scores that are in clock times.

    Returns
    -------
    pandas.DataFrame
        ``onset``, ``duration`` and ``stage``. Times are seconds on the file's own clock, or on the
        recording's if the file has clock times. It is empty if the file holds no scores.
    """
    recorded = Recorded() if recording is None else Recorded.of(timeline_of(recording))
    scored = open_scores(Path(path), settings or ScoreSettings(), Context(recorded, run, tr))
    for text in scored.doubts:
        warn(text)
    return scored.hypnogram


def open_scores(path: Path, settings: ScoreSettings, context: Context) -> Scored:
    """Return all that a file holds of scores and arousals."""
    sheet = _one_sheet(open_sheets(path), settings, context)
    scored = score_sheet(sheet, settings, context)
    without_pauses = context.recording.from_elapsed
    return scored.moved(without_pauses) if scored.by_clock and without_pauses else scored


def scores_within(path: Path, timeline: Timeline, settings: ScoreSettings) -> Scored:
    """Return the scores among a recording's own annotations or markers."""
    context = Context(Recorded.of(timeline), lists_events=False)
    # These settings are about tables; annotations are in seconds, and all have an onset.
    epoch = None if settings.epoch == "volume" else settings.epoch
    own = settings.model_copy(update={"rate": None, "column": None, "epoch": epoch})
    return replace(score_sheet(own_sheet(path, timeline), own, context), by_clock=True)


def is_scored_label(label: str) -> bool:
    """Tell whether a recording's marker is used or listed with the scores and arousals."""
    stage, kind = meaning(label)
    staged = kind != Kind.CODE and stage not in (None, "n/a")
    return staged or is_typed_code(label) or "arousal" in label.lower()


def _one_sheet(sheets: list[Sheet], settings: ScoreSettings, context: Context) -> Sheet:
    """Choose a workbook's sheet: the one named, the run's, or the only one with stages."""
    if len(sheets) == 1:
        return sheets[0]
    path, titles = sheets[0].table.path, ", ".join(repr(sheet.name) for sheet in sheets)
    staged = [own for own in sheets if _has_stages(own, settings, context)]
    if settings.sheet:
        found = [own for own in sheets if own.name.lower() == settings.sheet.lower()]
    else:
        found = [own for own in staged if columns.is_named_after(own.name, context.run)]
        timed = [own for own in staged if any(map(names.is_timing, own.table.cells.columns))]
        found = found or timed or staged or sheets[:1]
    if len(found) != 1:
        cause = f"no sheet {settings.sheet!r}" if settings.sheet else "scores in several sheets"
        raise BadDataError(f"{path} has {cause}. Set scores.sheet to one of {titles}.")
    others = ", ".join(repr(own.name) for own in sheets if own is not found[0])
    pass_over(
        f"the sheets {others} of {path.name}",
        f"the scores are read from {found[0].name!r}. See scores.sheet.",
    )
    return found[0]


def _has_stages(sheet: Sheet, settings: ScoreSettings, context: Context) -> bool:
    """A legend or a summary names each stage once, and has no onsets."""
    table = sheet.table
    with collect_notes():
        found = columns.candidates(table, settings, context)
    onsets = [own for own in names.time_columns(table, "onset") if not own.per_second]
    timed = onsets or names.epoch_column(table)
    named = [own for own in found if own.own or not own.in_numbers]
    return any(timed or table.cells[own.name].duplicated().any() for own in named)


def is_per_volume(source: Table | Path, settings: ScoreSettings) -> bool:
    """Tell whether a table has one row for each volume."""
    table = source if isinstance(source, Table) else open_sheets(source)[0].table
    return times.is_per_volume(table, settings)


def read_arousals(path: Path) -> Array:
    """Return the onsets of the events that are named arousals."""
    return read_arousal_spans(path)[:, 0]


def read_arousal_spans(path: Path, run: str | None = None) -> Array:
    """Return start and stop of the events that are named arousals; 3 s where no length is given."""
    settings, context = ScoreSettings(), Context(run=run)
    sheet = _one_sheet(open_sheets(path), settings, context)
    table = columns.rows_of_run(sheet.table, run) if run else sheet.table
    if not names.time_columns(table, "onset") or not arousal_rows(table).any():
        return Scored("").arousals
    return arousal_spans(table, times.read_timing(replace(sheet, table=table), settings, context))
