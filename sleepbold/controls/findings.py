"""What a control finds, and the table of a run's findings."""

from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from sleepbold.errors import collect_notes, warn

Verdict = Literal["passed", "failed", "undecided"]
_UNITS = {
    "lag_volumes": "Volumes by which a movement comes later in the EEG than in the BOLD",
    "spindle_recall": "The share found of added spindles like the person's own; also by stage "
    "(`_N2`), and by size (`_20to30uV`)",
    "spindle_amplitude": "The share of the added spindles' amplitude that the cleaning keeps",
    "slow_wave_amplitude": "The same for added slow waves",
    "heartbeat_locking": "Resultant length of the spindles' peaks over the heart's cycle",
    "volume_locking": "The same over the volume's cycle",
    "slice_locking": "How far the spindles' waves keep one phase to the scanner's, from 0 to 1",
    "movement_crowding": "The share of spindles near head movements, beyond chance",
    "sham_positives": "The share of voxels at p < 0.05 for spindles shifted in time",
    "detectable_thalamus": "The response that would reach p < 0.05 four times in five, in per "
    "cent signal change for a sustained spindle",
    "detectable_hippocampus": "The same for the hippocampus",
}


@dataclass(frozen=True)
class Finding:
    """One row of the table. ``low`` and ``high`` bound the value's 95% interval."""

    control: str
    value: float
    low: float
    high: float
    verdict: Verdict
    note: str
    """What was found, in plain words, with the remedy or the reason."""


def undecided(control: str, why: str) -> Finding:
    """Return the finding of a control that has no value."""
    return Finding(control, np.nan, np.nan, np.nan, "undecided", why)


def attempt(controls: Iterable[str], check: Callable[[], list[Finding]]) -> list[Finding]:
    """Return what ``check`` finds. If it breaks, its ``controls`` are undecided and say why.

    Its notes are dropped: they repeat those of the analysis that it goes through again.
    """
    try:
        with collect_notes():
            return check()
    except Exception as error:  # a control must never cost a run its results
        why = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        return [undecided(name, f"This could not be computed: {why}.") for name in controls]


def controls_table(findings: Iterable[Finding]) -> pd.DataFrame:
    """Return ``control value low high verdict note``, in the order in which reports show them."""
    order = list(_UNITS)

    def place(finding: Finding) -> int:
        return next(at for at, name in enumerate(order) if finding.control.startswith(name))

    rows = [astuple(finding) for finding in sorted(findings, key=place)]
    table = pd.DataFrame(rows, columns=[field.name for field in fields(Finding)])
    return table.round(3)


def describe_controls(table: pd.DataFrame) -> dict[str, Any]:
    """Return the table's sidecar."""
    return {
        "control": {"Description": "What is checked", "Levels": _UNITS},
        "value": {"Description": "Shares and ratios are not in per cent"},
        "low": {"Description": "The lower end of the 95% interval; of the lags that fit"},
        "high": {"Description": "The upper end"},
        "verdict": {"Description": "`passed`, `failed`, or `undecided`"},
        "note": {"Description": "The finding in words, with the remedy or the reason"},
        "Failed": table.loc[table["verdict"] == "failed", "control"].tolist(),
        "Computed": table.loc[table["value"].notna(), "control"].tolist(),
    }


def warn_of_failures(table: pd.DataFrame) -> None:
    """Give a note for each control that failed."""
    for row in table[table["verdict"] == "failed"].itertuples():
        warn(f"The control {row.control} failed. {row.note}")
