"""Are EEG and BOLD on one clock? The lag at which their head movements coincide."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.controls.findings import Finding, Verdict, undecided
from sleepbold.controls.movements import STEP, EEGMovements, bold_movements, longest_lag
from sleepbold.eeg.timing.alignment import setting_line
from sleepbold.types import Array

LAG = "lag_volumes"
_CLEAR_SHIFT = 0.4  # mm
_CLEAR_STRENGTH = 1.6
_UNSEEN = (0.1, 0.5)  # the chance that the EEG misses a clear movement, and a smaller one
_MOST = 40  # movements of the BOLD, the largest
_NEAR = 1.5  # volumes
# The share of movements that agree only to within `_NEAR`: of brief ones, and of those that span
# volumes and may be several.
_LOOSELY_TIMED = (0.04, 0.3)
# Likelihood ratios against unrelated recordings. Some 60 other lags are tried, so they need more.
_FOR_NO_LAG, _FOR_A_LAG = 20.0, 300.0
_AS_GOOD = 10.0  # a lag fits too if the best is under so many times as likely


def lag_evidence(moved: EEGMovements, displacement: Array, tr: float) -> pd.Series:
    """Return by lag the log likelihood ratio of shared movements against unrelated ones.

    At a positive lag, a movement comes so many volumes later in the EEG than in the BOLD.
    """
    lags = np.arange(-longest_lag(tr), longest_lag(tr) + 1)
    bold, eeg = bold_movements(displacement).nlargest(_MOST, "size"), moved.events
    if bold.empty or eeg.empty:
        return pd.Series(0.0, lags)
    expected = lags[:, None] + bold["volume"].to_numpy()
    late = eeg["onset"].to_numpy() / tr - expected[..., None]
    blur = np.hypot(0.04, eeg["uncertainty"].to_numpy() / tr)
    volumes, visible = np.diff(moved.seen).sum() / tr, moved.sees(expected * tr, tr)
    unseen = np.where(bold["size"] >= _CLEAR_SHIFT, *_UNSEEN)
    loose = np.take(_LOOSELY_TIMED, bold["shared"].astype(int))[:, None]
    shares = _shares(eeg, len(bold))

    def evidence(earliest: Array) -> Array:
        begins = late - earliest[:, None]
        exact = special.ndtr(begins / blur) - special.ndtr((begins - 1) / blur)
        density = (1 - loose) * exact + loose * (np.abs(late) < _NEAR) / (2 * _NEAR)
        ratio = unseen + (1 - unseen) * volumes * (density @ shares)
        return np.sum(np.log(np.where(visible, ratio, np.maximum(ratio, 1))), axis=1)

    # A movement within a volume shows in that volume, or in the next if it comes late: which
    # depends on the slices' order. Where two volumes share it, their shares tell its time.
    halfway = evidence(np.full(len(bold), -0.5))
    at_once = evidence(np.where(bold["shared"], -0.5, 0.0))
    return pd.Series(np.logaddexp(halfway + np.log(0.4), at_once + np.log(0.6)), lags)


def _shares(eeg: pd.DataFrame, count: int) -> Array:
    """Return each EEG event's chance to be the one behind any of ``count`` head movements."""
    score = eeg["strength"] * np.where(eeg["kind"] == STEP, 1, 0.5)
    rank = np.maximum(score.rank(ascending=False), count)
    weights = (np.minimum(score, 2) / rank).to_numpy() ** 2
    return weights / weights.sum()


def check_lag(
    moved: EEGMovements, displacement: Array, tr: float, first_volume: int = 0, run: str = ""
) -> Finding:
    """Compare the EEG's movements with the BOLD's framewise ``displacement`` (mm).

    ``first_volume`` is the value of ``eeg.markers.first_volume`` that the alignment stands for,
    and ``run`` the name under which a note advises another.
    """
    bold = bold_movements(displacement)
    if bold.empty:
        why = "No movement stands out in the BOLD, as with a still head"
        return undecided(LAG, f"{why}, so the clocks cannot be compared.")
    evidence = lag_evidence(moved, displacement, tr)
    fitting = evidence.index[evidence > evidence.max() - np.log(_AS_GOOD)]
    lag = 0 if 0 in fitting else int(evidence.idxmax())
    count = int(_matched(bold["volume"] + lag, moved.events["onset"] / tr).sum())
    shown = f"{count} of the BOLD's {len(bold)} head movements"

    def finding(verdict: Verdict, note: str) -> Finding:
        return Finding(LAG, lag, min(fitting), max(fitting), verdict, note)

    if lag == 0 and evidence[0] >= np.log(_FOR_NO_LAG):
        note = f"EEG and BOLD are on one clock: the EEG shows {shown} at the same time."
        near = [other for other in fitting if abs(other) == 1]
        return finding("passed", note + " A lag of one volume would fit too." * bool(near))
    if lag and count >= 2 and evidence[lag] >= np.log(_FOR_A_LAG):
        size = f"{abs(lag)} volume{'s' * (abs(lag) > 1)} ({abs(lag) * tr:.1f} s)"
        when, cause = ("later", "BOLD") if lag > 0 else ("earlier", "EEG's markers")
        setting = setting_line(run, first_volume + lag)
        setting += f" (or for all runs, {setting_line('', first_volume + lag)})" * bool(run)
        if re.fullmatch(r"[\w-]+", run, re.ASCII):  # a table would double the needless quotes
            setting = setting.replace('"', "")
        others = " or ".join(str(first_volume + other) for other in fitting if other != lag)
        note = (
            f"The EEG shows {shown} {size} {when}, as if volumes were missing from the start of "
            f"the {cause}. This run's maps are then wrong. Set {setting}."
        )
        return finding("failed", note + f" The movements would also fit {others}." * bool(others))
    found = _without_a_lag(moved, bold, len(displacement), tr)
    hint = f" A lag of {lag} volumes would fit {count} of them, which may be chance."
    return replace(found, note=found.note + hint * bool(lag and count >= 2))


def _matched(these: pd.Series, those: pd.Series) -> Array:
    """Mark ``these`` volumes that have one of ``those`` nearby."""
    return np.any(np.abs(np.subtract.outer(these.to_numpy(), those.to_numpy())) < _NEAR, axis=1)


def _without_a_lag(moved: EEGMovements, bold: pd.DataFrame, volumes: int, tr: float) -> Finding:
    """Tell recordings that contradict each other from those that say too little."""
    eeg = moved.events.assign(volume=moved.events["onset"] / tr)

    def in_both(events: pd.DataFrame) -> pd.Series:
        return events["volume"].between(2, volumes - 2) & moved.sees(events["volume"] * tr, 2 * tr)

    shifts = bold[(bold["size"] >= _CLEAR_SHIFT) & in_both(bold)]
    clear = eeg[(eeg["strength"] >= _CLEAR_STRENGTH) & in_both(eeg)]
    steps = clear[clear["kind"] == STEP]
    # Muscle twitches without moving the head, so it takes more bursts than steps.
    clear, fewest = (steps, 2) if len(steps) >= 2 else (clear, 3)
    counts = f"The head moved clearly {len(shifts)} times by the BOLD and {len(clear)} by the EEG"
    if min(len(shifts), len(clear)) >= fewest:
        agreeing = (
            _matched(shifts["volume"], clear["volume"]).mean(),
            _matched(clear["volume"], bold["volume"]).mean(),
        )
        if max(agreeing) < 0.5:
            note = (
                f"{counts}, but at other times, and no lag of up to {longest_lag(tr)} volumes "
                "clearly brings them together. Check that EEG and BOLD are of the same run."
            )
            return Finding(LAG, np.nan, np.nan, np.nan, "failed", note)
    return undecided(LAG, f"{counts}; too few movements show in both to compare the clocks.")
