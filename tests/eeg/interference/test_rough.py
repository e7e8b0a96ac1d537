"""The rough scanner: a ringing head, ectopic beats, the pump, and carbon-wire loops."""

from functools import cache

import numpy as np
import pytest

from benchmarks import scoring
from sleepbold.bidsapp.dataset.sidecars import eeg_source
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.interference.loops import subtract_loops
from sleepbold.eeg.interference.pump import remove_lines
from sleepbold.eeg.io import read_eeg, write_brainvision
from sleepbold.eeg.reading.channels import is_loop
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.simulate import cap
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.run import descent, simulate_run
from sleepbold.simulate.scanner import Scanner
from sleepbold.workflows.steps.sources import open_source
from tests.support import as_raw, error_of, scanned, scored

LOOPS = ["CWL1", "CWL2", "CWL3", "CWL4"]


@cache
def rough_run(seconds=600):
    rng, rough = np.random.default_rng(0), Roughness(loops=4)
    return simulate_run(descent(seconds), Scanner(sfreq=1000), rng, rough=rough)


def rough_raw(run, loops=LOOPS):
    names = [*cap.CHANNELS, *loops, "ECG"]
    return as_raw(run.recording.data, 1000, names, run.recording.markers)


def kept(cleaned, truth, run):
    return [
        scoring.amplitude_kept(cleaned, truth, scoring.spans_of(events), band)
        for events, band in ((run.spindles, scoring.SIGMA), (run.slow_waves, (0.3, 4)))
    ]


@pytest.mark.parametrize(("loops", "limits"), [("none", (0.2, 0.39)), ("auto", (0.13, 0.28))])
def test_the_rough_scanner_is_corrected_and_events_keep_their_size(loops, limits):
    run = rough_run()
    result = clean_eeg(rough_raw(run), 2.0, EEGSettings(loops=loops))
    assert np.all(np.less(error_of(result, run), limits)), error_of(result, run)
    cleaned = result.raw.get_data(list(scoring.SCORED_CHANNELS)) * 1e6
    assert kept(cleaned, scored(run), run) == pytest.approx([1, 1], abs=0.05)
    assert result.corrections["Loops"] == LOOPS * (loops == "auto")
    assert result.raw.ch_names == [*cap.CHANNELS, "ECG"]
    assert np.sum(np.diff(run.recording.beats, 2) > 0.4) > 5  # ectopic beats
    assert scoring.beat_f1(result.heartbeats["onset"], run.recording.beats, 600, 0.02) > 0.997


def test_loops_named_in_the_settings_work_alike_and_stay_out_of_the_average():
    run, average = rough_run(60), {"reference": "average"}
    usual = clean_eeg(rough_raw(run), 2.0, EEGSettings(**average)).raw
    numbered = ["E60", "E61", "E62", "E63"]
    raw = rough_raw(run, numbered)
    named = clean_eeg(raw, 2.0, EEGSettings(loops=numbered, **average)).raw
    assert np.array_equal(named.get_data(), usual.get_data())
    assert np.abs(named.get_data("eeg").mean(axis=0)).max() < 1e-9
    assert raw.get_channel_types(numbered) == ["eeg"] * 4
    with pytest.raises(BadDataError, match=r"eeg\.loops names the channel 'CWL1'"):
        clean_eeg(raw, 2.0, EEGSettings(loops=["CWL1"]))


def test_channels_tsv_names_loops_by_type_or_description_and_cannot_make_one_eeg(tmp_path):
    path = tmp_path / "sub-01/eeg/sub-01_task-a_eeg.vhdr"
    write_brainvision(rough_raw(rough_run(60), ["X1", "X2", "CWL3", "X4"]), path)
    path.with_name("sub-01_task-a_channels.tsv").write_text(
        "name\ttype\tdescription\nX1\tMISC\tCarbon wire loop, left\nX2\tCWL\tn/a\nCWL3\tEEG\tn/a\n"
        "X4\tMISC\tbreathing\nCz\tEEG\tbeside a carbon wire loop\n"
    )
    result = clean_eeg(open_source(eeg_source(tmp_path, path), EEGSettings()), 2.0)
    assert result.corrections["Loops"] == ["X1", "X2", "CWL3"]
    assert clean_eeg(read_eeg(path), 2.0).corrections["Loops"] == ["CWL3"]


@pytest.mark.parametrize("factor", [1e-3, 1e6])
def test_loops_in_another_unit_work_as_well(factor):
    run = rough_run(60)
    scaled = rough_raw(run).apply_function(lambda samples: samples * factor, LOOPS)
    usual, other = (error_of(clean_eeg(raw, 2.0), run) for raw in (rough_raw(run), scaled))
    assert other == pytest.approx(usual, rel=0.02)


def test_the_names_of_loops():
    assert all(map(is_loop, ["CWL1", "cwl_2", "CW 3", "CW6", "Loop1", "EEG CWL4-Ref", "CWL"]))
    assert not any(map(is_loop, ["Cz", "C3", "CP1", "LOC", "Clock", "Looping", "ECG"]))


def test_loops_that_do_not_work_are_named():
    run = rough_run(60)
    raw = rough_raw(run).apply_function(lambda samples: 0 * samples, "CWL2")
    raw.info["bads"] = ["CWL4"]
    with pytest.warns(SleepboldWarning, match="were not used: CWL2, CWL4"):
        assert clean_eeg(raw, 2.0).corrections["Loops"] == ["CWL1", "CWL3"]


def test_loops_take_a_movement_out_with_its_delay_and_leave_eeg_that_they_do_not_predict():
    eeg, rng = scanned()[0].eeg[:6], np.random.default_rng(0)
    moves = scoring.band(rng.standard_normal((3, eeg.shape[1])), (1, 12))
    moves *= 30 * (1 + 30 * (np.abs(np.arange(eeg.shape[1]) - 30_000) < 400))
    loops = moves + rng.normal(0, 0.3, moves.shape)
    artifact = rng.standard_normal((6, 3)) @ np.roll(moves, 3, axis=1)
    for added, limit in ((0 * artifact, 0.06), (artifact, 0.2)):
        data = np.vstack([eeg + added, loops]).astype("f4")
        subtract_loops(data, np.arange(6), np.arange(6, 9))
        assert max(scoring.eeg_error(data[:6], eeg)) < limit


@pytest.mark.parametrize(("channels", "size"), [(slice(None), 2.0), ([14], 5.0)])
@pytest.mark.parametrize("frequency", [13.8, 24.3])
def test_a_wandering_line_goes_and_the_spindles_stay(channels, size, frequency):
    run, _ = scanned(900)
    eeg, t = run.eeg[channels], np.arange(run.eeg.shape[1]) / 250
    phase = 2 * np.pi * np.cumsum(frequency + 0.15 * np.sin(2 * np.pi * t / 70)) / 250
    line = size * np.sin(phase + np.random.default_rng(0).uniform(0, 6, (len(eeg), 1)))
    data = (eeg + line).astype("f4")
    assert remove_lines(data, np.arange(len(eeg)), np.empty(0)) == [
        pytest.approx(frequency, abs=0.25)
    ]
    assert (data - eeg).std() < 0.3 * line.std()
    assert kept(data, eeg, run)[0] == pytest.approx(1, abs=0.05)


def test_alpha_and_spindles_are_no_lines(data):
    sleep = np.loadtxt(data / "sleep-segment/segment_data.csv")
    excerpts = [np.loadtxt(data / f"dreams/excerpt{n}.txt", skiprows=1) for n in (1, 5)]
    for samples, rate in ((sleep, 100), (excerpts[0], 100), (excerpts[1], 200)):
        eeg = as_raw(samples, rate, ["Cz"]).resample(250).get_data() * 1e6
        for piece in np.array_split(eeg, eeg.shape[1] // 30_000, axis=1):
            lines = remove_lines(piece.astype("f4"), np.arange(1), np.empty(0))
            assert [line for line in lines if line < 20] == []
