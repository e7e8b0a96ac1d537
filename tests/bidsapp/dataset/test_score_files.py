"""Where a dataset's scores are found, which count, and what is said of the others."""

import json
from datetime import UTC, datetime

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.eeg.io import write_blocks
from sleepbold.simulate import cap
from sleepbold.simulate.sleep import simulate_sleep
from sleepbold.sleep.stages import make_hypnogram, stage_at

RUN, NAMES = "sub-01_task-sleep_run-1", ["C3", "C4", "Fz", "Pz", "TP9", "TP10"]
NIGHT = "W N1 N2 N2 N2 N3 N2 R"
# The scan begins 12 s into the recording, and lasts 220 s.
FROM_RECORDING = "W 18 s; N1 30 s; N2 120 s; N3 30 s; R 22 s"
FROM_SCAN = "W 30 s; N1 30 s; N2 120 s; N3 30 s; R 10 s"


@pytest.fixture(scope="module")
def eeg():
    hypnogram = make_hypnogram([0], [240], ["N2"])
    return simulate_sleep(hypnogram, 240, cap.positions(NAMES), np.random.default_rng(0)).data


def table(labels=NIGHT, column="trial_type"):
    rows = [f"{30 * i}\t30\t{label}\n" for i, label in enumerate(labels.split())]
    return f"onset\tduration\t{column}\n" + "".join(rows)


def comments(labels=NIGHT):
    return [("Comment", label, 7500 * i, 1) for i, label in enumerate(labels.split())]


@pytest.fixture
def study(tmp_path, eeg, capsys, undrawn):
    root = tmp_path / "bids"

    def run(files=(), markers=(), config="", scans=((12, 110),), dry=True):
        described = {"Name": "x", "BIDSVersion": "1.9.0"}
        files = dict(files) | {"dataset_description.json": json.dumps(described)}
        files["task-sleep_bold.json"] = json.dumps({"TaskName": "sleep", "RepetitionTime": 2})
        for name, text in files.items():
            name = name.replace("EEG", f"sub-01/eeg/{RUN}").replace("FUNC", f"sub-01/func/{RUN}")
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(text)
        (root / "sub-01/func").mkdir(parents=True, exist_ok=True)
        markers = list(markers)
        for number, (start, count) in enumerate(scans, start=1):
            image = nib.Nifti1Image(np.zeros((2, 2, 2, count), "i2"), np.eye(4))
            image.header.set_zooms((1, 1, 1, 2))
            image.to_filename(root / f"sub-01/func/sub-01_task-sleep_run-{number}_bold.nii.gz")
            markers += [("Response", "R128", 250 * start + 500 * i, 1) for i in range(count)]
        header = root / f"sub-01/eeg/{RUN if len(scans) == 1 else RUN[:-6]}_eeg.vhdr"
        markers.sort(key=lambda marker: marker[2])
        write_blocks(
            header,
            [eeg.astype("<f4")],
            NAMES,
            250,
            markers,
            start=datetime(2020, 1, 1, 23, 58, tzinfo=UTC),
        )
        (tmp_path / "s.toml").write_text(config)
        options = ["--config", tmp_path / "s.toml", "--eeg-only", "--plugin", "Linear"]
        capsys.readouterr()
        arguments = (root, tmp_path / "out", "participant", *options, *["--dry-run"] * dry)
        return cli.main(list(map(str, arguments))), "".join(capsys.readouterr())

    return run


DOMINO = "Start Time: 01.01.2020 23:58:00\nRate: 30 s\n\n" + "".join(
    f"{(pd.Timestamp('23:58') + pd.Timedelta(seconds=30 * i)):%H:%M:%S},000; {stage}\n"
    for i, stage in enumerate(NIGHT.split())
)
LEVELS = {"1": "Wake", "2": "REM sleep", "3": "N1", "4": "Non-REM stage 2 (N2)", "5": "N3"}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"markers": comments()}, FROM_RECORDING),
        ({"files": {"EEG_hypnogram.tsv": table(column="stage")}}, FROM_RECORDING),
        ({"files": {"EEG_desc-manual_events.tsv": table()}}, FROM_RECORDING),
        (
            {"files": {"EEG_desc-yasa_hypnogram.tsv": table("N2 " * 8)}, "markers": comments()},
            FROM_RECORDING,
        ),
        ({"files": {"FUNC_hypnogram.tsv": table(column="stage")}}, FROM_SCAN),
        ({"files": {"EEG_eeg.eannot": NIGHT.replace(" ", "\n")}}, FROM_RECORDING),
        ({"files": {"sub-01/eeg/Schlafprofil.txt": DOMINO}}, FROM_RECORDING),
        (
            {
                "files": {
                    "sub-01/eeg/sub-01_task-sleep_acq-scoring_events.tsv": table(
                        "1 3 4 4 4 5 4 2", "Scoring1"
                    ),
                    "task-sleep_events.json": json.dumps({"Scoring1": {"Levels": LEVELS}}),
                }
            },
            FROM_RECORDING,
        ),
        (
            {
                "files": {"s/01.txt": DOMINO},
                "config": 'scores.file = "s/{subject}.txt"\nscores.origin = "first_volume"',
            },
            FROM_RECORDING,
        ),
        (
            {
                "files": {
                    "EEG_events.tsv": "onset\tduration\ttrial_type\n5\t0\tawake\n9\t0\tN3\n",
                    "sourcedata/sub-01-sleep-stage.tsv": table(column="stage"),
                }
            },
            FROM_SCAN,
        ),
    ],
)
def test_human_scores_are_found_and_put_on_the_scans_clock(study, given, expected):
    code, output = study(**given)
    assert (code, expected in output) == (0, True), output


def test_numbers_in_comments_are_not_listed_as_unused_when_they_are_the_scores(study):
    _, output = study(markers=comments("0 1 2 2 2 3 2 4"), config='scores.codes = "aasm"')
    assert (FROM_RECORDING in output, "markers 'Comment" in output) == (True, False), output


def test_each_scan_of_a_shared_recording_gets_its_part(study):
    code, output = study(
        {"sub-01/eeg/sub-01_task-sleep_hypnogram.txt": DOMINO}, scans=((10, 40), (150, 40))
    )
    parts = "W 20 s; N1 30 s; N2 30 s", "N2 30 s; N3 30 s; R 20 s"
    assert (code, *(part in output for part in parts)) == (0, True, True), output


@pytest.mark.parametrize(
    ("files", "config", "code", "said"),
    [
        ({"EEG_events.tsv": table("0 1 2 2 2 3 2 4")}, "", 0, "note: The numbers"),
        ({"EEG_events.tsv": table("0 1 2 2 2 3 2 4", "stage_hum")}, "", 65, "scores.codes"),
        ({"EEG_hypnogram.txt": "W\nN1\nN2\n"}, "", 65, "scores.epoch"),
        ({"derivatives/scoring/sub-01/night.txt": "W\n"}, "", 0, "set scores.file"),
        ({"EEG_events.tsv": table()}, 'staging.use = "always"', 0, "not used: the scores in"),
        ({"EEG_events.tsv": table()}, 'scores.column = "jd"', 0, "a column 'jd'"),
        ({"EEG_hypnogram.mat": "MATLAB\0"}, "", 0, "note: Any scores in"),
        ({"sub-01/eeg/sub-01_task-sleep_run-2_hypnogram.tsv": table()}, "", 0, "automatic"),
        ({"EEG_notes.txt": "Slept well.\n"}, "", 0, "notes.txt: it holds no table"),
    ],
)
def test_no_scores_are_left_in_silence(study, files, config, code, said):
    result, output = study(files, config=config)
    assert (result, said in output) == (code, True), output


@pytest.mark.thorough
def test_the_run_uses_and_says_what_the_dry_run_does(study, tmp_path):
    given = (
        {"EEG_events.tsv": table() + "50.2\t1.1\tslow wave\n"},
        comments("W N1 N2 N2 N3 N3 N2 R"),
    )
    said = [
        "disagree in 30 of the 220 s that both score (14%), most often N2 against N3",
        "'slow wave' (1)",
    ]
    assert all(text in study(*given)[1] for text in said)
    code, output = study(*given, dry=False)
    (status,) = tmp_path.glob("out/**/*status.json")
    assert (code, *(text in status.read_text() for text in said)) == (0, True, True), output
    stages = pd.read_csv(tmp_path / f"out/sub-01/eeg/{RUN}_desc-stages_events.tsv", sep="\t")
    assert " ".join(stage_at(stages, 30 * np.arange(8) + 3)) == NIGHT


def test_detect_takes_the_recordings_own_scores_unless_given_others(study, tmp_path, capsys):
    study(markers=comments("W W W W N2 N2 N2 N2"))
    header, found = tmp_path / f"bids/sub-01/eeg/{RUN}_eeg.vhdr", tmp_path / "found.tsv"
    assert toolbox.main(["detect", str(header), str(found)]) == 0
    assert pd.read_csv(found, sep="\t")["onset"].min() > 119
    (scores := tmp_path / "scores.csv").write_text("start,end,stage\n23:58:00,00:00:00,N2\n")
    assert toolbox.main(["detect", str(header), str(found), "--hypnogram", str(scores)]) == 0
    assert pd.read_csv(found, sep="\t")["onset"].max() < 120
    assert "N2 against W" in " ".join("".join(capsys.readouterr()).split())


def test_evaluate_places_clock_times_with_a_setting_where_it_has_no_recording(tmp_path, capsys):
    (marks := tmp_path / "marks.csv").write_text("onset,duration\n10,1\n70,1\n100,1\n")
    (found := tmp_path / "found.csv").write_text("onset,duration\n70,1\n")
    (scores := tmp_path / "scores.csv").write_text("start,end,stage\n23:59:00,00:02:00,N2\n")
    command = ["evaluate", found, marks, "-o", tmp_path / "out", "--hypnogram", scores]
    assert toolbox.main(list(map(str, command))) == 65
    assert "scores.start" in "".join(capsys.readouterr())
    (tmp_path / "s.toml").write_text("scores.start = 23:58:00")
    assert toolbox.main(list(map(str, (*command, "--config", tmp_path / "s.toml")))) == 0
    table = pd.read_csv(tmp_path / "out/scores.tsv", sep="\t")
    assert table.loc[0, ["tp", "fn"]].tolist() == [1, 1]
