"""Settings for sleep scores and staging."""

from datetime import datetime, time
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from sleepbold.settings import Settings
from sleepbold.sleep.wave_settings import SlowWaveSettings as SlowWaveSettings


class ScoreSettings(Settings):
    """How to read sleep scores where the file does not say."""

    codes: Literal["auto", "aasm", "rk", "descending"] = "auto"
    """What numbers mean. `aasm`: 0 W, 1-3 N1-N3, 4 or 5 REM. `rk`: 0 W, 1-4, 5 REM, 6 and up
    unscored. `descending` (DREAMS): 5 W, 4 REM, 3 N1, 2 N2, 1 and 0 N3. `auto` stops where
    numbers are ambiguous."""
    origin: Literal["auto", "recording", "first_volume"] = "auto"
    """Time zero of the scores. `auto`: the recording's start for the EEG's events.tsv; the
    first volume for the BOLD's events.tsv and for `sourcedata/` tables and rows per volume. A
    `file` in seconds needs it set, unless its format says. Clock times need none."""
    file: str | None = None
    """Where the scores are, from the dataset's root, if not in events.tsv. `{subject}`,
    `{session}`, `{task}` and `{run}` stand for the labels."""
    epoch: PositiveFloat | Literal["volume"] | None = None
    """Seconds per row, or `volume`, for tables that give no durations."""
    scorer: str | None = None
    """Whose scores to use from a table with a `scorer` column. Unset: the majority's."""
    column: str | None = None
    """The column of stages. Unset: found by its name and its content, and never a program's."""
    sheet: str | None = None
    """The sheet of a workbook, if several hold scores and none is named after the run."""
    labels: dict[str, Literal["W", "N1", "N2", "N3", "R", "n/a"]] = Field(default={})
    """The stages of labels or codes of your own, as in `{ light = "N2", "7" = "W" }`."""
    first_epoch: Literal[0, 1] | None = None
    """The number of the epoch that starts at time zero. Unset: 0 if a row has it, else 1."""
    start: str | None = None
    """For scores in clock times: when the recording began, as `23:00:00` or
    `2020-01-01 23:00:00`, if its file does not say or is wrong. `with_scores`: when they begin."""
    rate: PositiveFloat | None = None
    """Counts per second, for scores whose times are not seconds: 1000 for milliseconds."""

    @field_validator("start", mode="before")
    @classmethod
    def _a_moment(cls, value: object) -> object:
        if isinstance(value, datetime | time):  # TOML has these, without quotes
            return value.isoformat()
        if isinstance(value, str) and value != "with_scores":
            try:
                (datetime if "-" in value else time).fromisoformat(value if ":" in value else "")
            except ValueError:
                raise ValueError("write 23:00:00, 2020-01-01 23:00:00 or with_scores") from None
        return value

    def __hash__(self) -> int:
        return hash(self.model_dump_json())  # pydantic's own fails on the dictionary of labels


class StagingSettings(Settings):
    """Automatic staging."""

    use: Literal["when_unscored", "always", "never"] = "when_unscored"
    """Whether runs are staged automatically."""
    method: Literal["auto", "yasa", "jain"] = "auto"
    """`jain` tells only N2 or N3 (written N2), W or N1 (written W) and R, from delta and alpha.
    `auto`: `jain` for intracranial recordings, else `yasa`."""
    delta_sd: PositiveFloat = 2.0
    """For `jain`: standard deviations above the lower mode of delta at which NREM begins."""
    channels: tuple[str, ...] = ()
    """EEG channels, whose probabilities are averaged. Empty: C4 and C3, or the nearest ones;
    for `jain`, all."""
    eog: str | None = None
    """An EOG channel to use as well. It helps with REM, if it is free of artifact."""
    emg: str | None = None
    """A chin EMG channel to use as well."""
