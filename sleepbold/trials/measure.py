"""Measuring each trial, and comparing conditions within people and across them."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg.io import good_eeg, microvolts
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.channels import find_channels, require_channels
from sleepbold.eeg.reading.sites import at_sites
from sleepbold.errors import warn
from sleepbold.events import make_events
from sleepbold.signals import bandpass, resample
from sleepbold.tables import read_table
from sleepbold.trials import recurrence
from sleepbold.trials.settings import TrialSettings
from sleepbold.types import Array

_RATE = 250.0
_TIMES = np.arange(-200, 801, 4)  # ms
_PEAKS = {"N100": (50, 156, np.min), "P200": (160, 252, np.max), "P300": (260, 460, np.max)}
_WINDOWS = {"": 84, "_2": 204, "_3": 324}  # ms, where 100 samples start
MEASURES = (
    *_PEAKS,
    "recurrence",
    *(name + end for end in _WINDOWS for name in ("mean", "mean_absolute", *recurrence.MEASURES)),
)


def read_stimuli(path: Path, conditions: tuple[str, ...]) -> pd.DataFrame:
    """Return the rows of an events table that are of these conditions, in any letter case."""
    table = read_table(path, ("onset",))
    names = {name.lower(): name for name in conditions}
    kinds = table.cells.get("trial_type", pd.Series("", table.cells.index)).str.lower().map(names)
    table, kinds = table.rows(kinds.notna()), kinds.dropna()
    onset = table.numbers("onset")
    for line in table.cells.index[np.isnan(onset)]:
        raise table.error(line, "this stimulus has no onset. Give it in seconds.")
    duration = np.nan_to_num(table.numbers("duration")) if table.find("duration") else 0.0
    return make_events(onset, duration, kinds.to_numpy(dtype=str))


def measure_trials(
    raw: mne.io.BaseRaw, stimuli: pd.DataFrame, settings: TrialSettings | None = None
) -> pd.DataFrame:
    """Measure the response to each stimulus.

    Parameters
    ----------
    raw
        Clean EEG. A trial that touches a bad stretch or an end has no values.
    stimuli
        ``onset duration trial_type``, in seconds from the first sample.

    Returns
    -------
    pandas.DataFrame
        One row per trial and channel, with the columns of the ``desc-trials`` output.
    """
    settings = settings or TrialSettings()
    good, tables = good_eeg(raw), []
    names = [
        (at_sites(raw, good, [name]) or [good[i] for i in find_channels(good, [name])] or [""])[0]
        for name in settings.channels
    ]
    if not names[0]:
        require_channels(good, settings.channels[:1], "trials.channels")
    for name in filter(None, names):
        samples = resample(microvolts(raw, [name])[0], raw.info["sfreq"], _RATE)
        wave = bandpass(samples, _RATE, 0.1, 10).astype(float)
        bad = is_bad(raw, np.arange(len(wave)) / _RATE, name)
        values = np.full((len(stimuli), len(MEASURES)), np.nan)
        for row, onset in zip(values, stimuli["onset"], strict=True):
            at = round(onset * _RATE) + _TIMES // 4
            if at[0] >= 0 and at[-1] < len(wave) and not bad[at].any():
                row[:] = _measure(wave[at], settings)
        tables.append(
            stimuli.assign(channel=name, **dict(zip(MEASURES, values.round(4).T, strict=True)))
        )
    return pd.concat(tables).sort_values("onset", kind="stable", ignore_index=True)


def _measure(epoch: Array, settings: TrialSettings) -> list[float]:
    epoch = epoch - np.polyval(np.polyfit(_TIMES, epoch, 1), _TIMES)
    epoch -= epoch[_TIMES < 0].mean()
    values = [
        pick(epoch[(low <= _TIMES) & (high >= _TIMES)]) for low, high, pick in _PEAKS.values()
    ]
    windows = [epoch[start <= _TIMES][:100] for start in _WINDOWS.values()]
    values.append(recurrence.recurrence_score(windows[0]))
    for window in windows:
        matrix = recurrence.recurrence_matrix(window, settings.dimension, settings.delay)
        values += [window.mean(), np.abs(window).mean(), *recurrence.quantify(matrix)]
    return values


def trial_events(trials: pd.DataFrame, settings: TrialSettings) -> pd.DataFrame:
    """Return the stimuli and their modulators as events for the GLM, named as its contrasts.

    A modulator is centred within each condition, so it tells of trial-to-trial change alone.
    ``stimulus`` keeps each stimulus's own label.
    """
    first = trials[trials["channel"] == trials["channel"].iloc[0]] if len(trials) else trials
    first = first.assign(duration=first["duration"].clip(lower=0.1))
    kinds = tuple(dict.fromkeys([*settings.conditions, *first["trial_type"]]))
    names = first["trial_type"].map(TrialSettings(conditions=kinds).stimulus_contrasts)
    labels = "(" + first["trial_type"] + ")"  # in brackets, so that 01 is read back as text
    parts = [first.assign(trial_type=names, modulation=1.0, stimulus=labels)]
    for measure, name in settings.modulator_contrasts.items():
        excess = first[measure] - first.groupby("trial_type")[measure].transform("mean")
        parts.append(first.assign(trial_type=name, modulation=(excess / excess.std()).fillna(0)))
    return pd.concat(parts)[["onset", "duration", "trial_type", "modulation", "stimulus"]]


def effect_sizes(runs: list[pd.DataFrame], conditions: tuple[str, ...]) -> pd.DataFrame:
    """Return Cohen's ``d`` of the first condition over the second, by channel and measure.

    ``d_change`` is the same for each trial's difference from the trial before it.
    """
    rows = []
    changes = [run.assign(**run.groupby("channel")[list(MEASURES)].diff()) for run in runs]
    values, changed = (pd.concat(tables, ignore_index=True) for tables in (runs, changes))
    for channel, own in values.groupby("channel", sort=False) if len(conditions) > 1 else ():
        sides = [own.index[own["trial_type"] == name] for name in conditions[:2]]
        for measure in MEASURES:
            pairs = [
                [table.loc[side, measure].dropna() for side in sides] for table in (values, changed)
            ]
            rows.append(
                (channel, measure, *map(len, pairs[0]), *(_cohens_d(*pair) for pair in pairs))
            )
    table = pd.DataFrame(
        rows, columns=["channel", "measure", "n_first", "n_second", "d", "d_change"]
    )
    if len(conditions) > 1 and table["d"].isna().all():
        warn(f"There are too few clean trials of {' and '.join(conditions[:2])} to compare them.")
    return table.round(4)


def _cohens_d(first: pd.Series, second: pd.Series) -> float:
    squares = sum(((side - side.mean()) ** 2).sum() for side in (first, second))
    if min(len(first), len(second)) < 2 or not squares:
        return np.nan
    return (first.mean() - second.mean()) / np.sqrt(squares / (len(first) + len(second) - 2))


def group_effects(people: pd.DataFrame) -> pd.DataFrame:
    """Test the people's `effect_sizes` against zero, and each against P300's, two-sided."""
    from scipy.stats import ttest_1samp  # slow to import

    rows = []
    for (session, task, channel), own in people.groupby(
        ["session", "task", "channel"], dropna=False
    ):
        wide = own.pivot(index="participant_id", columns="measure", values="d").reindex(
            columns=MEASURES
        )
        for measure in MEASURES:
            if len(d := wide[measure].dropna()) > 2:
                test = ttest_1samp(d, 0)
                other = (
                    ttest_1samp((d - wide["P300"]).dropna(), 0).pvalue
                    if measure != "P300"
                    else np.nan
                )
                rows.append(
                    (session, task, channel, measure, len(d), d.mean(), d.std(), *test, other)
                )
    columns = [
        "session",
        "task",
        "channel",
        "measure",
        "n",
        "d",
        "d_sd",
        "t",
        "p",
        "p_against_P300",
    ]
    return pd.DataFrame(rows, columns=columns)
