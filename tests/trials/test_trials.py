import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sleepbold.events import make_events
from sleepbold.trials.measure import effect_sizes, group_effects, measure_trials
from sleepbold.trials.recurrence import MEASURES, quantify, recurrence_matrix, recurrence_score
from tests.support import as_raw


def measures(matrix):
    return dict(zip(MEASURES, quantify(matrix), strict=True))


def test_lines_are_counted_as_drawn():
    matrix = np.zeros((10, 10), dtype=bool)
    matrix[[0, 1, 2, 3], [5, 6, 7, 8]] = matrix[[8, 9], [0, 1]] = matrix[6, 1:4] = True
    expected = {"DET": 6 / 9, "MaxL": 0.4, "AvgL": 0.3, "LAM": 3 / 9, "TT": 0.3, "MaxV": 0.3}
    assert measures(matrix) == pytest.approx(expected)


def test_a_period_gives_whole_diagonals_and_noise_few():
    # 111 states of the period 9 have 11 or 12 exact repeats each: just their nearest tenth.
    periodic = measures(
        recurrence_matrix(np.resize(np.random.default_rng(0).normal(size=9), 112), 3, 2)
    )
    assert (periodic["DET"], periodic["MaxL"], periodic["LAM"]) == pytest.approx((1, 99 / 108, 0))
    noise = measures(recurrence_matrix(np.random.default_rng(0).normal(size=1000), 1, 1))
    # A point has a neighbour along a line with the chance 1 − 0.9², and lines average 2 + 1/9.
    assert (noise["DET"], noise["LAM"], 1000 * noise["AvgL"]) == pytest.approx(
        (0.19, 0.19, 2.11), abs=0.02
    )


def test_a_ramps_neighbours_are_its_neighbours_in_time():
    matrix = recurrence_matrix(np.arange(102.0), 2, 2)
    assert np.flatnonzero(matrix[50]).tolist() == [*range(45, 50), *range(51, 56)]
    assert recurrence_score(np.arange(100.0)) > 3 * recurrence_score(
        np.random.default_rng(0).normal(size=100)
    )


def test_a_planted_p300_comes_back_with_its_effect_size():
    rng, times = np.random.default_rng(0), np.arange(250 * 420) / 250
    stimuli = make_events(
        np.r_[0.1, 2 + 2 * np.arange(200)], 0.0, np.resize(["rare", "frequent"], 201)
    )
    sizes = np.where(stimuli["trial_type"] == "rare", 14, 10) + rng.normal(0, 2, 201)
    bump = lambda at: np.exp(-0.5 * ((times - at) / 0.05) ** 2)  # noqa: E731
    signal = sum(size * bump(at + 0.32) for at, size in zip(stimuli["onset"], sizes, strict=True))
    raw = as_raw(signal, 250, ["Pz"])
    raw.annotations.append(100.2, 0.2, "BAD_artifact")
    trials = measure_trials(raw, stimuli)
    assert trials.loc[trials["P300"].isna(), "onset"].tolist() == [0.1, 100]
    assert np.nanmedian(trials["P300"] / sizes) == pytest.approx(1, abs=0.05)
    effects = effect_sizes([trials], ("rare", "frequent"))
    assert effects.set_index("measure").loc["P300", "d"] == pytest.approx(2, abs=0.3)

    ds = [1.0, 1.4, 0.2, 0.9]
    people = pd.concat(
        effects.assign(participant_id=n, session=None, task="a", d=d) for n, d in enumerate(ds)
    )
    assert group_effects(people)["p"][0] == pytest.approx(stats.ttest_1samp(ds, 0).pvalue)
