"""Times of day and dates as scoring programs write them, and their place in a recording."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from sleepbold.errors import BadDataError, warn
from sleepbold.types import Array

DAY = 86400
_DATE = r"(?P<a>\d{1,4})(?P<mark>[./-])(?P<b>\d{1,2})(?P=mark)(?P<c>\d{1,4})"
_TIME = (
    r"(?P<h>\d{1,3})(?P<colon>[:.])(?P<m>[0-5]\d)"
    r"(?:(?P=colon)(?P<s>[0-5]\d)(?:[.,:](?P<part>\d{1,9}))?)?"
)
# A zone is dropped: recordings keep the time on the wall, which MNE and YASA label as UTC.
_MOMENT = re.compile(
    rf"(?:{_DATE}(?:,? +|T|-| - ))?{_TIME}(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = re.compile(rf"^(\d\d?)[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}})", re.IGNORECASE)
# What EDF, MNE and mne-bids write in place of a date; BIDS asks for a year up to 1925.
_NO_DATES = (date(1985, 1, 1), date(1970, 1, 1), date(2000, 1, 1))
_LAST_ANONYMOUS_YEAR = 1925


@dataclass(frozen=True)
class Moment:
    """A time of day, perhaps with a date."""

    seconds: float
    """Since midnight."""
    dates: tuple[date | None, date | None] = (None, None)
    """Read with the day first, and with the month first; None where that is no date."""
    twelve_hours: bool = False
    """Whether it says AM or PM."""

    @classmethod
    def of(cls, when: datetime) -> "Moment":
        """Return a date and time, whatever its zone."""
        seconds = 3600 * when.hour + 60 * when.minute + when.second + when.microsecond / 1e6
        return cls(seconds, (when.date(), when.date()))

    @property
    def is_blank(self) -> bool:
        """Tell whether it is what programs write when they do not know."""
        return self.seconds == 0 and any(day in _NO_DATES[:2] for day in self.dates)

    def __str__(self) -> str:
        day, whole = self.dates[0] or self.dates[1], int(self.seconds)
        clock = f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
        return f"{day} {clock}" if day else clock


def parse_moment(text: str) -> Moment | None:
    """Read ``23:00:30``, ``11:00:30.5 PM``, ``01.02.2020 23.00.30,000`` or an ISO date and time."""
    found = _MOMENT.fullmatch(_NAMED_MONTH.sub(_iso_date, " ".join(text.split())))
    if not found or not (found["s"] or found["half"] or found["a"]):
        return None  # 12:30 may be hours and minutes, or minutes and seconds
    hours = int(found["h"])
    if found["half"]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(found["m"]) + float(f"{found['s'] or 0}.{found['part'] or 0}")
    dates = _dates(found["a"], found["b"], found["c"], found["mark"]) if found["a"] else None
    return Moment(seconds, dates or (None, None), bool(found["half"]))


def _iso_date(found: re.Match[str]) -> str:
    """Rewrite ``13-Jan-2020``, as MATLAB and spreadsheets give it."""
    return f"{found[3]}-{_MONTHS.index(found[2].casefold()) + 1}-{found[1]}"


def _dates(first: str, second: str, third: str, mark: str) -> tuple[date | None, date | None]:
    a, b, c = int(first), int(second), int(third)
    if len(first) == 4:
        return _date(a, b, c), _date(a, b, c)
    year = c if len(third) > 2 else c + (1900 if c >= 85 else 2000)  # EDF's rule
    return _date(year, b, a), _date(year, b, a) if mark == "." else _date(year, a, b)


def _date(year: int, month: int, day: int) -> date | None:
    with suppress(ValueError):
        return date(year, month, day)
    return None


def since_first(moments: Sequence[Moment]) -> Array:
    """Return each moment's seconds after the first. Without dates, none is 12 h from the last."""
    seconds = np.array([moment.seconds for moment in moments])
    readings = []
    for days in zip(*(moment.dates for moment in moments), strict=True):
        if all(days):
            readings.append(seconds + DAY * np.array([day.toordinal() for day in days]))
    if readings:
        times = min(readings, key=np.ptp)
        # A spreadsheet's column of one date stays the same past midnight.
        if np.ptp(times - seconds) > 0:
            return times - times[0]
    back = -np.diff(seconds)
    if np.any(np.abs(back - DAY / 2) < 600) and seconds.min() >= 3600 and seconds.max() < 13 * 3600:
        raise BadDataError("its clock goes from 12 to 1 with no AM or PM. Export 24-hour times.")
    return np.unwrap(seconds, period=DAY) - seconds[0]


def seconds_into(start: Moment, moment: Moment, span: Array, duration: float | None) -> float:
    """Return how long after a recording's ``start`` the ``moment`` comes.

    ``span`` is the first and the last time of the scores, from that moment. Where a date is
    missing or anonymous, the day is the one on which they overlap the recording most.
    """
    within_day = (moment.seconds - start.seconds) % DAY
    own, theirs = start.dates[0], [day for day in moment.dates if day]
    anonymous = any(
        day in _NO_DATES or day.year <= _LAST_ANONYMOUS_YEAR for day in filter(None, (own, *theirs))
    )
    dated = [(day - own).days * DAY + moment.seconds - start.seconds for day in theirs if own]
    offsets = dated if dated and not anonymous else [within_day + n * DAY for n in (-1, 0, 1)]

    def misfit(offset: float) -> tuple[float, float]:
        overlap = min(offset + span[1], duration or 0) - max(offset + span[0], 0)
        return -round(max(overlap, 0)), abs(offset + span[0])

    best = min(offsets, key=misfit)
    if dated and min(abs(best - offset) for offset in dated) > 1:
        warn(
            f"The scores are dated {theirs[0]} and the recording {own}. One of those is anonymous, "
            "so only the time of day counts."
        )
    return best
