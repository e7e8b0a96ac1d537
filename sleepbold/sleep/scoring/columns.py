"""Which columns of a table may hold stages, and which of its rows are one run's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from sleepbold.errors import BadDataError, pass_over
from sleepbold.sleep.labels import Kind, Meaning, label_key, meaning, own_meaning
from sleepbold.sleep.scoring import names
from sleepbold.sleep.scoring.records import Context
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import UNSCORED
from sleepbold.tables import MISSING, Table, column_name

_ENTITIES = {
    "sub": ("subject", "participant_id", "participant", "sub"),
    "ses": ("ses", "session_id"),
    "task": ("task",),
    "run": ("run",),
}
ABOUT_THE_ROW = ("session", "scorer", *(name for own in _ENTITIES.values() for name in own))


@dataclass(frozen=True)
class Candidate:
    """A column in which some labels could be stages."""

    name: str
    meanings: Mapping[str, Meaning]
    """Of each of its labels."""
    own: bool
    """Whether it is a column of stages, unlike one of all kinds of events."""
    rank: int
    """The lowest that holds scores is used."""
    automatic: bool

    @property
    def in_numbers(self) -> bool:
        """Tell whether all that could be stages are bare codes."""
        return all(kind >= Kind.CODE for _, kind in self.meanings.values())


def candidates(table: Table, settings: ScoreSettings, context: Context) -> list[Candidate]:
    """Return the columns that may hold stages, the likeliest first."""
    found, wanted = [], column_name(settings.column or "")
    free = [
        name
        for name in table.cells.columns
        if name == wanted or not (names.is_timing(name) or name in ABOUT_THE_ROW)
    ]
    for name in free:
        meanings = _meanings(table.cells[name], settings, context.levels.get(name, {}))
        kinds = table.cells[name].map({label: own.kind for label, own in meanings.items()})
        kinds = kinds[~table.cells[name].str.lower().isin(MISSING)]
        worded, any_stage = (kinds < Kind.CODE).any(), (kinds < Kind.OTHER).any()
        mostly = len(kinds) > 0 and (kinds < Kind.OTHER).mean() >= 0.5
        automatic = names.names_a_program(name)
        says_sleep = context.dedicated or automatic or names.names_sleep_stages(name)
        if name == wanted:
            own, rank = name not in names.EVENT_COLUMNS, 0
        elif names.names_stages(name) and mostly and not (worded or says_sleep):
            own, rank = False, 6  # a task has stages and states too
        elif names.names_stages(name) and (mostly or worded or (context.dedicated and len(kinds))):
            own, rank = True, 2 if name in names.STAGE_COLUMNS else 3
        elif names.names_scores(name) and mostly:
            own, rank = worded or context.dedicated, 3 if worded or context.dedicated else 6
        elif name in names.EVENT_COLUMNS and any_stage:
            own, rank = False, 4 if worded else 6
        elif (worded and not _is_a_side(meanings)) or (
            mostly and context.dedicated and len(free) == 1
        ):
            own, rank = bool((kinds < Kind.OTHER).all() and context.dedicated), 5
        else:
            continue
        if name != wanted and "consensus" in name and rank == 3:
            rank = 1
        if automatic and name != wanted:
            rank = 7
        found.append(Candidate(name, meanings, own, rank, automatic))
    order = {name: place for place, name in enumerate((*names.STAGE_COLUMNS, *names.EVENT_COLUMNS))}
    return sorted(found, key=lambda own: (own.rank, order.get(own.name, len(order))))


def _is_a_side(meanings: Mapping[str, Meaning]) -> bool:
    """Tell whether R is the only stage among other labels, as for a hand or the body's position."""
    staged = {label.lower() for label, own in meanings.items() if own.kind <= Kind.CODE}
    return staged == {"r"} and len({label.lower() for label in meanings} - MISSING) > 1


def _meanings(
    cells: pd.Series, settings: ScoreSettings, levels: Mapping[str, str]
) -> dict[str, Meaning]:
    described = _described(levels)
    own = described | {label_key(label): stage for label, stage in settings.labels.items()}
    found = {label: own_meaning(label, own) for label in cells.unique()}
    for label in found if described else ():
        if found[label].kind == Kind.CODE:  # the sidecar gives it no stage
            found[label] = Meaning(UNSCORED, Kind.NOTE)
    return found


def _described(levels: Mapping[str, str]) -> dict[str, str]:
    """Return the stages of a sidecar's ``Levels``, if they are those of a hypnogram."""
    stages = {}
    for label, text in levels.items():
        said = [meaning(part) for part in (text, *re.split(r"[(),;:]", text))]
        named = {own.stage for own in said if own.kind <= Kind.SHORT}
        named |= {"W"} if text.lower() == "awake" else set()
        if len(named) == 1 and meaning(label).kind > Kind.WORD:
            stages[label_key(label)] = str(named.pop())
    return stages if {"W", "N2"} <= set(stages.values()) else {}


def repeats_in_numbers(table: Table, codes: Candidate, words: Candidate) -> bool:
    """Tell whether a column only numbers the labels of another, as mne-bids' ``value`` does."""
    if codes.rank == 0 or not codes.in_numbers or words.in_numbers or words.automatic:
        return False
    cells = table.cells[~table.cells[codes.name].str.lower().isin(MISSING)]
    labels = cells.groupby(codes.name)[words.name]
    staged = cells[words.name].map(lambda label: words.meanings[label].kind < Kind.OTHER)
    return bool((labels.nunique() == 1).all() and (staged.mean() > 0.5 or not codes.own))


def rows_of_run(table: Table, run: str | None) -> Table:
    """Return the rows of ``run``, a BIDS name or its end, from a table of several runs."""
    if table.find("session"):
        sessions = table.cells["session"].map(_parts)
        if run is not None:
            table = table.rows(sessions.map(lambda own: _is_session_of(own, _parts(run), table)))
        elif sessions.nunique() > 1:
            raise BadDataError(
                f"{table.path} holds scores of {sessions.nunique()} runs (column 'session'). "
                "Save the rows of this recording as a table of their own."
            )
    labels = dict(part.partition("-")[::2] for part in _parts(run or ""))
    for key, columns in _ENTITIES.items():
        if key in labels and (column := table.find(*columns)):
            own = table.cells[column].map(lambda cell, key=key: _bare(cell, key))
            if own.nunique() > 1 or own.eq(_bare(labels[key], key)).any():
                table = table.rows(own == _bare(labels[key], key))
            elif len(own):
                pass_over(
                    f"the column {column!r} of {table.path.name}",
                    f"it says {table.cells[column].iloc[0]!r} throughout, and this is "
                    f"{key}-{labels[key]}.",
                )
    return table


def is_named_after(name: str, run: str | None) -> bool:
    """Tell whether a sheet's name, such as ``sub-01`` or ``Run 2``, is a part of the run's."""
    parts = _parts(re.sub(r"(?i)\b(sub|ses|task|run)[ _-]?(?=\w)", r"\1-", name).replace(" ", "_"))
    return bool(parts) and parts <= _parts(run or "")


def _parts(name: str) -> frozenset[str]:
    return frozenset(filter(None, re.sub(r"run-0+(?=\d)", "run-", name.lower()).split("_")))


def _is_session_of(session: frozenset[str], run: frozenset[str], table: Table) -> bool:
    """ds003768 writes ``task-sleep_run-1`` there, and others the session's label."""
    labelled = {f"ses-{part}" for part in session}
    unsaid = [key for key in ("ses", "run") if not table.find(*_ENTITIES[key])]
    needed = {part for part in run if part.partition("-")[0] in unsaid}
    whole = needed <= session <= run
    by_label = labelled <= run or (session <= run and all(s.startswith("ses-") for s in session))
    return bool(session) and (whole or by_label)


def _bare(label: str, key: str) -> str:
    return label.lower().removeprefix(f"{key}-").lstrip("0")
