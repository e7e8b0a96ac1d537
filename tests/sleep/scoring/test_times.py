import pytest

from sleepbold.errors import BadDataError

LATE = "- - - - N2 N2 N2 N2"


def rows(*times):
    return "time,stage\n" + "".join(f"{time},N2\n" for time in times)


CLOCK = rows("23:02:00", "23:02:30", "23:03:00", "23:03:30")


@pytest.mark.parametrize(
    ("text", "settings", "said"),
    [
        ("Epoch,Stage\n5,N2\n6,N2\n7,N2\n8,N2\n", {"epoch": 30}, "scores.first_epoch"),
        ("Epoch,Stage\n4,N2\n5,N2\n6,N2\n7,N2\n", {"epoch": 30, "first_epoch": 0}, ""),
        ("Epoch,Stage\n0,?\n4,N2\n5,N2\n6,N2\n7,N2\n", {"epoch": 30}, ""),
        ("epoch,duration,stage\n1,60,?\n3,60,N2\n4,60,N2\n", {}, ""),
        ("Start epoch,End epoch,stage\n1,4,?\n5,8,N2\n", {"epoch": 30}, ""),
        ("Epoch,JD\n1,9\n5,2\n6,2\n7,2\n8,2\n", {"epoch": 30, "codes": "rk"}, ""),
        ("start,end,stage\n120,240,N2\n", {"epoch": 30}, ""),
        ("From,To,Stage\n00:00:00,00:02:00,N2\n", {"start": "23:58:00"}, ""),
        ("start_min,stop_min,stage\n2,4,N2\n", {}, ""),
        ("onset,duration,stage\n120,00:02:00,N2\n", {}, ""),
        ("begsample,endsample,stage\n30000,60000,N2\n", {}, ""),
        ("onset,duration,stage\n12000,12000,N2\n", {"rate": 100}, ""),
        ("onset,duration,end,stage\n120,120,200,N2\n", {}, "differ by up to 40 s"),
        ("epoch,onset,stage\n1,120,N2\n2,150,N2\n3,180,N2\n4,210,N2\n", {}, "120 s earlier"),
        ("time,stage\n0:00:00,?\n0:02:00,N2\n", {}, "taken as elapsed"),
        ("elapsed,stage\n0:02:00,N2\n", {}, ""),
        ("onset,stage\n0 days 00:02:00,N2\n", {}, ""),
        (
            "Start time:,23:59:00\nepoch,stage\n1,?\n3,N2\n4,N2\n5,N2\n6,N2\n",
            {"epoch": 30},
            "60 s after",
        ),
    ],
)
def test_every_kind_of_time_column_counts(read, text, settings, said):
    assert (read(text, **settings), said in read.warned, bool(read.warned)) == (
        LATE,
        True,
        bool(said),
    )


@pytest.mark.parametrize(
    ("text", "began", "settings"),
    [
        (CLOCK, "2020-01-01 23:00:00", {}),
        (CLOCK, None, {"start": "23:00:00"}),
        (rows("13-Jan-2020 23:02:00"), "2020-01-13 23:00:00", {}),
        (rows("1985-01-01 00:02:00"), "1985-01-01 00:00:00", {}),
        (CLOCK, "2020-01-01 22:00:00", {"start": "2020-01-01 23:00:00"}),
        (rows("12:00:00 AM", "12:00:30 AM", "12:01:00 AM", "12:01:30 AM"), "2020-01-01 23:58", {}),
        (rows("12:00:00 PM", "12:00:30 PM", "12:01:00 PM", "12:01:30 PM"), "2020-01-01 11:58", {}),
        (rows("02/03/2020 23:02:00"), "2020-02-03 23:00:00", {}),
        (rows("02/03/2020 23:02:00"), "2020-03-02 23:00:00", {}),
        (rows("2020-05-06 23:02:00"), "1911-01-01 23:00:00", {}),
        (rows("00:02:00", "00:02:30", "00:03:00", "00:03:30"), "2020-01-01 14:00:00", {}),
    ],
)
def test_clock_times_are_placed_by_the_recordings_start(read, text, began, settings):
    assert read(text, began=began, **settings) == LATE


def test_scores_may_begin_before_the_recording_and_before_midnight(read):
    text = "time,stage\n23:59:00,W\n23:59:30,W\n00:00:00,N1\n00:00:30,N2\n00:01:00,N3\n"
    assert read(text, began="2020-01-02 00:00:30") == "N2 N3 - - - - - -"


def test_a_recording_with_no_start_begins_with_a_file_that_states_one(read):
    text = "Start Time: 01.01.2020 23:00:00\nRate: 30 s\n\n23:02:00,000; N2\n23:02:30,000; A\n"
    for began in (None, "1985-01-01 00:00:00"):
        assert (read(text, began=began), "scores.start" in read.warned) == (
            "- - - - N2 - - -",
            True,
        )
    assert read(CLOCK, began=None, start="with_scores") == "N2 N2 N2 N2 - - - -"


@pytest.mark.parametrize(
    ("text", "began", "message"),
    [
        (CLOCK, None, r"no recording says when it began\. Set scores\.start"),
        (CLOCK, "2020-01-01 20:00:00", "23:02:00 and the recording at 2020-01-01 20:00:00"),
        (rows("2020-01-08 23:02:00"), "2020-01-01 23:00:00", "none lies within"),
        (rows("23:02", "23:03"), "2020-01-01 23:00:00", "line 2.*no clear time"),
        (rows("12:59:30", "1:00:00"), "2020-01-01 00:59:00", "AM or PM"),
        (rows(0, 7500, 15000), None, r"scores\.rate"),
        (rows(0.95833, 0.95868, 0.95903), None, "not seconds"),
        ("when,stage\n120,N2\n150,N2\n180,N2\n", None, "'when' rises"),
        ("stage,duration\nW,30\nN1,60\nN2,150\nN3,180\n", None, "`end`"),
    ],
)
def test_times_that_cannot_be_placed_are_refused(read, text, began, message):
    with pytest.raises(BadDataError, match=message):
        read(text, began=began, epoch=30)


def test_a_row_with_no_length_lasts_an_epoch_or_until_the_next_change(read):
    assert read("onset,stage\n0,W\n30,N2\n60,N2\n90,N2\n180,N3\n") == "W N2 N2 N2 - - N3 -"
    assert read("onset,stage\n0,W\n30,N2\n180,N3\n") == "W N2 N2 N2 N2 N2 N3 N3"
    assert read("epoch,stage\n1,W\n2,N2\n7,N3\n", epoch=30) == "W N2 N2 N2 N2 N2 N3 N3"
    assert read("onset,duration,stage\n0,240,N2\n30,30,N2\n") == " ".join(["N2"] * 8)


def test_an_empty_line_in_a_list_is_pointed_out(read):
    read("W\nN1\n\n" + "N2\n" * 6, epoch=30)
    assert "Line 3" in read.warned


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,stage\n0,W\n0.5,N1\n1,N2\n3.5,R\n", "onset_min"),
        ("onset,duration,stage\n0,1,W\n1,1,N1\n2,4,N2\n6,1,R\n", "count epochs"),
        ("epoch,stage\n0,W\n30,N1\n60,N2\n", "as seconds would"),
        ("Fenster,stage\n5,N2\n6,N2\n7,N2\n", "rises"),
        ("when,stage\n02:00,N2\n02:30,N2\n", "when or how long"),
        ("interval,stage\n0-30,N3\n120-240,N2\n", "when or how long"),
        ("stage,count\nW,2\nN2,6\n", "when or how long"),
        ("W\nN1\n\nN2\nN2\nN3\nN2\nR\n", "line 3"),
    ],
)
def test_rows_are_not_laid_where_the_table_speaks_against_it(read, text, said):
    with pytest.raises(BadDataError, match=said):
        read(text, epoch=30)


def test_a_header_of_0_above_codes_is_pointed_out(read):
    read("0\n" + "2\n" * 8, epoch=30, codes="aasm")
    assert "header that pandas writes" in read.warned
    read("0\n" + "2\n" * 7, epoch=30, codes="aasm")
    assert read.warned == ""


def test_ends_that_name_the_last_second_and_durations_in_epochs(read):
    stages = "W W N2 N2 N2 N2 N2 R"
    assert read("start,end,stage\n0,59,W\n60,209,N2\n210,239,R\n") == stages
    assert read("epoch,duration,stage\n1,2,W\n3,5,N2\n8,1,R\n", epoch=30) == stages
