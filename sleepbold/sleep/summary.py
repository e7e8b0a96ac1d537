"""A person's measures: sleep statistics, and events per stage and channel."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.quality.bads import ALL_CHANNELS, is_bad
from sleepbold.sleep.stages import STAGES, UNSCORED, crop_hypnogram, in_stages

_SLEEP = STAGES[1:]
_STEP = 0.1  # seconds


def in_the_dark(
    hypnograms: Sequence[pd.DataFrame], lights: Sequence[Sequence[float | None]]
) -> list[pd.DataFrame]:
    """Cut runs to the time from the first lights off to the last lights on, where marked."""
    offs, ons = (
        [(run, pair[side]) for run, pair in enumerate(lights) if pair[side] is not None]
        for side in (0, 1)
    )
    first, last = offs[0] if offs else (0, 0.0), ons[-1] if ons else (len(lights), 0.0)
    dark = []
    for run, hypnogram in enumerate(hypnograms):
        end = hypnogram["duration"].sum()
        start = max(0.0, first[1] or 0.0) if run == first[0] else 0.0
        stop = min(end, last[1] or 0.0) if run == last[0] else end
        if first[0] <= run <= last[0] and start < stop:
            dark.append(crop_hypnogram(hypnogram, start, stop - start))
    return dark or list(hypnograms)


def sleep_statistics(hypnograms: Sequence[pd.DataFrame], arousals: int | None) -> pd.DataFrame:
    """Return ``measure value unit`` for runs laid end to end; NaN for what did not occur."""
    table = pd.concat(hypnograms, ignore_index=True)
    stage, minutes = table["stage"], table["duration"] / 60
    onset = minutes.cumsum() - minutes
    asleep = stage.isin(_SLEEP)
    slept, scored = minutes[asleep].sum(), minutes[stage != UNSCORED].sum()
    within = onset.between(onset[asleep].min(), onset[asleep].max())
    known = stage[stage != UNSCORED]

    def share(part: float, whole: float) -> float:
        return part / whole if whole else np.nan

    rows = [
        ("recorded", minutes.sum(), "min"),
        ("unscored", minutes.sum() - scored, "min"),
        ("total_sleep", slept, "min"),
        ("efficiency", 100 * share(slept, scored), "%"),
        ("sleep_latency", onset[asleep].min(), "min"),
        ("wake_after_onset", minutes[within & (stage == "W")].sum(), "min"),
        ("awakenings", ((known == "W") & known.shift().isin(_SLEEP)).sum(), "count"),
        ("arousals", np.nan if arousals is None else arousals, "count"),
        ("arousal_index", np.nan if arousals is None else 60 * share(arousals, slept), "per hour"),
    ]
    rows += [(f"time_{name}", minutes[stage == name].sum(), "min") for name in STAGES]
    rows += [(f"share_{n}", 100 * share(minutes[stage == n].sum(), slept), "%") for n in _SLEEP]
    rows += [(f"latency_{name}", onset[stage == name].min(), "min") for name in _SLEEP]
    return pd.DataFrame(rows, columns=["measure", "value", "unit"]).round(2)


def searched_minutes(
    raw: mne.io.BaseRaw, hypnogram: pd.DataFrame, stages: Sequence[str], names: Sequence[str]
) -> pd.DataFrame:
    """Return ``stage channel minutes`` that are not bad, for the channels and for ``all``."""
    times = np.arange(_STEP / 2, raw.n_times / raw.info["sfreq"], _STEP)
    inside = {stage: in_stages(hypnogram, times, [stage]) for stage in stages}
    rows = []
    for name in (ALL_CHANNELS, *names):
        good = ~is_bad(raw, times, name)
        rows += [(stage, name, np.sum(good & inside[stage]) * _STEP / 60) for stage in stages]
    return pd.DataFrame(rows, columns=["stage", "channel", "minutes"])


def summarise_events(
    events: pd.DataFrame, minutes: pd.DataFrame, kinds: Sequence[str], means: Sequence[str]
) -> pd.DataFrame:
    """Return count, density (per minute) and ``means`` by stage, channel and ``trial_type``.

    Every stage and channel that was searched has rows, also with a count of zero. The
    ``trial_type`` ``all`` pools the ``kinds``. ``so_phase`` gets its circular mean, and
    ``so_locking`` its resultant length.
    """
    keys = ["stage", "channel", "trial_type"]
    searched = minutes.groupby(keys[:2], sort=False, as_index=False)["minutes"].sum()
    table = searched[searched["minutes"] > 0].merge(
        pd.DataFrame({"trial_type": ["all", *kinds]}), "cross"
    )
    own = events["trial_type"] != "k_complex"  # these are among the other waves already
    events = pd.concat([events, events[own].assign(trial_type="all")], ignore_index=True)
    values = events[list(means)].astype(float)
    if "so_phase" in means:
        values = values.assign(cos=np.cos(values["so_phase"]), sin=np.sin(values["so_phase"]))
    groups = values.groupby([events[key].astype(str) for key in keys])
    table = table.join(groups.size().rename("count"), keys).join(groups.mean(), keys)
    table["count"] = table["count"].fillna(0).astype(int)
    table.insert(5, "density", table["count"] / table["minutes"])
    if "so_phase" in means:
        cos, sin = table.pop("cos"), table.pop("sin")
        table = table.assign(so_phase=np.arctan2(sin, cos), so_locking=np.hypot(sin, cos))
    return table[[*keys, *table.columns.drop(keys)]].round(3)
