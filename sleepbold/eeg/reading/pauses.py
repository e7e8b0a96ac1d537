"""Where a recording was paused, or had a stretch cut out.

The recording's clock is the one that its own markers are on. In BrainVision and EEGLAB files it
stands still during a pause. In EDF+D, MFF and FIF files it runs on, over samples that are zero.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from sleepbold.types import Array

SKIP = "BAD_ACQ_SKIP"
"""MNE's label for samples that stand in for a pause."""
MISSING_SECONDS = "missing"
"""The key among an annotation's extras that gives a pause's length."""
_FILLED = re.compile(r"(.*/)?bad_acq_skip|bad interval/gap", re.IGNORECASE)
_SEAM = re.compile(r"new segment(/.*)?|(.*/)?((bad|edge) )?boundary|-99(\.0)?", re.IGNORECASE)


@dataclass(frozen=True)
class Pause:
    """Times are seconds on the recording's clock."""

    onset: float
    filled: float = 0.0
    """How long the zeros last that stand in for it."""
    missing: float | None = 0.0
    """How long it lasted beyond that; None if the file does not say."""

    @property
    def end(self) -> float:
        return self.onset + self.filled

    def __str__(self) -> str:
        length = "unknown length" if self.missing is None else f"{self.filled + self.missing:.6g} s"
        return f"at {self.onset:.6g} s ({length})"


def is_pause_label(label: str) -> bool:
    """Tell whether a marker stands for a pause or a cut."""
    return is_filled(label) or bool(_SEAM.fullmatch(label))


def is_filled(label: str) -> bool:
    """Tell whether a marker covers samples that stand in for a pause."""
    return bool(_FILLED.fullmatch(label))


def pauses_of(raw: mne.io.BaseRaw) -> list[Pause]:
    """Return the pauses within a recording, in order."""
    notes, sfreq = raw.annotations, raw.info["sfreq"]
    labels = {label for label in set(notes.description) if is_pause_label(label)}
    found: dict[int, Pause] = {}
    for row, label in enumerate(notes.description if labels else ()):
        if label not in labels:
            continue
        # EEGLAB puts a boundary between two samples.
        sample = int(np.ceil((notes.onset[row] - raw.first_time) * sfreq - 0.25))
        length = float(notes.duration[row])
        if is_filled(label):
            found[sample] = Pause(sample / sfreq, round(length * sfreq) / sfreq)
        elif 0 < sample < raw.n_times:
            stated = length if length > 1.5 / sfreq else None
            missing = notes.extras[row].get(MISSING_SECONDS, stated)
            if sample not in found or missing is not None:
                found[sample] = Pause(sample / sfreq, 0.0, missing)
    return [found[at] for at in sorted(found) if found[at].filled or found[at].missing != 0]


def describe_pauses(pauses: Sequence[Pause]) -> str:
    """Return the first few, for a message."""
    more = f" and {len(pauses) - 4} more times" if len(pauses) > 4 else ""
    return ", ".join(map(str, pauses[:4])) + more


def recorded_stretches(pauses: Sequence[Pause], duration: float) -> list[tuple[float, float]]:
    """Return the start and the end of each stretch that was recorded without a pause."""
    starts = np.maximum.accumulate([0.0, *(pause.end for pause in pauses)])
    stops = [*(pause.onset for pause in pauses), duration]
    return [(float(start), stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


def with_pauses(times: Array | float, pauses: Sequence[tuple[float, float]]) -> Array:
    """Add to ``times`` the pauses before them, given as onset and missing seconds."""
    onsets, lengths = np.reshape(pauses, (-1, 2)).T
    before = np.searchsorted(onsets, np.asarray(times) + 1e-6)
    return times + np.r_[0, np.cumsum(lengths)][before]


def without_pauses(times: Array | float, pauses: Sequence[tuple[float, float]]) -> Array:
    """Undo `with_pauses`. A time within a pause becomes its onset."""
    onsets, lengths = np.reshape(pauses, (-1, 2)).T
    began = onsets + np.cumsum(lengths) - lengths
    return times - np.clip(np.asarray(times)[..., None] - began, 0, lengths).sum(axis=-1)
