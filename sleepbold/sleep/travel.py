"""How slow waves travel over the scalp, on average.

The delays of single troughs do not average to this. Most detected waves are small, and their
troughs are set by the background; and each wave's delays count from another channel. So the
largest waves are averaged first, and each channel's mean is timed by its whole shape.
"""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.signals import bandpass, resample, vertex
from sleepbold.sleep.slow_waves import BAND, RATE
from sleepbold.types import Array

_LARGEST = 0.25  # of the waves
_FEWEST, _MOST = 5, 400  # waves averaged
_AROUND, _FARTHEST = 100, 25  # samples: read on either side of the trough, and the longest lag
_REACHED = 0.3  # of the deepest channel's mean trough
_DRAWS = 100
_COLUMNS = ("channel", "delay", "standard_error", "trough", "n_waves")


def mean_travel(runs: Sequence[tuple[mne.io.BaseRaw, pd.DataFrame]]) -> pd.DataFrame:
    """Return ``channel delay standard_error trough n_waves``, from recordings and their waves.

    ``delay`` is in seconds after the earliest channel, and its error is from resampling the waves.
    Channels that the mean wave does not reach have no row.
    """
    sizes = np.concatenate([waves["amplitude"].to_numpy(dtype=float) for _, waves in runs])
    if len(sizes) < _FEWEST:
        return pd.DataFrame(columns=_COLUMNS)
    least = np.sort(sizes)[-int(np.clip(_LARGEST * len(sizes), _FEWEST, _MOST))]
    names = list(dict.fromkeys(name for raw, _ in runs for name in good_eeg(raw)))
    epochs = np.concatenate(
        [_epochs(raw, names, waves.loc[waves["amplitude"] >= least, "peak"]) for raw, waves in runs]
    )
    seen = np.isfinite(epochs[..., 0])
    epochs = np.nan_to_num(epochs)
    counts = seen.sum(axis=0)
    mean = epochs.sum(axis=0) / counts.clip(1)[:, None]
    trough = mean[:, _AROUND - _FARTHEST : _AROUND + _FARTHEST].min(axis=1) * (counts >= _FEWEST)
    if not (reached := trough < _REACHED * min(trough.min(), 0)).any():
        return pd.DataFrame(columns=_COLUMNS)
    lags, epochs = _lags(mean[reached]), epochs[:, reached]
    draws = np.random.default_rng(0).integers(len(epochs), size=(_DRAWS, len(epochs)))
    error = np.std([_lags(epochs[draw].mean(axis=0)) for draw in draws], axis=0)
    values = (np.array(names)[reached], lags - lags.min(), error, trough[reached], counts[reached])
    table = pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))
    return table.round({"delay": 4, "standard_error": 4, "trough": 2})


def _epochs(raw: mne.io.BaseRaw, names: Sequence[str], troughs: pd.Series) -> Array:
    """Return µV in the shape (waves, channels, samples); NaN for a bad channel or stretch."""
    epochs = np.full((len(troughs), len(names), 2 * _AROUND + 1), np.nan)
    around = np.rint(troughs.to_numpy(dtype=float) * RATE).astype(int)[:, None]
    around = around + np.arange(-_AROUND, _AROUND + 1)
    good = good_eeg(raw) if len(troughs) else []
    for name, samples in zip(good, microvolts(raw, good) if good else (), strict=True):
        wave = bandpass(resample(samples, raw.info["sfreq"], RATE), RATE, *BAND, order=3)
        at = around.clip(0, len(wave) - 1)
        whole = ~is_bad(raw, np.arange(len(wave)) / RATE, name)[at].any(axis=1)
        epochs[whole, names.index(name)] = wave[at[whole]]
    return epochs


def _lags(means: Array) -> Array:
    """Return the seconds by which each channel's wave follows the mean of all."""
    common = means.mean(axis=0)[_FARTHEST:-_FARTHEST]
    matches = (np.correlate(mean, common) for mean in means)
    best = [vertex(match, np.array([1 + match[1:-1].argmax()])) for match in matches]
    return np.concatenate(best) / RATE
