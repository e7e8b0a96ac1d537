import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.settings import MarkerSettings
from sleepbold.eeg.timing.markers import find_scans
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import BadDataError, SleepboldWarning
from sleepbold.simulate.recording import LEAD
from tests.support import NAMES, as_raw, error_of, raw_of, scanned

AUTO = MarkerSettings()


@given(
    tr=st.sampled_from([0.8012, 2.0, 2.1, 3.0]),
    ppm=st.integers(-100, 100),
    lost=st.sets(st.integers(2, 57), max_size=5),
    doubled=st.sets(st.integers(0, 59), max_size=5),
    slices=st.sampled_from([1, 30]),
)
def test_volumes_are_rebuilt_from_imperfect_markers(tr, ppm, lost, doubled, slices):
    true = 7 + np.arange(60) * tr * (1 + ppm * 1e-6)
    marked = np.delete(true, list(lost))[:, None] + np.arange(slices) * 0.98 * tr / slices
    times = np.ceil(np.r_[marked.ravel(), true[list(doubled - lost)] + 0.002] * 5000) / 5000
    (scan,) = find_scans({"R128": times, "Sync On": np.arange(0, 200, 2.0)}, tr, 5000)
    assert scan.onsets == pytest.approx(true, abs=3e-4)


def test_the_amplifiers_sync_marks_are_no_volumes():
    assert not find_scans({"SyncStatus/Sync On": np.arange(0, 200, 2.0)}, 2.0, 5000)


def test_rival_markers_need_the_label():
    markers = {"S 1": np.arange(3, 99, 2.0), "S 2": np.arange(4, 99, 2.0)}
    with pytest.raises(BadDataError, match=r"eeg\.markers\.label"):
        find_scans(markers, 2.0, 5000)
    assert find_scans(markers, 2.0, 5000, "s2")[0].start == 4


def test_extra_markers_are_never_guessed_at():
    raw = raw_of(*scanned())
    with pytest.raises(BadDataError, match=r"120 volumes.*holds 117.*first_volume"):
        locate_scans(raw, 2.0, AUTO, n_volumes=117)
    (scan,) = locate_scans(raw, 2.0, MarkerSettings(first_volume=3), n_volumes=117)
    assert (scan.start, len(scan.onsets)) == (pytest.approx(LEAD + 6, abs=0.002), 117)


@pytest.mark.parametrize("kept", [slice(1, None), slice(None, -2), slice(2, -1)])
def test_markers_lost_at_the_ends_are_placed_by_the_artifact(kept):
    run, scanner = scanned()
    with pytest.warns(SleepboldWarning, match="have no marker"):
        (scan,) = locate_scans(
            raw_of(run, scanner, run.recording.markers[kept]), 2.0, AUTO, n_volumes=120
        )
    assert (scan.start, len(scan.onsets)) == (pytest.approx(LEAD, abs=0.002), 120)


@pytest.mark.parametrize(
    "sequence",
    [
        {},
        {"tr": 3.0, "excitations": 40, "gap": 0.6, "clock_ppm": -90},
        {"tr": 0.8012, "excitations": 9, "gap": 0.03, "sfreq": 5000.0},
        {"tr": 2.0, "excitations": 26, "gap": 0, "dummies": 0},
    ],
)
def test_a_scan_is_found_with_no_markers(sequence):
    run, scanner = scanned(**sequence)
    volumes = len(run.recording.markers)
    with pytest.warns(SleepboldWarning, match="found from the artifact"):
        (scan,) = locate_scans(raw_of(run, scanner, []), scanner.tr, AUTO, n_volumes=volumes)
    assert scan.start == pytest.approx(LEAD, abs=0.005)
    assert scan.period == pytest.approx(scanner.period, abs=2e-6)
    assert len(scan.onsets) == volumes


def test_cleaning_without_markers_is_as_good():
    run, scanner = scanned()
    with pytest.warns(SleepboldWarning):
        result = clean_eeg(raw_of(run, scanner, []), 2.0, n_volumes=120)
    late = round((result.start - LEAD) * 250)
    assert abs(late) <= 1
    assert result.quality.slice_residual < 3
    assert error_of(result, run)[0] < 0.35


def test_a_wrong_tr_is_refused():
    raw = raw_of(*scanned())
    with pytest.raises(BadDataError, match=r"R128' \(120, every 2 s\)"):
        clean_eeg(raw, 2.37, n_volumes=120)
    with pytest.raises(BadDataError, match=r"does not repeat every 2\.37 s"):
        clean_eeg(raw, 2.37)
    with pytest.raises(BadDataError, match="no BOLD run"):
        clean_eeg(raw, None)


def test_eeg_that_ends_just_after_a_marker_is_used_as_far_as_it_goes():
    run, scanner = scanned()
    raw = raw_of(run, scanner).crop(0, LEAD + 200.05)
    with pytest.warns(SleepboldWarning, match="EEG ends after 101 of 120"):
        result = clean_eeg(raw, 2.0, n_volumes=120)
    assert result.raw.times[-1] == pytest.approx(200.05, abs=0.01)
    assert error_of(result, run)[0] < 0.35


@pytest.fixture(scope="module")
def two_scans():
    run, scanner = scanned()
    data, markers = run.recording.data[:, :-777], run.recording.markers
    raw = as_raw(
        np.hstack([data, data]), scanner.sfreq, NAMES, np.r_[markers, markers + data.shape[1]]
    )
    return raw, run, data.shape[1] / scanner.sfreq


def test_several_scans_go_to_their_files_in_order(two_scans):
    raw, _, second = two_scans
    with pytest.raises(BadDataError, match=r"120 \+ 120 volumes"):
        locate_scans(raw, 2.0, AUTO, n_volumes=120)
    for bare in (raw, raw.copy().set_annotations(mne.Annotations([], [], []))):
        (scan,) = locate_scans(bare, 2.0, AUTO, n_volumes=120, position=(1, 2))
        assert scan.start == pytest.approx(second + LEAD, abs=0.005)


def test_several_scans_are_cleaned_with_the_pause_between(two_scans):
    raw, run, second = two_scans
    result = clean_eeg(raw, 2.0)
    assert result.raw.times[-1] == pytest.approx(second + 240, abs=0.02)
    assert error_of(result, run)[0] < 0.35
    assert np.abs(result.raw.get_data("eeg")).max() < 500e-6  # the second scan's dummies are gone


def test_eeg_that_ends_just_after_a_heartbeat_is_cleaned():
    run, scanner = scanned(90)
    end = 12 + run.recording.beats[run.recording.beats < 80][-1] + 0.05
    result = clean_eeg(raw_of(run, scanner).crop(tmax=end), scanner.tr, n_volumes=45)
    assert result.raw.times[-1] == pytest.approx(end - 12, abs=0.02)
    assert error_of(result, run)[0] < 0.5  # 80 s give few beats to learn from
