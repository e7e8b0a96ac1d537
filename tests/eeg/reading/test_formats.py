"""Each format's own habits: mixed rates, gaps, Latin-1, folders."""

import re
from datetime import UTC, datetime, timedelta, timezone

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from sleepbold.bidsapp.commands.tools.toolbox import main
from sleepbold.eeg.clean import clean_eeg
from sleepbold.eeg.io import microvolts, read_eeg
from sleepbold.eeg.reading.annotations import read_timeline
from sleepbold.eeg.reading.brainvision import Marker
from sleepbold.eeg.reading.headers import own_rate
from sleepbold.eeg.reading.pauses import Pause, pauses_of, with_pauses, without_pauses
from sleepbold.eeg.settings import MarkerSettings
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import SleepboldError, UsageError
from tests.eeg.recordings import SITES, brainvision, error_between, seconds, volumes, waves
from tests.support import NAMES, as_raw, error_of, raw_of, scanned

NIGHT = datetime(2020, 1, 1, 23, tzinfo=UTC)


def edf(path, signals, notes=(), record=1):
    """``signals`` are name, rate and values."""
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    file(
        [signal(x, rate, label=name, physical_dimension="uV") for name, rate, x in signals],
        annotations=[edfio.EdfAnnotation(*note) for note in notes],
        data_record_duration=record,
    ).write(path)
    return path


def with_gap(path):
    """Make a file of 40 s EDF+D, with all from 20 s moved to 50 s."""
    content = re.sub(
        rb"\+([23])(\d[\x14\x15])", lambda m: b"+%d%b" % (int(m[1]) + 3, m[2]), path.read_bytes()
    )
    path.write_bytes(content.replace(b"DF+C", b"DF+D", 1))
    return path


def at_rates(*rates, length=40):
    return [
        (name, rate, waves(seconds((0, length), sfreq=rate))[row] + 3000)
        for row, (name, rate) in enumerate(zip(SITES, rates, strict=True))
    ]


@pytest.fixture(scope="module", params=[".edf", ".bdf"])
def mixed(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / f"a{request.param}"
    return edf(path, at_rates(256, 100, 500), [(33.5, 2, "late")], record=10)


@given(start=st.integers(250, 19_000), count=st.integers(1, 700))
def test_any_stretch_of_slower_channels_is_read_at_its_time(mixed, start, count):
    truth = waves(np.arange(start, start + count) / 500) + 3000
    assert (
        np.abs(microvolts(read_eeg(mixed, scale=1), SITES, start, start + count) - truth).max()
        < 0.03
    )


def test_a_real_edf_of_mixed_rates_keeps_every_stored_sample(data):
    raw, peer = read_eeg(path := data / "dreams/excerpt3.edf", scale=1), edfio.read_edf(path)
    slow, fast = (peer.get_signal(name).data for name in ("hypnogram", "C3-A1"))
    assert (own_rate(raw, "hypnogram"), np.ptp(slow) > 0) == (1, True)
    assert raw.get_data("hypnogram", 17)[0, 33::50] == pytest.approx(slow[1:], abs=1e-6)
    assert np.abs(microvolts(raw, ["C3-A1"], 17)[0] - fast[17:]).max() < 1e-6


def test_a_chunk_of_mixed_rates_keeps_its_time(mixed, tmp_path):
    assert (
        main(["chunk", str(mixed), str(tmp_path / "c.vhdr"), "--start", "27", "--stop", "38"]) == 0
    )
    raw = mne.io.read_raw(tmp_path / "c.vhdr", verbose="error")
    assert np.abs(raw.get_data() * 1e6 - 3000 - waves(27 + raw.times)).max() < 0.03
    assert (raw.annotations.onset[0], raw.annotations.duration[0]) == (6.5, 2)


@pytest.mark.parametrize(("name", "rate"), [("Status", 50), ("DC3", 50), ("Trigger", 1000)])
def test_a_trigger_channel_may_be_slower_or_faster(tmp_path, name, rate):
    times, tr = seconds((0, 100), sfreq=rate), 1.5037
    pulses = 5.0 * (((times - 7.013) % tr < 0.05) & (times > 7) & (times < 7 + 60 * tr))
    raw = read_eeg(
        edf(tmp_path / "a.edf", [*at_rates(250, 250, 250, length=100), (name, rate, pulses)])
    )
    (scan,) = locate_scans(raw, tr, MarkerSettings(), n_volumes=60)
    assert scan.onsets == pytest.approx(7.013 + tr * np.arange(60), abs=0.004)


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_the_records_of_edf_plus_d_lie_at_their_times(tmp_path, suffix):
    times = seconds((0, 20), (50, 70))
    signals = [(name, 250, row) for name, row in zip(SITES, waves(times), strict=True)]
    path = with_gap(edf(tmp_path / f"a{suffix}", signals, [(35, 1, "late")]))
    raw = read_eeg(path)
    expected = waves(raw.times) * ((raw.times < 20) | (raw.times >= 50))
    assert np.abs(microvolts(raw, SITES) - expected).max() < 0.01
    assert pauses_of(raw) == [Pause(20, 30)]
    assert raw.annotations.onset[list(raw.annotations.description).index("late")] == 65
    path.write_bytes(path.read_bytes().replace(b"+50\x14\x14", b"+10\x14\x14"))
    with pytest.raises(SleepboldError, match="record 21 begins at 10 s"):
        read_eeg(path)


def test_a_scan_is_followed_through_a_gap_in_edf_plus_d(tmp_path):
    signals = [
        (n, 250, row) for n, row in zip(SITES, waves(seconds((0, 20), (50, 70))), strict=True)
    ]
    notes = [(at, 0, "R128") for at in range(3, 39, 2)]
    raw = read_eeg(with_gap(edf(tmp_path / "a.edf", signals, notes)))
    result = clean_eeg(raw, 2.0, n_volumes=33)
    assert (result.start, result.gaps) == (pytest.approx(3), ((16, 48),))
    assert error_between(result.raw, 50, 64, zero=3) < 0.05


@pytest.mark.thorough
def test_a_faster_channel_does_no_harm_to_the_gradients_correction(tmp_path):
    run, scanner = scanned(90)
    data = run.recording.data[:, : run.recording.data.shape[1] // 1000 * 1000]
    signals = [(name, 1000, row) for name, row in zip(NAMES, data, strict=True)]
    pulses = np.zeros(2 * data.shape[1])
    pulses[2 * np.asarray(run.recording.markers)] = 1
    raw = read_eeg(edf(tmp_path / "a.bdf", [*signals, ("Status", 2000, pulses)]))
    plain = error_of(clean_eeg(raw_of(run, scanner), 2.0), run)
    assert error_of(clean_eeg(raw, 2.0), run) == pytest.approx(plain, rel=0.05)


def test_biosemis_status_gives_its_pauses_and_its_triggers(tmp_path):
    times, limits = seconds((0, 40)), (-(2**23), 2**23 - 1)
    status = (
        2**20 + 2**16 * (times % 25 < 1) + 128 * ((times % 2 < 0.02) & (times > 3) & (times < 23))
    )
    signals = [
        edfio.BdfSignal(waves(times)[0], 250, label="Cz", physical_dimension="uV"),
        edfio.BdfSignal(status.astype(float), 250, label="Status", physical_range=limits),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    raw = read_eeg(tmp_path / "a.bdf")
    (scan,) = locate_scans(raw, 2, MarkerSettings(), n_volumes=10)
    assert (pauses_of(raw), scan.label, scan.start) == ([Pause(25, 0, None)], "128", 4)


def eeglab(path, events, times=None):
    """``events`` are type, latency and duration, as EEGLAB counts them."""
    data = waves(seconds((0, 20)) if times is None else times).astype("f4")
    content = {"data": data, "nbchan": 3, "pnts": data.shape[1], "trials": 1, "srate": 250.0}
    content["chanlocs"] = np.array([(name,) for name in SITES], [("labels", "O")])
    content["event"] = np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")])
    savemat(path, content)
    return path


def test_a_boundary_keeps_a_length_that_outlasts_the_recording(tmp_path):
    events = [("boundary", 0.5, 99.0), ("boundary", 1000.5, np.nan), ("boundary", 4500.5, 7500.0)]
    assert pauses_of(read_eeg(eeglab(tmp_path / "a.set", events))) == [
        Pause(4, 0, None),
        Pause(18, 0, 30),
    ]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_text_is_read_in_either_encoding(tmp_path, encoding, recwarn):
    word = "Réveil".encode(encoding)
    header = brainvision(
        tmp_path / "a.vhdr", seconds((0, 20)), [("Comment", "Réveil", 9, 1)], ("Cz", "Réf")
    )
    for path in (header, header.with_suffix(".vmrk")):
        path.write_bytes(path.read_text("utf-8").encode(encoding))
    filler = b"X" * len(word)
    signals = [(filler.decode(), 250, waves(seconds((0, 20)))[0])]
    other = edf(tmp_path / "a.edf", signals, [(1, 0, filler.decode())])
    other.write_bytes(other.read_bytes().replace(filler, word))
    raws = (
        read_eeg(header),
        read_eeg(other),
        read_eeg(eeglab(tmp_path / "a.set", [("Réveil", 9.0, 0.0)])),
    )
    assert [raw.annotations.description[0] for raw in raws] == [
        "Comment/Réveil",
        "Réveil",
        "Réveil",
    ]
    assert (raws[0].ch_names[1], raws[1].ch_names[0]) == ("Réf", "Réveil")
    assert microvolts(raws[0], ["Cz"])[0] == pytest.approx(signals[0][2], abs=1e-3)
    assert not [note for note in recwarn if "Windows" in str(note.message)]


def test_brainvision_markers_are_those_that_mne_reads(data):
    for path in data.glob("sample-study/bids/sub-01/eeg/*.vhdr"):
        ours, theirs = read_eeg(path), mne.io.read_raw(path, verbose="error")
        assert (ours.annotations, ours.info["meas_date"]) == (
            theirs.annotations,
            theirs.info["meas_date"],
        )
    assert len(ours.annotations) > 100


@pytest.fixture
def paused(tmp_path):
    """20 s, a pause of 30 s, and 20 s more."""
    markers = [
        Marker("New Segment", "", 5000, 1, date=NIGHT + timedelta(seconds=50)),
        Marker("Bad Interval", "pop", 6000, 500, channel=2),
    ]
    return brainvision(tmp_path / "a.vhdr", seconds((0, 20), (50, 70)), markers, start=NIGHT)


def test_clock_times_allow_for_a_pause(paused, tmp_path):
    timeline = read_timeline(paused)
    assert (timeline.start, timeline.pauses) == (datetime(2020, 1, 1, 23), (Pause(20, 0, 30),))
    assert timeline.from_elapsed(np.array([10, 35, 55])).tolist() == [10, 20, 25]
    for start, clock, pauses in (("23:00:10", 10, (Pause(10, 0, 30),)), ("23:00:52", 52, ())):
        assert main(["chunk", str(paused), str(tmp_path / "c.vhdr"), "--start-clock", start]) == 0
        chunk = read_timeline(tmp_path / "c.vhdr")
        assert (chunk.start.second, chunk.pauses) == (clock, pauses)


def test_append_fills_the_pauses_of_one_recording(paused, tmp_path):
    assert main(["append", str(paused), str(tmp_path / "f.vhdr")]) == 0
    raw = read_eeg(tmp_path / "f.vhdr")
    expected = waves(raw.times) * ((raw.times < 20) | (raw.times >= 50))
    assert np.abs(microvolts(raw, SITES) - expected).max() < 1e-3
    assert pauses_of(raw) == [Pause(20, 30)]
    assert (raw.annotations.onset[-1], raw.annotations.ch_names[-1]) == (54, ("Cz",))


@given(
    st.lists(
        st.tuples(st.integers(1, 99), st.integers(1, 50)), max_size=4, unique_by=lambda p: p[0]
    )
)
def test_taking_pauses_out_undoes_putting_them_in(pauses):
    times = np.arange(0, 100, 0.5)
    assert without_pauses(with_pauses(times, sorted(pauses)), sorted(pauses)) == pytest.approx(
        times
    )


def test_an_mff_gives_its_scanner_markers_and_its_local_time(tmp_path, capsys):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    start = datetime(2020, 1, 1, 23, tzinfo=timezone(timedelta(hours=-5)))
    samples = waves(seconds((0, 30)), 33).astype("f4")
    writer, signal = (
        Writer(str(path := tmp_path / "a.mff")),
        BinWriter(sampling_rate=250, data_type="EEG"),
    )
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [
        {"beginTime": start + timedelta(seconds=3 + 2 * i), "duration": 1000, "code": "TREV"}
        for i in range(12)
    ]
    writer.addxml(
        "eventTrack", filename="Events_MR.xml", name="MR", trackType="STIM", events=events
    )
    signal.add_block(samples)
    writer.addbin(signal)
    writer.write()
    assert read_timeline(path).start == datetime(2020, 1, 1, 23)
    assert main(["clean", str(path), str(tmp_path / "c.vhdr"), "--tr", "2"]) == 0
    clean = mne.io.read_raw(tmp_path / "c.vhdr", verbose="error")
    difference = clean.get_data(["E1", "E2"]).T @ [1e6, -1e6] - (samples[0] - samples[1])[750:6750]
    assert (len(clean.ch_names), difference[500:-500].std() < 1) == (33, True)
    assert main(["chunk", str(path), str(path / "c.vhdr")]) == 64
    assert main(["chunk", str(path), str(tmp_path / "a.vhdr")]) == 0
    (scan,) = locate_scans(read_eeg(tmp_path / "a.vhdr"), 2.0, MarkerSettings(), n_volumes=12)
    assert (scan.start, "categories" in capsys.readouterr().out) == (3, False)


def test_a_fif_keeps_its_types_its_bad_channels_and_its_clock(tmp_path):
    raw = as_raw(
        waves(seconds((0, 40))), 250, ["Cz", "Pz", "X"], [row[2] for row in volumes(12, 10)]
    )
    raw.set_channel_types({"X": "ecg"}, on_unit_change="ignore").info["bads"] = ["Pz"]
    raw.crop(10).save(tmp_path / "a_raw.fif", verbose="error")
    raw = read_eeg(tmp_path / "a_raw.fif")
    assert (raw.get_channel_types()[2], raw.info["bads"]) == ("ecg", ["Pz"])
    assert locate_scans(raw, 2, MarkerSettings(), n_volumes=10)[0].start == pytest.approx(2)


def test_a_part_of_a_recording_points_to_its_header(paused):
    with pytest.raises(UsageError, match=r"Give a\.vhdr"):
        read_eeg(paused.with_suffix(".eeg"))


@pytest.fixture(scope="module")
def spoilable(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spoilt")
    markers = [
        *volumes(1, 3),
        Marker("New Segment", "", 1500, 1, date=NIGHT + timedelta(seconds=9)),
    ]
    header = brainvision(folder / "a.vhdr", seconds((0, 8)), markers, start=NIGHT)
    other = edf(folder / "a.edf", at_rates(20, 10, 40, length=4), [(1, 2, "N2")])
    other.write_bytes(other.read_bytes().replace(b"DF+C", b"DF+D", 1))
    pairs = (header, header), (header, header.with_suffix(".vmrk")), (other, other)
    return [(opened, path, path.read_bytes()) for opened, path in pairs]


@pytest.mark.parametrize("which", range(3))
@given(
    st.lists(st.tuples(st.floats(0, 1), st.sampled_from(b"09-+.,=\n\0\x14\x15\xe9 ")), max_size=6)
)
def test_a_spoilt_file_gives_a_recording_or_an_error(spoilable, which, changes):
    opened, path, content = spoilable[which]
    spoilt = bytearray(content)
    for share, byte in changes:
        spoilt[int(share * (len(content) - 1))] = byte
    path.write_bytes(spoilt)
    try:
        timeline = read_timeline(opened)
        assert (timeline.annotations["onset"] <= timeline.duration).all()
    except SleepboldError as error:
        assert "a." in str(error)
    finally:
        path.write_bytes(content)
