"""The demo, as a user runs it, and the sample study, each against its truth."""

import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.scoring import count_matches, event_f1, spans_of
from sleepbold.bidsapp import cli
from sleepbold.fmri.atlas import hippocampal_regions
from sleepbold.simulate.bold import COUPLED, RESPONSE, THALAMUS
from tests.support import distances, near

TEMPORAL, PRECUNEUS = (COUPLED[name][0] for name in ("temporal", "precuneus"))
SIGNIFICANT = -np.log10(0.05)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    root = tmp_path_factory.mktemp("demo")
    command = Path(sys.executable).with_name("sleepbold-tools")
    done = subprocess.run([command, "demo", root], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"Open {root / 'sleepbold/group.html'}" in done.stdout
    return root


def group_map(demo, test, stat):
    (path,) = demo.glob(f"sleepbold/group/*Asym_{test}_stat-{stat}_statmap.nii.gz")
    return nib.load(path)


def assert_found_only_at(demo, test, points, reach=24):
    logp = group_map(demo, test, "logp")
    assert all(near(logp, point).max() > SIGNIFICANT for point in points)
    assert distances(logp, points)[logp.get_fdata() > SIGNIFICANT].max() < reach


def test_the_thalamic_response_is_found_and_nothing_else(demo):
    assert_found_only_at(demo, "contrast-spindles", THALAMUS)
    effect = group_map(demo, "contrast-spindles", "effect")
    # Smoothing lowers the peak by a fifth, and detected durations are not the true ones.
    assert 0.6 * RESPONSE < near(effect, THALAMUS[0]).max() < 1.3 * RESPONSE


def test_the_stage_difference_is_found_and_nothing_else(demo):
    test = "seed-hippocampus_contrast-N2VsW"
    assert_found_only_at(demo, test, [*TEMPORAL, *PRECUNEUS])
    z = group_map(demo, test, "z")
    assert near(z, TEMPORAL[0]).min() > 3 > -3 > near(z, PRECUNEUS[0]).max()


def test_waking_shows_none_of_the_coupling_of_sleep(demo):
    seed = hippocampal_regions()["hippocampus"][::40]
    assert_found_only_at(demo, "seed-hippocampus_stage-W", [*seed, *PRECUNEUS])


def test_fast_and_slow_spindles_were_planted_alike(demo):
    assert group_map(demo, "contrast-fastVsSlow", "logp").get_fdata().max() < SIGNIFICANT


def test_the_events_are_on_the_truths_clock(demo):
    for truth in demo.glob("truth/*_spindles.tsv"):
        run = truth.name.removesuffix("_spindles.tsv")
        read = lambda name: pd.read_csv(next(demo.glob(name)), sep="\t")  # noqa: E731
        found = read(f"sleepbold/*/eeg/{run}_desc-spindles_events.tsv")
        assert event_f1(spans_of(found), spans_of(read(f"truth/{truth.name}"))) > 0.8
        stages = read(f"sleepbold/*/eeg/{run}_desc-stages_events.tsv")[:18]
        assert stages[["onset", "stage"]].equals(
            read(f"truth/{run}_stages.tsv")[["onset", "stage"]]
        )


def test_a_smaller_group_leaves_no_stale_maps_and_says_what_it_cannot_show(demo, capsys):
    arguments = [str(demo / "bids"), str(demo / "sleepbold"), "group", "--participant-label"]
    assert cli.main([*arguments, "01", "02"]) == 65
    assert "needs 3 people" in capsys.readouterr().err
    (demo / "sleepbold/sub-04/log/sub-04_task-sleep_unfinished.txt").touch()
    for path in demo.glob("sleepbold/sub-01/func/*contrast-slow*"):
        path.unlink()
    assert cli.main([*arguments, "01", "02", "03", "04"]) == 0
    report = (demo / "sleepbold/group.html").read_text()
    assert "sub-04_task-sleep is left out" in report
    assert "cannot fall below 0.25" in report
    assert not list(demo.glob("sleepbold/group/**/*contrast-slow*"))


def test_the_sample_study(data, tmp_path):
    study = data / "sample-study"
    assert (
        cli.main([str(study / "bids"), str(tmp_path), "participant", "-d", str(study / "fmriprep")])
        == 0
    )
    found = pd.read_csv(next(tmp_path.glob("sub-01/eeg/*spindles_events.tsv")), sep="\t")
    assert count_matches(spans_of(found), np.load(study / "truth/sub-01.npz")["spindles"]) >= 9
    z = nib.load(next(tmp_path.glob("sub-01/func/*contrast-spindles_stat-z_statmap.nii.gz")))
    assert all(near(z, centre, 8).max() > 2.6 for centre in THALAMUS)
    assert z.get_fdata()[z.get_fdata() != 0].std() == pytest.approx(1, abs=0.1)
    coupling = nib.load(next(tmp_path.glob("sub-01/func/*hippocampus_stage-N2*.nii.gz")))
    assert all(near(coupling, centre).mean() > 0.6 for centre in TEMPORAL)
