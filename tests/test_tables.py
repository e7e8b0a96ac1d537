import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.errors import BadDataError, MissingInputError
from sleepbold.events import overlap_labels, stretches
from sleepbold.files import replacing, write_text
from sleepbold.signals import bandpass, moving_mean
from sleepbold.tables import read_table, read_tsv, write_tsv


@given(
    values=st.lists(st.integers(-9999, 9999).map(lambda n: n / 100), min_size=1, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    style=st.sampled_from(["\t.", "\t,", ";,", ",.", "|.", " ."]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Night one", "Scores, by Zoë"]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    tmp_path_factory, values, encoding, style, ending, title
):
    separator, mark = style
    rows = [f"{value:.2f}".replace(".", mark) + f"{separator}µ" for value in values]
    path = tmp_path_factory.mktemp("table") / "t.txt"
    path.write_bytes(ending.join([title, f"Onset{separator}LABEL", *rows]).encode(encoding))
    table = read_table(path, ("onset",))
    assert table.numbers("onset").tolist() == values
    assert set(table.cells["label"]) == {"µ"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\tx\n990\ta\n1,020\tb\n", "line 3.*thousands"),
        ("onset\tx\n1\ta\nsoon\tb\n", "line 3: 'soon'"),
        ("onset\tx\n1\ta\tb\n", "line 2: 3 cells"),
        ("onset\tonset\n1\t2\n", "two columns"),
        ('onset\tx\n1\t"a\nb"\n', "line 2: a quote"),
        ("x\tonset\n#N/A\t#DIV/0!\n", "line 2: '#DIV/0!'"),
        ("", "no header"),
        ("onset\n\0\0\0", "not a text file"),
    ],
)
def test_bad_tables_are_refused_by_line(tmp_path, text, message):
    (path := tmp_path / "t.tsv").write_text(text)
    with pytest.raises(BadDataError, match=message) as caught:
        read_table(path, ("onset",)).numbers("onset")
    assert str(path) in str(caught.value)


def test_thousands_are_read_where_they_are_unmistakable(tmp_path):
    (path := tmp_path / "t.tsv").write_text(
        "x\tonset\na\t1,060.5\nb\t1.060,5\nc\t1 060,5\nd\t1'060\ne\t1.060"
    )
    assert read_table(path, ("onset",)).numbers("onset").tolist() == [*[1060.5] * 3, 1060, 1.06]


def test_unfetched_datalad_content_is_named_as_such(tmp_path):
    (path := tmp_path / "t.tsv").symlink_to("annex/object")
    with pytest.raises(MissingInputError, match="datalad get"):
        read_table(path, ("onset",))


def test_our_tables_round_trip(tmp_path):
    table = pd.DataFrame({"onset": [10800.1234], "stage": ["n/a"], "channel": ["007"]})
    write_tsv(tmp_path / "t.tsv", table)
    assert read_tsv(tmp_path / "t.tsv").to_dict() == table.to_dict()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    write_text(path := tmp_path / "a.txt", "old")
    with pytest.raises(KeyError), replacing(path) as draft:
        draft.write_text("half")
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@given(st.lists(st.booleans(), max_size=30))
def test_stretches_rebuild_their_mask(mask):
    rebuilt = np.zeros(len(mask), dtype=bool)
    for start, stop in stretches(np.array(mask)):
        rebuilt[start:stop] = True
    assert rebuilt.tolist() == mask


def test_overlaps_chain_through_a_long_span():
    assert overlap_labels(np.array([[5, 6], [0, 10], [1, 2], [11, 12]])).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(("frequency", "gain"), [(2, 0), (10, 0.5), (20, 1), (40, 0.5), (100, 0)])
def test_bandpass_has_its_stated_gain_and_no_delay(frequency, gain):
    wave = np.sin(2 * np.pi * frequency * np.arange(5003) / 250)
    assert bandpass(wave + 1e3, 250, 10, 40)[500:-500] == pytest.approx(
        gain * wave[500:-500], abs=0.01
    )


def test_moving_mean_is_centred():
    assert moving_mean(np.arange(20.0), 5)[2:-2] == pytest.approx(np.arange(2, 18))
