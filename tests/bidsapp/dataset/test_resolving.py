"""Whole commands on untidy datasets: what is listed, second devices, odd labels and folders."""

import json
import shutil
import tarfile
from pathlib import Path

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.review.runs import find_runs
from sleepbold.bidsapp.review.server import create_app

RUN = "sub-01_ses-1_task-sleep_run-1"
ABOVE = "derivatives/sourcedata/eeg/func/sub-9/ses-z/task-y_run-7/.tsv/données [1] 100%"


def relabel(root, old, new):
    """Replace a label in the names of files and folders, and where one file names another."""
    for path in sorted(root.rglob("*"), reverse=True):
        if path.suffix in (".vhdr", ".vmrk", ".json", ".tsv"):
            path.write_text(path.read_text().replace(old, new))
        path.rename(path.with_name(path.name.replace(old, new)))


def test_a_tidy_study_has_no_file_to_list(sleepbold):
    code, output = sleepbold("--dry-run")
    assert (code, "passed over" in output) == (0, False), output
    assert "People: 1. Runs: 4, of which 0 would fail" in output


def test_the_folders_above_change_nothing_in_a_dry_run(sleepbold, one_run, tmp_path, capsys):
    plain, moved = sleepbold("--dry-run"), shutil.move(one_run, tmp_path / ABOVE)
    (legacy := moved / "bids/derivatives").mkdir()
    shutil.move(moved / "fmriprep", legacy)  # as fMRIPrep 20 lays it out, beside our own output
    arguments = [moved / "bids", legacy / "sleepbold", "participant", "-d", legacy, "--dry-run"]
    assert (cli.main(list(map(str, arguments))), "".join(capsys.readouterr())) == plain


def test_each_stray_file_is_listed_with_its_reason(sleepbold, one_run):
    strays = {
        "eeg/sub-01_ses-1_task-slep_run-1_events.tsv": "fits no recording",
        f"eeg/{RUN}_eeg.nwb": "recordings are read from",
        f"func/{RUN}_recording-resp_physio.tsv.gz": "among the nuisances",
        f"func/{RUN}_part-phase_bold.nii.gz": "no magnitude",
        f"func/{RUN}_bold__dup-01.nii.gz": ".bidsignore",
        f"func/{RUN}_stim.tsv.gz": "of no kind",
        f"{RUN}_acq-x_eeg.edf": "not in a folder named eeg",
    }
    for name in strays:
        (one_run / "bids/sub-01/ses-1" / name).touch()
    (one_run / "bids/.bidsignore").write_text("*__dup*")
    (one_run / "bids/sub-02/anat").mkdir(parents=True)
    code, output = sleepbold("--dry-run")
    lines = [line for line in output.splitlines() if line.startswith("passed over")]
    for name, why in (strays | {"sub-02": "no EEG recording"}).items():
        assert [why in line for line in lines if Path(name).name in line] == [True], output
    assert (code, len(lines)) == (0, len(strays) + 1)


def test_the_dry_run_finds_a_nuisance_that_the_table_lacks(sleepbold, one_run):
    code, output = sleepbold("--dry-run", config='glm.nuisance = ["motion", "trans_w"]')
    assert (code, "has no column trans_w" in output) == (65, True), output


def test_the_dry_run_gives_the_slices_axis_and_the_notes_of_preprocessing(sleepbold, one_run):
    shutil.rmtree(one_run / "fmriprep")
    bold = one_run / f"bids/sub-01/ses-1/func/{RUN}_bold.nii.gz"
    image = nib.Nifti1Image(np.zeros((3, 3, 3, 120), "i2"), np.eye(4))
    image.header.set_dim_info(slice=0)
    image.to_filename(bold)
    facts = {"RepetitionTime": 2, "SliceTiming": [0, 0.5, 1]}
    bold.with_name(f"{RUN}_bold.json").write_text(json.dumps(facts))
    output = sleepbold("--dry-run")[1]
    assert "3 slices timed along i" in output and "note: There is no T1w" in output


def test_a_file_that_may_not_be_read_fails_its_own_run_only(sleepbold, monkeypatch):
    def read_bytes(path, read=Path.read_bytes):
        if path.name == f"{RUN}_bold.json":
            raise PermissionError(13, "Permission denied", str(path))
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", read_bytes)
    code, output = sleepbold("--dry-run")
    assert (code, "Runs: 4, of which 1 would fail" in output) == (1, True), output


def test_a_filter_does_not_decide_which_run_a_recording_holds(sleepbold, study):
    for path in study.glob("bids/sub-01/ses-1/eeg/*run-1*"):
        path.unlink()
    relabel(study / "bids/sub-01/ses-1/eeg", "_run-2", "")
    (study / "f.json").write_text('{"bold": {"run": 2}}')
    options = ("--session-label", "1", "--bids-filter-file", study / "f.json")
    remedy = 'eeg.markers.runs."sub-01_ses-1_task-sleep_run-2".scan = 1'
    code, output = sleepbold("--dry-run", *options)
    assert (code, remedy in output) == (65, True), output
    assert sleepbold("--dry-run", *options, config=remedy)[0] == 0


@pytest.mark.thorough
def test_a_second_device_is_staged_apart_and_is_no_more_sleep(sleepbold, one_run):
    eeg, out = one_run / "bids/sub-01/ses-1/eeg", one_run / "out"
    for path in eeg.glob("*.tsv"):
        path.unlink()
    shutil.rmtree(one_run / "bids/sourcedata", ignore_errors=True)
    relabel(eeg, "_run-1", "_acq-psg_run-1")
    raw = mne.io.read_raw(next(eeg.glob("*.vhdr")), verbose="error").pick(["Fp1", "Fp2"])
    raw.export(eeg / "sub-01_ses-1_task-sleep_acq-band_run-1_eeg.edf", verbose="error")
    assert sleepbold("--dry-run")[0] == 16
    code, output = sleepbold("--eeg-only", config="controls.enabled = false")
    assert code == 0, output
    for path in out.glob("sub-01/ses-1/eeg/*_desc-stages_events.json"):
        assert json.loads(path.read_text())["StagedWith"] == [path.name.partition("_desc")[0]]
    behind = {
        path.name.partition("_desc")[0]: json.loads(path.read_text())["Runs"]
        for path in out.glob("sub-01/ses-1/eeg/*_desc-sleep_stats.json")
    }
    assert behind == {
        "sub-01_ses-1_task-sleep": ["sub-01_ses-1_task-sleep_acq-psg_run-1"],
        "sub-01_ses-1_task-sleep_acq-band": ["sub-01_ses-1_task-sleep_acq-band_run-1"],
    }
    assert "second device" in (out / "sub-01.html").read_text()
    assert sleepbold("--eeg-only", level="group")[0] == 0
    own = pd.read_csv(
        out / "sub-01/ses-1/eeg/sub-01_ses-1_task-sleep_desc-sleep_stats.tsv", sep="\t"
    )
    assert len(pd.read_csv(out / "group/desc-sleep_stats.tsv", sep="\t")) == len(own)

    (one_run / "f.json").write_text('{"eeg": {"acquisition": "psg"}}')
    options = ("--eeg-only", "--bids-filter-file", one_run / "f.json")
    assert sleepbold(*options, config="controls.enabled = false")[0] == 0
    assert list(out.glob("sub-01/**/*acq-band*")) == []
    assert "left out by the filter file" in (out / "sub-01.html").read_text()


@pytest.mark.thorough
def test_plus_signs_and_odd_folders_reach_maps_the_cache_and_the_review(one_run, capsys, undrawn):
    for old, new in (("sub-01", "sub-a+b"), ("ses-1", "ses-1+2"), ("task-sleep", "task-x+y")):
        relabel(one_run, old, new)
    root = shutil.move(one_run, one_run.parent / ABOVE)
    arguments = [root / "bids", root / "out", "participant", "-d", root / "fmriprep"]
    for computed in (True, False):
        code = cli.main([*map(str, arguments), "--plugin", "Linear"])
        output = "".join(capsys.readouterr())
        assert (code, "Steps: 0 computed" not in output) == (0, computed), output
    assert list(root.glob("out/sub-a+b/ses-1+2/func/sub-a+b_ses-1+2_task-x+y_*spindles*z_statmap*"))
    assert not list(root.glob("out/.work/**/_scratch*"))
    client = create_app(find_runs(root / "out", None), "t").test_client()
    assert client.get("/api/sub-a%2Bb_ses-1%2B2_task-x%2By_run-1?token=t").json["hasRaw"]


@pytest.mark.thorough
def test_plus_signs_and_odd_folders_reach_the_groups_maps(tmp_path, undrawn):
    with tarfile.open(Path(__file__).parents[2] / "releases/0.1.0/study.tar.xz") as archive:
        archive.extractall(root := tmp_path / ABOVE, filter="data")
    shutil.rmtree(root / "out/group")
    relabel(root, "task-sleep", "task-x+y")
    relabel(root, "sub-01", "sub-a+b")
    for path in root.glob("out/sub-*/log/*_status.json"):  # relabelling has changed the inputs
        path.write_text(json.dumps(json.loads(path.read_text()) | {"Inputs": {}}))
    (saved,) = root.glob("out/logs/*_group.toml")
    arguments = [root / "bids", root / "out", "group", "--config", saved, "--plugin", "Linear"]
    assert cli.main(list(map(str, arguments))) == 0
    (sidecar,) = root.glob("out/group/task-x+y_*_contrast-spindles_stat-z_statmap.json")
    assert "sub-a+b" in sidecar.read_text()
