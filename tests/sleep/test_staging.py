import numpy as np
import pytest

from benchmarks import dreams
from benchmarks.staging import kappas
from sleepbold.errors import BadDataError
from sleepbold.sleep.settings import StagingSettings
from sleepbold.sleep.staging import smooth_stages, stage_sleep
from tests.support import as_raw


def test_staging_beats_plain_yasa(data):
    for name, ours, theirs in kappas(data):
        assert ours > theirs + 0.03, name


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
