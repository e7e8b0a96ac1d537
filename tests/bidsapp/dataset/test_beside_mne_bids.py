"""Sidecars are found, and clean EEG is written, as by mne-bids, except where that is wrong."""

import mne
import numpy as np
import pytest
from mne_bids import BIDSPath, write_raw_bids

from sleepbold.bidsapp.dataset.sidecars import nearest
from sleepbold.eeg.io import read_eeg, write_brainvision


@pytest.mark.parametrize(
    ("name", "applies", "mne_bids_agrees"),
    [
        ("task-s_events.tsv", True, True),
        ("task-other_events.tsv", False, True),
        ("sub-1/sub-1_task-s_events.tsv", True, True),
        ("sub-1/eeg/sub-1_task-s_run-1_events.tsv", True, True),
        ("sub-1/eeg/sub-1_task-s_run-2_events.tsv", False, True),
        ("sub-1/func/sub-1_task-s_run-1_events.tsv", False, True),
        ("sub-1/eeg/sub-1_task-s_run-01_events.tsv", True, False),
        ("sub-1/eeg/sub-1_task-s_acq-other_run-1_events.tsv", False, False),
    ],
)
def test_the_sidecar_that_applies_is_found(tmp_path, name, applies, mne_bids_agrees):
    path = BIDSPath("1", task="s", run="1", datatype="eeg", suffix="eeg", root=tmp_path)
    recording = path.update(extension=".vhdr").fpath
    for file in (recording, tmp_path / name):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    ours = nearest(tmp_path, recording, "events.tsv")
    assert ours == (tmp_path / name if applies else None)
    if mne_bids_agrees:
        assert ours == path.find_matching_sidecar("events", ".tsv", on_error="ignore")


def test_clean_eeg_has_mne_bids_samples_and_keeps_a_bad_stretch(tmp_path):
    values = np.random.default_rng(0).normal(0, 2e-5, (2, 2500))
    raw = mne.io.RawArray(values, mne.create_info(["Fz", "Cz"], 250, "eeg"), verbose="error")
    raw.annotations.append(2, 5, "BAD_artifact")
    path = BIDSPath("1", task="s", description="clean", datatype="eeg", root=tmp_path / "theirs")
    path = write_raw_bids(raw, path, allow_preload=True, format="BrainVision", verbose="error")
    write_brainvision(raw, tmp_path / "ours.vhdr")
    ours, theirs = read_eeg(tmp_path / "ours.vhdr"), read_eeg(path.fpath)
    assert ours.get_data() == pytest.approx(theirs.get_data(), abs=1e-11)
    assert ours.annotations.duration.tolist() == [5]
