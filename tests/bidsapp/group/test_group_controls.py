from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sleepbold.bidsapp.group.controls import control_tables, detectable_in_words, failed_controls
from sleepbold.bidsapp.group.members import Members
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.controls.findings import Finding, controls_table
from sleepbold.controls.words import QUESTIONS, in_words, runs_together
from sleepbold.stats.settings import ControlName
from sleepbold.tables import read_tsv, write_tsv
from sleepbold.viz.controls import plot_everyone


def run_table(recall, deep, lag=0):
    values = {"spindle_recall": recall, "spindle_recall_N2": recall, "spindle_recall_N3": deep}
    findings = [Finding(n, v, v - 0.1, v + 0.1, "passed", "Found.") for n, v in values.items()]
    findings.append(Finding("detectable_thalamus", 2.85, 2, 4, "undecided", "Large."))
    findings.append(Finding("lag_volumes", lag, lag, lag, "failed" if lag else "passed", "Lag."))
    return controls_table(findings)


def study(root, by_group=0.0, by_session=0.0, by_stage=0.0):
    """Ten people in two groups and two sessions; the first has a lag in one."""
    rng, labels = np.random.default_rng(0), [f"{number:02}" for number in range(10)]
    members = Members(pd.Series(["a", "b"] * 5, labels), pd.DataFrame())
    for number, label in enumerate(labels):
        for session in (0, 1):
            unit = Unit(label, str(session), "sleep")
            recall = 0.8 - by_group * (number % 2) - by_session * session + rng.normal(0, 0.03)
            deep = recall - by_stage + rng.normal(0, 0.03)
            name = f"{unit.name}_run-1"
            file = f"{name}_desc-controls_stats.tsv"
            write_tsv(root / file, run_table(recall, deep, 4 * (number + session == 0)))
            members.units.append(unit)
            members.statuses[unit] = {"Runs": {name: {"Files": [file]}}}
    return members


@pytest.mark.parametrize("between", [None, "group", "session", "stage"])
def test_a_difference_in_recall_is_noted_where_it_lies(tmp_path, between):
    members = study(tmp_path, **{f"by_{between}": 0.2} if between else {})
    tables, notes = control_tables(tmp_path, tmp_path, members)
    tests = tables["recallTests"]
    assert tests.loc[tests["differs"], "between"].tolist() == [between] * bool(between)
    assert sum("difference in spindle density" in text for text in notes) == bool(between)
    recall = tables["controls"].query("control == 'spindle_recall'")
    people = recall.groupby("participant_id")["value"].mean()
    peer = stats.ttest_ind(people[::2], people[1::2], equal_var=False).pvalue
    assert tests.set_index("between").loc["group", "p"] == pytest.approx(peer, abs=1e-4)


def test_everyones_table_and_exclusion_on_request(tmp_path):
    members = study(tmp_path)
    tables, notes = control_tables(tmp_path, tmp_path, members)
    first = tables["controls"].iloc[0]
    assert first.tolist()[:6] == ["sub-00", "0", "sleep", "1", "lag_volumes", 4]
    assert notes[0].startswith("The control lag_volumes failed in sub-00;")
    assert len(plot_everyone(tables["controls"]).axes) == 2
    statuses = list(members.statuses.values())
    reasons = [failed_controls(tmp_path, status, ["lag_volumes"]) for status in statuses]
    assert "run-1 failed lag_volumes" in reasons[0] and not any(reasons[1:])
    assert failed_controls(tmp_path, statuses[0], ["spindle_recall"]) is None


def test_results_without_controls_give_no_tables(tmp_path):
    members = study(tmp_path)
    for path in list(tmp_path.glob("sub-0[1-9]*")):
        path.unlink()
    assert "no controls for sub-01" in control_tables(tmp_path, tmp_path, members)[1][-1]
    for path in list(tmp_path.iterdir()):
        path.unlink()
    assert control_tables(tmp_path, tmp_path, members) == ({}, [])


def test_the_groups_smallest_response_is_found_four_times_in_five(tmp_path):
    """Each person's standard error is 1, and people differ by 2 in all."""
    half = stats.t.ppf(0.975, 9) * 2 / np.sqrt(10)
    row = {"test": "contrast-spindles", "region": "thalamus", "ci_low": -half, "ci_high": half}
    measured = pd.DataFrame([row | {"n": 10, "session": "0", "task": "sleep"}])
    table = control_tables(tmp_path, tmp_path, study(tmp_path), None, measured)[0]["detectable"]
    for size, spread in zip(table["value"], (2, 1), strict=True):
        groups = np.random.default_rng(0).normal(size, spread, (10, 4000))
        assert np.mean(stats.ttest_1samp(groups, 0).pvalue < 0.05) == pytest.approx(0.8, abs=0.03)
    assert detectable_in_words(table)[0].startswith("These 10 people (ses-0 task-sleep) would")


def test_a_stored_table_in_words(tmp_path):
    write_tsv(path := tmp_path / "table.tsv", run_table(0.8, 0.6))
    lag, recall, _ = in_words(table := read_tsv(path))
    assert lag == ("lag_volumes", "passed", "Lag.")
    assert recall[2] == "Found. Found by stage: 80% in N2, 60% in N3."
    assert runs_together([table]) is None and "of 1.4%" in runs_together([table] * 4)


def test_every_control_that_can_fail_can_exclude():
    assert set(get_args(ControlName)) == {n for n in QUESTIONS if not n.startswith("detectable")}
