import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.scoring import count_matches, event_f1, spans_of
from sleepbold.bidsapp.commands.tools.toolbox import main


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_the_released_parser_is_built_without_loading_a_library():
    program = (
        "import sys; from sleepbold.bidsapp import tools, tools_parser;"
        "print(tools_parser.build_parser(tools.TOOLS).parse_args(['demo', 'x']).run is tools.demo,"
        "{'numpy', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True set()\n"


def test_clean_then_detect(small_study, tmp_path):
    name = "sub-01_ses-1_task-sleep_run-1"
    clean, table = tmp_path / "new/clean.vhdr", tmp_path / "spindles.tsv"
    assert (
        run("clean", small_study / f"bids/sub-01/ses-1/eeg/{name}_eeg.vhdr", clean, "--tr", 2) == 0
    )
    detect = ("detect", clean, table, "--hypnogram", small_study / f"truth/{name}_stages.tsv")
    assert run(*detect) == 0
    found = pd.read_csv(table, sep="\t")
    truth = pd.read_csv(small_study / f"truth/{name}_spindles.tsv", sep="\t")
    assert event_f1(spans_of(found), spans_of(truth)) > 0.8

    noted = json.loads(clean.with_suffix(".json").read_text())
    noted["BadChannels"] = {"Fz": "noisy"}
    noted["Artifacts"] = [{"onset": 0, "duration": 120, "channel": "all"}]
    clean.with_suffix(".json").write_text(json.dumps(noted))
    assert run(*detect) == 0
    later = pd.read_csv(table, sep="\t")
    assert found["onset"].min() < 120 < later["onset"].min()
    assert "Fz" in set(found["channel"]) - set(later["channel"])


def test_an_input_is_never_overwritten(study, capsys):
    recording = next(study.glob("bids/sub-01/ses-1/eeg/*.vhdr"))
    assert run("clean", recording, recording, "--tr", 2) == 64
    assert "is an input" in capsys.readouterr().err


def test_detect_finds_the_experts_spindles_in_a_real_recording(data, tmp_path):
    assert run("detect", data / "dreams/excerpt3.edf", tmp_path / "s.tsv") == 0
    found = pd.read_csv(tmp_path / "s.tsv", sep="\t")
    marks = np.cumsum(np.loadtxt(data / "dreams/Visual_scoring2_excerpt3.txt", skiprows=1), axis=1)
    assert count_matches(spans_of(found), marks) > 0.5 * max(len(marks), len(found))
    assert found["amplitude"].between(10, 150).all()


@pytest.mark.thorough
def test_stage_takes_a_50_hz_recording(data, tmp_path, capsys):
    assert run("stage", data / "dreams/excerpt3.edf", tmp_path / "s.tsv") == 0
    stages = pd.read_csv(tmp_path / "s.tsv", sep="\t")
    assert (len(stages), stages["stage"].mode()[0]) == (60, "N2")
    assert "automatically" in capsys.readouterr().out
    assert (
        run(
            "detect",
            data / "dreams/excerpt3.edf",
            tmp_path / "d.tsv",
            "--hypnogram",
            tmp_path / "s.tsv",
        )
        == 0
    )


def test_evaluate_writes_a_threshold_that_detect_can_use(small_study, tmp_path):
    name = "sub-01_ses-1_task-sleep_run-1"
    marks, clean, out = (
        small_study / f"truth/{name}_spindles.tsv",
        tmp_path / "c.vhdr",
        tmp_path / "e",
    )
    run("clean", small_study / f"bids/sub-01/ses-1/eeg/{name}_eeg.vhdr", clean, "--tr", 2)
    assert run("evaluate", clean, marks, "-o", out, "--detector", "ferrarelli") == 0
    assert {path.suffix for path in out.iterdir()} == {".tsv", ".png", ".toml"}
    before = pd.read_csv(out / "scores.tsv", sep="\t")["f1"][0]
    assert run("detect", clean, tmp_path / "d.tsv", "--config", out / "settings.toml") == 0
    assert run("evaluate", tmp_path / "d.tsv", marks, marks, "-o", tmp_path / "again") == 0
    after = pd.read_csv(tmp_path / "again/scores.tsv", sep="\t")["f1"][0]
    assert after == pytest.approx(
        pd.read_csv(out / "thresholds.tsv", sep="\t").query("by == 'event'")["f1"].max()
    )
    assert after > before
