"""What the columns of a table of scores are called."""

import re
from typing import NamedTuple

from sleepbold.tables import Table

# ds003768's column: 30 s epochs, with 1, 2 and 3 for N1, N2 and N3.
DS003768_COLUMN = "30-sec_epoch_sleep_stage"
STAGE_COLUMNS = ("stage", "sleep_stage", "sleepstage", "hypnogram", "[hypnogram]", DS003768_COLUMN)
# These say what kind of event a row is, and the further ones may.
TYPE_COLUMNS = (
    "trial_type",
    "description",
    "annotation",
    "annotations",
    "label",
    "event",
    "event_type",
)
EVENT_COLUMNS = (*TYPE_COLUMNS, "value", "type", "class", "category", "name", "marker", "comment")
VOLUME_COLUMNS = ("num_scan", "scan", "volume", "volume_number")

_ROLES = {
    "onset": "onset onsets start starts begin beginning beginn from debut début",
    "end": "end ends stop offset to until ende fin",
    "duration": "duration durations dur length dauer durée duree",
}
_TIMES = {"time", "times", "timestamp", "datetime", "clock", "clocktime", "t", "zeit", "uhrzeit"}
_TIMES |= {"heure", "elapsed", "latency"}
_PER_SECOND = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
_PER_SECOND |= dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1000.0)
_PER_SECOND |= dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60)
_PER_SECOND |= dict.fromkeys(("h", "hr", "hour", "hours"), 1 / 3600)
_SAMPLES = {"sample", "samples", "latency"}
_FILLERS = {"epoch", "stage", "event", "recording", "in", "of", "the", "since", "relative", "date"}
_JOINED = re.compile(r"(start|end|stop|onset|beg)(time|zeit|sample|sec)")
_NUMBERED = r"(e|epochs?|epoche|[ée]poque|page)(_?(#|n|no|nr|num|number|index|idx|id)\.?)?"
_EPOCH = re.compile(rf"((start|first|begin|from|onset)_?(?=epo))?{_NUMBERED}")
_LAST_EPOCH = re.compile(rf"(end|stop|last|to)_?(?=epo){_NUMBERED}")
_A_STAGE = re.compile(r"stag(e|ing)|hypno|stadi|stade|schlafprofil|^(sleep_?)?state$|^sleep$")
_A_SCORE = re.compile(
    r"scor(e|es|ing)(\b|_|\d)|(scorer|rater|expert)_?\w|consensus|^(manual|human|visual|expert)$"
)
_NO_STAGE = {"confidence", "probability", "proba", "prob", "previous", "prev", "next", "name"}
_AUTOMATIC = re.compile(
    r"(\b|_)(ai|auto\w*|pred\w*|algo\w*|model|machine|yasa|u.?sleep|pops)(\b|_)"
)


class TimeColumn(NamedTuple):
    """A column of times, and what its name says of them."""

    name: str
    role: str
    """``onset``, ``end`` or ``duration``."""
    per_second: float | None
    in_samples: bool
    elapsed: bool


def _time_column(name: str) -> TimeColumn | None:
    if _EPOCH.fullmatch(name) or _LAST_EPOCH.fullmatch(name):
        return None
    plain = _JOINED.sub(r"\1 \2", re.sub(r"h+:mm(:ss)?(\.\w+)?", " ", name))
    words = {"begin" if word == "beg" else word for word in re.findall(r"[^\W_]+", plain)}
    words -= _FILLERS
    elapsed = bool({"elapsed"} & words) or "since" in name or "relative" in name
    roles = [role for role, own in _ROLES.items() if words & set(own.split())]
    units = words & {*_PER_SECOND, *_SAMPLES}
    rest = words - _TIMES - units - {word for own in _ROLES.values() for word in own.split()}
    if not words or rest or len(roles) > 1 or words <= {"s", "h", "min", "ms"}:
        return None
    per_second = next((_PER_SECOND[word] for word in sorted(words) if word in _PER_SECOND), None)
    return TimeColumn(name, (*roles, "onset")[0], per_second, bool(words & _SAMPLES), elapsed)


def time_columns(table: Table, role: str) -> list[TimeColumn]:
    """Return the columns of onsets, ends or durations: the plainest first, and samples last."""
    found = [own for own in map(_time_column, table.cells.columns) if own and own.role == role]
    return sorted(
        found,
        key=lambda own: (own.name != role, own.in_samples, own.per_second != 1, not own.elapsed),
    )


def epoch_column(table: Table) -> str | None:
    """Return the column of the epochs' numbers."""
    return next(filter(_EPOCH.fullmatch, table.cells.columns), None)


def last_epoch_column(table: Table) -> str | None:
    """Return the column that numbers the last epoch of each stretch."""
    return next(filter(_LAST_EPOCH.fullmatch, table.cells.columns), None)


def is_timing(name: str) -> bool:
    """Tell whether a column's name says that it holds times or counts."""
    numbered = _EPOCH.fullmatch(name) or _LAST_EPOCH.fullmatch(name)
    return bool(numbered or _time_column(name) or name in (*VOLUME_COLUMNS, "date"))


def names_stages(name: str) -> bool:
    """Tell whether a column's name says that it holds stages, as ``stage_hum`` does."""
    plain = not is_timing(name) and not _NO_STAGE & set(name.split("_"))
    return name in STAGE_COLUMNS or (plain and bool(_A_STAGE.search(name)))


def names_sleep_stages(name: str) -> bool:
    """Tell whether a column that `names_stages` is of sleep, unlike ``learning_stage``."""
    of_sleep = re.search(r"sleep.|hypno|schlaf|hum|manual|visual|expert|consensus|rater|scor", name)
    return name in STAGE_COLUMNS or bool(of_sleep)


def names_scores(name: str) -> bool:
    """Tell whether a column's name is like ``scoring1``, which a task's table may have too."""
    return bool(_A_SCORE.search(name)) and not _NO_STAGE & set(name.split("_"))


def names_a_program(name: str) -> bool:
    """Tell whether the name of a column or a scorer says that no person gave the stages."""
    return bool(_AUTOMATIC.search(name.lower()))


def is_known(name: str) -> bool:
    """Tell whether a header's cell is the name of a column that means something here."""
    return is_timing(name) or name in EVENT_COLUMNS or names_stages(name) or names_scores(name)
