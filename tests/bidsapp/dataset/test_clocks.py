"""Each source's time zero and unit, from the dataset to the outputs."""

import json
from datetime import UTC, datetime, timedelta

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.bidsapp import cli
from sleepbold.bidsapp.dataset.scan_hints import acquisition_times
from sleepbold.eeg.quality.marked import is_bad_label
from sleepbold.eeg.reading.brainvision import Marker
from sleepbold.eeg.timing.event_tables import labelled_rows
from sleepbold.errors import SleepboldError
from tests.eeg.recordings import brainvision, seconds, volumes

HEAD = ("onset", "duration", "trial_type")
RUN = "sub-01_task-sleep_run-1"


class Dataset:
    def __init__(self, folder, capsys):
        self.folder, self.root, self.capsys = folder, folder / "bids", capsys
        (self.root / "sub-01/func").mkdir(parents=True)
        self.json("dataset_description.json", Name="x", BIDSVersion="1.9.0")
        self.json("task-sleep_bold.json", RepetitionTime=2.0)

    def json(self, name, **content):
        (self.root / name).write_text(json.dumps(content))

    def table(self, name, *rows):
        (self.root / name).write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))

    def record(self, markers, counts=(40,), name=RUN, times=((0, 100),), start=None):
        brainvision(
            self.root / f"sub-01/eeg/{name}_eeg.vhdr", seconds(*times), markers, start=start
        )
        for run, count in enumerate(counts, 1):
            image = nib.Nifti1Image(np.zeros((2, 2, 2, count), "i2"), np.eye(4))
            image.to_filename(self.root / f"sub-01/func/sub-01_task-sleep_run-{run}_bold.nii.gz")

    def run(self, *options, config=""):
        (self.folder / "s.toml").write_text(f'staging.use = "never"\n{config}')
        arguments = [self.root, self.folder / "out", "participant", "--eeg-only", *options]
        arguments += ["--plugin", "Linear", "--config", self.folder / "s.toml"]
        return cli.main(list(map(str, arguments))), "".join(self.capsys.readouterr())

    def output(self, kind):
        (path,) = self.folder.glob(f"out/sub-01/eeg/*_desc-{kind}_events.tsv")
        return pd.read_csv(path, sep="\t", keep_default_na=False)


@pytest.fixture
def dataset(tmp_path, capsys, undrawn):
    return Dataset(tmp_path, capsys)


def test_runs_that_share_a_recording_have_their_own_dummies(dataset):
    markers = [*volumes(5, 22), *volumes(60, 6), *volumes(81, 34)]
    dataset.record(markers, (20, 30), "sub-01_task-sleep", ((0, 160),))
    dataset.json("sub-01/func/sub-01_task-sleep_run-2_bold.json", NumberOfVolumesDiscardedByUser=4)
    code, output = dataset.run("--dry-run")
    line = f'eeg.markers.runs."{RUN}".first_volume = 2'
    assert (code, line in output) == (65, True), output
    code, output = dataset.run("--dry-run", config=line)
    assert (code, "from 9.000 s" in output, "from 89.000 s" in output) == (0, True, True), output
    assert "names no run" in dataset.run("--dry-run", config=line.replace("run-1", "run-7"))[1]


@pytest.mark.parametrize("place", ["task-sleep_events.tsv", "sub-01/sub-01_task-sleep_events.tsv"])
def test_an_inherited_table_needs_its_clock_only_if_it_is_used(dataset, place):
    dataset.record(volumes(12, 40))
    dataset.table(place, HEAD, (20, 1, "Tone"))
    code, output = dataset.run("--dry-run")
    assert (code, "eeg.events.origin" in output) == (0, True), output
    wanted = 'trials.conditions = ["Tone"]\n'
    code, output = dataset.run("--dry-run", config=wanted)
    assert (code, "Set eeg.events.origin" in output) == (65, True), output
    output = dataset.run("--dry-run", config=f'{wanted}eeg.events.origin = "first_volume"')[1]
    assert "task-sleep_events.tsv: seconds from the first stored volume" in output


def test_a_table_in_samples_is_so_for_all_its_rows(dataset):
    dataset.record([*volumes(12, 40), ("Bad Interval", "", 5000, 1000), ("Stimulus", "S 1", 9, 1)])
    rows = (0, 7500, "W"), (7500, 17_500, "N2"), (15_000, 2500, "BAD_move")
    dataset.table(f"sub-01/eeg/{RUN}_events.tsv", HEAD, *rows)
    dataset.table(f"sub-01/func/{RUN}_events.tsv", HEAD, (70, 3, "artifact"))
    code, output = dataset.run("--dry-run")
    assert (code, "eeg.markers.rate = 250" in output) == (65, True), output
    dataset.json("task-sleep_events.json", onset={"Units": "samples"})
    code, output = dataset.run()
    assert code == 0, output
    assert dataset.output("stages").to_numpy()[:, :3].tolist() == [[0, 18, "W"], [18, 62, "N2"]]
    marked = dataset.output("artifacts").query("reason == 'marked'")
    assert marked[["onset", "duration"]].to_numpy().tolist() == [[8, 4], [48, 10], [70, 3]]
    assert "markers 'Stimulus/S 1' (1)" in dataset.run("--dry-run")[1]


def test_scores_are_placed_across_a_pause_and_a_late_start(dataset):
    start = datetime(2020, 1, 1, 23, tzinfo=UTC)
    pause = Marker("New Segment", "", 40 * 250, 1, date=start + timedelta(seconds=60))
    dataset.record([*volumes(1, 35), pause], (50,), times=((0, 40), (60, 100)), start=start)
    dataset.table(f"sub-01/eeg/{RUN}_events.tsv", HEAD, (0, 50, "N2"), (50, 30, "N3"))
    scans = ("filename", "acq_time"), (f"func/{RUN}_bold.nii.gz", "2020-01-01T22:59:51Z")
    dataset.table("sub-01/sub-01_scans.tsv", *scans)
    config = ""
    for line in ("eeg.markers.first_volume = -5", 'eeg.events.pauses = "left_out"'):
        code, output = dataset.run("--dry-run", config=config)
        assert (code, line in output) == (65, True), output
        config += f"{line}\n"
    code, output = dataset.run(config=config)
    assert code == 0, output
    stages = dataset.output("stages").set_index("onset")["stage"]
    assert [stages[stages.index <= at].iloc[-1] for at in (5.0, 20.0, 60.0, 78.0, 80.0)] == [
        "n/a",
        "N2",
        "n/a",
        "N2",
        "N3",
    ]


def test_scans_tsv_orders_the_runs_and_is_checked_against_the_markers(dataset):
    dataset.record([*volumes(5, 20), *volumes(60, 20)], (20, 20), "sub-01_task-sleep", ((0, 110),))
    dataset.table(
        "sub-01/sub-01_scans.tsv",
        ("filename", "acq_time"),
        ("eeg/sub-01_task-sleep_eeg.vhdr", "2020-01-01T23:00:00"),
        (f"func/{RUN}_bold.nii.gz", "2020-01-01T23:01:00"),
        ("func/sub-01_task-sleep_run-2_bold.nii.gz", "2020-01-01T23:00:11"),
    )
    first, second = dataset.run("--dry-run")[1].split("timing: ")[1:]
    assert ("from 60.000 s" in first, "than by the markers" in first) == (True, False)
    assert ("from 5.000 s" in second, "6.0 s later than by the markers" in second) == (True, True)


def test_a_table_that_disagrees_with_the_recording_is_noted(dataset):
    dataset.record(volumes(12, 40))
    rows = [(2 * number, 0, "R128") for number in range(40)]
    dataset.table(f"sub-01/eeg/{RUN}_events.tsv", HEAD, *rows)
    assert "has the first 'R128' at 0.000 s" in dataset.run("--dry-run")[1]
    dataset.table(f"sub-01/func/{RUN}_events.tsv", HEAD, *rows)
    assert "Set eeg.events.origin" in dataset.run("--dry-run")[1]


def test_a_cut_that_only_the_table_shows_is_not_passed_over(dataset):
    dataset.record(volumes(12, 35))
    dataset.table(f"sub-01/eeg/{RUN}_events.tsv", HEAD, (41, 10, "boundary"))
    code, output = dataset.run("--dry-run")
    assert (code, "interrupted at 41 s" in output) == (65, True), output


CELLS = st.sampled_from(["", "n/a", "1", "-2", "1,5", "1e999", "BAD", "x", '"', "2020-01-01T23:00"])


@given(st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=4))
def test_any_table_gives_rows_or_an_error(tmp_path_factory, rows):
    folder = tmp_path_factory.getbasetemp() / "any/sub-01"
    folder.mkdir(parents=True, exist_ok=True)
    body = "".join("\t".join(row) + "\n" for row in rows)
    (folder / "sub-01_scans.tsv").write_text(f"filename\tacq_time\n{body}")
    assert all(time.year == 2020 for time in acquisition_times(folder / "eeg/a.vhdr").values())
    (folder / "events.tsv").write_text(f"onset\tduration\ttrial_type\tchannel\n{body}")
    try:
        assert (labelled_rows(folder / "events.tsv", None, is_bad_label)["duration"] >= 0).all()
    except SleepboldError as error:
        assert "events.tsv" in str(error)


def test_a_second_device_that_shows_no_scan_keeps_its_own_clock(dataset):
    dataset.record(volumes(5, 10), (10,), "sub-01_task-sleep_acq-cap", ((0, 30),))
    band = dataset.root / "sub-01/eeg/sub-01_task-sleep_acq-band_eeg.vhdr"
    brainvision(band, seconds((0, 30)), names=("HB_1", "HB_2"))
    code, output = dataset.run("--dry-run")
    assert (code, "from 5.000 s" in output, "its own start" in output) == (0, True, True), output


def test_a_mark_past_the_end_an_mff_and_latin_1_are_each_named(dataset):
    dataset.record(volumes(5, 10), (10,), times=((0, 30),))
    rows = ("onset", "duration", "annotation"), (500, 250, "BAD_x")
    dataset.table(f"sub-01/eeg/{RUN}_events.tsv", *rows)
    (dataset.root / "sub-01/eeg/sub-01_task-sleep_run-2_eeg.mff").mkdir()
    (dataset.root / ".bidsignore").write_bytes("données".encode("latin-1"))
    code, output = dataset.run("--dry-run")
    for words in ("begin after the recording's 30 s", "tools chunk", "note: .bidsignore is read"):
        assert (code, words in output) == (0, True), output
