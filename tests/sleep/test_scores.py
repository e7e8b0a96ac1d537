import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.errors import BadDataError
from sleepbold.sleep.scores import read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import STAGES, crop_hypnogram, make_hypnogram, stage_at


@pytest.fixture
def read(tmp_path):
    def read(text, run=None, **settings):
        (path := tmp_path / "scores.tsv").write_text(text.replace(",", "\t").replace(";", "\n"))
        return read_scores(path, ScoreSettings(**settings), run=run)

    return read


@pytest.mark.parametrize(
    "label", ["N2", "n2", "2", "2.0", "S2", "Stage 2", "Sleep stage 2", "NREM2"]
)
def test_spellings_of_a_stage(read, label):
    assert read(f"onset,duration,stage;0,30,W;30,30,{label}")["stage"].tolist() == ["W", "N2"]


def test_stages_are_told_from_other_events(read):
    scores = read(
        "onset,duration,trial_type,value;0,30,Sleep stage W,9;1,0,R,1;2,0,R,1;3,0,S  1,2;"
        "4,0,R128,3;5,3,artifact,4;30,30,N3,2;60,30,R,5"
    )
    assert scores.to_numpy().tolist() == [[0, 30, "W"], [30, 30, "N3"], [60, 30, "R"]]


def test_triggers_alone_are_no_scores(read):
    assert read("onset,duration,trial_type,value;0,2,S1,1;5,2,S2,2;9,0,R,3").empty


def test_one_row_per_change_lasts_until_the_next(read):
    scores = read("onset,duration,trial_type;0,n/a,W;90,n/a,N2;120,n/a,R")
    assert stage_at(scores, np.array([89, 91, 500])).tolist() == ["W", "N2", "R"]


@pytest.mark.parametrize(
    ("codes", "stages"), [("aasm", "N1 N3 R R"), ("rk", "N1 N3 N3 R"), ("descending", "N3 N1 R W")]
)
def test_numeric_codes_need_their_setting(read, codes, stages):
    text = "onset,stage;0,1;30,3;60,4;90,5"
    with pytest.raises(BadDataError, match=r"scores\.tsv.*scores\.codes"):
        read(text)
    assert read(text, codes=codes)["stage"].tolist() == stages.split()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset,duration,stage;0,30,N2;30,30,N7", "line 3: 'N7'"),
        ("onset,duration,stage;0,30,N2;10,30,W", "line 3.*overlaps"),
        ("onset,duration,stage;0,-30,N2", "negative"),
        ("stage;W;N2", r"scores\.epoch"),
        ("session,onset,stage;a,0,W;b,0,N2", "2 runs"),
    ],
)
def test_unclear_scores_are_refused(read, text, message):
    with pytest.raises(BadDataError, match=message):
        read(text)


@pytest.mark.thorough
def test_every_table_of_ds003768_is_read_whole(data):
    deep = 0
    for path in (data / "layouts/ds003768/sourcedata").glob("*.tsv"):
        rows = [line.split() for line in path.read_text().splitlines()[1:] if line.strip()]
        runs = [next(cell for cell in row if cell.startswith("task-")) for row in rows]
        for run in set(runs):
            scores = read_scores(path, run=run)
            assert len(scores) == runs.count(run)
            deep += (scores["stage"] == "N3").sum()
    assert deep == 43  # 42 plain, and one marked uncertain


@given(
    stages=st.lists(st.sampled_from(STAGES), min_size=1, max_size=10),
    start=st.integers(-400, 3000).map(lambda n: n / 10),
    duration=st.integers(10, 400),
)
def test_cropping_shifts_the_clock_and_covers_the_run(stages, start, duration):
    hypnogram = make_hypnogram(30 * np.arange(len(stages)), np.full(len(stages), 30), stages)
    cropped = crop_hypnogram(hypnogram, start, duration)
    times = np.arange(duration) + 0.55
    assert cropped["duration"].sum() == pytest.approx(duration)
    assert stage_at(cropped, times).tolist() == stage_at(hypnogram, times + start).tolist()


def test_several_scorers_vote_unless_one_is_chosen(read):
    text = (
        "onset,duration,stage,scorer;0,40,W,A;40,20,N2,A;0,30,W,B;30,30,N2,B;0,20,N1,C;20,40,N3,C"
    )
    times = np.array([10, 25, 35, 50])
    assert stage_at(read(text), times).tolist() == ["W", "W", "n/a", "N2"]
    assert stage_at(read(text, scorer="c"), times).tolist() == ["N1", "N3", "N3", "N3"]
    with pytest.raises(BadDataError, match="one of: A, B, C"):
        read(text, scorer="D")
