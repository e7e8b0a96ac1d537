"""Public datasets' own text files, filled with simulated signals."""

import json
import shutil

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools.simulated_study import write_recording
from sleepbold.simulate.bold import simulate_bold
from sleepbold.simulate.run import descent, simulate_run
from sleepbold.simulate.scanner import Scanner
from sleepbold.sleep.scores import read_scores
from tests.support import NAMES, as_raw


@pytest.fixture
def layout(data, tmp_path):
    def copy(name):
        root = shutil.copytree(
            data / "layouts" / name, tmp_path / name, copy_function=shutil.copyfile
        )
        for folder in (root, *(path for path in root.rglob("*") if path.is_dir())):
            folder.chmod(0o755)
        return root

    return copy


@pytest.fixture
def command(tmp_path, capsys, undrawn):
    def run(root, *options, config=""):
        (tmp_path / "s.toml").write_text(config)
        arguments = (
            root,
            tmp_path / "out",
            "participant",
            "--plugin",
            "Linear",
            "--config",
            tmp_path / "s.toml",
            *options,
        )
        return cli.main(list(map(str, arguments))), "".join(capsys.readouterr())

    return run


def blank_bold(path, volumes):
    path.parent.mkdir(exist_ok=True)
    nib.Nifti1Image(np.zeros((2, 2, 2, volumes), "i2"), np.eye(4)).to_filename(path)


def result(tmp_path, pattern):
    (path,) = tmp_path.glob(f"out/sub-*/*/*{pattern}")
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path, sep="\t")


def test_ds003768_needs_no_settings(layout, command, tmp_path):
    root, done, name = layout("ds003768"), layout("ds003768-fmriprep"), "sub-01_task-sleep_run-1"
    scores = read_scores(root / "sourcedata/sub-01-sleep-stage.tsv", run="task-sleep_run-1")
    scanner, rng = Scanner(2.1, 35, clock_ppm=-25, dummies=4, sfreq=1000), np.random.default_rng(0)
    run = simulate_run(scores[:8], scanner, rng)
    write_recording(root / f"sub-01/eeg/{name}_eeg.vhdr", run.recording, NAMES, 1000)
    times = 2.1 * np.arange(len(run.recording.markers)) + 1.01
    bold = simulate_bold(times, run.hypnogram, run.spindles, run.movements, rng, voxel=8)
    blank_bold(root / f"sub-01/func/{name}_bold.nii.gz", len(times))
    stem = done / "sub-01/func" / name
    bold.image.to_filename(f"{stem}_space-MNI152NLin2009cAsym_res-2_desc-preproc_bold.nii.gz")
    bold.mask.to_filename(f"{stem}_space-MNI152NLin2009cAsym_res-2_desc-brain_mask.nii.gz")
    bold.confounds.to_csv(
        f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a"
    )
    code, output = command(root, "-d", done, "--task", "sleep")
    assert (code, "sidecar says 250; the file counts" in output) == (0, True), output
    assert result(tmp_path, "stages_events.tsv")["stage"].tolist() == scores["stage"][:8].tolist()
    assert result(tmp_path, "design.json")["SliceReferenceTime"] == 1.01


def test_ds003574_needs_its_four_settings_and_names_each(layout, command, tmp_path):
    root = layout("ds003574")
    names = pd.read_csv(root / "sub-01/eeg/sub-01_task-rest_channels.tsv", sep="\t")[
        "name"
    ].str.strip()
    samples = np.random.default_rng(0).normal(0, 20, (len(names), 200 * 165))
    mne.export.export_raw(
        root / "sub-01/eeg/sub-01_task-rest_eeg.edf", as_raw(samples, 200, names), verbose="error"
    )
    events = root / "sub-01/eeg/sub-01_task-rest_events.tsv"
    events.write_text("\n".join(events.read_text().splitlines()[:51]))
    blank_bold(root / "sub-01/func/sub-01_task-rest_bold.nii.gz", 3236)
    blank_bold(root / "sub-01/func/sub-01_task-game_run-1_bold.nii.gz", 9)
    config = 'scores.file = "derivatives/sub-{subject}_task-rest_hypnogram-powerspectrum.tsv"\n'
    for asked, line in (
        ("eeg.markers.rate = 5000", "eeg.markers.rate = 5000"),
        (
            "shows 50 volumes (by MRI_trigger) and the BOLD file holds 3236",
            "eeg.markers.first_volume = 0",
        ),
        ("scores.codes", 'scores.codes = "aasm"'),
    ):
        code, output = command(root, "--eeg-only", "--dry-run", config=config)
        assert (code, asked in output) == (65, True), output
        config += f"{line}\n"
    code, output = command(root, "--eeg-only", config=config)
    assert (code, "no gradient artifact" in output) == (0, True), output
    assert result(tmp_path, "clean_eeg.json")["StartInRecording"] == pytest.approx(223379 / 5000)
    assert result(tmp_path, "stages_events.tsv").loc[3].tolist() == [
        pytest.approx(6.3),
        pytest.approx(2.1),
        "W",
    ]
    blank_bold(root / "sub-01/func/sub-01_task-rest_bold.nii.gz", 3200)
    assert (
        "scores 3236 volumes, and the BOLD file holds 3200"
        in command(root, "--eeg-only", "--dry-run", config=config)[1]
    )


@pytest.mark.thorough
def test_eeg_rest_fmri_is_timed_without_markers(layout, command, tmp_path):
    root, scanner = layout("eeg_rest_fmri"), Scanner(2.16, 30, dummies=2)
    recording = simulate_run(
        descent(65), scanner, np.random.default_rng(0), extra_channels=42
    ).recording
    rows = [*range(31), 63, *range(31, 63)]  # the ECG is the 32nd of 64
    np.rint(2 * recording.data[rows].T).astype("<i2").tofile(
        root / "sub-32/eeg/sub-32_task-rest_eeg.eeg"
    )
    blank_bold(root / "sub-32/func/sub-32_task-rest_bold.nii.gz", len(recording.markers))
    code, output = command(
        root, "--eeg-only", "--participant-label", "32", config='staging.use = "never"'
    )
    assert (code, "found from the artifact" in output) == (0, True), output
    assert result(tmp_path, "clean_eeg.json")["StartInRecording"] == pytest.approx(12, abs=0.03)


def test_ds005127_is_refused_with_what_to_mend(layout, command):
    root = layout("ds005127")
    for name in pd.read_csv(root / "FILES.tsv", sep="\t")["path"]:
        if name.startswith(("sub-00002/ses-1/eeg/", "sub-00002/ses-1/func/")):
            (root / name).touch()
    code, output = command(root)
    assert (code, "Rename them like" in output, "is not valid JSON" in output) == (
        16,
        True,
        True,
    ), output
