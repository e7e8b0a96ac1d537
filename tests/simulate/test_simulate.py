import filecmp
from dataclasses import replace

import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from benchmarks.scoring import band
from sleepbold.bidsapp.commands.tools.toolbox import main
from sleepbold.simulate import cap, heart
from sleepbold.simulate.circulation import simulate_circulation
from sleepbold.simulate.rough import Roughness, simulate_rough
from sleepbold.simulate.scanner import Scanner, add_gradient
from sleepbold.sleep.stages import stage_at
from tests.support import scanned


def test_the_gradient_runs_on_the_scanners_clock():
    data = np.zeros((1, 5000 * 204))
    add_gradient(data, Scanner(clock_ppm=50), 1.0, 101, np.empty(0), np.random.default_rng(0))
    first, last = data[0, 5000:15_000], data[0, 1_005_000:1_015_000]
    assert signal.correlate(last, first).argmax() - 9999 == 50  # 50 ppm of a million samples
    assert not data[0, :5000].any()


def test_the_pulse_has_several_sources_and_varies_from_beat_to_beat():
    rng = np.random.default_rng(0)
    pulse = heart.simulate_pulse(
        np.arange(60.0), 15_000, cap.positions(cap.CHANNELS), np.empty(0), rng
    )
    beats = pulse.reshape(21, 60, 250)
    assert 0.1 < (beats - beats.mean(axis=1, keepdims=True)).std() / beats.std() < 0.6
    strengths = np.linalg.svd(pulse, compute_uv=False)
    assert strengths[3] > 0.05 * strengths[0]


def test_the_stages_have_their_rhythms():
    run, _ = scanned(900)
    stages = stage_at(run.hypnogram, np.arange(run.eeg.shape[1]) / 250)
    for channel, limits, highest in (
        ("O1", (8, 11), "W"),
        ("Fz", (0.5, 4), "N3"),
        ("Pz", (13, 15), "N2"),
    ):
        wave = band(run.eeg[cap.CHANNELS.index(channel)], limits)
        assert max(("W", "N2", "N3"), key=lambda stage: wave[stages == stage].std()) == highest


@pytest.mark.thorough
def test_a_study_is_seeded_valid_and_never_overwrites(tmp_path, capsys):
    small = ["--participants", "1", "--minutes", "1", "--sfreq", "500", "--voxel", "8"]
    for name, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        assert main(["simulate", str(tmp_path / name), *small, "--seed", seed]) == 0
    files = [path.relative_to(tmp_path / "a") for path in (tmp_path / "a").glob("[bf]*/**/*.*")]
    assert filecmp.cmpfiles(tmp_path / "a", tmp_path / "b", files, shallow=False)[0] == files
    changed = filecmp.cmpfiles(tmp_path / "a", tmp_path / "c", files, shallow=False)[1]
    assert {".eeg", ".gz"} <= {path.suffix for path in changed}

    path = mne_bids.BIDSPath("01", task="sleep", run=1, datatype="eeg", root=tmp_path / "a/bids")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.times[-1] == pytest.approx(76, abs=0.01)
    scores = pd.read_csv(next(tmp_path.glob("a/truth/*_stages.tsv")), sep="\t")
    assert list(raw.annotations.description) == list(scores["stage"])
    assert raw.annotations.onset == pytest.approx(scores["onset"] + 12)
    assert main(["simulate", str(tmp_path / "a"), *small]) == 64
    assert "is not this study" in capsys.readouterr().err


def test_the_heart_is_like_a_real_sleepers():
    """The figures are those of `benchmarks.real_pulse`."""
    rng = np.random.default_rng(0)
    beats = heart.simulate_beats(300, rng)
    intervals = np.diff(beats) / np.diff(beats).mean()
    assert [intervals.std(), np.diff(intervals).std()] == pytest.approx([0.106, 0.094], rel=0.25)
    pulse = heart.simulate_pulse(beats, 75_000, cap.positions(cap.CHANNELS), np.empty(0), rng)
    assert band(pulse, (16, 30)).std() / band(pulse, (0.7, 30)).std() == pytest.approx(
        0.12, rel=0.3
    )


def test_the_rough_scanners_pulse_is_of_full_rank_and_its_loops_see_only_movement():
    rng, sites = np.random.default_rng(0), cap.positions(cap.CHANNELS)
    blood = simulate_circulation(120, rng, ectopic=0.05)
    assert blood.force[blood.ectopic].max() < 0.7 < np.quantile(blood.force[~blood.ectopic], 0.01)
    scalp, _ = simulate_rough(blood, sites, np.empty(0), Roughness(pump=0), rng)
    assert np.linalg.matrix_rank(scalp, rtol=1e-4) == len(sites)
    for rough, seen in ((Roughness(pulsation=0, hall=0), True), (Roughness(rotation=0), False)):
        scalp, loops = simulate_rough(
            blood, sites, np.empty(0), replace(rough, pump=0, loops=4), rng
        )
        left = scalp.T - loops.T @ np.linalg.lstsq(loops.T, scalp.T)[0]
        assert left.std() / scalp.std() == pytest.approx(0 if seen else 1, abs=0.15)
