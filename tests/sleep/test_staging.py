import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks import dreams, staging
from sleepbold.eeg.io import write_brainvision
from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE
from sleepbold.signals import resample
from sleepbold.simulate import cap
from sleepbold.simulate.sleep import simulate_sleep
from sleepbold.sleep import waking
from sleepbold.sleep.settings import ScoreSettings, StagingSettings
from sleepbold.sleep.stages import make_hypnogram, stage_at
from sleepbold.sleep.staging import Evidence, alike_recordings, smooth_stages, stage_sleep
from sleepbold.tables import read_tsv
from sleepbold.workflows.engine.step import StepContext
from sleepbold.workflows.records import BoldSource, TableSource
from sleepbold.workflows.results import Clock, Recording, Scores, StageSource, Staging
from sleepbold.workflows.steps import stages as stage_steps
from tests.support import as_raw


@pytest.fixture(scope="module")
def real(data):
    return {
        name: (staging.staged(sessions, truth), sessions)
        for name, sessions, truth in staging.cases(data)
    }


def simulated(stages, names=("C3",), seed=0):
    hypnogram = make_hypnogram(30 * np.arange(len(stages)), np.full(len(stages), 30), stages)
    sites, rng = cap.positions((*names, "TP9", "TP10")), np.random.default_rng(seed)
    eeg = simulate_sleep(hypnogram, 30 * len(stages), sites, rng).data
    return eeg[:-2] - eeg[-2:].mean(axis=0)


def test_staging_beats_plain_yasa(real):
    for name, (ours, sessions) in real.items():
        theirs = np.concatenate([staging.plain_yasa(raw) for runs in sessions for raw in runs])
        kappas = [staging.scores(ours["human"], found)[0] for found in (ours["stage"], theirs)]
        assert kappas[0] > kappas[1] + 0.03, name


def test_real_waking_is_found_also_where_it_is_most_of_the_run(real):
    # Release 0.1.0 found 10 and called 9 N2; of the spliced 72, it found 10.
    for name, least, most in (
        ("DREAMS, four excerpts", 12, 6),
        ("Spliced to be mostly awake", 40, 20),
    ):
        own = real[name][0]
        _, found, as_n2, false = staging.scores(own["human"], own["stage"])
        assert (found >= least, as_n2 <= most, false <= 4) == (True, True, True), name


def test_the_confidence_is_the_share_of_epochs_that_are_right(real):
    both = pd.concat([real[name][0] for name in ("DREAMS, four excerpts", "Sleep segment, whole")])
    right, confidence = both["stage"] == both["human"], both["confidence"]
    assert right.mean() == pytest.approx(confidence.mean(), abs=0.05)  # 0.1.0: 0.76 and 0.92
    assert right[confidence > 0.9].mean() > right[confidence < 0.6].mean() + 0.1


def test_a_person_who_never_sleeps_is_awake_throughout():
    names = ("C3", "O1")
    (found,) = stage_sleep([as_raw(simulated(["W"] * 30, names), 250, list(names))])
    assert (set(found["stage"]), found["confidence"].min() > 0.8) == ({"W"}, True)


def test_alpha_is_told_from_spindles_deep_sleep_and_a_slice_harmonic():
    eeg = resample(simulated(["W"] * 4 + ["N2"] * 8 + ["N3"] * 4, ("O1",))[0], 250, 100)
    times = np.arange(len(eeg)) / 100
    harmonic = 12 * np.sin(2 * np.pi * 10.37 * times)
    for added in (0, harmonic):
        shares = waking.alpha_seconds([eeg + added]).reshape(16, -1).mean(axis=1)
        assert (shares[:4].min() > 0.5, shares[4:].max() < 0.15) == (True, True)


def test_a_burst_of_muscle_is_marked_and_a_lasting_change_is_not():
    eeg = np.random.default_rng(0).normal(0, 5, 90_000)
    eeg[10_000:11_500] *= 3
    eeg[45_000:] *= 3
    marked = waking.muscle_seconds([eeg])
    assert (marked[101:114].all(), marked.sum() < 30) == (True, True)


def test_head_movement_turns_a_doubtful_epoch_to_waking_and_a_twitch_does_not(tmp_path):
    calm = np.zeros(300, dtype=bool)
    Evidence(np.tile([0.1, 0.1, 0.7, 0.05, 0.05], (10, 1)), calm, calm, calm, 300).save(
        evidence := tmp_path / "evidence.npz"
    )
    table = pd.DataFrame(0.0, range(150), [*MOTION, *TISSUE])
    table["trans_y"] = 0.15 * (np.arange(150) % 2)  # breathing
    table.loc[[20, 61, 64, 67, 70, 73], "trans_x"] = 1.0
    table.to_csv(confounds := tmp_path / "confounds.tsv", sep="\t", index=False)
    nib.Nifti1Image(np.ones((2, 2, 2, 150), "f4"), np.eye(4)).to_filename(tmp_path / "bold.nii")
    bold = BoldSource(tmp_path / "bold.nii", tmp_path, confounds, "", 0, 0, 2)

    def stages():
        staging = Staging({"run": StageSource(evidence, {"Staging": "automatic"})}, ())
        given = StepContext(tmp_path, 1), "run", Scores(None, ()), staging, Clock(0.0, 300.0, 2.0)
        return read_tsv(stage_steps.stages(*given, (), bold).hypnogram)["stage"].tolist()

    assert stages() == ["N2"] * 4 + ["W"] + ["N2"] * 5
    confounds.write_text("nothing")
    with pytest.warns(SleepboldWarning, match="without head movement"):
        assert stages() == ["N2"] * 10


def test_arousals_keep_their_length_also_in_a_table_without_stages(tmp_path):
    path = tmp_path / "events.tsv"
    path.write_text("onset\tduration\ttrial_type\n2\t1\tarousal\n40\t12\tArousal\n90\tn/a\tarousal")
    context, clock = StepContext(tmp_path, 1), Clock(10.0, 300.0, 2.0)
    found = stage_steps.scores(
        context, (TableSource(path, "recording"),), clock, 150, ScoreSettings()
    )
    night = stage_steps.night(context, found, clock, tmp_path, (), (), (None, None))
    assert (night.arousal_count, night.body.arousals) == (2, ((30, 42), (80, 83)))


def test_every_second_gets_a_stage_but_bad_epochs(data):
    eeg = dreams.sleep_segment(data)[0]
    runs = [as_raw(part, 100, ["x"]) for part in (eeg[:60_500], eeg[60_500:122_500])]
    runs[0].annotations.append(300, 25, "BAD_movement")
    first, second = stage_sleep(runs)
    assert (first["duration"].sum(), second["duration"].sum()) == (605, 620)
    assert first.index[first["stage"] == "n/a"].tolist() == [10]
    with pytest.raises(BadDataError, match="unlike EEG"):
        stage_sleep([as_raw(eeg[:30_000] * 1e6, 100, ["x"])])


def test_smoothing_overrules_a_doubtful_epoch_but_not_a_clear_one():
    evidence = np.tile([0.02, 0.03, 0.9, 0.03, 0.02], (9, 1))
    evidence[2], evidence[6] = [0, 0, 0.4, 0, 0.6], [0.999, 0, 0.001, 0, 0]
    assert smooth_stages(evidence).argmax(axis=1).tolist() == [2, 2, 2, 2, 2, 2, 0, 2, 2]


def test_jains_stager_tells_delta_alpha_and_neither():
    rng, times = np.random.default_rng(0), np.arange(3000) / 100
    truth = ["W"] * 15 + ["N2"] * 25 + ["R"] * 20
    sizes = {"W": (5, 25), "N2": (60, 3), "R": (5, 3)}
    waves = np.sin(2 * np.pi * np.array([[1.5], [10]]) * times)
    signal = np.concatenate([rng.normal(1, 0.1, 2) * sizes[stage] @ waves for stage in truth])
    raw = as_raw(signal + rng.normal(0, 5, len(signal)), 100, ["LH1"])
    (found,) = stage_sleep([raw], StagingSettings(method="jain"))
    assert np.mean(found["stage"] == truth) > 0.9  # the published thresholds cut into each mode


def test_runs_of_two_devices_are_staged_apart_and_one_that_fails_stops_no_other(tmp_path):
    eeg = simulated(["W", "N2", "N2", "N2"], ("C3", "Fz"))
    cap_run, band = as_raw(eeg, 250, ["C3", "Fz"]), as_raw(eeg, 250, ["HB_1", "HB_2"])
    odd = as_raw(eeg, 250, ["HB_1", "Cz"])
    assert alike_recordings([cap_run, band, cap_run, odd], StagingSettings()) == [[0, 2], [1], [3]]
    (artifacts := tmp_path / "artifacts.tsv").write_text("onset\tduration\ttrial_type\tchannel\n")
    runs = {}
    for name, raw in (("band", band), ("flat", as_raw(eeg * 1e-4, 250, ["A", "B"]))):
        write_brainvision(raw, header := tmp_path / f"{name}.vhdr")
        runs[name] = Recording(
            header, tuple((own, "eeg") for own in raw.ch_names), (), (), artifacts
        )
    context, unscored = StepContext(tmp_path, 1), Scores(None, ())
    staged = stage_steps.staging(context, runs, dict.fromkeys(runs, unscored), StagingSettings())
    clock = Clock(0.0, 120.0, None, gaps=((100.0, 120.0),))
    good, bad = (stage_steps.stages(context, run, unscored, staged, clock, ()) for run in runs)
    assert stage_at(read_tsv(good.hypnogram), np.array([75, 99, 101])).tolist()[::2] == [
        "N2",
        "n/a",
    ]
    assert "unlike EEG" in bad.message
