"""From a sheet to its scores, with a word on every column and label that is left."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from sleepbold.errors import BadDataError, SleepboldError, collect_notes, pass_over, warn
from sleepbold.sleep.labels import Kind, meaning, resembles_a_stage
from sleepbold.sleep.scoring import columns, lookalikes, names
from sleepbold.sleep.scoring.columns import Candidate
from sleepbold.sleep.scoring.comparing import difference, note_rival
from sleepbold.sleep.scoring.one_column import ColumnReader, Reading
from sleepbold.sleep.scoring.records import Context, Scored, Sheet, Timing, counted
from sleepbold.sleep.scoring.times import is_per_volume, read_timing
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import majority
from sleepbold.tables import MISSING, Table
from sleepbold.types import Array

_SHORTEST_AROUSAL = 3.0
_AROUSAL = re.compile(r"arousal", re.IGNORECASE)
# Of BIDS, and of the tables that sleepbold writes.
_ORDINARY = ("sample", "confidence", "reviewed", "date", *columns.ABOUT_THE_ROW)


def score_sheet(sheet: Sheet, settings: ScoreSettings, context: Context) -> Scored:
    """Return the scores and arousals that a sheet holds."""
    name = sheet.table.path.name + f" (sheet {sheet.name!r})" * bool(sheet.name)
    found = columns.candidates(sheet.table, settings, context)
    timed = bool(names.time_columns(sheet.table, "onset"))
    if not found and not (timed and arousal_rows(sheet.table).any()):
        return Scored(name, doubts=_unseen(sheet, name, settings, context))
    if context.run is not None or any(own.own or not own.in_numbers for own in found):
        sheet = replace(sheet, table=columns.rows_of_run(sheet.table, context.run))
    table = sheet.table
    if table.cells.empty or not (timed or context.dedicated or any(own.own for own in found)):
        return Scored(name)
    if found and lookalikes.is_a_summary(table, found[0]):
        doubt = (
            f"{name} has a row for each stage or item, as a summary does. If it holds sleep "
            f'scores, set scores.column = "{found[0].name}".'
        )
        return Scored(name, doubts=(doubt,))
    if table.find(names.DS003768_COLUMN):
        codes = "rk" if settings.codes == "auto" else None
        sheet = replace(sheet, usual_epoch=30.0, codes=codes)
    with collect_notes() as on_timing:
        timing = read_timing(sheet, settings, context)
    scored = Scored(
        name,
        arousals=arousal_spans(table, timing),
        by_clock=timing.by_clock,
        from_recording=sheet.from_recording,
        per_volume=is_per_volume(table, settings),
    )
    copies = [
        own
        for own in found
        if any(columns.repeats_in_numbers(table, own, other) for other in found)
    ]
    reader = ColumnReader(sheet, timing, settings, context)
    used, rivals, doubts = _choose(reader, [own for own in found if own not in copies], name)
    for text in on_timing if used or len(scored.arousals) else ():
        warn(text)
    if not used:
        return replace(scored, doubts=(*doubts, *_unseen(sheet, name, settings, context)))
    hypnogram = majority([own.hypnogram for own in used])
    for one, other in combinations(used, 2):
        if (apart := difference(one.hypnogram, other.hypnogram)).differing:
            warn(
                f"{name} has the scores {one.column.name!r} and {other.column.name!r}: {apart}. "
                "The majority counts, and a tie is unscored. Set scores.column to use one."
            )
    for rival in rivals:
        note_rival(
            (f"the column {used[0].column.name!r}", hypnogram),
            (f"the column {rival.column.name!r} of {name}", rival.hypnogram),
            "Set scores.column to choose.",
            not rival.automatic,
        )
    for text in doubts:
        pass_over(f"a part of {name}", text)
    known = {own.column.name for own in (*used, *rivals)} | {own.name for own in copies}
    known |= {*timing.columns, *_ORDINARY, *names.TYPE_COLUMNS, "value"}
    filled = [own for own in table.cells if not table.cells[own].str.lower().isin(MISSING).all()]
    if rest := [repr(column) for column in filled if column not in known]:
        pass_over(f"the columns {', '.join(rest[:12])} of {name}", "the scores do not need them.")
    return replace(
        scored,
        hypnogram=hypnogram,
        columns=tuple(own.column.name for own in used),
        automatic=sheet.automatic or used[0].automatic,
        sure=used[0].sure,
    )


def _choose(
    reader: ColumnReader, found: list[Candidate], name: str
) -> tuple[list[Reading], list[Reading], list[str]]:
    """Return the columns that are used, those that hold other scores, and the doubts."""
    used: list[Reading] = []
    rivals, doubts = [], []
    for column in found:
        if used and column.rank == used[0].column.rank and column.rank in (3, 5):
            reading = reader.read(column)  # one more scorer
            used += [reading] * (not reading.hypnogram.empty)
        elif used:
            try:
                with collect_notes():  # only the comparison is of interest
                    reading = reader.read(column)
            except BadDataError:
                continue  # it is listed with the other columns
            rivals += [reading] * (not reading.hypnogram.empty and (reading.sure or column.own))
        elif column.automatic and column.rank and not reader.context.dedicated:
            doubts.append(
                f"The column {column.name!r} of {name} seems to hold a program's stages, and is "
                f'not used. Set scores.column = "{column.name}" to use it.'
            )
        else:
            reading = reader.read(column)
            used += [reading] * (not reading.hypnogram.empty)
            doubts += reading.doubts
    return used, rivals, doubts


def _unseen(sheet: Sheet, name: str, settings: ScoreSettings, context: Context) -> tuple[str, ...]:
    """Name what looks like scores in a table where none were found."""
    table, doubts = sheet.table, []
    for column in table.cells.columns:
        if names.is_timing(column) or column in columns.ABOUT_THE_ROW:
            continue
        cells = table.cells[column]
        cells = cells[~cells.str.lower().isin(MISSING)]
        labels = cells.unique()
        strange = [own for own in labels if meaning(own).stage is None and resembles_a_stage(own)]
        if len(cells) < 3 or len(labels) > 1000:
            continue
        coded = 1 < len(labels) <= 10 and all(meaning(own).kind == Kind.CODE for own in labels)
        coded &= column not in names.EVENT_COLUMNS and not names.is_known(column)
        worded = 1 < len(labels) <= 10 and names.names_stages(column)
        worded &= any(meaning(own).stage is None for own in labels)
        marked = [own for own in labels if re.fullmatch(r"Stimulus/S +\d", own)]
        if coded and _by_epoch(sheet, cells, settings, context):
            doubts.append(
                f"The column {column!r} of {name} has a small number for each epoch. If those are "
                f'sleep stages, set scores.column = "{column}" and scores.codes.'
            )
            continue
        if worded and _by_epoch(sheet, cells, settings, context):
            strange = list(labels)
        elif len(marked) > 1 and _by_epoch(sheet, cells[cells.isin(marked)], settings, context):
            strange += marked
        if cells.isin(strange).sum() > 2:
            doubts.append(
                f"{name} has the labels {counted(cells[cells.isin(strange)])}, which are no known "
                "stages. If they are scores, give their stages in scores.labels."
            )
    return tuple(doubts)


def _by_epoch(sheet: Sheet, cells: pd.Series, settings: ScoreSettings, context: Context) -> bool:
    """Tell whether these cells come every 20 or 30 s, and often stay the same."""
    try:
        with collect_notes():
            onset = read_timing(sheet, settings, context).onset
    except SleepboldError:
        return context.dedicated
    steps = np.diff(onset[sheet.table.cells.index.isin(cells.index)]).round(1)
    stays = np.mean(cells.to_numpy()[1:] == cells.to_numpy()[:-1])
    return bool(np.isin(steps, (20, 30)).mean() > 0.8 and stays >= 0.2)


def arousal_rows(table: Table) -> Array:
    """Mark the rows whose label names an arousal."""
    named = np.zeros(len(table.cells), dtype=bool)
    for column in filter(table.find, (*names.EVENT_COLUMNS, *names.STAGE_COLUMNS)):
        named |= table.cells[column].str.contains(_AROUSAL).to_numpy(dtype=bool)
    return named


def arousal_spans(table: Table, timing: Timing) -> Array:
    """Return start and stop of the events that are named arousals; 3 s where no length is given."""
    named = arousal_rows(table) & (not timing.in_order)
    for line in table.cells.index[named & np.isnan(timing.onset)]:
        raise table.error(line, "this arousal has no onset. Give it in seconds.")
    start, length = timing.onset[named], timing.duration[named]
    return np.column_stack([start, start + np.where(length > 0.2, length, _SHORTEST_AROUSAL)])
