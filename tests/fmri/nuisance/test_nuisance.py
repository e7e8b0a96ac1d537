import gzip
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.interfaces.fmriprep.load_confounds_utils import add_suffix
from pydantic import ValidationError

from sleepbold.bidsapp.dataset.physio import find_physio
from sleepbold.eeg.io import write_brainvision
from sleepbold.errors import BadDataError, SleepboldWarning, UsageError, collect_notes
from sleepbold.events import FAST_SPINDLE, make_events
from sleepbold.fmri.first_level.brain_wide import overlaps
from sleepbold.fmri.first_level.conditions import gather_events
from sleepbold.fmri.first_level.design import VolumeTiming, event_responses, observed
from sleepbold.fmri.nuisance.body import arousal_signals, physio_signals
from sleepbold.fmri.nuisance.columns import nuisance_signals
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds, read_confounds
from sleepbold.fmri.nuisance.physio_files import PhysioFile, Trace, read_physio
from sleepbold.fmri.nuisance.spikes import censor_spikes
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import (
    FROM_THE_EEG,
    NUISANCES,
    BoldSettings,
    ConnectivitySettings,
    GLMSettings,
)
from sleepbold.workflows.records import Analysis
from sleepbold.workflows.results import Body
from sleepbold.workflows.steps.nuisances import MEASURES, measure_nuisances
from tests.support import as_raw

TIMING = VolumeTiming(150, 2.0, 1.0)
SIDECAR = {"SamplingFrequency": 50, "StartTime": -10, "Columns": ["Cardiac", "respiratory"]}


def physio_file(folder, text, **facts):
    (folder / "physio.json").write_text(json.dumps(SIDECAR | facts))
    (folder / "physio.tsv.gz").write_bytes(gzip.compress(text.encode()))
    return PhysioFile(folder / "physio.tsv.gz", (folder / "physio.json",))


def explained(target, signals):
    design = signals.assign(constant=1).to_numpy()
    return 1 - np.var(target - design @ np.linalg.lstsq(design, target)[0]) / np.var(target)


def test_motion24_and_the_rest_are_fmripreps_own_columns(data):
    for path in (data / "fmriprep-confounds").rglob("*.tsv"):
        table = pd.read_csv(path, sep="\t")
        confounds = read_confounds(path, len(table), BoldSettings())
        ours = nuisance_signals(confounds, ["motion24", "global", "compcor", "cosine*"])
        assert set(add_suffix(list(MOTION), "full")) < set(ours)
        assert {"global_signal", "a_comp_cor_04", "cosine00"} < set(ours)
        for name, values in ours.items():
            assert values[2:] == pytest.approx(table[name].to_numpy()[2:], rel=1e-3, abs=1e-6)
        with pytest.raises(BadDataError, match="Did you mean compcor"):
            nuisance_signals(confounds, ["compcorr"])


def test_every_nuisance_in_the_settings_gives_regressors_or_says_why_not():
    rng = np.random.default_rng(0)
    signals = pd.DataFrame(rng.normal(size=(150, 8)), columns=MOTION + TISSUE)
    confounds = Confounds(signals, np.zeros(150, bool), np.zeros(150))
    voxels = rng.normal(1000, 1, (150, 20))
    series = Series(voxels, None, {}, tissue=voxels)
    assert MEASURES.keys() <= NUISANCES.keys()
    for name in NUISANCES.keys() - set(FROM_THE_EEG):
        with collect_notes() as notes:
            measured = measure_nuisances(confounds, [name], series, TIMING, Body())
        assert nuisance_signals(measured, [name]) or name in notes[0]


def test_a_measured_nuisance_with_a_gap_is_refused(monkeypatch):
    monkeypatch.setitem(MEASURES, "gap", lambda run: pd.DataFrame({"a": run.timing.times}).diff())
    with pytest.raises(ValueError, match="gap must have a number for each volume"):
        measure_nuisances(None, ["gap"], None, TIMING, Body())


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(ValidationError, match="first level's only"):
        ConnectivitySettings(nuisance=("delta_power",))
    spindles = make_events([5.0], 1.0, FAST_SPINDLE, coupled=1)
    with pytest.raises(UsageError, match="needs the slow waves"):
        gather_events(spindles, None, GLMSettings(conditions=("coupled",)))


def test_a_runs_physio_files_are_found_and_no_others(tmp_path):
    func, eeg = tmp_path / "sub-1/func", tmp_path / "sub-1/eeg"
    own = [
        func / "sub-1_task-a_run-01_recording-belt_physio.tsv.gz",
        eeg / "sub-1_task-a_run-1_physio.tsv.gz",
    ]
    for path in (*own, func / "sub-1_task-a_run-10_physio.tsv.gz", tmp_path / "physio.json"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    run = tmp_path, eeg / "sub-1_task-a_run-1_eeg.vhdr", func / "sub-1_task-a_run-1_echo-1_bold.nii"
    write_brainvision(as_raw(np.ones(2500), 250, ["Cz"]), run[1])
    found = find_physio(*run, Analysis(connectivity=ConnectivitySettings(nuisance=("physio",))))
    sidecars = (tmp_path / "physio.json",)
    assert found == (PhysioFile(own[0], sidecars), PhysioFile(own[1], sidecars, "recording"))
    assert find_physio(*run, Analysis()) == ()


@pytest.mark.parametrize("opening", ["", "\ufeff", "cardiac\trespiratory\r\n"])
def test_a_physio_file_keeps_its_clock(tmp_path, opening):
    file = physio_file(tmp_path, opening + "1\t5\r\nn/a\t6\t\r\n3\t7\r\n\r\n")
    traces = read_physio(file, first_volume=12)
    assert traces["respiratory"].times == pytest.approx([-10, -9.98, -9.96])
    assert traces["cardiac"].values == pytest.approx([1, np.nan, 3], nan_ok=True)
    assert read_physio(replace(file, origin="recording"), 12)["cardiac"].start == -22


@pytest.mark.parametrize(
    ("text", "facts", "message"),
    [
        ("1\t2\n", {"StartTime": "n/a"}, "StartTime of .* is 'n/a'"),
        ("1\t2\n", {"SamplingFrequency": 0}, "SamplingFrequency"),
        ("1\t2\t3\n", {}, "names 2 columns"),
        ("1\t2\n \n3\t4\n", {}, "line 2 is empty"),
        ("", {}, "names 2 columns"),
        ("1\t2\n1,5\t2\n", {}, "line 2: '1,5' is not a number"),
        ("1\t2\n1\t2\t3\n", {}, "unequal length"),
    ],
)
def test_a_faulty_physio_file_is_refused_with_the_cause(tmp_path, text, facts, message):
    with pytest.raises(BadDataError, match=message):
        read_physio(physio_file(tmp_path, text, **facts))


def test_the_pulse_is_the_same_from_beats_and_from_a_finger():
    beats = np.cumsum(np.random.default_rng(0).uniform(0.8, 1.1, 340)) - 10
    phase = lambda t: np.interp(t, beats, np.arange(340))  # noqa: E731
    cycle = phase(np.arange(-10, 310, 0.01)) % 1
    wave = np.exp(-(((cycle - 0.2) / 0.08) ** 2)) + 0.4 * np.exp(-(((cycle - 0.5) / 0.15) ** 2))
    for given_beats, traces in ((beats, {}), (beats[:0], {"cardiac": Trace(wave, 100, -10, "a")})):
        with pytest.warns(SleepboldWarning, match="has no breathing"):
            signals = physio_signals(TIMING, given_beats, traces)
        assert explained(np.sin(2 * np.pi * phase(TIMING.times) + 1), signals) > 0.97


def test_breathing_explains_its_motion_and_the_published_response():
    clock, lags = np.arange(-60, 310, 0.05), np.arange(0, 50, 0.05)
    depth = 1 + 0.15 * np.sin(np.outer(clock, [0.07, 0.13, 0.23, 0.37]) + np.arange(4)).sum(axis=1)
    belt = depth * np.sin(1.7 * clock)
    birn = 0.6 * lags**2.1 * np.exp(-lags / 1.6) - 0.0023 * lags**3.54 * np.exp(-lags / 4.25)
    swing = np.interp(TIMING.times, clock, np.convolve(depth - 1, birn)[: len(clock)])
    signals = physio_signals(TIMING, np.empty(0), {"respiratory": Trace(belt, 20, -60, "a")})
    assert explained(swing, signals.filter(like="depth")) > 0.97
    assert explained(np.sin(1.7 * TIMING.times), signals) > 0.9
    with collect_notes() as notes:
        late = physio_signals(TIMING, np.empty(0), {"respiratory": Trace(belt, 20, 200, "a")})
    assert (late.size, "known for 33% of the volumes" in notes[1]) == (0, True)


def test_a_run_without_arousals_says_so():
    with pytest.warns(SleepboldWarning, match="No arousal is marked"):
        assert arousal_signals(TIMING, np.array([[-30.0, -20.0]])).size == 0


def test_waves_that_come_with_the_spindles_are_noted():
    spindles = make_events(np.arange(10.0, 280, 27), 1.0, FAST_SPINDLE)
    design = pd.DataFrame(event_responses(spindles, TIMING))
    waves = spindles[::2].assign(trial_type="slowWaves")
    with pytest.warns(SleepboldWarning, match="50% of any response to the slow waves"):
        assert overlaps(design, np.eye(3)[0], waves, TIMING) == {"slowWaves": 0.5}


def test_spindles_whose_response_is_censored_do_not_count():
    spindles = make_events([20.0, 100.0, 298.0], 1.0, FAST_SPINDLE)
    censored = (TIMING.times > 100) & (TIMING.times < 112)
    assert observed(spindles, TIMING, censored)["onset"].tolist() == [20]


@given(st.integers(6, 143), st.floats(1, 4), st.sampled_from([-30, 30]))
def test_a_spike_is_censored_and_a_change_of_power_is_not(volume, swing, size):
    noise = np.random.default_rng(volume).normal(size=(150, 200))
    data = 1000 + noise * np.where(np.arange(150) > 70, swing, 1)[:, None]
    data[volume] += size
    confounds = Confounds(pd.DataFrame(), np.zeros(150, bool), np.zeros(150))
    found = censor_spikes(confounds, Series(data, None, {}), 3).censored
    assert (found[volume], found.sum() <= 2) == (True, True)
