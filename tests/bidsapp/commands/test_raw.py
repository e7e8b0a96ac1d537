"""Raw BOLD through the built-in preprocessing, against the truth."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from benchmarks.scoring import count_matches, spans_of
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study
from sleepbold.fmri.nuisance.confounds import MOTION
from sleepbold.simulate.bold import COUPLED, THALAMUS
from sleepbold.simulate.fields import bent_epi, gradient_echo
from sleepbold.simulate.native import Head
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


def bend_and_map(bids):
    """Replace a simulated study's run by a bent one, and add its phase-difference map."""
    head, rng = Head(np.random.default_rng(5)), np.random.default_rng(0)
    path = next(bids.glob("sub-01/**/func/*bold.nii.gz"))
    old, shape = nib.load(path), (40, 48, 40)
    affine = nib.affines.from_matvec(np.diag([-5.0, 5, 5]), [98, -135, -90])
    volume = bent_epi(head, shape, affine, "j-", 0.03)[..., None]
    series = np.abs(volume + rng.normal(0, 8, (*shape, old.shape[3]))).astype("i2")
    nib.Nifti1Image(series, affine).to_filename(path)
    facts = {"PhaseEncodingDirection": "j-", "TotalReadoutTime": 0.03, "B0FieldSource": "b0"}
    sidecar = path.with_name(path.name.replace("nii.gz", "json"))
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | facts))
    early, late = (gradient_echo(head, shape, affine, echo, rng) for echo in (0.005, 0.0075))
    (folder := path.parent.with_name("fmap")).mkdir()
    stem = path.name.partition("_task")[0]
    for name, values in (("phasediff", np.angle(late / early)), ("magnitude1", np.abs(early))):
        nib.Nifti1Image(values.astype("f4"), affine).to_filename(folder / f"{stem}_{name}.nii.gz")
    facts = {"EchoTime1": 0.005, "EchoTime2": 0.0075, "B0FieldIdentifier": "b0"}
    (folder / f"{stem}_phasediff.json").write_text(json.dumps(facts))
    return folder


def test_the_dry_run_names_the_field_map_or_why_there_is_none(sleepbold, one_run):
    shutil.rmtree(one_run / "fmriprep")
    folder = bend_and_map(one_run / "bids")
    code, output = sleepbold("--dry-run")
    assert (code, "(phase difference), along j- with a readout of 0.0300 s" in output) == (0, True)
    next(folder.glob("*magnitude1*")).write_bytes(b"cut short")
    code, output = sleepbold("--dry-run")
    assert (code, "cannot be used" in output, "not corrected" in output) == (0, True, True)


@pytest.mark.thorough
def test_a_field_map_reaches_the_sidecar_and_the_report(sleepbold, one_run):
    shutil.rmtree(one_run / "fmriprep")
    bend_and_map(one_run / "bids")
    assert sleepbold()[0] == 0
    facts = json.loads(next(one_run.glob("out/sub-01/*/func/*preproc_bold.json")).read_text())
    assert facts["Registration"]["Likeness"] > facts["DistortionCorrection"]["LikenessBefore"]
    page = (one_run / "out/sub-01.html").read_text()
    assert ('alt="Distortion correction"' in page, "phase-difference" in page) == (True, True)
