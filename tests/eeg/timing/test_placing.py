"""Placing a run in a recording that is shared, late, short or interrupted."""

from datetime import UTC, datetime, timedelta

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.scoring import SCORED_CHANNELS
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.quality.bads import is_bad
from sleepbold.eeg.reading.brainvision import Marker
from sleepbold.eeg.settings import EEGSettings, MarkerSettings
from sleepbold.eeg.timing.hints import BoldFile, ScanHints
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import BadDataError, collect_notes
from sleepbold.simulate.recording import LEAD
from tests.eeg.recordings import SITES, brainvision, error_between, seconds, volumes, waves
from tests.support import NAMES, as_raw, raw_of, scanned, scored

AUTO = MarkerSettings()
NOISE = np.random.default_rng(0).normal(0, 20, (1, 100_000))


def with_scans(*scans, length=1000):
    """``scans`` are the first marker's second and the number of markers, at a TR of 2 s."""
    times = np.concatenate([first + 2.0 * np.arange(count) for first, count in scans])
    return as_raw(NOISE[:, : round(100 * length)], 100, ["Cz"], 100 * times)


def start_of(raw, files, index=0, **settings):
    hints = ScanHints("sub-01_run-2", tuple(files), index)
    own = MarkerSettings(**settings)
    (scan,) = locate_scans(raw, 2.0, own, n_volumes=files[index].volumes, hints=hints)
    return pytest.approx(scan.zero, abs=1e-3)


def test_each_run_counts_first_volume_from_its_own_scan():
    raw = with_scans((10, 42), (131, 42))
    for index, start in enumerate((14, 135)):
        (scan,) = locate_scans(
            raw, 2.0, MarkerSettings(first_volume=2), n_volumes=40, position=(index, 2)
        )
        assert (scan.start, len(scan.onsets), scan.first_volume) == (start, 40, 2)


@given(
    lengths=st.lists(st.sampled_from([40, 40, 55, 70]), min_size=1, max_size=3),
    dummies=st.lists(st.integers(0, 4), min_size=3, max_size=3),
    localiser=st.integers(0, 3),
)
def test_scans_are_matched_past_a_localiser(lengths, dummies, localiser):
    files = [BoldFile(count, by_user=own) for count, own in zip(lengths, dummies, strict=False)]
    counts = [file.volumes + file.by_user for file in files]
    counts.insert(localiser, 6)
    scans = [(10 + 201.0 * number, count) for number, count in enumerate(counts)]
    raw, own = with_scans(*scans), [first for first, count in scans if count != 6]
    for index, file in enumerate(files):
        assert start_of(raw, files, index) == own[index] + 2 * file.by_user


def test_scans_that_follow_soon_and_in_step_are_told_apart():
    raw, files = with_scans((4, 6), (30, 20), (78, 25)), [BoldFile(20), BoldFile(25)]
    assert [start_of(raw, files, index) for index in (0, 1)] == [30, 78]
    assert start_of(with_scans((30, 20), (78, 25)), [BoldFile(49)]) == 30  # four markers are lost


def test_a_scan_that_is_cut_is_not_said_to_lack_a_bold_file():
    raw = with_scans((10, 30), (71, 8))
    raw.annotations.append(69, 0, "boundary")
    with collect_notes() as notes:
        assert start_of(raw, [BoldFile(40)]) == 10
    assert ("interrupted at 69 s" in notes[0], "no BOLD file" in notes[0]) == (True, False)


def test_equal_scans_that_outnumber_their_files_need_a_setting():
    raw, files = with_scans((10, 40), (111, 40), (212, 40)), [BoldFile(40), BoldFile(40)]
    with pytest.raises(BadDataError, match=r'2 and 3 fit.*runs\."sub-01_run-2"\.scan = N'):
        start_of(raw, files, 1)
    assert start_of(raw, files, 1, runs={"run-02": {"scan": 3}, "run-1": {"scan": 1}}) == 212


@pytest.mark.parametrize("first_volume", [2, 10])
def test_a_localiser_may_be_counted_or_not(first_volume):
    assert start_of(with_scans((10, 8), (51, 42)), [BoldFile(40)], first_volume=first_volume) == 55


@pytest.mark.parametrize(
    ("marked", "by_scanner", "by_user", "skipped"),
    [(40, 3, 0, 0), (43, 3, 0, 3), (44, 0, 4, 4), (44, 3, 4, 4), (47, 3, 4, 7), (43, 3, 4, None)],
)
def test_discarded_volumes_may_have_markers_or_not(marked, by_scanner, by_user, skipped):
    raw, files = with_scans((10, marked), length=120), [BoldFile(40, by_scanner, by_user)]
    if skipped is None:
        with pytest.raises(BadDataError, match="3 volumes discarded by the scanner"):
            start_of(raw, files)
    else:
        assert start_of(raw, files) == 10 + 2 * skipped


@pytest.mark.parametrize("marked", [30, 40, 42])
def test_discarded_volumes_count_when_the_eeg_ends_early(marked):
    raw = with_scans((10, marked), length=9 + 2 * marked)
    assert start_of(raw, [BoldFile(40, by_user=4)]) == 18


@pytest.mark.parametrize("shift", [-2, 1])
def test_first_volume_shifts_either_way_and_the_artifact_is_still_removed(shift):
    run, scanner = scanned(90)
    count, settings = len(run.recording.markers), EEGSettings(markers={"first_volume": shift})
    result = clean_eeg(raw_of(run, scanner), 2.0, settings, n_volumes=count)
    assert (result.start, result.first_volume) == (
        pytest.approx(LEAD + 2 * shift, abs=0.002),
        shift,
    )
    assert np.abs(result.raw.get_data("eeg")).max() < 500e-6


def test_eeg_that_starts_late_is_bad_until_it_does(tmp_path):
    raw = read_eeg(brainvision(tmp_path / "a.vhdr", seconds((19, 90)), volumes(1, 30)))
    hints = ScanHints(scanned_at="2020-01-01T23:00:00", recorded_at="2020-01-01T23:00:19")
    with pytest.raises(BadDataError, match=r"suggests eeg\.markers\.first_volume = -10"):
        clean_eeg(raw, 2.0, n_volumes=40, hints=hints)
    with collect_notes() as notes:
        locate_scans(raw, 2.0, MarkerSettings(first_volume=0), n_volumes=40, hints=hints)
    assert any("20.0 s earlier" in note and "first_volume = -10" in note for note in notes)
    result = clean_eeg(raw, 2.0, EEGSettings(markers={"first_volume": -10}), n_volumes=40)
    assert (result.start, result.gaps, result.raw.n_times) == (
        pytest.approx(-19),
        ((0, 20),),
        20_000,
    )
    assert is_bad(result.raw, np.array([0, 19.9, 21])).tolist() == [True, True, False]
    assert error_between(result.raw, 22, 78, zero=0) < 0.05


@pytest.mark.parametrize("marked", [True, False])
def test_eeg_that_starts_in_the_scan_loses_its_artifacts(marked):
    run, scanner = scanned(90)
    raw = raw_of(run, scanner, None if marked else []).crop(LEAD + 9.3)
    with pytest.raises(BadDataError, match="first_volume is -5"):
        locate_scans(raw, 2.0, AUTO, n_volumes=45)
    result = clean_eeg(raw, 2.0, EEGSettings(markers={"first_volume": -5}), n_volumes=45)
    found = result.raw.get_data(list(SCORED_CHANNELS))[:, 3000:22_000] * 1e6
    assert result.start == pytest.approx(-9.3, abs=0.005)
    assert np.corrcoef(found.ravel(), scored(run)[:, 3000:22_000].ravel())[0, 1] > 0.85


def test_slice_markers_of_a_volume_that_began_before_the_eeg_are_passed_over():
    times = (np.arange(40)[:, None] * 2 + np.arange(20) * 0.1).ravel() - 5.25
    raw = as_raw(NOISE[:, :10_000], 100, ["Cz"], 100 * times[times > 0])
    assert start_of(raw, [BoldFile(40)], first_volume=-3) == -5.25


def interrupted(path, resumed, stated):
    """A scan of 50 volumes from 5 s, with nothing recorded from 46 s until ``resumed``."""
    start, times = datetime(2020, 1, 1, tzinfo=UTC), seconds((0, 46), (resumed, 110))
    onsets = [at for at in 5 + 2.0 * np.arange(50) if not 46 <= at < resumed]
    markers = [Marker("Response", "R128", int(np.searchsorted(times, at)), 1) for at in onsets]
    date = start + timedelta(seconds=stated) if stated else None
    markers.append(Marker("New Segment", "", 46 * 250, 1, date=date))
    return read_eeg(brainvision(path / "a.vhdr", times, markers, start=start))


@pytest.mark.parametrize(("resumed", "stated"), [(76, 76), (71.3, 71.34), (50, 50)])
def test_the_pieces_of_a_scan_lie_at_their_volumes(tmp_path, resumed, stated):
    result = clean_eeg(interrupted(tmp_path, resumed, stated), 2.0, n_volumes=50)
    assert (result.raw.n_times, result.pauses) == (25_000, ((46, pytest.approx(resumed - 46)),))
    assert error_between(result.raw, 2, 38, zero=5) < 0.05
    assert error_between(result.raw, 74, 98, zero=5) < 0.05
    assert is_bad(result.raw, np.arange(41, resumed - 5)).all()
    assert result.raw.info["meas_date"] == datetime(2020, 1, 1, 0, 0, 5, tzinfo=UTC)


@pytest.mark.parametrize(("resumed", "stated"), [(76, None), (75.3, None), (76, 76.9)])
def test_a_pause_whose_length_is_in_doubt_is_refused(tmp_path, resumed, stated):
    for count in (50, None):
        with pytest.raises(BadDataError, match="interrupted at 46 s"):
            clean_eeg(interrupted(tmp_path, resumed, stated), 2.0, n_volumes=count)


def test_a_seam_that_hides_no_volume_does_no_harm(tmp_path):
    result = clean_eeg(interrupted(tmp_path, 46, None), 2.0, n_volumes=50)
    assert error_between(result.raw, 45, 98, zero=5) < 0.05


@pytest.mark.thorough
def test_both_sides_of_a_cut_lose_their_artifacts():
    run, _ = scanned()
    first, last, markers = 100_300, 131_000, run.recording.markers
    kept = np.r_[markers[markers < first], markers[markers >= last] - (last - first)]
    raw = as_raw(np.delete(run.recording.data, np.s_[first:last], axis=1), 1000, NAMES, kept)
    raw.annotations.append((first - 0.5) / 1000, (last - first) / 1000, "boundary")
    result = clean_eeg(raw, 2.0, n_volumes=120)
    good = ~is_bad(result.raw, result.raw.times)
    found, truth = result.raw.get_data(list(SCORED_CHANNELS)) * 1e6, scored(run)
    count = min(found.shape[1], truth.shape[1])
    for side in (slice(0, 22_000), slice(30_000, count)):
        pair = (rows[:, side][:, good[side]].ravel() for rows in (found, truth))
        assert np.corrcoef(*pair)[0, 1] > 0.85
    beats = result.heartbeats["onset"].to_numpy()
    assert np.quantile(np.abs(beats[:, None] - run.recording.beats).min(axis=1), 0.95) < 0.02
    assert 0.8 < good.mean() < 0.88


def test_a_part_is_the_same_stretch_of_the_whole_with_what_was_added(tmp_path):
    raw = read_eeg(brainvision(tmp_path / "a.vhdr", seconds((0, 70)), volumes(3, 30)))
    burst = 40 * np.hanning(7500) * np.sin(np.arange(7500) * 2 * np.pi * 13.1 / 250)
    part = clean_eeg(raw, 2.0, n_volumes=30, part=(20, 50), added={"Cz": burst})
    left = part.raw.get_data()[:, 500:-500] * 1e6 - waves(23 + part.raw.times[500:-500])
    assert np.abs(left - np.outer([0, 1, 0], burst[500:-500])).max() < 2


@pytest.mark.parametrize(
    ("name", "idle", "pulse", "noise"),
    [
        ("TRIG", 0, 128, 0),
        ("Ch4", 0, 3.3e6, 1e4),
        ("scanner", 5e3, 0, 50),
        ("Aux1", 0.1, -0.37, 0),
        ("Status", 254e6, 126e6, 0),
    ],
)
def test_triggers_are_found_in_any_channel(name, idle, pulse, noise):
    times = seconds((0, 60))
    line = np.where(((times - 7) % 2 < 0.019) & (times >= 7) & (times < 47), pulse, idle)
    line = line + noise * NOISE[0, : len(times)] / 20
    result = clean_eeg(as_raw([*waves(times), line], 250, [*SITES, name]), 2.0, n_volumes=20)
    assert (result.start, result.raw.ch_names) == (pytest.approx(7), list(SITES))


def test_a_line_that_flips_or_shares_its_port_gives_the_volumes():
    times = seconds((0, 60))
    flipping = np.floor((times.clip(6, 46) - 7) / 2) % 2
    shared = 128 * (((times - 7) % 2 < 0.019) & (times >= 7) & (times < 47)) + (times % 9 < 4)
    for line in (flipping, shared):
        info = mne.create_info(["Cz", "STI"], 250, ["eeg", "stim"])
        raw = mne.io.RawArray([waves(times)[0] * 1e-6, line], info, verbose="error")
        (scan,) = locate_scans(raw, 2.0, AUTO, n_volumes=20)
        assert scan.onsets == pytest.approx(7 + 2 * np.arange(20))
