"""Stretches that people, or their programs, marked bad."""

import re
from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.reading.channels import find_channels
from sleepbold.eeg.reading.pauses import is_pause_label, with_pauses
from sleepbold.errors import pass_over
from sleepbold.events import make_events, spans_of

ALL_CHANNELS = "all"
_BAD = re.compile(r"(^|/)\s*((?i:bad)(?![a-z])|BAD|(?i:bad(int|seg|epoch|data)))")
_ARTIFACT = re.compile(r"(?<![a-z])art[ie]fa[ck]t[se]?(?![a-z])", re.IGNORECASE)
# BrainVision Analyzer calls each heartbeat "Pulse Artifact".
_NOT_A_STRETCH = re.compile(
    r"pulse|gradient|scan|bcg|ballisto|sp ?o2|sao2|resp(?!onse)"
    r"|(?<![a-z])(no|free|e[ck]g)(?![a-z])",
    re.IGNORECASE,
)


def is_bad_label(label: str, labels: str | Sequence[str] = "auto") -> bool:
    """Tell whether a marker or an event is named as a bad stretch; see `EEGSettings.bad_labels`."""
    if isinstance(labels, str):
        named = _ARTIFACT.search(label) and not _NOT_A_STRETCH.search(label)
        return bool(named or _BAD.search(label))
    own = {part.strip().lower() for part in (label, *label.split("/"))}
    return any(name.strip().lower() in own for name in labels)


def bad_stretches(
    rows: pd.DataFrame, raw: mne.io.BaseRaw, where: str, labels: str | Sequence[str] = "auto"
) -> pd.DataFrame:
    """Return as events, with a ``channel``, the ``rows`` that mark bad stretches of ``raw``.

    The rows have an ``onset``, a ``duration``, a ``label`` and ``channels`` (none for all).
    ``where`` names their file.
    """
    bad = {name for name in set(rows["label"]) if is_bad_label(name, labels)}
    rows = rows[rows["label"].isin([name for name in bad if not is_pause_label(name)])]
    lasting = rows["duration"].to_numpy(dtype=float) > 1.5 / raw.info["sfreq"]
    if not lasting.all():
        points = rows.loc[~lasting, "label"]
        pass_over(
            f"{len(points)} marks named {', '.join(map(repr, points.unique()[:4]))} in {where}",
            "they have no length, so they mark no stretch as bad.",
        )
    found = []
    for row in rows[lasting].itertuples():
        own = [raw.ch_names[i] for i in find_channels(raw.ch_names, row.channels)]
        # Names that the recording lacks cannot narrow a mark down.
        found += [(row.onset, row.duration, name) for name in own or [ALL_CHANNELS]]
    onset, duration = np.reshape([row[:2] for row in found], (-1, 2)).T
    channel = pd.Series([row[2] for row in found], dtype=object)
    return make_events(onset, duration, "artifact", channel=channel)


def moved(events: pd.DataFrame, pauses: Sequence[tuple[float, float]], zero: float) -> pd.DataFrame:
    """Return events with the ``pauses`` put back, on a clock that starts at ``zero``."""
    start, stop = with_pauses(spans_of(events), pauses).T - zero
    return events.assign(onset=start, duration=stop - start, trial_type="artifact")


def marked_in_recording(raw: mne.io.BaseRaw, labels: str | Sequence[str] = "auto") -> pd.DataFrame:
    """Return the `bad_stretches` among a recording's own annotations, on its clock."""
    notes = raw.annotations
    rows = {
        "onset": notes.onset - raw.first_time,
        "duration": notes.duration,
        "label": list(notes.description),
        "channels": list(notes.ch_names),
    }
    return bad_stretches(pd.DataFrame(rows), raw, "the recording", labels)
