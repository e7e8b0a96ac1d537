"""From the fate of added events to recall and surviving amplitude.

The spindles that were detected are the larger ones, the more so the worse the EEG. Copies of them
would always be found again. So spindles of many sizes are added, and the person's true sizes are
taken to be those whose detected part measures what the person's detections measure.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import special

from sleepbold.controls.findings import Finding, Verdict, undecided
from sleepbold.controls.locking import share_interval
from sleepbold.controls.planting import FEWEST_OWN, SLOW_WAVE, SPINDLE, USUAL_SIZE
from sleepbold.signals import robust_sd
from sleepbold.types import Array

RECALL = "spindle_recall"
AMPLITUDES = {SPINDLE: "spindle_amplitude", SLOW_WAVE: "slow_wave_amplitude"}
_SPREAD = 0.25  # SD of the log amplitude of one person's spindles
_BETWEEN_PEOPLE = 0.35  # SD of the log of their medians
_MISMATCH = 0.05  # the SD by which added spindles and true ones of one size measure apart, in log
_EDGES = (0, 10, 15, 20, 30, 45, 70, 100, 200, 500, 5000)  # µV
_FEWEST_PLACES, _FEWEST_EVENTS = 10, 3
_LEAST_RECALL = 0.5
_MOST_LOSS = 0.15
_DRAWS = 2000


def _like_own(added: pd.DataFrame, own: Array) -> tuple[Array, Array, Array]:
    """Return candidate median sizes, their probabilities, and the ``added`` spindles' weights.

    The weights, one row for each candidate, make the added sizes lognormal around it.
    """
    sizes, found = np.log(added["amplitude"].to_numpy()), added["measured"].notna().to_numpy()
    medians = np.linspace(sizes.min() + _SPREAD / 2, sizes.max() - _SPREAD, 40)
    weights = np.exp(-0.5 * ((sizes - medians[:, None]) / _SPREAD) ** 2)
    # The more are missed, the less the detections tell of the kinds of spindle that there are.
    copied, seen = added["own"].to_numpy(dtype=bool), np.mean(weights @ found / weights.sum(axis=1))
    weights *= np.where(copied, seen, 1 - seen).clip(0.1)
    # With heavy tails, so that the prior gives way to intracranial sizes.
    belief = -2.5 * np.log1p(((medians - np.log(USUAL_SIZE)) / _BETWEEN_PEOPLE) ** 2 / 4)
    if len(own) and found.sum() >= 2:
        shares = weights[:, found] / weights[:, found].sum(axis=1, keepdims=True)
        gains = np.log(added["measured"].to_numpy()[found]) - sizes[found]
        scatter = max(0.1, float(robust_sd(gains)))
        # An added spindle may fall on one that was there, undetected.
        measured = sizes[found] + gains.clip(*np.median(gains) + scatter * np.array([-2.5, 2.5]))
        variance = _SPREAD**2 / len(own) + scatter**2 * np.median(np.sum(shares**2, axis=1))
        variance += _MISMATCH**2
        belief -= 0.5 * (np.log(own).mean() - shares @ measured) ** 2 / variance
    return np.exp(medians), special.softmax(belief), weights


def _weighted(added: pd.DataFrame, chances: Array, weights: Array) -> tuple[float, float, float]:
    """Return the share found, with an interval that also holds the doubt about the sizes."""
    shares = weights @ added["measured"].notna().to_numpy() / weights.sum(axis=1)
    by_place = pd.DataFrame(weights.T).groupby(added["slot"].to_numpy()).sum().to_numpy()
    counts = by_place.sum(axis=0) ** 2 / np.sum(by_place**2, axis=0)  # one place, one background
    rng = np.random.default_rng(0)
    drawn = rng.choice(len(chances), _DRAWS, p=chances)
    draws = rng.beta((shares * counts + 0.5)[drawn], ((1 - shares) * counts + 0.5)[drawn])
    value, (low, high) = float(chances @ shares), np.quantile(draws, [0.025, 0.975])
    return value, min(low, value), max(high, value)


def check_recall(added: pd.DataFrame, own: Array) -> list[Finding]:
    """Return the recall of spindles like the person's, then that by stage and by size.

    ``added`` has each trial's ``slot``, ``stage``, ``amplitude``, whether it is modelled on the
    person's ``own``, and the amplitude ``measured`` if it was found.
    ``own`` are the amplitudes of the person's detected spindles.
    """
    if added["slot"].nunique() < _FEWEST_PLACES:
        return [undecided(RECALL, "There is too little usable sleep to add spindles to.")]
    medians, chances, weights = _like_own(added, own[own > 0])
    found = added["measured"].notna().to_numpy()
    value, low, high = _weighted(added, chances, weights)
    like = "like this person's" if len(own) >= FEWEST_OWN else "of a usual size"
    note = (
        f"Of spindles {like} (about {chances @ medians:.0f} µV), added before the cleaning, "
        f"{value:.0%} are found ({low:.0%} to {high:.0%})."
    )
    verdict: Verdict = "passed"
    if high < _LEAST_RECALL:
        verdict = "failed"
        note += (
            " Most spindles are missed, so their density is too low. Check the cleaning's figure, "
            "eeg.pulse.method and the detector."
        )
    elif value < _LEAST_RECALL:
        verdict, note = "undecided", note + " That may be under half."
    findings = [Finding(RECALL, value, low, high, verdict, note)]
    for stage, rows in added.groupby("stage").indices.items():
        if stage != "n/a" and added["slot"].iloc[rows].nunique() >= _FEWEST_PLACES:
            figures = _weighted(added.iloc[rows], chances, weights[:, rows])
            findings.append(_detail(str(stage), f"in {stage}", *figures))
    for least, most in pairwise(_EDGES):
        hits = found[added["amplitude"].between(least, most, inclusive="left")]
        if len(hits) >= 3:
            interval = share_interval(hits.sum(), len(hits))
            words = f"of {least}–{most} µV"
            findings.append(_detail(f"{least}to{most}uV", words, hits.mean(), *interval))
    return findings


def _detail(name: str, words: str, value: float, low: float, high: float) -> Finding:
    """Return a part of the recall. Small spindles are always missed, so a part never fails."""
    note = f"Of the added spindles {words}, {value:.0%} are found."
    if value >= _LEAST_RECALL:
        return Finding(f"{RECALL}_{name}", value, low, high, "passed", note)
    note += " Only the recall of all is judged."
    return Finding(f"{RECALL}_{name}", value, low, high, "undecided", note)


def check_amplitude(added: pd.DataFrame, kind: str) -> Finding:
    """Judge the share that was ``kept`` of each of the ``added`` events of one ``kind``."""
    control, words = AMPLITUDES[kind], kind.replace("_", " ") + "s"
    if len(added) < _FEWEST_EVENTS:
        return undecided(control, f"There is too little usable EEG to add {words} to.")
    weights = added["amplitude"].to_numpy() ** 2  # large events are measured more precisely
    weights, kept = weights / weights.sum(), added["kept"].to_numpy()
    value = float(weights @ kept)
    error = np.sqrt(np.sum((weights * (kept - value)) ** 2) / (1 - np.sum(weights**2)))
    low, high = value + np.array([-1, 1]) * error * special.stdtrit(len(kept) - 1, 0.975)
    note = f"Added {words} keep {value:.0%} of their amplitude through the cleaning."
    if high < 1 - _MOST_LOSS or low > 1 + _MOST_LOSS:
        remedy = " Their sizes and counts are biased. Check eeg.pulse.method and the filters."
        return Finding(control, value, low, high, "failed", note + remedy)
    if abs(value - 1) > _MOST_LOSS:
        return Finding(control, value, low, high, "undecided", note + " That may be chance.")
    return Finding(control, value, low, high, "passed", note)
