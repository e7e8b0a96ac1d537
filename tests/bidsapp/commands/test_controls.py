import json
import re
import shutil

import numpy as np
import pytest

from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.controls.words import QUESTIONS
from sleepbold.tables import read_tsv, write_tsv

RUN = "sub-01_ses-1_task-sleep"
EEG_ROWS = [name for name in QUESTIONS if not name.startswith(("lag", "sham", "detectable"))]


@pytest.fixture
def unnumbered(one_run):
    """The run has its unit's name."""
    for path in list(one_run.glob("*/sub-01/**/*_run-1*")):
        if path.suffix in (".vhdr", ".vmrk"):
            path.write_text(path.read_text("utf-8").replace("_run-1", ""), "utf-8")
        path.rename(path.with_name(path.name.replace("_run-1", "")))
    for path in one_run.glob("bids/sub-01/**/*_scans.tsv"):
        path.unlink()
    return one_run


def controls_in(study):
    path = study / f"out/sub-01/ses-1/eeg/{RUN}_desc-controls_stats.tsv"
    return read_tsv(path).set_index("control") if path.exists() else None


def results_in(study):
    files = (study / "out/sub-01").glob("ses-1/*/*")
    return {path.name: path.read_bytes() for path in files if "desc-controls" not in path.name}


@pytest.mark.thorough
def test_controls_change_no_result_and_can_be_turned_off(unnumbered, sleepbold):
    assert sleepbold(config="controls.enabled = true")[0] == 0
    table, results = controls_in(unnumbered), results_in(unnumbered)
    assert set(QUESTIONS) <= set(table.index) and "failed" not in set(table["verdict"])
    assert table.loc["lag_volumes", "value"] == 0
    shutil.rmtree(unnumbered / "out")
    assert sleepbold(config="controls.enabled = false")[0] == 0
    assert controls_in(unnumbered) is None and results_in(unnumbered) == results


@pytest.mark.thorough
def test_a_lag_flags_the_run_and_its_note_mends_it(unnumbered, sleepbold, monkeypatch):
    """The study's head moves once, so the EEG's and the BOLD's movements each get a twin."""
    from sleepbold.workflows.steps import controls

    found = controls.eeg_movements

    def with_twins(*arguments, **options):
        moved = found(*arguments, **options)
        moved.events.loc[len(moved.events)] = moved.events.iloc[moved.events["strength"].argmax()]
        moved.events.loc[len(moved.events) - 1, "onset"] += 2.0 * later
        return moved

    (path,) = unnumbered.glob("fmriprep/sub-01/ses-1/func/*timeseries.tsv")
    confounds = read_tsv(path)
    at = confounds["framewise_displacement"].idxmax()
    later = 23 if at < 60 else -23
    confounds.loc[at + later, "framewise_displacement"] = 0.9
    write_tsv(path, confounds)
    monkeypatch.setattr(controls, "eeg_movements", with_twins)

    code, printed = sleepbold(config="controls.enabled = true\neeg.markers.first_volume = -3")
    row = controls_in(unnumbered).loc["lag_volumes"]
    assert code == 0 and row["verdict"] == "failed" and row["low"] <= 3 <= row["high"]
    assert "The control lag_volumes failed" in printed
    status = json.loads((unnumbered / f"out/sub-01/log/{RUN}_status.json").read_text())
    assert status["Runs"][RUN]["Quality"]["failed_controls"] == 1

    group = 'group.exclude_failed = ["lag_volumes"]'
    assert "failed lag_volumes" in sleepbold("--eeg-only", level="group", config=group)[1]

    advice = re.search(r"Set (\S+ = -?\d+)", row["note"])[1]
    assert sleepbold(config=f"controls.enabled = true\n{advice}")[0] == 0
    assert controls_in(unnumbered).loc["lag_volumes", "verdict"] == "passed"


def test_eeg_only_has_the_rest_and_a_broken_control_costs_nothing(
    unnumbered, sleepbold, monkeypatch
):
    def broken(*_):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr("sleepbold.controls.checks.follow_added_events", broken)
    assert sleepbold("--eeg-only", config="controls.enabled = true")[0] == 0
    table = controls_in(unnumbered)
    assert table.index.tolist() == EEG_ROWS
    assert table.loc["spindle_recall", "note"] == "This could not be computed: singular."
    assert sleepbold("--eeg-only", level="group")[0] == 0
    everyone = read_tsv(unnumbered / "out/group/desc-controls_stats.tsv")
    assert everyone["control"].tolist() == EEG_ROWS and everyone["run"].isna().all()


@pytest.mark.thorough
def test_the_cleaning_tool_offers_the_eegs_controls(small_study, tmp_path, capsys):
    recording = next(small_study.glob("bids/sub-01/ses-1/eeg/*run-1_eeg.vhdr"))
    command = ["clean", str(recording), str(tmp_path / "clean.vhdr"), "--tr", "2"]
    scores = ["--hypnogram", str(small_study / f"truth/{RUN}_run-1_stages.tsv")]
    assert toolbox.main([*command, *scores]) == 64
    assert toolbox.main([*command, *scores, "--controls"]) == 0
    table = read_tsv(tmp_path / "clean_desc-controls_stats.tsv").set_index("control")
    assert set(EEG_ROWS) <= set(table.index) and table.loc["spindle_recall", "value"] > 0.7
    assert "Would a spindle have been found? Passed." in capsys.readouterr().out
