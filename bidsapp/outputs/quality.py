"""Each run's figures of quality, and which of them stand out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sleepbold.eeg.quality.residuals import WORST_BEAT, WORST_SLICE, WORST_TIME
from sleepbold.preprocess.spatial import GOOD_DIRECT_OFFSET, GOOD_OVERLAP
from sleepbold.signals import robust_sd

FIGURES = {
    "slice_residual": ("Slice residual (dB)", -np.inf, WORST_SLICE, 0.5),
    "beat_residual": ("Beat residual", 0, WORST_BEAT, 0.04),
    "bad_percent": ("Bad EEG (%)", 0, 100 * WORST_TIME, 2),
    "bad_channels": ("Bad channels", 0, np.inf, 1),
    "heart_rate": ("Heart rate (/min)", 35, 110, 6),
    "spindle_density": ("Spindles (/min)", 0.2, 15, 1),
    "mean_motion": ("Mean motion (mm)", 0, 0.5, 0.04),
    "censored_percent": ("Censored (%)", 0, 20, 2),
    "overlap": ("Registration", GOOD_OVERLAP, 1, 0.015),
    "offset": ("Misfit (mm)", 0, GOOD_DIRECT_OFFSET, 0.3),
    "failed_controls": ("Failed controls", 0, 0, 1),
}
"""Each one's heading, the range that is usual, and the least spread worth telling from."""
_OUTLYING = 3.5


def run_quality(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, float | None]:
    """Return `FIGURES` from a run's sidecars, by kind of output; None for what it lacks."""
    clean, design, beats = (sidecars.get(kind, {}) for kind in ("clean", "design", "heartbeats"))
    eeg = clean.get("Quality", {})
    values = (
        eeg.get("SliceResidual"),
        eeg.get("BeatResidual"),
        100 * eeg["BadShare"] if eeg else None,
        len(clean["BadChannels"]) if clean else None,
        60 * beats["Count"] / clean["RecordingDuration"] if beats.get("Count") else None,
        sidecars.get("spindles", {}).get("PerMinute"),
        design.get("MeanDisplacement"),
        100 * design["CensoredVolumes"] / design["Volumes"] if design else None,
        sidecars.get("preprocessed", {}).get("Registration", {}).get("Overlap"),
        sidecars.get("preprocessed", {}).get("Registration", {}).get("Offset"),
        len(sidecars["controls"]["Failed"]) if "controls" in sidecars else None,
    )
    return {name: value and round(value, 3) for name, value in zip(FIGURES, values, strict=True)}


def quality_table(statuses: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a row per run; ``outliers`` names its unusual figures."""
    runs = {name: run["Quality"] for status in statuses for name, run in status["Runs"].items()}
    table = pd.DataFrame(list(runs.values()), columns=list(FIGURES), dtype=float)
    odd = pd.DataFrame(index=table.index)
    for name, (_, low, high, least) in FIGURES.items():
        values = table[name].dropna()
        far = len(values) >= 5 and (values - values.median()).abs() > _OUTLYING * max(
            least, float(robust_sd(values.to_numpy()))
        )
        odd[name] = (~values.between(low, high) | far).reindex(table.index, fill_value=False)
    outliers = [",".join(row.index[row.to_numpy(dtype=bool)]) or None for _, row in odd.iterrows()]
    return table.assign(run=list(runs), outliers=outliers)[["run", *FIGURES, "outliers"]]
