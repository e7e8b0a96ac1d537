"""Stages among other events, and among other columns."""

import numpy as np
import pytest

from sleepbold.errors import BadDataError

NIGHT = "W N1 N2 N2 N2 N3 N2 R"
NONE = " ".join("-" * 8)
BEATS = [(round(0.37 + 0.9375 * i, 3), 0, "R") for i in range(250)]
VOLUMES = [(round(2.1 * i, 1), 0, "1") for i in range(114)]
CUES = [(round(7.3 * i, 1), 0.05, f"S{1 + i % 2}") for i in range(32)]


def epochs(labels, duration=30):
    return [(30 * i, duration, label) for i, label in enumerate(labels.split())]


@pytest.fixture
def events(read):
    def events(rows, head="onset duration trial_type", **settings):
        table = [head.split(), *rows]
        text = "".join("\t".join(map(str, row)) + "\n" for row in table)
        return read(text, "events.tsv", given=False, **settings)

    return events


@pytest.mark.parametrize("duration", [30, 0, "n/a", 0.004, 1])
@pytest.mark.parametrize(
    "labels",
    [
        NIGHT,
        "Wake S1 S2 S2 S2 S3 S2 REM",
        "W 1 2 2 2 3 2 R",
        "awake N1 S2 2 stage_2 SWS NREM2 rem",
        " ".join(f"Comment/{stage}" for stage in NIGHT.split()),
    ],
)
def test_mixed_vocabularies_with_any_length(events, read, labels, duration):
    assert events(epochs(labels, duration)) == NIGHT


@pytest.mark.parametrize("duration", [30, 0])
@pytest.mark.parametrize("labels", [NIGHT, "Wake S1 S2 S2 S2 S3 S2 REM", "W 1 2 2 2 3 2 R"])
@pytest.mark.parametrize(
    "others",
    [
        BEATS,
        VOLUMES,
        CUES,
        [(70.2, 1.1, "slow wave"), (90, 0, "slow wave"), (100, 0, "awake"), (125.5, 0.4, "REM")],
        [(65, 40, "artifact"), (120, 30, "movement"), (130.4, 0, "N3"), (75, 4, "W")],
    ],
    ids=["beats", "volumes", "cues", "notes", "overlaps"],
)
def test_other_events_change_no_score(events, labels, duration, others):
    assert events(epochs(labels, duration) + others) == NIGHT


@pytest.mark.parametrize(
    "others",
    [
        [],
        [(50.2, 1.1, "slow wave")],
        [(50.2, 0, "slow wave"), (60, 0, "slow wave")],
        [(65, 0, "awake"), (120, 0, "awake"), (100.4, 0, "REM"), (77, 0, "artifact")],
        BEATS,
        VOLUMES,
        CUES,
    ],
)
def test_other_events_change_no_row_per_change(events, others):
    changes = [(0, 0, "W"), (30, 0, "N2"), (150, 0, "N3"), (210, 0, "REM")]
    assert events(changes + others) == "W N2 N2 N2 N2 N3 N3 R"


def test_markers_set_by_hand_and_scans_scored_from_their_own_starts(events):
    by_hand = [(0, 0, "W"), (41.3, 0, "N1"), (77.9, 0, "N2"), (192, 0, "Wake")]
    assert events(by_hand + CUES) == "W W>N1 N1>N2 N2 N2 N2 N2>W W"
    assert events([(0, 0, "W"), (30, 0, "N2"), (200, 0, "R")]) == "W N2 N2 N2 N2 N2 N2>R R"
    assert events([(0, 0, "N2"), (120, 0, "awake"), (210, 0, "N1")]) == "N2 " * 7 + "N1"
    assert events([(0, 0, "awake"), (120, 0, "N2"), (210, 0, "N1")]) == "W W W W N2 N2 N2 N1"
    two = epochs("W S1 S2", 0) + [(135 + t, 0, label) for t, _, label in epochs("W S2 S2 S2")]
    assert events(two) == "W N1 N2 - ->W W>N2 N2 N2"


@pytest.mark.parametrize(
    "rows",
    [
        [(2, 0, "lights off"), (5, 0, "awake")],
        [(5, 0, "wake")],
        [(130, 0, "N2")],
        [(50, 40, "awake")],
        [(50.2, 1.1, "slow wave"), (80, 0.5, "REM"), (82, 0.4, "REM")],
        BEATS + VOLUMES + CUES,
        epochs("1 2 1 2 1 2 1 2"),
        epochs("W R W R W R W R"),
        epochs("S1 S1 S1 S1 S1", 0),
        [(4.3 * i + i % 3, 2, f"N{1 + i % 2}") for i in range(40)],
        [(3 * i, 3, f"stage{1 + i % 2}") for i in range(40)],
    ],
)
def test_notes_triggers_and_tasks_are_no_scores(events, rows):
    assert events(rows, codes="aasm") == NONE


def test_what_is_left_out_is_named(events, read):
    events([*epochs("W N1 N2 N2 light N3"), (50.2, 1.1, "slow wave"), (9, 0, "cue")])
    assert ("'light' (1)" in read.warned, "scores.labels" in read.warned) == (True, True)
    assert ("'slow wave' (1)" in read.listed, "'cue' (1)" in read.listed) == (True, True)
    assert (
        events([(0, 0, "W"), (30, 0, "N2"), (90, 0, "NREM"), (210, 0, "N3")])
        == "W N2 N2 - - - - N3"
    )
    assert (events(epochs("W N2 M2 N2"))[:9], "'M2' (1)" in read.warned) == ("W N2 - N2", True)
    cues = [(10 + 30 * i, 0, "cue") for i in range(8)]
    assert events(epochs("W " * 8, 0) + cues) == "W W W W W W W W"
    assert events(epochs("W light light N3"), labels={"Light": "N2"}) == "W N2 N2 N3 - - - -"


def test_numbers_alone_wait_for_their_setting(events, read):
    codes = epochs("0 1 2 2 2 3 2 4")
    assert (events(codes), "scores.codes" in read.warned) == (NONE, True)
    assert events(codes, codes="aasm") == NIGHT
    assert (events(codes, "onset duration jd"), 'scores.column = "jd"' in read.warned) == (
        NONE,
        True,
    )
    assert events(codes, "onset duration jd", column="JD", codes="aasm") == NIGHT
    with pytest.raises(BadDataError, match=r"scores\.codes"):
        events(codes, "onset duration stage_hum")


def test_a_persons_column_comes_before_a_programs(events, read):
    human, machine = [0, 1, 2, 2, 2, 3, 8, 4], [0, 0, 2, 2, 2, 2, -2, 4]
    rows = [(30 * i, 30, 0, *own) for i, own in enumerate(zip(machine, human, strict=True))]
    head = "onset duration offset stage_ai stage_hum"
    assert (events(rows, head, codes="aasm"), read.warned) == ("W N1 N2 N2 N2 N3 - R", "")
    assert ("disagree in 60 of the 210 s" in read.listed, "'8' (1)" in read.listed) == (True, True)
    assert events(rows, head, codes="aasm", column="stage_ai") == "W W N2 N2 N2 N2 - R"
    assert read.scored.automatic
    assert events([row[:4] for row in rows], head.rpartition(" ")[0]) == NONE
    assert 'scores.column = "stage_ai"' in read.warned


def test_two_scorers_columns_vote_and_their_difference_is_given(events, read):
    rows = [(*row, "N2" if row[2] == "N3" else row[2]) for row in epochs(NIGHT)]
    assert events(rows, "onset duration Scoring1 Scoring2") == "W N1 N2 N2 N2 - N2 R"
    assert "30 of the 240 s that both score (12%), most often N3 against N2" in read.warned


def test_numbers_beside_their_words_need_no_setting(events, read):
    codes = {"W": 1, "R": 2, "N1": 3, "N2": 4, "N3": 5}
    rows = [(t, 30, codes[stage], stage) for t, _, stage in epochs(NIGHT)]
    for head in ("onset duration scoring_idx scoring", "onset duration value trial_type"):
        assert (events(rows, head), read.warned + read.listed) == (NIGHT, "")


def test_the_stage_in_which_an_event_fell_is_no_score(events, read):
    onsets = np.cumsum(np.random.default_rng(0).uniform(4, 9, 30)).round(2)
    cues = [(onset, 0.1, "cue", "N2") for onset in onsets]
    assert (events(cues, "onset duration trial_type stage"), "'stage'" in read.listed) == (
        NONE,
        True,
    )
    scores = [(t, 30, "epoch", stage) for t, _, stage in epochs(NIGHT)]
    assert events(cues + scores, "onset duration trial_type stage") == NIGHT
    assert events([(0, 60, "encoding"), (60, 60, "recall")], "onset duration stage") == NONE


def test_events_within_a_column_of_stages_are_listed(events, read):
    rows = [*epochs(NIGHT), (3, 0, "Lights off"), (70, 1.1, "slow wave"), (100, 5, "Arousal")]
    assert events(rows, "onset duration stage") == NIGHT
    assert ("Lights off" in read.listed, read.scored.arousals.tolist()) == (True, [[100, 105]])


def test_a_table_of_all_people_and_runs_gives_the_runs_rows(read):
    rows = [
        f"{person},{run},{t},{stage if (person, run) == (1, 2) else 'W'}\n"
        for person in (1, 2)
        for run in (1, 2)
        for t, _, stage in epochs(NIGHT)
    ]
    assert read("subject,run,onset,stage\n" + "".join(rows)) == NIGHT


def test_a_tasks_own_stages_and_columns_stop_no_run(events, read):
    trials = [(5.5 * i, 2, 1 + i % 2) for i in range(40)]
    assert (events(trials, "onset duration stage"), read.warned) == (NONE, "")
    assert (events(epochs("1 2 3 1 2 3"), "onset duration learning_stage"), read.warned) == (
        NONE,
        "",
    )
    rows = [(*row, "left", 900 + i) for i, row in enumerate(trials)]
    assert (events(rows, "onset duration value offset epoch"), read.warned) == (NONE, "")


@pytest.mark.parametrize(
    "rows",
    [
        epochs("W R R W W R W R"),
        epochs("W R R W W R W R", 0),
        epochs("W rest W W rest W rest W"),
        epochs("W rest W rest W rest W rest", 0),
        epochs("R R L R L L R L"),
        epochs("N1 rest N2 rest N1 rest N2 rest"),
        [(40 * i, 28, f"N{1 + i % 2}") for i in range(6)],
        [(0, 130, "wake"), (130, 110, "sleep")],
    ],
)
def test_a_tasks_blocks_are_no_scores(events, read, rows):
    assert (events(rows), 'scores.column = "trial_type"' in read.warned) == (NONE, True)


def test_scores_that_are_somewhat_like_blocks_stay(events, read):
    assert (events(epochs("W W artifact W W")), read.scored.sure) == ("W W - W W - - -", True)
    assert events(epochs("W W W R R R R R")) == "W W W R R R R R"
    cues = [(10 + 30 * i, 0, "cue") for i in range(8)]
    assert events(epochs("W " * 8, 0) + cues) == "W W W W W W W W"
    assert events(epochs("W light light R")) == "W - - R - - - -"
    assert (events(epochs("N2 N3 N2 N3")), read.scored.sure) == ("N2 N3 N2 N3 - - - -", False)
    assert events(epochs("W R W R"), column="trial_type") == "W R W R - - - -"


def test_events_with_their_stage_need_no_column_of_types(events):
    onsets = [13.2, 40.7, 55.1, 81.9, 120.3, 133.3]
    assert events([(t, 0.9, "N2") for t in onsets], "onset duration stage") == NONE
    assert events([(t, 0, 11, "N2") for t in onsets], "onset duration value stage") == NONE
    tones = [(20 * i, 0.5, "tone", "N2") for i in range(6)]
    assert events(tones, "onset duration trial_type stage") == NONE


def test_changes_of_stage_among_key_presses_and_a_minute_apart(events):
    changes = [(0, 0, "W"), (60, 0, "N2"), (210, 0, "R"), (100.3, 0, "R"), (111.7, 0, "R")]
    assert events(changes) == "W W N2 N2 N2 N2 N2 R"
    assert events(changes[:2]) == "W W N2 N2 N2 N2 N2 N2"


@pytest.mark.parametrize(
    "text",
    [
        "stage,minutes\nW,0.5\nN1,1\nN2,2\nN3,2.5\nR,0\n",
        "stage,percent\nW,10\nN1,5\nN2,60\nN3,25\n",
        "item,score\nKSS,3\nSSS,2\n",
    ],
)
def test_a_summary_is_no_hypnogram(read, text):
    assert (read(text, epoch=30, codes="rk"), "summary" in read.warned) == (NONE, True)


def test_the_bodys_position_is_no_scorer(read):
    rows = zip("SSLLRRSS", NIGHT.split(), strict=True)
    text = "".join(f"{i},{side},{stage}\n" for i, (side, stage) in enumerate(rows, 1))
    assert (read("epoch,position,JD\n" + text, epoch=30), read.warned) == (NIGHT, "")
