"""An overview of one run's EEG."""

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import welch

from sleepbold.eeg.channels import find_channels
from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE
from sleepbold.sleep.spectra import FREQUENCIES, spectrogram
from sleepbold.types import Array
from sleepbold.viz.style import BLUE, GREY, ORANGE, literal, new_figure

_LEVELS = ("N3", "N2", "N1", "R", "W")
_CLASSES = ((FAST_SPINDLE, "fast", ORANGE), (SLOW_SPINDLE, "slow", BLUE))


def shown_channel(raw: mne.io.BaseRaw) -> str:
    """Return the channel that stands for a recording."""
    good = good_eeg(raw)
    return good[(find_channels(good, ("Pz", "C3", "Cz")) or [0])[0]]


def plot_overview(
    before: mne.io.BaseRaw,
    start: float,
    clean: mne.io.BaseRaw,
    hypnogram: pd.DataFrame,
    spindles: pd.DataFrame,
) -> Figure:
    """Show stages and spindles, the spectrum before and after cleaning, and a typical spindle.

    ``start`` is the time in ``before`` at which ``clean`` begins.
    """
    name = shown_channel(clean)
    figure = new_figure(7.2)
    axes = figure.subplot_mosaic("HHHHH;GGGGG;SSTTT", height_ratios=(2, 1.6, 3))
    _hypnogram(axes["H"], hypnogram, spindles)
    _spectrogram(axes["G"], clean, name)
    axes["H"].sharex(axes["G"])

    seconds = min(120.0, clean.times[-1])
    for raw, offset, label, colour in (
        (before, start, "recorded", GREY),
        (clean, 0, "clean", BLUE),
    ):
        sfreq = raw.info["sfreq"]
        data = microvolts(raw, [name], round(offset * sfreq), round((offset + seconds) * sfreq))[0]
        frequency, power = welch(data, sfreq, nperseg=min(len(data), round(4 * sfreq)))
        shown = (frequency >= 0.5) & (frequency <= 40)
        axes["S"].semilogy(frequency[shown], power[shown] + 1e-6, color=colour, label=label, lw=1)
    axes["S"].set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    axes["S"].set_title(f"{literal(name)}, first {seconds:.0f} s", loc="left")
    axes["S"].legend(frameon=False)
    _example(axes["T"], clean, name, spindles)
    return figure


def _hypnogram(axes: Axes, hypnogram: pd.DataFrame, spindles: pd.DataFrame) -> None:
    level = hypnogram["stage"].map({stage: row for row, stage in enumerate(_LEVELS)})
    edges: Array = np.append(hypnogram["onset"], hypnogram["duration"].sum()) / 60
    axes.stairs(level.to_numpy(dtype=float), edges, baseline=None, color="black", lw=1.5)
    for row, (kind, _, colour) in enumerate(_CLASSES, start=1):
        onset = spindles.loc[spindles["trial_type"] == kind, "onset"] / 60
        axes.vlines(onset, -row - 0.35, -row + 0.35, color=colour, lw=1)
    labels = [f"{label} spindles" for _, label, _ in reversed(_CLASSES)]
    axes.set_yticks(range(-2, len(_LEVELS)), [*labels, *_LEVELS])
    axes.set(xlim=(0, edges[-1]), ylim=(-2.6, 4.5))


def _spectrogram(axes: Axes, clean: mne.io.BaseRaw, name: str) -> None:
    _, power = spectrogram(clean, name)
    decibels = 10 * np.log10(power.T + 1e-6)
    low, high = np.quantile(np.nan_to_num(decibels), [0.1, 0.99])
    extent = (0, clean.times[-1] / 60, FREQUENCIES[0], FREQUENCIES[-1])
    picture = axes.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high
    )
    axes.set(xlabel="Time (min)", ylabel=f"{literal(name)} (Hz)")
    axes.figure.colorbar(picture, axes.inset_axes((1.01, 0, 0.012, 1)), label="dB re µV²/Hz")


def _example(axes: Axes, clean: mne.io.BaseRaw, name: str, spindles: pd.DataFrame) -> None:
    middle, title = clean.times[-1] / 2, "the middle of the run"
    if len(spindles):
        typical = spindles.sort_values("confidence").iloc[len(spindles) // 2]
        name, middle = typical["channel"], typical["onset"] + typical["duration"] / 2
        title = "around the spindle of median confidence"
    shown = np.flatnonzero(np.abs(clean.times - middle) < 4)
    trace = microvolts(clean, [name], shown[0], shown[-1] + 1)[0]
    axes.plot(clean.times[shown], trace, color="black", lw=0.7)
    for kind, _, colour in _CLASSES:
        near = (spindles["trial_type"] == kind) & ((spindles["onset"] - middle).abs() < 7)
        for onset, duration in spindles.loc[near, ["onset", "duration"]].to_numpy():
            axes.axvspan(onset, onset + duration, color=colour, alpha=0.2, lw=0)
    axes.set(xlim=clean.times[shown[[0, -1]]], xlabel="Time (s)", ylabel="Clean EEG (µV)")
    axes.set_title(f"{literal(name)}, {title}", loc="left")
