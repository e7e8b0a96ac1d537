from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import controlled_runs as runs
from sleepbold.controls.lag import check_lag
from sleepbold.controls.movements import STEP, EEGMovements, bold_movements, eeg_movements
from sleepbold.eeg.io import read_eeg
from sleepbold.fmri.nuisance.confounds import framewise_displacement
from sleepbold.simulate.recording import LEAD
from sleepbold.simulate.scanner import Scanner

SCANNER = Scanner(sfreq=1000)
TR = SCANNER.period


@cache
def moving(size=1500.0, bursts=0.0):
    rng = np.random.default_rng(4)
    run = runs.simulate(
        rng, 3, replace(SCANNER, size=size), moves=(51.3, 88.5, 131.9), bursts=bursts
    )
    return run, run.moved()


def shifts(run, showing="shared"):
    return runs.displacement(run, showing, np.random.default_rng(0))


def test_steps_in_the_artifact_are_timed_within_the_volume():
    run, moved = moving()
    assert (moved.events["kind"] == STEP).all()
    assert moved.events["onset"].to_numpy() == pytest.approx(run.movements, abs=0.15)


@pytest.mark.parametrize("showing", runs.SHOWING)
def test_each_planted_lag_is_found_with_its_sign(showing):
    run, moved = moving()
    for lag in (-20, -4, -1, 0, 1, 4, 20):
        found = check_lag(*runs.with_lag(moved, shifts(run, showing), lag, TR), TR, 2, "sub-01")
        assert (found.value, found.verdict) == (lag, "failed" if lag else "passed")
        assert (f"runs.sub-01.first_volume = {2 + lag} " in found.note) == bool(lag)


def test_without_a_gradient_artifact_bursts_give_the_lag():
    run, moved = moving(0.0, 1.0)
    assert STEP not in set(moved.events["kind"])
    for lag in (0, 3):
        assert check_lag(*runs.with_lag(moved, shifts(run), lag, TR), TR).value == lag


def test_a_still_head_is_undecided():
    run, moved = moving()
    found = check_lag(moved, shifts(replace(run, movements=np.empty(0))), TR)
    assert found.verdict == "undecided" and np.isnan(found.value) and "still" in found.note
    unmoved = replace(moved, events=moved.events[:0])
    assert check_lag(unmoved, shifts(run), TR).verdict == "undecided"


def test_another_runs_bold_is_noticed():
    run, moved = moving()
    found = check_lag(moved, shifts(replace(run, movements=np.array([21.0, 39.0, 160.0]))), TR)
    assert found.verdict == "failed" and np.isnan(found.value) and "same run" in found.note


def test_movements_keep_their_times_across_a_pause():
    run, _ = moving()
    data, at = run.raw.get_data(), round((LEAD + 60.3) * 1000)
    paused = mne.io.RawArray(np.delete(data, np.s_[at : at + 7700], 1), run.raw.info, verbose=False)
    options = {"pauses": [(at / 1000, 7.7)], "gaps": [(60.3, 68.0)]}
    moved = eeg_movements(paused, LEAD, run.volumes * TR, TR, **options)
    assert moved.events["onset"].to_numpy() == pytest.approx(run.movements, abs=0.15)
    assert moved.sees([30, 64, 100], 1).tolist() == [True, False, True]


@given(st.lists(st.floats(3, 190), max_size=12), st.sampled_from(runs.SHOWING), st.integers(0, 99))
def test_shared_movements_never_fail(volumes, showing, seed):
    times, rng = np.array(volumes) * TR, np.random.default_rng(seed)
    run = runs.Run(None, SCANNER, 200, None, None, times)
    twitches = pd.DataFrame({"onset": rng.uniform(0, 400, 4), "kind": "muscle", "strength": 3.0})
    steps = pd.DataFrame({"onset": times, "kind": STEP, "strength": 5.0})
    events = pd.concat([steps, twitches], ignore_index=True).assign(uncertainty=0.07)
    moved = EEGMovements(events, np.array([[0, 400.0]]))
    assert check_lag(moved, runs.displacement(run, showing, rng), TR).verdict != "failed"


def test_a_movement_that_two_volumes_share_lies_between_them():
    displacement = np.r_[np.nan, np.full(40, 0.05)]
    displacement[[10, 11, 30]] += 0.25, 0.75, 1
    found = bold_movements(displacement)
    assert found.to_numpy(dtype=float).ravel() == pytest.approx([10.75, 1, 1, 30, 1, 0])


def test_another_simulators_recording(data):
    study = data / "sample-study"
    raw = read_eeg(study / "bids/sub-01/eeg/sub-01_task-sleep_run-1_eeg.vhdr")
    displacement = framewise_displacement(np.load(study / "truth/sub-01.npz")["motion"])
    moved = eeg_movements(raw, 12, 241.5, tr := 2.1 * (1 + 8e-6))
    for lag in (0, 1, 4, 20, -4):
        found = check_lag(*runs.with_lag(moved, displacement, lag, tr), tr)
        assert (found.value, found.verdict) == (lag, "failed" if lag else "passed")
