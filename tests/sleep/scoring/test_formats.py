"""One hypnogram as each program exports it; by the program itself where it is installed."""

from datetime import UTC, date, datetime, time, timedelta

import edfio
import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest

from sleepbold.errors import BadDataError
from sleepbold.spindles.marks import read_marks

NIGHT = "W N1 N2 N2 N2 N3 N2 R"
STAGES, RK = NIGHT.split(), [0, 1, 2, 2, 2, 3, 2, 5]
START = datetime(2020, 1, 1, 23, 58)
ONSETS = 30.0 * np.arange(8)
LONG = [f"Sleep stage {stage}" for stage in STAGES]


def lines(row, head="", labels=STAGES):
    """``row`` may use the stage s, the number i, seconds t and e, and clock times c and d."""
    return head + "".join(
        row.format(
            s=label,
            i=i,
            n=i + 1,
            t=30 * i,
            e=30 * i + 30,
            c=START + timedelta(seconds=30 * i),
            d=START + timedelta(seconds=30 * i + 30),
            z=datetime.min + timedelta(seconds=30 * i),
        )
        + "\n"
        for i, label in enumerate(labels)
    )


LUNA = "# N2 | a class\n# arousal | with | a[num]\nclass\tinstance\tchannel\tstart\tstop\tmeta\n"
DOMINO = "Signal ID: SchlafProfil\\profil\nStart Time: {}\nUnit: \nSignal Type: Discret\nEvents list: N3,N2,N1,REM,Wake\nRate: 30 s\n\n"  # noqa: E501
REMLOGIC = "RemLogic Event Export\nPatient:\tZoë\nRecording Date:\t01/01/2020\n\nEvents Included:\nSLEEP-S0\nN2\n\nScoring Session:\n\n"  # noqa: E501
SLEEP = ["SLEEP-S0", "SLEEP-S1", *["SLEEP-S2"] * 3, "SLEEP-S4", "SLEEP-S2", "SLEEP-REM"]
GERMAN = ["Wach", "Stadium 1", *["Stadium 2"] * 3, "Stadium 4", "Stadium 2", "Rem"]
CONCEPTS = ["Wake|0", *(f"Stage {n} sleep|{n}" for n in RK[1:-1]), "REM sleep|5"]
TEXTS = {
    "seconds.annot": lines(
        "{s}\t.\t.\t{t}.000\t{e}.000\t.", LUNA + "start_hms\t23.58.00\t.\t.\t.\t.\n"
    ),
    "clock.annot": lines("{s}\t.\t.\t{c:%H:%M:%S}\t{d:%H:%M:%S}\t.", LUNA),
    "dots.annot": lines("{s} . {c:%H.%M.%S}.000 +30"),
    "dated.annot": lines("{s}\t{c:%d-%m-%y-%H:%M:%S}\t{d:%d-%m-%y-%H:%M:%S}"),
    "elapsed.annot": lines("{s}\t0+{z:%H:%M:%S}\t+30"),
    "epochs.annot": lines("SleepStage\t{s}\t.\te:{n}\t.\t."),
    "mixed.annot": "N2\te:3\te:5\nwake\t0\t23:58:30\nNREM1\te:3:15\te:4:15\nN3 150 ...\nN2 00:01:00 ...\nR 210 ...\n",  # noqa: E501
    "luna.eannot": lines("{s}"),
    "luna.xml": lines(
        "<Instance><Class>{s}</Class><Start>{t}</Start><Duration>30</Duration></Instance>",
        "<Annotations><StartTime>23.58.00</StartTime><Instances>",
    )
    + "</Instances></Annotations>",
    "luna-stage.txt": lines(
        "a\t{n}\t{c:%H:%M:%S}\t{s}\t-1\t{t}", "ID\tE\tCLOCK_TIME\tSTAGE\tSTAGE_N\tSTART_SEC\n"
    ),
    "edfbrowser.csv": lines(
        "+{t}.0000000,30,{s}", "Onset,Duration,Annotation\n+3.5,,Lights off, at last\n", LONG
    ),
    "edfbrowser-clock.txt": lines("{c:%H:%M:%S}.0000000\t{s}", "Onset\tAnnotation\n", LONG),
    "edfbrowser-dated.txt": lines(
        "{c:%Y-%m-%dT%H:%M:%S};30;{s}", "Onset;Duration;Annotation\n", LONG
    ),
    "edfbrowser.xml": lines(
        "<annotation><onset>{c:%Y-%m-%dT%H:%M:%S}.0000000</onset><duration/>"
        "<description>{s}</description></annotation>",
        '<?xml version="1.0" encoding="UTF-8"?>\n<!-- by -->\n<annotationlist>',
    )
    + "</annotationlist>",
    "polyman.txt": lines(
        "{c:%d.%m.%y}, {c:%H.%M.%S}, {t}, 30, {s}, ",
        "Date, Time, Recording onset, Duration, Annotation, Linked channel\n",
        LONG,
    ),
    "profusion.xml": lines(
        "<SleepStage>{s}</SleepStage>",
        "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>",
        RK,
    )
    + "</SleepStages></CMPStudyConfig>",
    "nsrr.xml": lines(
        "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>{s}</EventConcept>"
        "<Start>{t}.0</Start><Duration>30.0</Duration></ScoredEvent>",
        "<PSGAnnotation><ScoredEvents><ScoredEvent><EventType/><EventConcept>Recording Start Time"
        "</EventConcept><Start>0</Start><ClockTime>00.00.00 23.58.00</ClockTime></ScoredEvent>",
        CONCEPTS,
    )
    + "</ScoredEvents></PSGAnnotation>",
    "domino-de.txt": lines("{c:%H:%M:%S},000; {s}", DOMINO.format("01.01.2020 23:58:00"), GERMAN),
    "domino-en.txt": lines("{c:%d.%m.%Y %H:%M:%S},000; {s}", DOMINO.format("1/1/2020 11:58:00 PM")),
    "remlogic.txt": lines(
        "N2\tUnknown Position\t{c:%I:%M:%S %p}\t{s}\t30\tC3-A2",
        REMLOGIC + "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation\n",
        SLEEP,
    ).replace("N2\tUnknown", "\tUnknown"),
    "remlogic-events.txt": lines(
        "{s}\t{c:%H.%M.%S}\t{s}\t30\n{s}\t{c:%H.%M.%S}\tMCAP-A1\t40",
        REMLOGIC + "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]\n",
    ),
    "remlogic-fr.txt": lines(
        "{c:%Y-%m-%dT%H:%M:%S}.000000\t{s}\t30",
        REMLOGIC + "Heure [hh:mm:ss]\tEvénement\tDurée[s]\n",
        SLEEP,
    ),
    "alice.csv": lines("{n},{c:%I:%M:%S %p},{s}", "Epoch #,Start Time,Sleep Stage\n"),
    "german.csv": lines("{c:%H:%M:%S};{s}", "Zeit;Schlafstadium\n", GERMAN),
    "elapsed.csv": lines("{z:%H:%M:%S},{s}", "Elapsed time,stage\n"),
    "milliseconds.csv": lines("{t}000,{s}", "Onset (ms),stage\n"),
    "ends.csv": lines("{e},{s}", "End time,stage\n"),
    "lengths.csv": "stage,duration\nW,30\nN1,30\nN2,90\nN3,30\nN2,30\nR,30\n",
    "titled.csv": lines(
        "{n},{s}",
        "Sleep stage scoring,\nStart time:,23:58:00\nEpoch length (s),30\n\nEpoch,Stage\n",
    ),
    "numpy.txt": lines("{t}.0 30.0 {s}", "# onset, duration, stage\n").replace(".0 ", ".0, "),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_exports_need_no_setting_and_give_no_warning(read, name):
    assert (read(TEXTS[name], name), read.warned) == (NIGHT, "")


@pytest.mark.parametrize(
    "text",
    [
        lines("{s}", labels=RK),
        lines("{s}.000000000000000000e+00", labels=RK),
        lines("{s}", "Night one\n", LONG),
        lines("{s}\t0", labels=RK),
        lines("{n} {s}", labels=RK),
        lines("{t},30,{s}"),
        lines("{s};{t};{e}"),
        lines("{c:%H:%M:%S}\t{s}", labels=RK),
        lines("{i},{s}", ",stage\n"),
        lines("{s}", "0\n"),
        ", ".join(STAGES),
    ],
)
def test_lists_with_no_header(read, text):
    assert read(text, epoch=30, codes="rk") == NIGHT


def test_yasas_own_exports(read, tmp_path):
    import yasa

    plain, timed = (
        yasa.Hypnogram(STAGES),
        yasa.Hypnogram(STAGES, start=START, tz="UTC", scorer="YASA"),
    )
    chance = pd.DataFrame(
        0.1 + 0.5 * np.eye(5)[[0, 1, 2, 2, 2, 3, 2, 4]], columns=["WAKE", "N1", "N2", "N3", "REM"]
    )
    for table, automatic, settings in (
        (plain.as_events(), False, {}),
        (timed.as_events(), True, {}),
        (plain.hypno, False, {}),
        (timed.hypno, True, {}),
        (plain.as_int(), False, {"codes": "aasm"}),
        (chance.rename_axis("Epoch"), True, {}),
        (chance[sorted(chance)], True, {}),
    ):
        text = table.to_csv()
        assert (read(text, **settings), read.scored.automatic) == (NIGHT, automatic), text
    timed.to_json(tmp_path / "h.json")
    assert read(tmp_path / "h.json") == NIGHT
    with pytest.raises(BadDataError, match=r"scores\.codes"):
        read(plain.as_int().to_csv())


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a-annot.fif"])
@pytest.mark.parametrize("earlier", [None, 0, 45.5])
def test_mnes_own_exports_count_from_their_origin_and_not_their_first_row(
    read, tmp_path, name, earlier
):
    origin = None if earlier is None else START.replace(tzinfo=UTC) - timedelta(seconds=earlier)
    onsets = np.r_[ONSETS[1:], 70.25] + (earlier or 0)
    notes = mne.Annotations(onsets, [30] * 7 + [4], [*LONG[1:], "arousal, brief"], origin)
    notes.save(tmp_path / name, verbose="error")
    assert read(tmp_path / name) == "-" + NIGHT[1:]
    assert read.scored.arousals.tolist() == [[70.25, 74.25]]


@pytest.mark.parametrize(
    ("day", "at", "stages", "said"),
    [
        (None, time(0), NIGHT, ""),
        (date(2020, 1, 1), time(23, 58), NIGHT, ""),
        (date(2020, 1, 1), time(23, 57), "N2 N2 N2 N3 N2 R - -", "60 s before"),
        (date(2020, 1, 2), time(0, 0), "- - - - W N1 N2 N2", "120 s after"),
        (None, time(23, 59), "- - W N1 N2 N2 N2 N3", "anonymous"),
    ],
)
def test_a_hypnogram_edf_counts_from_its_own_start(read, tmp_path, day, at, stages, said):
    runs = [
        (0, 30, "W"),
        (30, 30, "1"),
        (60, 90, "2"),
        (150, 30, "4"),
        (180, 30, "2"),
        (210, 30, "R"),
    ]
    notes = [edfio.EdfAnnotation(*run[:2], f"Sleep stage {run[2]}") for run in runs]
    notes.append(edfio.EdfAnnotation(5, None, "Licht gelxscht"))
    edf = edfio.Edf([], recording=edfio.Recording(startdate=day), starttime=at, annotations=notes)
    (path := tmp_path / "Hypnogram.EDF").write_bytes(edf.to_bytes().replace(b"gelx", b"gel\xf6"))
    assert (read(path), said in read.warned, bool(read.warned)) == (stages, True, bool(said))
    assert "gelöscht" in read.listed


def test_the_older_sleep_edf_has_a_signal_of_codes(read, tmp_path):
    codes = edfio.EdfSignal(
        np.array(RK, float), 1 / 30, label="Hypnogram", physical_range=(0, 9), digital_range=(0, 9)
    )
    edfio.Edf([codes], data_record_duration=30).write(tmp_path / "a.hyp")
    assert read(tmp_path / "a.hyp") == NIGHT


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "cell",
    [
        lambda t: t,
        lambda t: timedelta(seconds=t),
        lambda t: START + timedelta(seconds=t),
        lambda t: (START + timedelta(seconds=t)).time(),
    ],
)
def test_workbooks_with_excel_times_a_title_and_other_sheets(read, tmp_path, cell):
    rows = [[None, cell(t), stage] for t, stage in zip(ONSETS.tolist(), STAGES, strict=True)]
    rows[2].append("checked, twice")
    path = workbook(
        tmp_path / "s.xlsx",
        Notes=[["Scored on Monday"], ["by Zoë"]],
        Legend=[["Stage", "Minutes"], ["W", 0.5], ["N2", 2]],
        Scores=[["Sleep stage"], [], ["Subject", 1], [None, "Time", "Stage"], *rows],
    )
    assert read(path) == NIGHT
    assert all(name in read.listed for name in ("Notes", "Legend", "column 4"))


def test_of_several_sheets_of_scores_the_runs_is_read_or_one_is_named(read, tmp_path):
    awake, night = (
        [["onset", "duration", "stage"], [0, 240, "W"]],
        [["onset", "stage"], *zip(ONSETS, STAGES, strict=True)],
    )
    assert read(workbook(tmp_path / "a.xlsx", Run_1=awake, Run_2=night)) == NIGHT
    path = workbook(tmp_path / "b.xlsx", Ann=awake, Bo=night)
    with pytest.raises(BadDataError, match=r"scores\.sheet.*'Ann', 'Bo'"):
        read(path)
    assert read(path, sheet="bo") == NIGHT


def test_marks_come_in_workbooks_and_as_mnes_annotations(tmp_path):
    mne.Annotations([0, 2.5], [30, 1], ["N2", "spindle"]).save(tmp_path / "m.txt")
    workbook(tmp_path / "m.xlsx", Marks=[["Start", "End"], [2.5, 3.5]])
    for name in ("m.txt", "m.xlsx"):
        assert read_marks(tmp_path / name).to_numpy().tolist() == [[2.5, 1, "spindle", 1]]


@pytest.mark.parametrize("name", ["domino-de.txt", "remlogic-fr.txt", "nsrr.xml", "clock.annot"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-16", "utf-8-sig"])
def test_encodings_and_windows_line_ends(read, tmp_path, name, encoding):
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", "\r\n").encode(encoding))
    assert read(tmp_path / name) == NIGHT


def test_a_format_overrules_the_setting_and_says_so(read):
    assert read(TEXTS["profusion.xml"], "p.xml", codes="descending", epoch=20) == NIGHT
    assert "epochs of 30 s and scores.epoch is 20" in read.warned


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xml", "<a><b/></a>", "unknown kind"),
        (
            "a.xml",
            '<!DOCTYPE a [<!ENTITY b "c">]><CMPStudyConfig>&b;</CMPStudyConfig>',
            "valid XML",
        ),
        ("a.xls", "x", r"Save it as \.xlsx"),
        ("a.xlsx", "onset,stage", "workbook"),
        ("a.edf", "onset,stage", "no EDF header"),
        ("a.annot", "N2\t0\n", "line 1: 2 cells"),
        (
            "a.txt",
            "Signal ID: FlowD\nSignal Type: Impuls\n\n00:22:48,246-00:23:00,246; 12;Hypopnea",
            "profile",
        ),
        ("a.txt", "Dear colleague,\nthe scores follow.\n", "no header"),
        ("a.txt", "N7\nN2\nN2\n", "line 1: 'N7'"),
    ],
)
def test_what_is_no_hypnogram_is_refused_with_the_cause(read, name, text, message):
    with pytest.raises(BadDataError, match=message):
        read(text, name, epoch=30)
