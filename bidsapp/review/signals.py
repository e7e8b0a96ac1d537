"""The part of a recording that is in view, reduced to what its pixels can show."""

import base64
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy.signal import welch

from sleepbold.eeg.io import microvolts
from sleepbold.signals import bandpass
from sleepbold.types import Array


class View(BaseModel):
    """What the page asks to see."""

    model_config = ConfigDict(allow_inf_nan=False)
    start: float = Field(ge=0, le=1e6)
    seconds: float = Field(gt=0, le=300)
    pixels: int = Field(ge=10, le=4000)
    channels: list[str] = Field(max_length=300)
    low: float = Field(default=0, ge=0, le=100)
    high: float = Field(default=0, ge=0, le=125)
    reference: list[str] = Field(default=[], max_length=1024)
    raw: bool = False
    others: list[str] = Field(default=[], max_length=16)
    """Runs whose first channel in view is shown too."""


def read_view(
    raw: mne.io.BaseRaw,
    view: View,
    names: Sequence[str],
    reference: Sequence[str],
    offset: float = 0.0,
) -> Array:
    """Return the µV in view, filtered, with the EEG against ``reference``."""
    sfreq = raw.info["sfreq"]
    first, last = (
        min(raw.n_times, round((offset + view.start + at) * sfreq)) for at in (0, view.seconds)
    )
    before, first = min(0, last) - min(0, first), max(0, first)  # the EEG may begin after the scan
    if last - first < 2 or not names:
        return np.empty((len(names), 0), dtype=np.float32)
    margin = round(sfreq * (min(5, 1.5 / view.low) if view.low else 0.5))
    start, stop = max(0, first - margin), min(raw.n_times, last + margin)
    read = list(dict.fromkeys([*names, *reference]))
    data = microvolts(raw, read, start, stop).astype(np.float32)
    shown = data[[read.index(name) for name in names]]
    if reference:
        is_eeg = np.array(raw.get_channel_types(list(names))) == "eeg"
        shown[is_eeg] -= data[[read.index(name) for name in reference]].mean(axis=0)
    if view.low or view.high:
        shown = bandpass(shown, sfreq, view.low, view.high)
    shown = shown[:, first - start : last - start]
    return np.pad(shown - shown.mean(axis=1, keepdims=True), [(0, 0), (before, 0)])


def packed(values: Array, sfreq: float, view: View) -> dict[str, Any]:
    """Return a trace as base64 floats: its samples, or each pixel's least and greatest."""
    seconds, size = len(values) / sfreq, sfreq * view.seconds / view.pixels
    if size > 2 and len(values):
        edges = np.arange(0, len(values), size).astype(int)
        values = np.column_stack(
            [np.minimum.reduceat(values, edges), np.maximum.reduceat(values, edges)]
        )
    return {"seconds": seconds, "values": base64.b64encode(values.astype("<f4").tobytes()).decode()}


def spectrum(values: Array, sfreq: float) -> dict[str, list[float]]:
    """Return ``hertz`` and ``decibels`` (re µV²/Hz) up to 40 Hz."""
    if not len(values):
        return {"hertz": [], "decibels": []}
    hertz, power = welch(values.astype(float), sfreq, nperseg=min(len(values), round(2 * sfreq)))
    shown = (hertz > 0) & (hertz <= 40)
    return {
        "hertz": hertz[shown].tolist(),
        "decibels": (10 * np.log10(power[shown] + 1e-6)).round(1).tolist(),
    }
