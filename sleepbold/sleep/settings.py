"""Settings for reading sleep scores."""

from typing import Literal

from pydantic import PositiveFloat

from sleepbold.settings import Settings


class ScoreSettings(Settings):
    """How to read sleep scores where the file does not say."""

    codes: Literal["auto", "aasm", "rk", "descending"] = "auto"
    """What numbers mean. `aasm`: 0 W, 1-3 N1-N3, 4 or 5 REM. `rk`: 0 W, 1-4, 5 REM, 6 and up
    unscored. `descending` (DREAMS): 5 W, 4 REM, 3 N1, 2 N2, 1 and 0 N3. `auto` stops where
    numbers are ambiguous."""
    origin: Literal["auto", "recording", "first_volume"] = "auto"
    """Time zero of the scores. `auto`: the recording's start for the EEG's events.tsv; the
    first volume for the BOLD's events.tsv and for `sourcedata/` tables."""
    epoch: PositiveFloat | None = None
    """Seconds per row, for tables that give no durations."""
