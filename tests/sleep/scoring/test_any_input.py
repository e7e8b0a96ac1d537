"""Any input gives a hypnogram in the vocabulary, or an error that users can act on."""

import io
from datetime import datetime, timedelta

import edfio
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepbold.errors import SleepboldError
from sleepbold.sleep.scores import open_scores
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.records import Context, Recorded
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import STAGES, crop_hypnogram, stage_at
from tests.sleep.scoring.test_formats import TEXTS

WORDS = [
    *(
        "",
        "n/a",
        ".",
        "...",
        "W",
        "N2",
        "S1",
        "R",
        "2",
        "0",
        "-1",
        "30",
        "0.5",
        "1e9",
        "1e400",
        "?",
    ),
    *(
        "wake",
        "awake",
        "slow wave",
        "arousal",
        "23:59:30",
        "0+0:00:30",
        "e:1",
        "+30",
        '"',
        "é",
        "#",
    ),
    *("2020-01-01 00:00:00", "31.02.20 1:00:00 PM", "1970-01-01", "\t", "\n", ",", ";", "<", "99"),
]
NAMES = [
    *("onset", "duration", "end", "epoch", "stage", "trial_type", "value", "scorer", "session"),
    *("time", "date", "stage_ai", "scoring1", "volume", "sample", "run", "x", ""),
]


def check(path, dedicated, known):
    recorded = Recorded(datetime(2020, 1, 1, 23, 58), 240.0, 250.0) if known else Recorded()
    chosen = ScoreSettings(epoch=30, codes="rk") if known else ScoreSettings()
    try:
        scored = open_scores(path, chosen, Context(recorded, None, 2.0, dedicated=dedicated))
    except SleepboldError as error:
        assert path.name in str(error)
        return
    table = scored.hypnogram
    ends = (table["onset"] + table["duration"]).to_numpy()
    assert set(table["stage"]) <= {*STAGES, "n/a"}
    assert np.all(ends[:-1] <= table["onset"].to_numpy()[1:] + 1e-3)
    assert crop_hypnogram(table, 0, 240)["duration"].sum() == pytest.approx(240, abs=0.1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


@settings(max_examples=100)
@given(
    name=st.sampled_from(sorted(TEXTS)),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 3, 20, 2000]), st.sampled_from(WORDS)),
        min_size=1,
        max_size=3,
    ),
    dedicated=st.booleans(),
    known=st.booleans(),
)
def test_damaged_exports(folder, name, edits, dedicated, known):
    text = TEXTS[name]
    for place, cut, word in edits:
        at = int(place * len(text))
        text = text[:at] + word + text[at + cut :]
    (folder / name).write_text(text, encoding="utf-8")
    check(folder / name, dedicated, known)


@settings(max_examples=100)
@given(data=st.data(), width=st.integers(1, 4), dedicated=st.booleans(), known=st.booleans())
def test_tables_of_any_cells(folder, data, width, dedicated, known):
    header = data.draw(
        st.lists(st.sampled_from(NAMES), min_size=width, max_size=width, unique=True)
    )
    numbers = st.sampled_from(["0", "30", "60", "90", "2", "n/a"])
    cells = [numbers if name in NAMES[:4] else st.sampled_from(WORDS) for name in header]
    rows = data.draw(st.lists(st.tuples(*cells), max_size=6))
    rows = [header, *rows] if data.draw(st.integers(0, 4)) else rows
    (folder / "t.tsv").write_text("\n".join(map("\t".join, rows)), encoding="utf-8")
    check(folder / "t.tsv", dedicated, known)


def binaries():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["onset", "stage"])
    book.active.append([0, "N2"])
    book.save(saved)
    edf = edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 30, "Sleep stage 2")]).to_bytes()
    return {
        "a.xlsx": saved.getvalue(),
        "a.edf": edf,
        "a.json": b'{"values": ["N2"], "freq": "30s", "start": null}',
        "a-annot.fif": b"\0\0\0d" * 20,
    }


BINARIES = binaries()


@given(name=st.sampled_from(sorted(BINARIES)), place=st.floats(0, 1), new=st.binary(max_size=4))
def test_damaged_binary_files(folder, name, place, new):
    content, at = BINARIES[name], int(place * len(BINARIES[name]))
    (folder / name).write_bytes(content[:at] + (new + content[at + len(new) :] if new else b""))
    check(folder / name, True, True)


@given(
    when=st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    form=st.sampled_from(
        [
            "%H:%M:%S.%f",
            "%d.%m.%Y %H.%M.%S,%f",
            "%m/%d/%y %I:%M:%S.%f %p",
            "%Y-%m-%dT%H:%M:%S.%f+01:00",
        ]
    ),
)
def test_clock_times_read_back(when, form):
    moment = parse_moment(when.strftime(form))
    midnight = datetime.combine(when.date(), datetime.min.time())
    assert midnight + timedelta(seconds=moment.seconds) == when
    assert when.date() in moment.dates or "%d" not in form


@given(
    stays=st.lists(st.tuples(st.sampled_from(STAGES), st.integers(1, 4)), min_size=2, max_size=6),
    words=st.sampled_from(["W N1 N2 N3 R", "Wake S1 S2 S3 REM", "W 1 2 3 R"]),
    duration=st.sampled_from([30, 0, 0.002]),
    start=st.integers(0, 999).map(lambda n: n / 10),
    noise=st.lists(
        st.tuples(st.integers(0, 5), st.integers(2, 28), st.sampled_from(["R", "S1", "2", "awake"]))
    ),
)
def test_any_night_is_read_as_written_among_other_events(
    folder, stays, words, duration, start, noise
):
    night = ["W", "W", "N2", "N2", *(stage for stage, count in stays for _ in range(count))]
    written = dict(zip(STAGES, words.split(), strict=True))
    rows = [(start + 30 * i, duration, written[stage]) for i, stage in enumerate(night)]
    rows += [(start + 30 * epoch + second + 0.3, 0, label) for epoch, second, label in noise]
    text = "onset\tduration\ttrial_type\n" + "".join(f"{t:.1f}\t{d}\t{s}\n" for t, d, s in rows)
    (folder / "events.tsv").write_text(text)
    found = open_scores(folder / "events.tsv", ScoreSettings(), Context()).hypnogram
    assert stage_at(found, start + 30 * np.arange(len(night)) + 29.5).tolist() == night
