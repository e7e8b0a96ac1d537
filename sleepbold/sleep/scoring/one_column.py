"""Reading the stages in one column, scorer by scorer."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from sleepbold.eeg.quality.marked import is_bad_label
from sleepbold.errors import BadDataError, pass_over, warn
from sleepbold.sleep.labels import (
    Kind,
    decode_stages,
    is_known_event,
    is_typed_code,
    meaning,
    resembles_a_stage,
)
from sleepbold.sleep.scoring import lookalikes, names
from sleepbold.sleep.scoring import patterns as p
from sleepbold.sleep.scoring.columns import ABOUT_THE_ROW, Candidate
from sleepbold.sleep.scoring.comparing import difference
from sleepbold.sleep.scoring.lengths import to_hypnogram
from sleepbold.sleep.scoring.records import USUAL_EPOCHS, Context, Scored, Sheet, Timing, counted
from sleepbold.sleep.scoring.rows import among_events, in_own_column, is_scored_by_epoch
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import UNSCORED, majority
from sleepbold.tables import MISSING

_A_SCORE = re.compile(r"stag|scor|epoch|hypno|^sleep$", re.IGNORECASE)


@dataclass(frozen=True)
class Reading:
    """What one column gave; the fields are as in `Scored`."""

    column: Candidate
    hypnogram: pd.DataFrame
    sure: bool
    automatic: bool
    doubts: tuple[str, ...]


@dataclass(frozen=True)
class ColumnReader:
    """A sheet whose rows have their times."""

    sheet: Sheet
    timing: Timing
    settings: ScoreSettings
    context: Context

    @property
    def _name(self) -> str:
        return self.sheet.table.path.name

    @property
    def _epochs(self) -> list[float]:
        return list(filter(None, (self.timing.epoch, *USUAL_EPOCHS)))

    def read(self, column: Candidate) -> Reading:
        """Return the stages of the chosen scorer, or of the majority."""
        table, labels = self.sheet.table, self.sheet.table.cells[column.name]
        stages, kinds = zip(*(column.meanings[label] for label in labels), strict=True)
        rows = pd.DataFrame(
            {
                "label": labels,
                "stage": pd.Series(stages, labels.index, dtype=object),
                "kind": np.array(kinds, dtype=int),
                "onset": self.timing.onset,
                "duration": self.timing.duration,
            }
        ).sort_values("onset", kind="stable")
        scorers = table.cells["scorer"] if table.find("scorer") else labels.map(lambda _: "")
        choices, doubts = {}, []
        for _, own in rows.groupby(scorers.str.lower(), sort=False):
            choice, doubt = self._own(own, column) if column.own else self._shared(own, column)
            doubts += doubt
            if len(choice.rows):
                choices[scorers[own.index[0]]] = choice
        if not choices:
            return Reading(column, Scored("").hypnogram, True, False, tuple(doubts))
        chosen = self._scorers(list(choices))
        codes = self._codes(pd.concat([choices[name].rows for name in chosen]))
        hypnograms = {
            name: to_hypnogram(
                table, choices[name].rows, codes, self.timing.epoch, self.context.recording
            )
            for name in chosen
        }
        for one, other in combinations(chosen[:5], 2):
            if (apart := difference(hypnograms[one], hypnograms[other])).differing:
                warn(
                    f"{self._name} has the scorers {one!r} and {other!r}: {apart}. The majority "
                    "counts, and a tie is unscored. Set scores.scorer to use one."
                )
        return Reading(
            column,
            majority(list(hypnograms.values())),
            all(choices[name].sure for name in chosen),
            column.automatic or all(map(names.names_a_program, chosen)),
            (),
        )

    def _scorers(self, found: list[str]) -> list[str]:
        """Return whose scores count: the chosen scorer's, else all people's."""
        wanted = self.settings.scorer if self.sheet.table.find("scorer") else None
        if wanted is None:
            chosen = [name for name in found if not names.names_a_program(name)] or found
        elif not (chosen := [name for name in found if name.lower() == wanted.lower()]):
            raise BadDataError(
                f"{self.sheet.table.path} has no scorer {wanted!r}. Set scores.scorer to one of: "
                f"{', '.join(found)}."
            )
        if others := [repr(name) for name in found if name not in chosen]:
            why = "scores.scorer names another." if wanted else "a person has scored too."
            pass_over(f"the scores of {', '.join(others)} in {self._name}", why)
        return chosen

    def _codes(self, rows: pd.DataFrame) -> str:
        """Return what numbers mean; say so if the file or its sidecar overrules the setting."""
        given = self.settings.codes
        codes = self.sheet.codes or given
        for label, stage in dict(zip(rows["label"], rows["stage"], strict=True)).items():
            code = meaning(label).stage
            if given == "auto" or not isinstance(code, int) or label in self.settings.labels:
                continue
            (said,), (meant,) = decode_stages([code], given), decode_stages([stage], codes)
            if said != meant and UNSCORED not in (said, meant):
                warn(
                    f"In {self._name}, {code} is {meant} by its format or sidecar, and {said} by "
                    "scores.codes; the file counts."
                )
                break
        return codes

    def _own(self, rows: pd.DataFrame, column: Candidate) -> tuple[p.Choice, list[str]]:
        """Choose the rows of a column of stages. Beside one of events, it may describe those."""
        cells, sure = self.sheet.table.cells, True
        missing = rows["label"].str.lower().isin(MISSING)
        if missing.all():
            return p.Choice(rows[:0]), []
        if self.timing.in_order:  # each row is an epoch
            return p.Choice(rows), []
        events = self.sheet.table.find(*(own for own in names.TYPE_COLUMNS if own != column.name))
        everything, rows = rows, rows[~(missing & (rows["onset"].isna() | bool(events)))]
        if events:
            types = cells.loc[rows.index, events]
            scores = types.map(_is_a_score).astype(bool) | (types == rows["label"])
            # A remark on an epoch does not make it an event.
            in_line = p.adjoining(rows, rows[scores]) & ~p.overlapping(rows, rows[scores])
            scores |= in_line & (rows["duration"] >= p.LONG)
            if scores.any():
                rows = rows[scores]
            elif (
                is_scored_by_epoch(rows)
                and not lookalikes.are_brief(rows)
                and not types.map(is_known_event).all()
            ):
                apart = len(rows) > 2 and not p.adjoining(rows, rows).any()
                sure = bool(rows["duration"].median() >= p.LONG) and not apart
                if not (sure or self.context.dedicated) and column.rank:
                    self._doubt(types)
            elif column.rank:
                return self._of_events(rows, column)
            self._list_events(cells.loc[everything.index.difference(rows.index), events])
        elif (
            column.in_numbers
            and column.rank
            and not self.context.dedicated
            and p.is_like_a_task(rows)
        ):
            pass_over(f"the column {column.name!r} of {self._name}", "its rows come as trials do.")
            return p.Choice(rows[:0]), []
        elif column.rank and lookalikes.are_scattered(rows, self._epochs):
            ordinary = (column.name, "comment", "confidence", *ABOUT_THE_ROW)
            described = any(not (names.is_timing(own) or own in ordinary) for own in cells)
            if lookalikes.are_brief(rows) or (described and not self.context.dedicated):
                return self._of_events(rows, column)
        chosen = in_own_column(rows)
        self._list_events(rows["label"].drop(chosen.index))
        return p.Choice(chosen, sure), []

    def _of_events(self, rows: pd.DataFrame, column: Candidate) -> tuple[p.Choice, list[str]]:
        """Leave a column that gives the stage in which each event fell."""
        what = f"the column {column.name!r} of {self._name}"
        remedy = "To take them as scores, name it in scores.column."
        if self.context.dedicated:
            return p.Choice(rows[:0]), [f"The rows in {what} are brief events. {remedy}"]
        pass_over(what, f"its rows are brief events, not epochs. {remedy}")
        return p.Choice(rows[:0]), []

    def _doubt(self, labels: pd.Series) -> None:
        warn(
            f"The rows {counted(labels)} of {self._name} are taken as sleep scores, though they "
            "could be notes or triggers. If they are, set scores.file to the scores, or "
            'staging.use = "always".'
        )

    def _shared(self, rows: pd.DataFrame, column: Candidate) -> tuple[p.Choice, list[str]]:
        """Choose the rows of a column of all kinds of events."""
        epochs = self._epochs
        dedicated = self.context.dedicated or column.rank == 0
        if self.timing.in_order:
            return p.Choice(rows if dedicated else rows[:0]), []
        choice = among_events(rows, epochs, self.context.recording.duration, dedicated)
        chosen = choice.rows
        if chosen.empty:
            self._list_the_rest(rows[_look_like_stages(rows) | _typed(rows)], chosen)
            return choice, []
        for line in rows.index[rows["onset"].isna() & (rows["kind"] <= Kind.WORD)]:
            raise self.sheet.table.error(line, "this score has no onset. Give it in seconds.")
        for line in chosen.index[rows.loc[chosen.index, "duration"] < 0]:
            raise self.sheet.table.error(line, "the duration is negative. Give it in seconds.")
        if chosen["kind"].min() == Kind.CODE and not dedicated and self.settings.codes == "auto":
            return p.Choice(rows[:0]), [
                f"The numbers {counted(chosen['label'])} under {column.name!r} in {self._name} "
                "come as epochs do. If they are sleep stages, set scores.codes."
            ]
        choice = choice if dedicated else lookalikes.without_blocks(choice, rows, epochs)
        if choice.rows.empty:
            return choice, [
                f"The rows {counted(chosen['label'])} of {self._name} take turns as a task's "
                "blocks do, and are not taken as sleep scores. If they are scores, set "
                f'scores.column = "{column.name}".'
            ]
        if not choice.sure:
            self._doubt(chosen["label"])
        self._list_the_rest(rows.drop(chosen.index), chosen)
        if chosen["duration"].isna().all():  # a stage that has no known name ends the one before
            odd = rows[rows["stage"].isna() & _look_like_stages(rows)]
            odd = odd[p.on_grid(odd["onset"].to_numpy(), chosen["onset"].to_numpy(), epochs[0])]
            odd = odd[~p.near(odd["onset"].to_numpy(), chosen["onset"].to_numpy())]
            chosen = p.joined(chosen, odd.assign(stage=UNSCORED, duration=np.nan))
        return p.Choice(chosen, choice.sure), []

    def _list_the_rest(self, rows: pd.DataFrame, chosen: pd.DataFrame) -> None:
        alike = _look_like_stages(rows)
        # A note or two are ordinary; a whole epoch or a plain stage that is left out is not.
        grave = alike & ((rows["kind"] == Kind.PLAIN) | (rows["duration"] >= p.LONG))
        grave |= alike & (rows["stage"].isna() | (rows["kind"] == Kind.WORD)) & (len(chosen) > 0)
        by_change = len(chosen) > 0 and chosen["duration"].isna().all()
        grave |= alike & (rows["stage"] == "W") & by_change
        in_a_gap = p.adjoining(rows, chosen) & ~p.overlapping(rows, chosen)
        grave |= (
            in_a_gap & rows["stage"].isna() & rows["duration"].isin(chosen["duration"].dropna())
        )
        if grave.any():
            warn(
                f"The rows {counted(rows.loc[grave, 'label'])} of {self._name} are not taken as "
                "sleep scores, since their labels are unknown or they do not lie as epochs do. If "
                "they are scores, give their stages in scores.labels, or a column `stage`."
            )
        listed = alike | _typed(rows) | self.context.lists_events
        self._list_events(rows.loc[~grave & listed, "label"])

    def _list_events(self, labels: pd.Series) -> None:
        used = [own for own in labels.unique() if is_bad_label(own) or "arousal" in own.lower()]
        if len(labels := labels[~labels.str.lower().isin(MISSING) & ~labels.isin(used)]):
            pass_over(
                f"as sleep scores, the rows {counted(labels)} of {self._name}",
                "they are other events.",
            )


def _is_a_score(event: str) -> bool:
    """Tell whether an event's label leaves its row to be an epoch's score."""
    if event.lower() in MISSING or meaning(event).kind <= Kind.WORD or event == "R":
        return True
    return bool(_A_SCORE.search(event)) and not is_known_event(event)


def _typed(rows: pd.DataFrame) -> pd.Series:
    return rows["label"].isin(list(filter(is_typed_code, rows["label"].unique())))


def _look_like_stages(rows: pd.DataFrame) -> pd.Series:
    unknown = rows.loc[rows["stage"].isna(), "label"].unique()
    named = (rows["kind"] <= Kind.WORD) | (
        (rows["kind"] == Kind.NOTE) & (rows["stage"] != UNSCORED)
    )
    return named | rows["label"].isin(list(filter(resembles_a_stage, unknown)))
