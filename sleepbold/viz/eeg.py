"""One run's EEG: its cleaning, its alignment with the BOLD, and its sleep."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import welch

from sleepbold.eeg.io import microvolts
from sleepbold.eeg.reading.downsample import RATE
from sleepbold.eeg.reading.pauses import without_pauses
from sleepbold.eeg.reading.sites import shown_channel
from sleepbold.signals import bandpass
from sleepbold.sleep.spectra import FREQUENCIES, spectrogram
from sleepbold.types import Array
from sleepbold.viz.style import BLUE, CLASSES, GREY, ORANGE, literal, new_figure

_LEVELS = ("N3", "N2", "N1", "R", "W")
_STEPS = (("Recorded", GREY), ("Without the gradient", ORANGE), ("Without the pulse", BLUE))


def plot_cleaning(
    source: mne.io.BaseRaw,
    start: float,
    name: str,
    example: Array,
    beats: Array,
    first: float = 0.0,
) -> Figure:
    """Show a channel's trace, spectrum and mean heartbeat at each step, and the heart rate.

    ``example`` is as in `CleanEEG`, and begins ``start`` seconds into ``source``, which is the
    second ``first`` of the run.
    """
    seconds, sfreq = example.shape[1] / RATE, source.info["sfreq"]
    recorded = microvolts(source, [name], round(start * sfreq), round((start + seconds) * sfreq))[0]
    steps = [(recorded, sfreq), *((bandpass(row, RATE, 0.3, 45), RATE) for row in example)]
    figure = new_figure(7)
    axes = figure.subplot_mosaic("000;111;222;SBH", height_ratios=(1, 1, 1, 2.3))
    own = beats - first
    locked = np.rint(own[(own > 0.2) & (own < seconds - 1)] * RATE).astype(int)
    for row, ((values, rate), (label, colour)) in enumerate(zip(steps, _STEPS, strict=True)):
        shown = np.arange(round((seconds / 2 - 4) * rate), round((seconds / 2 + 4) * rate))
        panel = axes[str(row)]
        panel.plot(first + shown / rate, values[shown] - values[shown].mean(), color=colour, lw=0.6)
        panel.set(ylabel="µV", xlim=first + shown[[0, -1]] / rate)
        panel.set_title(f"{literal(name)}: {label.lower()}", loc="left", fontsize=10)
        panel.tick_params(labelbottom=row == 2)
        frequency, power = welch(values, rate, nperseg=min(len(values), round(4 * rate)))
        band = (frequency >= 0.5) & (frequency <= 40)
        axes["S"].semilogy(frequency[band], power[band] + 1e-6, color=colour, label=label, lw=1)
        if row and len(locked):
            lags = np.arange(-50, 200)
            epochs = values[locked[:, None] + lags]
            mean, spread = epochs.mean(axis=0), epochs.std(axis=0)
            axes["B"].plot(lags / RATE, mean, color=colour)
            axes["B"].fill_between(
                lags / RATE, mean - spread, mean + spread, color=colour, alpha=0.15, lw=0
            )
    axes["2"].set_xlabel("Time (s)")
    axes["S"].set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)")
    axes["B"].set(xlabel="Time from the R peak (s)", ylabel="Mean ± SD (µV)")
    axes["H"].plot(beats[1:] / 60, 60 / np.diff(beats), ".", color="black", ms=2)
    axes["H"].set(xlabel="Time (min)", ylabel="Heart rate (per minute)", ylim=(30, 130))
    for panel in (axes["B"], axes["H"]) if not len(beats) else ():
        panel.set(xticks=[], yticks=[])
        panel.text(0.5, 0.5, "No heartbeats", ha="center", color=GREY, transform=panel.transAxes)
    figure.legend(
        *axes["S"].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def plot_alignment(
    source: mne.io.BaseRaw,
    start: float,
    duration: float,
    tr: float,
    first_recorded: float = 0.0,
    pauses: Sequence[tuple[float, float]] = (),
) -> Figure:
    """Show the recording around the first and the last volume that it covers; see `CleanEEG`."""
    name, sfreq = shown_channel(source), source.info["sfreq"]
    figure, starts = new_figure(2.5), np.arange(round(duration / tr) + 1) * tr
    reach = max(10.0, 5 * tr)
    for axes, edge, title in zip(
        figure.subplots(1, 2, sharey=True),
        (first_recorded, duration),
        ("Start", "End"),
        strict=True,
    ):
        zero = float(without_pauses(start + edge, pauses)) - edge
        first, last = np.clip(
            np.rint((zero + edge + np.array([-reach, reach])) * sfreq), 0, source.n_times
        ).astype(int)
        values = microvolts(source, [name], first, last)[0]
        size = max(1, round(0.02 * sfreq))
        blocks = values[: len(values) // size * size].reshape(-1, size) - np.median(values)
        times = (first + size * np.arange(len(blocks))) / sfreq - zero
        axes.axvspan(0, duration, color=BLUE, alpha=0.12, lw=0, label="Stored volumes")
        axes.fill_between(
            times, blocks.min(axis=1), blocks.max(axis=1), color=GREY, lw=0.4, label="Recorded EEG"
        )
        near = starts[np.abs(starts - edge) < reach]
        axes.vlines(near, 0, 1, transform=axes.get_xaxis_transform(), color=BLUE, lw=0.7)
        axes.set(xlim=(edge - reach, edge + reach), xlabel="Time from the first volume (s)")
        axes.set_title(title, loc="left", fontsize=10)
        axes.locator_params("x", nbins=5, prune="both")
    figure.axes[0].set_ylabel(f"{literal(name)} (µV)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def plot_sleep(
    clean: mne.io.BaseRaw,
    hypnogram: pd.DataFrame,
    spindles: pd.DataFrame,
    motion: tuple[Array, Array, float] | None,
) -> Figure:
    """Show stages and spindles over the spectrogram, and ``motion``: times, mm and their limit."""
    figure = new_figure(5.2 if motion else 4.2)
    panels = figure.subplots(
        3 if motion else 2, sharex=True, height_ratios=(2, 2, 1)[: 3 if motion else 2]
    )
    _hypnogram(panels[0], hypnogram, spindles)
    _spectrogram(panels[1], clean, shown_channel(clean))
    if motion:
        panels[2].plot(motion[0] / 60, motion[1], color="black", lw=0.8)
        panels[2].axhline(motion[2], color=ORANGE, ls="--", lw=0.8)
        panels[2].set(ylabel="Motion (mm)", ylim=(0, None))
    panels[-1].set(
        xlabel="Time (min)", xlim=(0, max(clean.times[-1], motion[0][-1] if motion else 0) / 60)
    )
    return figure


def _hypnogram(axes: Axes, hypnogram: pd.DataFrame, spindles: pd.DataFrame) -> None:
    level = hypnogram["stage"].map({stage: row for row, stage in enumerate(_LEVELS)})
    edges: Array = np.append(hypnogram["onset"], hypnogram["duration"].sum()) / 60
    axes.stairs(level.to_numpy(dtype=float), edges, baseline=None, color="black", lw=1.5)
    for row, (kind, _, colour) in enumerate(CLASSES, start=1):
        onset = spindles.loc[spindles["trial_type"] == kind, "onset"] / 60
        axes.vlines(onset, -row - 0.35, -row + 0.35, color=colour, lw=1)
    labels = [f"{label} spindles" for _, label, _ in reversed(CLASSES)]
    axes.set_yticks(range(-2, len(_LEVELS)), [*labels, *_LEVELS])
    axes.set(ylim=(-2.6, 4.5))


def _spectrogram(axes: Axes, clean: mne.io.BaseRaw, name: str) -> None:
    _, power = spectrogram(clean, name)
    decibels = 10 * np.log10(power.T + 1e-6)
    good = decibels[np.isfinite(decibels)]
    low, high = np.quantile(good, [0.1, 0.99]) if len(good) else (0, 1)
    extent = (0, clean.times[-1] / 60, FREQUENCIES[0], FREQUENCIES[-1])
    picture = axes.imshow(
        decibels, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high
    )
    axes.set(ylabel=f"{literal(name)} (Hz)")
    axes.figure.colorbar(picture, axes.inset_axes((1.01, 0, 0.012, 1)), label="dB re µV²/Hz")
