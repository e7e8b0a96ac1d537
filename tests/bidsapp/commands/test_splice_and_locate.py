import tracemalloc
from datetime import UTC, datetime

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from sleepbold.bidsapp.commands.tools.toolbox import main
from sleepbold.eeg.io import write_blocks

SAMPLES = np.random.default_rng(0).normal(0, 20, (2, 12_000)).astype("<f4")


def run(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture
def night(tmp_path):
    """Two minutes around midnight."""
    markers = [("Response", "R128", at, 1) for at in (1000, 3000, 9000)]
    write_blocks(
        tmp_path / "n.vhdr",
        [SAMPLES],
        ["C3", "ECG"],
        100,
        markers,
        start=datetime(2020, 1, 1, 23, 59, tzinfo=UTC),
    )
    return tmp_path / "n.vhdr"


@pytest.mark.parametrize(
    "options",
    [
        ("--start", 30, "--stop", 90),
        ("--start-clock", "23:59:30", "--stop-clock", "0:00:30"),
        ("--start-marker", "r128#2", "--stop-marker", "R128"),
    ],
)
def test_a_chunk_keeps_its_samples_markers_and_clock(night, tmp_path, options):
    assert run("chunk", night, tmp_path / "c.vhdr", *options) == 0
    raw = mne.io.read_raw(tmp_path / "c.vhdr")
    assert 1e6 * raw.get_data() == pytest.approx(SAMPLES[:, 3000:9000], abs=1e-3)
    assert (
        raw.info["meas_date"].second,
        list(raw.annotations.description),
        raw.annotations.onset[0],
    ) == (30, ["Response/R128"], 0)


def test_appending_goes_by_the_clock_and_marks_the_gap(night, tmp_path, capsys):
    first, second, joined = (tmp_path / f"{name}.vhdr" for name in "abj")
    assert (
        run("chunk", night, first, "--stop", 40),
        run("chunk", night, second, "--start", 70),
    ) == (0, 0)
    assert run("append", second, first, joined) == 0
    raw = mne.io.read_raw(joined)
    expected = SAMPLES * ((np.arange(12_000) < 4000) | (np.arange(12_000) >= 7000))
    assert 1e6 * raw.get_data() == pytest.approx(expected, abs=1e-3)
    notes = [(note["description"][:3], note["onset"], note["duration"]) for note in raw.annotations]
    assert notes[2:] == [("Bad", 40, 30), ("Res", 90, 0.01)]
    assert (
        run("append", first, night, tmp_path / "k.vhdr"),
        run("append", first, second, night),
    ) == (65, 64)
    assert run("chunk", night, tmp_path / "k.vhdr", "--start", 500) == 65
    assert "overlap by" in capsys.readouterr().err


def test_a_chunk_is_not_loaded_whole(tmp_path):
    write_blocks(tmp_path / "n.vhdr", [np.tile(SAMPLES, 100)] * 16, ["C3", "Cz"], 1000, [])
    tracemalloc.start()
    assert run("chunk", tmp_path / "n.vhdr", tmp_path / "c.vhdr") == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "c.eeg").stat().st_size / 2


def test_a_contact_in_white_matter_gets_the_grey_matter_around_it(tmp_path, capsys):
    labels = np.full((30, 30, 30), 2, dtype=np.int32)  # FreeSurfer's left white matter
    labels[18:], labels[:, :10], labels[:, :, 24:], labels[15, 15, 16] = 17, 18, 1030, 4
    nib.MGHImage(labels, np.diag([-1.0, 1, 1, 1])).to_filename(image := tmp_path / "aparc+aseg.mgz")
    table = tmp_path / "sub-1_electrodes.tsv"
    table.write_text(
        "name\tx\ty\tz\nA1\t-0.015\t0.015\t0.015\nA2\t-0.02\t0.015\t0.015\nA3\tn/a\tn/a\tn/a"
    )
    assert (
        run("locate", table, image, tmp_path / "o.tsv"),
        "--units" in capsys.readouterr().err,
    ) == (65, True)
    (tmp_path / "sub-1_coordsystem.json").write_text('{"iEEGCoordinateUnits": "m"}')
    assert run("locate", table, image, tmp_path / "o.tsv") == 0
    found = pd.read_csv(tmp_path / "o.tsv", sep="\t").set_index("name").loc[:, "exact":]
    assert found.loc["A1"].tolist() == [
        "Left-Cerebral-White-Matter",
        "Left-Hippocampus",
        3,
        "Left-Amygdala",
        6,
        "ctx-lh-superiortemporal",
        9,
    ]
    assert (found.loc["A2"].tolist()[:3], found.loc["A3"].isna().all()) == (
        ["Left-Hippocampus"] * 2 + [0],
        True,
    )
