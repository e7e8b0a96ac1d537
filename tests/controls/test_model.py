from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks import controlled_runs as runs
from benchmarks.controls import (
    clustered_spindles,
    is_found_if_planted,
    noise,
    real_bold,
    white_noise_model,
)
from sleepbold.controls import model
from sleepbold.sleep.stages import make_hypnogram, stage_at


@pytest.fixture(scope="module")
def run():
    rng = np.random.default_rng(0)
    spindles, hypnogram, searched = clustered_spindles(300, rng)
    series, fitted, row = runs.modelled(noise(150, rng, 100), 2.0, spindles, hypnogram)
    return series, fitted, row, (spindles, hypnogram, searched)


@given(st.lists(st.integers(0, 2999), min_size=1, max_size=30), st.integers(0, 99))
def test_shifts_keep_stages_and_intervals_and_avoid_bad_eeg(places, seed):
    hypnogram = make_hypnogram([0, 100, 200, 260], [100, 100, 60, 100], ["N2", "N3", "W", "N2"])
    searched = np.r_[0:2000, 2600:3600] / 10
    onsets = searched[places]
    shifted = model.shift_within_stages(onsets, hypnogram, searched, np.random.default_rng(seed))
    assert np.isin(shifted, searched).all() and (np.abs(shifted - onsets) > 19).all()
    assert (stage_at(hypnogram, shifted) == stage_at(hypnogram, onsets)).all()
    deep = stage_at(hypnogram, onsets) == "N3"
    assert len(set(np.round((shifted - onsets)[deep] % 100, 3))) <= 1


def test_the_sham_is_near_five_per_cent_even_under_a_strong_response(run):
    series, fitted, _, events = run
    response = 10 * fitted.design[["spindle_fast"]].to_numpy()
    found = model.check_sham(replace(series, data=series.data + response), fitted, *events)
    assert found.verdict == "passed" and found.value == pytest.approx(0.05, abs=0.025)


def test_a_model_that_ignores_autocorrelation_fails(run):
    series, fitted, _, events = run
    with white_noise_model():
        assert model.check_sham(series, fitted, *events).verdict == "failed"


def test_the_smallest_response_is_found_four_times_in_five(run):
    series, fitted, row, _ = run
    rng = np.random.default_rng(1)
    found = [
        is_found_if_planted(series, fitted, row, noise(150, rng, 1)[:, 0], rng) for _ in range(80)
    ]
    assert np.mean(found) == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("dof", [4, 15, 200])
def test_the_smallest_response_by_the_noncentral_t(dof):
    size = model.smallest_response(1.0, dof)[0]
    assert stats.nct.sf(stats.t.ppf(0.975, dof), dof, size) == pytest.approx(0.8, abs=0.01)


def test_a_region_outside_the_images_is_undecided(run):
    series, fitted, row, _ = run
    partial = replace(series, seeds={"thalamus": series.seeds["thalamus"]})
    thalamus, hippocampus = model.check_detectable(partial, fitted, row)
    assert thalamus.value > 0 and np.isnan(hippocampus.value)


@pytest.mark.thorough
def test_the_sham_in_real_bold(data):
    rng, found = np.random.default_rng(0), []
    for _, courses, tr, motion in list(real_bold(data))[::6]:
        spindles, hypnogram, searched = clustered_spindles(len(courses) * tr, rng)
        series, fitted, _ = runs.modelled(courses, tr, spindles, hypnogram, motion)
        found.append(model.check_sham(series, fitted, spindles, hypnogram, searched))
    assert np.mean([own.value for own in found]) == pytest.approx(0.05, abs=0.015)
    assert "failed" not in {own.verdict for own in found}
