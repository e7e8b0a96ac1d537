import json
import subprocess
import sys
import tarfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp.outputs.loading import load_outputs
from sleepbold.errors import MissingInputError, NoMatchError, SleepboldWarning, UsageError

STORED = Path(__file__).parents[2] / "releases/0.1.0/study.tar.xz"
SPINDLES = "task-sleep_space-MNI152NLin2009cAsym_contrast-spindles"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    with tarfile.open(STORED) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("stored"), filter="data")
    return folder / "out"


def test_the_first_releases_folder_opens_whole_and_is_not_written_to(stored):
    before = {path: path.stat().st_mtime_ns for path in stored.rglob("*")}
    with pytest.warns(SleepboldWarning, match="made by sleepbold 0.1.0"):
        results = load_outputs(str(stored))
    assert results.subjects == ["01", "02", "03"]
    listed = {*results.files["path"], *results.group.files["path"]}
    assert listed == {path for path in before if path.suffix in (".tsv", ".gz", ".vhdr")}
    for part in (results, results.group):
        for (kind, name), files in part.files.groupby(["kind", "name"]):
            if kind in ("events", "table"):
                rows = sum(len(path.read_text().splitlines()) - 1 for path in files["path"])
                assert len(getattr(part, kind)(name)) == rows
    assert before == {path: path.stat().st_mtime_ns for path in stored.rglob("*")}


def test_tables_and_images_are_those_of_the_files(stored):
    results = load_outputs(stored)
    spindles = results.events("spindles", subject="sub-01", run=1)
    path = stored / "sub-01/eeg/sub-01_task-sleep_run-1_desc-spindles_events.tsv"
    assert spindles["onset"].tolist() == pd.read_csv(path, sep="\t")["onset"].tolist()
    assert spindles.iloc[0, :3].tolist() == ["sub-01", "sleep", "1"]
    own = nib.load(stored / f"sub-02/func/sub-02_{SPINDLES}_stat-effect_statmap.nii.gz")
    assert np.array_equal(results.images("contrast-spindles")["02"].dataobj, own.dataobj)
    assert results.image("contrast-spindles", subject=2).get_filename() == own.get_filename()
    group = results.group.image("contrast-spindles", "t").get_filename()
    assert group == str(stored / f"group/{SPINDLES}_stat-t_statmap.nii.gz")
    facts = results.sidecar(map="seed-hippocampus_stage-N2", subject="01")
    assert "Fisher z" in facts["Units"]


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda results: results.events("spindle"), NoMatchError, "There are spindles, "),
        (lambda results: results.table("sleep", subject="04"), NoMatchError, "that subject"),
        (lambda results: results.table("sleep", person="01"), UsageError, "not chosen by person"),
        (lambda results: results.image("contrast-spindles"), UsageError, "subject=, one of 01"),
        (lambda results: results.group.images("contrast-spindles"), UsageError, "Use image"),
    ],
)
def test_a_wrong_or_open_choice_lists_what_there_is(stored, ask, error, words):
    with pytest.raises(error, match=words):
        ask(load_outputs(stored))


def test_sessions_stay_apart_and_unfinished_ones_are_left_out(tmp_path):
    with pytest.raises(MissingInputError, match="no output folder"):
        load_outputs(tmp_path)
    description = tmp_path / "dataset_description.json"
    description.write_text(json.dumps({"SleepboldFormatVersion": 1}))
    assert load_outputs(tmp_path).subjects == []
    for session, run in (("a", 10), ("a", 2), ("b", 1)):
        (folder := tmp_path / f"sub-01/ses-{session}/eeg").mkdir(parents=True, exist_ok=True)
        name = f"sub-01_ses-{session}_task-nap_run-{run}_desc-stages_events.tsv"
        (folder / name).write_text("onset\tduration\tstage\n0\t30\tn/a\n")
    (folder := tmp_path / "sub-01/log").mkdir()
    (folder / "sub-01_ses-b_task-nap_unfinished.txt").touch()
    with pytest.warns(SleepboldWarning, match="sub-01_ses-b_task-nap is left out"):
        stages = load_outputs(tmp_path).events("stages")
    assert stages[["session", "run", "stage"]].to_numpy().tolist() == [
        ["a", "2", "n/a"],
        ["a", "10", "n/a"],
    ]
    description.write_text(json.dumps({"SleepboldFormatVersion": 99}))
    with pytest.raises(UsageError, match="later sleepbold"):
        load_outputs(tmp_path)


def test_importing_the_package_loads_no_library():
    code = "import sys, sleepbold; print(*{'numpy', 'pandas', 'mne'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
