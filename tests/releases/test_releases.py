"""What each release stored still opens, and what it offered is still offered.

The folders beside this file are written by `scripts/freeze.py` at each release, and never change.
"""

import copy
import json
import shutil
import tarfile
import tomllib
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scripts import surface
from scripts.freeze import RUN, SIMULATION
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.settings_file import as_toml, load_config
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.bidsapp.review.runs import find_runs
from sleepbold.bidsapp.review.server import create_app

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
SPINDLES = "task-sleep_space-MNI152NLin2009cAsym_contrast-spindles"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def offered(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture
def stored(release, tmp_path):
    with tarfile.open(release / "study.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def run(stored, level, *options):
    """Run a level with the settings that the release saved for it."""
    saved = sorted(stored.glob(f"out/logs/*_{level}.toml"))[0]
    arguments = [stored / "bids", stored / "out", level, "--config", saved, "--plugin", "Linear"]
    return cli.main([str(item) for item in (*arguments, *options)])


def flattened(table, prefix=""):
    items = {}
    for key, value in table.items():
        inner = isinstance(value, dict)
        items |= flattened(value, f"{prefix}{key}.") if inner else {prefix + key: value}
    return items


def test_flags_settings_routes_and_signatures_are_still_offered(offered):
    assert surface.broken(offered, surface.describe(list(offered["python"]))) == []


def test_a_break_would_be_noticed(offered):
    new, clean = copy.deepcopy(offered), "sleepbold.eeg.clean.clean_eeg"
    del new["commands"]["sleepbold"]["--participant_label"]
    new["commands"]["sleepbold"]["--preset"]["choices"].pop()
    new["commands"]["sleepbold-tools clean"]["--config"]["required"] = True
    new["settings"].remove("eeg.gradient.window")
    new["python"][clean]["parameters"].insert(2, ["loops", "POSITIONAL_OR_KEYWORD", "None"])
    assert surface.broken(offered, new) == [
        "eeg.gradient.window",
        "sleepbold --participant_label",
        "sleepbold --preset",
        "sleepbold-tools clean --config",
        f"{clean}(settings)",
    ]


def test_saved_settings_open_with_every_value(stored):
    paths = sorted(stored.glob("out/logs/*.toml"))
    assert len(paths) == 3
    for path in paths:
        saved = flattened(tomllib.loads(path.read_text()))
        del saved["format_version"]
        assert saved.items() <= flattened(tomllib.loads(as_toml(load_config(path)))).items()


def test_the_group_level_tests_the_stored_maps(stored, undrawn):
    before = {path.name for path in stored.glob("out/group/*")}
    shutil.rmtree(stored / "out/group")
    assert run(stored, "group") == 0
    assert before <= {path.name for path in stored.glob("out/group/*")}
    left_out = pd.read_csv(stored / "out/group/desc-exclusions_stats.tsv", sep="\t")["left_out_of"]
    assert not left_out.isin(["everything", "every test of maps"]).any()
    maps = stored.glob(f"out/sub-*/func/*_{SPINDLES}_stat-effect_statmap.nii.gz")
    people = np.array([nib.load(path).get_fdata() for path in maps])
    inside = np.all(people != 0, axis=0)
    t = nib.load(stored / f"out/group/{SPINDLES}_stat-t_statmap.nii.gz").get_fdata()
    plain = stats.ttest_1samp(people[:, inside], 0).statistic
    assert (len(people), stats.spearmanr(t[inside], plain).statistic > 0.9) == (3, True)


def test_the_review_page_opens_the_stored_run_and_adds_to_its_log(stored):
    log = stored / f"out/review/{RUN}_decisions.jsonl"
    before = log.read_text()
    client = create_app(find_runs(stored / "out", stored / "bids"), "t").test_client()
    assert client.get(f"/api/{RUN}?token=t").json["hasRaw"]
    view = {"start": 30, "seconds": 30, "pixels": 300, "channels": ["Pz"], "raw": True}
    assert "raw" in client.post(f"/api/{RUN}/traces?token=t", json=view).json["traces"][0]
    undone = client.post(f"/api/{RUN}/decisions?token=t", json={"reviewer": "A", "kind": "undo"})
    assert undone.json["decision"]["kind"] == "lights_on"
    assert log.read_text().startswith(before)


def test_a_new_run_applies_the_stored_decisions_and_keeps_names_and_columns(stored, undrawn):
    def table(kind):
        return pd.read_csv(stored / f"out/sub-01/eeg/{RUN}_desc-{kind}_events.tsv", sep="\t")

    def columns():
        paths = stored.glob("out/sub-01/*/*")
        return {
            (path.name, column)
            for path in paths
            for column in (
                pd.read_csv(path, sep="\t")
                if "desc-" in path.name and path.suffix == ".tsv"
                else [""]
            )
        }

    before, log = columns(), (stored / f"out/review/{RUN}_decisions.jsonl").read_bytes()
    assert run(stored, "participant", "-d", stored / "fmriprep", "--participant-label", "01") == 0
    assert before <= columns()
    spindles = table("spindles").set_index("onset")
    assert spindles.loc[[100, 116.39], "duration"].tolist() == [1, 2]
    assert not np.any(np.abs(spindles.index.to_numpy()[:, None] - [110, 113.55]) < 0.5)
    assert table("stages")["stage"][0] == "N1"
    assert 20 in table("artifacts")["onset"].tolist()
    assert (stored / f"out/review/{RUN}_decisions.jsonl").read_bytes() == log


def test_the_simulated_truth_is_recognised_and_scores_detections(stored, capsys):
    record = (stored / "truth/study.json").read_bytes()
    assert toolbox.main(["simulate", str(stored), *SIMULATION]) == 0
    assert "already holds this study" in capsys.readouterr().out
    assert (stored / "truth/study.json").read_bytes() == record
    found = stored / f"out/sub-01/eeg/{RUN}_desc-spindles_events.tsv"
    truth = stored / f"truth/{RUN}_spindles.tsv"
    assert toolbox.main(["evaluate", str(found), str(truth), "-o", str(stored / "scores")]) == 0
    assert "F1" in capsys.readouterr().out
