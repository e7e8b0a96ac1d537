"""Slow waves by Massimini's criteria, their travel over the scalp, and K-complexes."""

from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.sites import at_sites
from sleepbold.events import make_events, overlap_labels, stretches
from sleepbold.signals import bandpass, resample, vertex
from sleepbold.sleep.settings import SlowWaveSettings
from sleepbold.sleep.stages import stage_at
from sleepbold.types import Array

RATE = 100.0
BAND = (0.2, 4.0)
_REGIONS = (
    ("Fz", "F1", "F2", "AFz", "FCz"),
    ("C3", "C1", "C5", "FC3", "CP3"),
    ("C4", "C2", "C6", "FC4", "CP4"),
    ("Pz", "P1", "P2", "CPz", "POz"),
)
_NEGATIVE = (0.25, 1.25)  # seconds from the down- to the up-crossing
_POSITIVE = 2.0  # seconds within which the positive peak follows
_LEAST_SLOPE = 100.0  # µV/s, from trough to peak
_TRAVEL = 0.2  # seconds on either side of the trough in which other channels have theirs
_CALM = 3.0  # seconds on either side that a K-complex stands out from
_COUPLED = 1.205  # seconds between a trough and a spindle's peak: 1.2, to the nearest sample
_COLUMNS = ("start", "stop", "peak", "trough", "amplitude", "slope", "prominence")


@dataclass(frozen=True)
class SlowWaves:
    """One table with a row per wave, and one with a row for each channel that it reached."""

    merged: pd.DataFrame
    by_channel: pd.DataFrame


def detect_slow_waves(
    raw: mne.io.BaseRaw,
    hypnogram: pd.DataFrame | None = None,
    settings: SlowWaveSettings | None = None,
) -> SlowWaves:
    """Find slow and delta waves around Fz, C3, C4 and Pz, or else in every channel.

    Parameters are as for `detect_spindles`. The tables have the columns of the outputs
    ``desc-slowwaves`` and ``desc-channelSlowwaves``. The waves are always those by µV, whatever
    the settings' ``criterion``: see `detect_slow_oscillations` for the relative one.
    """
    settings = settings or SlowWaveSettings()
    good = good_eeg(raw)
    regions = [found for names in _REGIONS if (found := at_sites(raw, good, names))]
    tables = []
    for names in regions or [[name] for name in good]:
        wave = _slow(raw, names)
        times = np.arange(len(wave)) / RATE
        bad = np.any([is_bad(raw, times, name) for name in names], axis=0)
        tables.append(_waves(wave, bad, settings).assign(channel=names[0]))
    table = pd.concat(tables, ignore_index=True)
    table["stage"] = stage_at(hypnogram, table["peak"].to_numpy())
    if hypnogram is not None:
        table = table[table["stage"].isin(settings.stages)]
    # One wave seen in several regions is reported where it is largest.
    table = table.assign(
        wave=overlap_labels(table[["peak"]].to_numpy() + np.array([-_TRAVEL, _TRAVEL]))
    )
    table = table.sort_values("amplitude", ascending=False).drop_duplicates("wave")
    table = table.sort_values("start", ignore_index=True)

    k_complex = (table["stage"] == "N2") & (table["prominence"] >= 2) & (table["amplitude"] >= 75)
    merged = make_events(
        table["start"],
        table["stop"] - table["start"],
        _kinds(table, settings),
        **table[["channel", "stage", "amplitude", "trough", "slope", "peak"]].round(2),
        k_complex=k_complex.astype(int),
    )
    by_channel = _travel(raw, good, merged, settings)
    first = by_channel.sort_values("delay", kind="stable").drop_duplicates("wave").set_index("wave")
    merged["origin"] = first["channel"].reindex(merged.index)
    return SlowWaves(merged, by_channel.drop(columns="wave"))


def _slow(raw: mne.io.BaseRaw, names: list[str]) -> Array:
    mean = microvolts(raw, names).mean(axis=0)
    return bandpass(resample(mean, raw.info["sfreq"], RATE), RATE, *BAND, order=3)


def _waves(wave: Array, bad: Array, settings: SlowWaveSettings) -> pd.DataFrame:
    halves, rows = stretches(wave < 0), []
    calm = round(_CALM * RATE)
    for (down, up), (following, _) in pairwise(halves):
        if not _NEGATIVE[0] <= (up - down) / RATE <= _NEGATIVE[1]:
            continue
        trough = down + np.argmin(wave[down:up])
        if wave[trough] > -settings.trough / 2:
            continue
        stop = min(following, up + round(_POSITIVE * RATE))
        crest = up + np.argmax(wave[up:stop])
        size = wave[crest] - wave[trough]
        slope = size * RATE / (crest - trough)
        if size >= settings.peak_to_peak / 2 and slope >= _LEAST_SLOPE and not bad[down:stop].any():
            around = np.r_[wave[max(0, down - calm) : down], wave[stop : stop + calm]]
            prominence = size / (np.ptp(np.quantile(around, [0.025, 0.975])) + 1e-9)
            rows.append(
                (down / RATE, stop / RATE, trough / RATE, wave[trough], size, slope, prominence)
            )
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=float)


def _travel(
    raw: mne.io.BaseRaw, names: list[str], waves: pd.DataFrame, settings: SlowWaveSettings
) -> pd.DataFrame:
    """Return each channel's trough of each wave, with its delay after the earliest."""
    reach, tables = round(_TRAVEL * RATE), []
    centres = np.rint(waves["peak"].to_numpy() * RATE).astype(int)
    for name in names if len(waves) else ():
        wave = _slow(raw, [name])
        samples = (centres[:, None] + np.arange(-reach, reach + 1)).clip(1, len(wave) - 2)
        offset = wave[samples].argmin(axis=1)
        at = samples[np.arange(len(waves)), offset]
        reached = (offset % (2 * reach) != 0) & (wave[at] <= -settings.trough / 2)
        reached &= ~is_bad(raw, np.arange(len(wave)) / RATE, name)[at]
        own = {"channel": name, "trough": wave[at].astype(float), "peak": vertex(-wave, at) / RATE}
        tables.append(
            waves[["onset", "duration", "trial_type", "stage"]].assign(**own, wave=waves.index)[
                reached
            ]
        )
    columns = ["onset", "duration", "trial_type", "channel", "stage", "trough", "peak", "wave"]
    table = pd.concat(tables)[columns] if tables else waves.assign(wave=0)[columns]
    table["delay"] = table["peak"] - table.groupby("wave")["peak"].transform("min")
    table = table.sort_values(["onset", "delay"], ignore_index=True)
    return table.round({"trough": 2, "peak": 3, "delay": 3})


def measure_waves(
    raw: mne.io.BaseRaw, spans: Array, hypnogram: pd.DataFrame, settings: SlowWaveSettings
) -> pd.DataFrame:
    """Return the rows of waves that a person marked, measured at Fz or else the nearest site."""
    good = good_eeg(raw)
    name = (at_sites(raw, good, [site for region in _REGIONS for site in region]) or good)[0]
    wave, rows = _slow(raw, [name]), []
    for start, stop in np.rint(spans * RATE).astype(int):
        trough = start + np.argmin(wave[start : stop + 1])
        size = wave[trough : stop + 1].max() - wave[trough]
        rows.append((size, wave[trough], trough / RATE))
    table = pd.DataFrame(rows, columns=["amplitude", "trough", "peak"], dtype=float).round(2)
    stage = stage_at(hypnogram, table["peak"].to_numpy())
    return make_events(
        spans[:, 0],
        np.diff(spans)[:, 0],
        _kinds(table, settings),
        channel=name,
        stage=stage,
        **table,
        k_complex=0,
    )


def _kinds(table: pd.DataFrame, settings: SlowWaveSettings) -> Array:
    full = (table["trough"] <= -settings.trough) & (table["amplitude"] >= settings.peak_to_peak)
    return np.where(full, "slow_wave", "delta_wave")


def peak_times(spindles: pd.DataFrame) -> Array:
    """Return when each spindle peaks; its middle where the table does not say."""
    table = spindles.reindex(columns=["onset", "duration", "peak"]).astype(float)
    return table["peak"].fillna(table["onset"] + table["duration"].fillna(0) / 2).to_numpy()


def near_trough(times: Array, troughs: Array) -> Array:
    """Mark the ``times`` that lie within 1.2 s of one of the ``troughs``."""
    troughs = np.r_[-np.inf, np.sort(troughs), np.inf]
    after = np.searchsorted(troughs, times)
    return np.minimum(troughs[after] - times, times - troughs[after - 1]) <= _COUPLED


def is_coupled(spindles: pd.DataFrame, waves: pd.DataFrame) -> Array:
    """Return 1 for each spindle that peaks within 1.2 s of a wave's trough, else 0."""
    return near_trough(peak_times(spindles), waves["peak"].to_numpy(dtype=float)).astype(int)
