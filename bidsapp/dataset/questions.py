"""Finding the tables of the user's conditions, and checking them before anything is computed."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset import clocks
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.errors import (
    BadDataError,
    MissingInputError,
    SleepboldError,
    UsageError,
    collect_notes,
)
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.files import WORKBOOKS
from sleepbold.fmri.questions.expressions import nearest
from sleepbold.fmri.questions.selection import (
    EventTable,
    Selection,
    lacks,
    select_events,
    source_of,
    tables_for,
)
from sleepbold.fmri.questions.settings import ANY, Condition
from sleepbold.workflows.records import Run, TableSource
from sleepbold.workflows.results import Clock
from sleepbold.workflows.steps.columns import (
    OSCILLATION_COLUMNS,
    SLOW_WAVE_COLUMNS,
    SPINDLE_COLUMNS,
)
from sleepbold.workflows.steps.model_inputs import open_events

_SUFFIXES = (".tsv", ".csv", ".txt", *WORKBOOKS)
_UNTIMED = Clock(0.0, 0.0, None)  # where the scan lies is not yet known
_WORDS = {"trial_type", "channel", "stage", "topography", "origin", "review"}
_COLUMNS = {
    "spindles": SPINDLE_COLUMNS,
    "slow_waves": SLOW_WAVE_COLUMNS,
    "slow_oscillations": OSCILLATION_COLUMNS,
    "arousals": {},
}


def attach_conditions(root: Path, pairs: Sequence[Pair], config: Config) -> None:
    """Give each run the tables of ``glm.events``, and raise for what no run could answer.

    A run whose own table is faulty gets that as its problem, and keeps its EEG's results.
    """
    _check_settings(config)
    conditions = _from_tables(config)
    scanned = [(pair, run) for pair in pairs if (run := pair.run) and (run.bold or run.raw_bold)]
    if not conditions or not scanned:
        return
    opened, faults = [], []
    for pair, run in scanned:
        with collect_notes() as notes:
            try:
                pair.run = replace(run, event_tables=tuple(_tables(root, pair, config)))
                tables = _opened(pair.run)
                opened += tables
                select_events(conditions, tables, compare=False)
            except BadDataError as error:
                pair.run, pair.problem = replace(run, bold=None, raw_bold=None), error
                faults.append(error)
        pair.notes += notes
    if len(faults) == len(scanned):
        raise faults[0]
    for label, condition in conditions.items():
        own = tables_for(condition, opened)
        # A job may hold only people who lack a condition that others have.
        if lacks(label, condition, own) and (
            why := lacks(label, condition, [*own, *_everyones(root, condition)])
        ):
            where = condition.folder or root
            raise UsageError(f'glm.events."{label}" fits no table in {where}: {why}')


def describe_conditions(run: Run, config: Config) -> str:
    """Return the dry run's lines on the user's questions; nothing if there are none."""
    questions = config.glm.catalogue().questions
    if not questions or not (run.bold or run.raw_bold):
        return ""
    sources, clock = dict(run.event_tables), _UNTIMED
    if sources.keys() >= {"eeg", "bold"}:
        with suppress(SleepboldError):  # the lines on timing report it
            clock = clocks.planned_clock(run, config)
    found = select_events(_from_tables(config), _opened(run, clock), clock is not _UNTIMED)
    lines = [_counted(label, own, sources[own.source]) for label, own in found.items()]
    lines += [f"map contrast-{question.name}: {question.title}" for question in questions]
    return "\n  ".join(lines)


def _counted(label: str, found: Selection, source: TableSource) -> str:
    zero = str(source.origin).replace("_", " ")
    return f"{label}: {len(found.values)} rows of {source.path.name}, counted from the {zero}"


def _from_tables(config: Config) -> dict[str, Condition]:
    return {label: own for label, own in config.glm.events.items() if own.from_a_table}


def _opened(run: Run, clock: Clock = _UNTIMED) -> list[EventTable]:
    return [open_events(name, source, clock) for name, source in run.event_tables]


def _tables(root: Path, pair: Pair, config: Config) -> Iterator[tuple[str, TableSource]]:
    conditions = _from_tables(config)
    if any(not condition.folder for condition in conditions.values()):
        eeg, bold = clocks.eeg_events(root, pair, config), clocks.bold_events(root, pair, config)
        listed = {"dataset": eeg} if eeg == bold else {"eeg": eeg, "bold": bold}
        yield from ((name, source) for name, source in listed.items() if source)
    for name, condition in {source_of(own): own for own in conditions.values()}.items():
        if condition.folder and (table := _table_of(pair.name, condition.folder)):
            yield name, TableSource(table, condition.origin)


def _table_of(run: str, folder: Path) -> Path | None:
    """Return the table in ``folder``, or below it, that is named after a run."""
    found = sorted(folder.rglob(f"{glob.escape(run)}[._]*"))
    found = [path for path in found if path.suffix.lower() in _SUFFIXES]
    found = [path for path in found if path.stem in (run, f"{run}_events")] or found
    if len(found) > 1:
        raise BadDataError(
            f"{found[0]} and {found[1]} are both named after this run. Keep one in {folder}, or "
            f"name the right one {run}.tsv."
        )
    return next(iter(found), None)


def _everyones(root: Path, condition: Condition) -> list[EventTable]:
    """Return the tables that any run of the dataset could take the condition from."""
    if condition.folder:
        paths = list(condition.folder.rglob("sub-*"))
    else:
        folders = {"eeg": "*eeg", "bold": "func"}.get(condition.source, "*")
        paths = [*root.glob("*events.tsv"), *root.glob(f"sub-*/**/{folders}/*_events.tsv")]
    tables = []
    for path in sorted(path for path in paths if path.suffix.lower() in _SUFFIXES):
        with suppress(SleepboldError), collect_notes():  # its own run will tell
            tables.append(open_events("", TableSource(path, None), _UNTIMED))
    return tables


def _check_settings(config: Config) -> None:
    """Hold the questions against the other sections, and against the detectors' tables."""
    trials = config.trials
    named = [*trials.stimulus_contrasts.values(), *trials.modulator_contrasts.values()]
    catalogue = config.glm.catalogue(named if trials.conditions else ())
    searched = {"spindles": config.spindles.stages, "slow_waves": config.slow_waves.stages}
    for label, condition in catalogue.conditions.items():
        place = f'glm.events."{label}"' if label in config.glm.events else "glm"
        if condition.folder and not condition.folder.is_dir():
            raise MissingInputError(
                f"{place}.folder is {condition.folder}, which is no folder. Give one that holds "
                "a table for each run, such as sub-01_task-sleep_run-1.tsv."
            )
        if condition.from_a_table:
            continue
        source = source_of(condition)
        given = source == "spindles" and config.spindles.marks
        section = source.replace("oscillations", "waves")
        unsought = [s for s in condition.stages if s not in searched.get(section, condition.stages)]
        if unsought and not given:
            raise UsageError(
                f"{place} asks for {source.replace('_', ' ')} in {unsought[0]}, where none are "
                f"sought. Add it to {section}.stages, or leave it out."
            )
        _check_columns(place, source, condition)


def _check_columns(place: str, source: str, condition: Condition) -> None:
    columns = ["onset", "duration", "trial_type", *_COLUMNS[source]]
    for name in (*condition.where, *condition.modulators):
        if name.lower() not in columns:
            close = nearest(name, columns)
            hint = f"Did you mean {close}?" if close else f"It has {', '.join(columns)}."
            raise UsageError(f"{place}: the table of {source} has no column {name!r}. {hint}")
    for name in map(str.lower, condition.modulators):
        angle = _COLUMNS[source].get(name, {}).get("Units") == "rad"
        if angle or name in _WORDS:
            raise UsageError(
                f"{place}: {name} is {'an angle' if angle else 'text'}, so a slope on it means "
                "nothing. Make a condition of each kind of event, with where."
            )
    unknown = set(condition.trial_type) - {FAST_SPINDLE, SLOW_SPINDLE, ANY}
    if unknown and source == "spindles":
        raise UsageError(
            f"{place}: no spindle is {min(unknown)!r}. Write {FAST_SPINDLE} or {SLOW_SPINDLE}."
        )
