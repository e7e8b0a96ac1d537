"""Spectra of 4 s windows every 2 s, and their means per stage."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from scipy import fft

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.signals import resample
from sleepbold.sleep.stages import STAGES, stage_at
from sleepbold.types import Array

BANDS = {
    "delta": (0.5, 4),
    "theta": (4, 8),
    "alpha": (8, 11),
    "sigma": (11, 16),
    "beta": (16, 25.25),
}
"""Hz, from the first up to but without the second."""
FREQUENCIES = np.arange(0.5, 25.25, 0.25)
_RATE, _WINDOW, _STEP = 100.0, 400, 200


def spectrogram(raw: mne.io.BaseRaw, name: str) -> tuple[Array, Array]:
    """Return the windows' onsets, and µV²/Hz at `FREQUENCIES`; NaN for windows that are bad."""
    signal = resample(microvolts(raw, [name])[0], raw.info["sfreq"], _RATE)
    windows, bad = (
        np.lib.stride_tricks.sliding_window_view(x, _WINDOW)[::_STEP]
        for x in (signal, is_bad(raw, np.arange(len(signal)) / _RATE, name))
    )
    taper = np.hanning(_WINDOW + 1)[:-1]
    spectra = fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * taper)
    power = np.abs(spectra[:, 2 : 2 + len(FREQUENCIES)]) ** 2 * 2 / (_RATE * np.sum(taper**2))
    power[bad.any(axis=1)] = np.nan
    return np.arange(len(power)) * _STEP / _RATE, power


def stage_spectra(raw: mne.io.BaseRaw, hypnogram: pd.DataFrame) -> pd.DataFrame:
    """Return ``stage channel frequency power windows``: means over the windows within a stage."""
    tables = [pd.DataFrame(columns=["stage", "channel", "frequency", "power", "windows"])]
    for name in good_eeg(raw):
        onsets, power = spectrogram(raw, name)
        first, last = (stage_at(hypnogram, onsets + at) for at in (0.01, _WINDOW / _RATE - 0.01))
        for stage in STAGES:
            if (chosen := (first == stage) & (last == stage) & ~np.isnan(power[:, 0])).any():
                mean = {"frequency": FREQUENCIES, "power": power[chosen].mean(axis=0)}
                tables.append(
                    pd.DataFrame({"stage": stage, "channel": name, **mean, "windows": chosen.sum()})
                )
    return pd.concat(tables[1:] or tables, ignore_index=True)


def pool_spectra(runs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Average several runs' `stage_spectra` by their windows."""
    table = pd.concat([run for run in runs if len(run)] or runs[:1])
    table["power"] = table["power"] * table["windows"]
    table = table.groupby(["stage", "channel", "frequency"], sort=False, as_index=False).sum()
    return table.assign(power=table["power"] / table["windows"])


def band_power(spectra: pd.DataFrame) -> pd.DataFrame:
    """Return each band's ``power`` (µV²), ``relative`` to all bands, and ``over_N3``."""
    edges = [0.5, *(high for _, high in BANDS.values())]
    band = pd.cut(spectra["frequency"].astype(float), edges, right=False, labels=list(BANDS))
    table = spectra.assign(band=band.astype(str), power=spectra["power"].astype(float) * 0.25)
    table = table.groupby(["stage", "channel", "band"], sort=False, as_index=False)["power"].sum()
    table["relative"] = table["power"] / table.groupby(["stage", "channel"])["power"].transform(
        "sum"
    )
    deep = table["power"].where(table["stage"] == "N3")
    return table.assign(
        over_N3=table["power"] / deep.groupby([table["channel"], table["band"]]).transform("max")
    )
