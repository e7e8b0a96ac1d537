"""Mistakes in users' questions show in the dry run, before anything is computed."""

import pytest

from sleepbold.simulate.recording import LEAD

RUN = "sub-01_ses-1_task-sleep_run-1"
TONES = "onset\tduration\ttrial_type\tvolume\n" + "".join(
    f"{onset}\t0\trare tone\t{onset % 7}\n" for onset in range(20, 200, 20)
)


@pytest.fixture
def dry(sleepbold, study):
    """The first session's first run has tones, in the BOLD's table."""
    (study / f"bids/sub-01/ses-1/func/{RUN}_events.tsv").write_text(TONES)
    (study / "own").mkdir()
    return lambda config, *options: sleepbold(
        "--dry-run", "--skip-bids-validation", *options, config=config
    )


def test_the_dry_run_lists_tables_maps_and_the_runs_that_lack_them(dry, study):
    (study / f"own/{RUN}.csv").write_text("Onset;Duration\n10,5;1\n50;1\n")
    config = '[glm.events."rare tone"]\n[glm.events.mine]\nfolder = "own"\norigin = "recording"'
    code, output = dry(config, "--session-label", "1")
    assert code == 0, output
    for words in (
        f"rare tone: 9 rows of {RUN}_events.tsv, counted from the first volume",
        f"mine: 2 rows of {RUN}.csv, counted from the recording",
        "map contrast-rareTone: rare tone",
        "The run has no events of 'mine'",
    ):
        assert words in output


def test_a_job_whose_runs_lack_what_others_have_is_no_mistake(dry):
    code, output = dry('[glm.events."rare tone"]', "--session-label", "2")
    assert (code, "no events of 'rare tone'" in output) == (0, True)


@pytest.mark.parametrize(
    ("config", "code", "words"),
    [
        ('[glm.events."rare tones"]', 64, "Did you mean 'rare tone'?"),
        ('[glm.events."rare tone"]\nmodulators = "volum"', 64, "Did you mean 'volume'?"),
        ('[glm.events."rare tone"]\nsource = "eeg"', 64, "fits no table"),
        ('[glm.events.a]\nfolder = "none"', 66, "which is no folder"),
        ('[glm.contrasts]\nx = "stimRare - fast"', 64, "no known name"),
        ('[glm]\nmodulators = ["frequence"]', 64, "Did you mean frequency?"),
        ('[glm]\nmodulators = ["so_phase"]', 64, "is an angle"),
        ('[glm]\nby_stage = ["N1"]', 64, "Add it to spindles.stages"),
    ],
)
def test_what_no_run_could_answer_stops_the_job(dry, config, code, words):
    ended, output = dry(config, "--session-label", "1")
    assert (ended, words in " ".join(output.split())) == (code, True), output


@pytest.mark.parametrize("shift", [0, LEAD])
def test_the_eegs_table_and_the_bolds_are_compared_on_one_clock(dry, study, shift):
    with (study / f"bids/sub-01/ses-1/eeg/{RUN}_events.tsv").open("a") as file:
        file.writelines(f"{at + shift}\t0\trare tone\t9\t0\n" for at in range(20, 200, 20))
    code, output = dry('[glm.events."rare tone"]', "--session-label", "1")
    assert (code, "disagree on when 9 of 9" in output) == (0, not shift)


def test_a_table_that_serves_both_needs_its_clock_stated(dry, study):
    for path in list(study.glob("bids/sub-01/*/*/*_events.tsv")):
        path.unlink()
    (study / "bids/task-sleep_events.tsv").write_text(TONES)
    code, output = dry('[glm.events."rare tone"]', "--session-label", "1")
    assert (code, "eeg.events.origin" in output) == (65, True)
    stated = 'eeg.events.origin = "first_volume"\n[glm.events."rare tone"]'
    assert "task-sleep_events.tsv, counted from the first" in dry(stated, "--session-label", "1")[1]


def test_a_faulty_table_is_its_own_runs_problem(dry, study):
    (study / f"own/{RUN}.tsv").write_text("onset\n10\nsoon\n")
    code, output = dry('[glm.events.a]\nfolder = "own"', "--session-label", "1")
    assert (code, output.count("problem:"), "line 3: 'soon'" in output) == (65, 1, True)
