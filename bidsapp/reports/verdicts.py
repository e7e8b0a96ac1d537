"""The controls' verdicts, as the reports open with them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sleepbold.bidsapp.group.controls import controls_of
from sleepbold.bidsapp.reports.rendering import Row, records
from sleepbold.controls.words import in_words

_ORDER = ("failed", "undecided", "passed")
CONTROL_HEADINGS = {
    "lag_volumes": "Lag (volumes)",
    "spindle_recall": "Spindle recall",
    "spindle_amplitude": "Spindle amplitude kept",
    "slow_wave_amplitude": "Slow wave amplitude kept",
    "heartbeat_locking": "Locking to heartbeat",
    "volume_locking": "to volumes",
    "slice_locking": "to slices",
    "movement_crowding": "Crowding at movements",
    "sham_positives": "Sham positives",
    "detectable_thalamus": "Detectable in thalamus (%)",
    "detectable_hippocampus": "in hippocampus (%)",
}


@dataclass(frozen=True)
class RunVerdicts:
    """One run's controls."""

    sentences: list[tuple[str, str, str]]
    """Control, verdict and plain words; the failed ones first."""
    rows: dict[str, Row]

    @property
    def passed(self) -> list[str]:
        return self._having("passed")

    @property
    def failed(self) -> list[str]:
        return self._having("failed")

    @property
    def undecided(self) -> list[str]:
        return self._having("undecided")

    def _having(self, verdict: str) -> list[str]:
        return [words for _, own, words in self.sentences if own == verdict]

    @property
    def tally(self) -> str:
        """Such as ``1 failed, 6 passed``."""
        counts = Counter(verdict for _, verdict, _ in self.sentences)
        return ", ".join(f"{counts[verdict]} {verdict}" for verdict in _ORDER if counts[verdict])


def run_verdicts(table: pd.DataFrame | None) -> RunVerdicts | None:
    """Return None for a run with no controls."""
    if table is None or table.empty:
        return None
    sentences = sorted(in_words(table), key=lambda said: said[1] != "failed")
    return RunVerdicts(sentences, {row["control"]: row for row in records(table)})


def group_verdicts(root: Path, statuses: Iterable[Mapping[str, Any]]) -> dict[str, RunVerdicts]:
    """Return the controls of each run that has them."""
    tables = (found for status in statuses for found in controls_of(root, status))
    return {name: own for name, table in tables if (own := run_verdicts(table))}
