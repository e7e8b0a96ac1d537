"""Raw BOLD through the built-in preprocessing, against the truth."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.scoring import count_matches, spans_of
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.study import Study, write_study
from sleepbold.fmri.confounds import MOTION
from sleepbold.simulate.bold import COUPLED, THALAMUS
from tests.support import distances, near


def run(bids, out, *options):
    assert cli.main([*map(str, (bids, out, "participant", "--plugin", "Linear", *options))]) == 0
    return nib.load(next(out.glob("sub-01/func/*contrast-spindles_stat-z_statmap.nii.gz")))


def motion_error(out, true):
    found = pd.read_csv(next(out.glob("sub-01/func/*confounds_timeseries.tsv")), sep="\t")
    return np.abs((found[list(MOTION)].to_numpy() - true) * [1, 1, 1, 50, 50, 50]), found


@pytest.mark.thorough
def test_the_sample_study_from_fmriprep_and_from_raw(data, tmp_path, undrawn):
    study = data / "sample-study"
    truth = np.load(study / "truth/sub-01.npz")
    aligned = run(study / "bids", tmp_path, "-d", study / "fmriprep")
    found = pd.read_csv(next(tmp_path.glob("sub-01/eeg/*desc-spindles_events.tsv")), sep="\t")
    assert count_matches(spans_of(found), truth["spindles"]) >= 9
    assert aligned.get_fdata()[aligned.get_fdata() != 0].std() == pytest.approx(1, abs=0.1)
    peaks = np.array([near(aligned, centre, 8).max() for centre in THALAMUS])
    assert peaks.min() > 2.6

    raw = run(study / "bids", tmp_path)
    assert all([near(raw, centre, 8).max() for centre in THALAMUS] > 0.8 * peaks)
    assert motion_error(tmp_path, truth["motion"] - truth["motion"][0])[0].max() < 0.2
    coupling = nib.load(next(tmp_path.glob("sub-01/func/*hippocampus_stage-N2*.nii.gz")))
    assert all(near(coupling, centre).mean() > 0.6 for centre in COUPLED["temporal"][0])


@pytest.mark.thorough
def test_a_simulated_head_with_slice_timing_and_no_t1w(tmp_path, undrawn):
    write_study(tmp_path, Study(1, minutes=4, sfreq=1000, effect=3, voxel=5, raw=True), 1, print)
    assert nib.load(next(tmp_path.glob("bids/sub-01/anat/*T1w.nii.gz"))).ndim == 3
    shutil.rmtree(tmp_path / "bids/sub-01/anat")
    z = run(tmp_path / "bids", tmp_path / "out")
    assert distances(z, THALAMUS).flat[z.get_fdata().argmax()] < 7
    true = pd.read_csv(next(tmp_path.glob("truth/*motion.tsv")), sep="\t").to_numpy()
    error, confounds = motion_error(tmp_path / "out", true - true[2])
    assert (error[2:].max() < 0.2, confounds.filter(like="non_steady").shape[1]) == (True, 2)
    assert "directly" in (tmp_path / "out/sub-01.html").read_text()


def test_a_failed_registration_stops_the_run_and_is_shown(sleepbold, one_run):
    shutil.rmtree(one_run / "fmriprep")
    path = next(one_run.glob("bids/sub-01/ses-1/func/*bold.nii.gz"))
    image = nib.load(path)
    nib.Nifti1Image(
        np.asarray(image.dataobj), np.diag([0.5, 0.5, 0.5, 1]) @ image.affine
    ).to_filename(path)
    code, output = sleepbold()
    assert (code, "registration to the template failed" in output) == (65, True)
    assert 'alt="Registration"' in (one_run / "out/sub-01.html").read_text()
    assert not list(one_run.glob("out/sub-01/*/func/*.nii.gz"))
    assert list(one_run.glob("out/sub-01/*/eeg/*spindles_events.tsv"))
