"""A person's spindles and slow waves."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.reading.channels import electrode
from sleepbold.eeg.reading.sites import site_names, standard_directions
from sleepbold.signals import bandpass
from sleepbold.sleep.travel import mean_travel
from sleepbold.types import Array
from sleepbold.viz.style import BLUE, CLASSES, literal, new_figure

Runs = Sequence[tuple[mne.io.BaseRaw, pd.DataFrame]]
_MOST_AVERAGED = 200
_HEAD = 0.095  # the radius of the head that MNE draws


def _around(raw: mne.io.BaseRaw, names: Sequence[str], time: float, reach: float) -> Array:
    """Return µV within ``reach`` seconds of ``time``; beyond an end, its last value."""
    sfreq = raw.info["sfreq"]
    wanted = round(time * sfreq) + np.arange(-round(reach * sfreq), round(reach * sfreq))
    wanted = wanted.clip(0, raw.n_times - 1)
    return microvolts(raw, names, wanted[0], wanted[-1] + 1)[:, wanted - wanted[0]]


def _pooled(runs: Runs) -> pd.DataFrame:
    tables = [table.assign(run=index) for index, (_, table) in enumerate(runs) if len(table)]
    return pd.concat(tables, ignore_index=True).dropna(subset=["peak"])


def _some(table: pd.DataFrame) -> list:
    return list(table.iloc[:: len(table) // _MOST_AVERAGED + 1].itertuples())


def _scalp(axes: Axes, raw: mne.io.BaseRaw, values: pd.Series, title: str, unit: str) -> None:
    """Draw values by channel on a head, if four or more have a known place."""
    sites = dict(
        zip(values.index, map(electrode, site_names(raw, list(values.index))), strict=True)
    )
    known = {site: name for name, site in sites.items() if site in standard_directions()}
    axes.set_title(title, fontsize=10)
    if len(known) < 4:
        axes.text(0.5, 0.5, "Too few channels\nwith a known place", ha="center", va="center")
        axes.set_axis_off()
        return
    x, y, z = np.array([standard_directions()[site] for site in known]).T
    places = (
        0.05 * np.arccos(z)[:, None] * np.column_stack([x, y]) / np.hypot(x, y).clip(1e-6)[:, None]
    )
    shown = values[list(known.values())].to_numpy(dtype=float)
    picture, _ = mne.viz.plot_topomap(
        shown,
        places,
        axes=axes,
        show=False,
        cmap="viridis",
        vlim=(shown.min(), shown.max() + 1e-9),
        contours=0,
        res=128,
        extrapolate="local",  # leave blank where no channel has a value
    )
    left, right, low, high = picture.get_extent()
    grid = picture.get_array()
    up, across = np.ix_(np.linspace(low, high, len(grid)), np.linspace(left, right, grid.shape[1]))
    picture.set_data(np.where(np.hypot(up, across) > _HEAD, np.nan, grid))
    axes.figure.colorbar(picture, ax=axes, label=unit, shrink=0.7)


def plot_spindles(runs: Runs) -> Figure:
    """Show three spindles, each class's mean and topography, and the frequencies."""
    table, figure = _pooled(runs), new_figure(5.6)
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=(1, 1.25))[:, 0]
    ranked = table.sort_values("confidence")
    panels = top.subplots(1, 3, sharey=True)
    for axes, share, word in zip(
        panels, (0.9, 0.5, 0.1), ("Strong", "Typical", "Weak"), strict=True
    ):
        row = ranked.iloc[int(share * len(ranked))]
        raw, middle = runs[row["run"]][0], row["onset"] + row["duration"] / 2
        trace = _around(raw, [row["channel"]], middle, 2)[0]
        axes.plot(
            middle + np.linspace(-2, 2, len(trace)), trace - trace.mean(), color="black", lw=0.7
        )
        colour = next(colour for kind, _, colour in CLASSES if kind == row["trial_type"])
        axes.axvspan(row["onset"], row["onset"] + row["duration"], color=colour, alpha=0.2, lw=0)
        axes.set_title(
            f"{word}: {literal(row['channel'])}, {row['frequency']:.1f} Hz", loc="left", fontsize=10
        )
        axes.set_xlabel("Time in its run (s)")
    panels[0].set_ylabel("µV")
    mean, counts, *heads = bottom.subplots(1, 4)
    for head, (kind, label, colour) in zip(heads, CLASSES, strict=True):
        own, waves, sizes = table[table["trial_type"] == kind], [], []
        counts.hist(
            own["frequency"], np.arange(9, 17.1, 0.25), color=colour, label=f"{label} ({len(own)})"
        )
        for row in _some(own):
            raw = runs[row.run][0]
            names, sfreq = good_eeg(raw), raw.info["sfreq"]
            read = list(dict.fromkeys([*names, row.channel]))
            band = bandpass(_around(raw, read, row.peak, 1.2), sfreq, 10, 17)
            band = band[[*range(len(names)), read.index(row.channel)]]
            middle, cycle, half = band.shape[1] // 2, round(0.04 * sfreq), round(sfreq)
            trough = middle - cycle + band[-1, middle - cycle : middle + cycle].argmin()
            waves.append(band[-1, trough - half : trough + half])
            sizes.append(
                pd.Series(band[:-1, middle - half // 3 : middle + half // 3].std(axis=1), names)
            )
        if waves:
            mean.plot(
                np.linspace(-1, 1, len(waves[0])), np.mean(waves, axis=0), color=colour, lw=0.9
            )
            _scalp(
                head,
                runs[0][0],
                pd.concat(sizes, axis=1).mean(axis=1),
                f"{label.title()} spindles",
                "µV RMS",
            )
        else:
            head.set_axis_off()
    mean.set(xlabel="Time from the deepest trough (s)", ylabel="Mean, 10–17 Hz (µV)")
    counts.set(xlabel="Frequency (Hz)", ylabel="Spindles")
    counts.legend(
        frameon=False,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        fontsize=9,
        columnspacing=0.8,
        handlelength=1,
    )
    return figure


def _mean_wave(mean: Axes, runs: Runs) -> None:
    table = _pooled(runs)
    waves = np.array(
        [_around(runs[row.run][0], [row.channel], row.peak, 1.5)[0] for row in _some(table)]
    )
    waves -= waves.mean(axis=1, keepdims=True)
    times = np.linspace(-1.5, 1.5, waves.shape[1])
    mean.fill_between(times, *np.quantile(waves, [0.25, 0.75], axis=0), color=BLUE, alpha=0.2, lw=0)
    mean.plot(times, waves.mean(axis=0), color=BLUE)
    mean.set(xlabel="Time from the trough (s)", ylabel="Mean and quartiles (µV)")
    mean.set_title(f"{len(table)} slow and delta waves", fontsize=10)


def _delays(head: Axes, runs: Runs, travel: pd.DataFrame) -> None:
    delays = 1000 * travel.set_index("channel")["delay"].astype(float)
    _scalp(head, runs[0][0], delays, "Delay of the largest waves", "ms")


def plot_travel(runs: Runs, travel: pd.DataFrame) -> Figure:
    """Show the mean wave, and its delays from `mean_travel`: on a head, and with their errors."""
    figure = new_figure(3)
    mean, head, course = figure.subplots(1, 3)
    _mean_wave(mean, runs)
    _delays(head, runs, travel)
    sites = map(electrode, site_names(runs[0][0], list(travel["channel"])))
    forward = np.array([standard_directions().get(site, np.full(3, np.nan))[1] for site in sites])
    if np.isfinite(forward).sum() < 2:
        course.set_axis_off()
        return figure
    delay, error = 1000 * travel[["delay", "standard_error"]].to_numpy(dtype=float).T
    course.errorbar(-forward, delay, error, fmt="o", color=BLUE, ms=4, lw=0.8)
    course.set_xticks((-1, 0, 1), ("front", "centre", "back"))
    course.set(xlabel="The channel's place", ylabel="Delay and its standard error (ms)")
    course.set_title(f"Mean of the {travel['n_waves'].max()} largest", fontsize=10)
    return figure


def plot_slow_waves(runs: Runs, by_channel: pd.DataFrame, phases: Array) -> Figure:
    """Show the mean wave, its delay over the scalp, and the ``phases`` of coupled spindles.

    ``by_channel`` is not used.
    """
    figure = new_figure(3)
    mean, head, coupling = figure.subplots(1, 3)
    _mean_wave(mean, runs)
    _delays(head, runs, mean_travel(runs))
    coupling.hist(np.degrees(phases) % 360, np.arange(0, 361, 30), color=BLUE, rwidth=0.9)
    coupling.set_xticks(
        (0, 90, 180, 270, 360), ("0\ncrest", "90", "180\ntrough", "270", "360\ncrest")
    )
    coupling.set(xlabel="Phase at the spindle's peak (°)", ylabel="Coupled spindles")
    coupling.yaxis.get_major_locator().set_params(integer=True)
    return figure
