"""Which recording goes with which BOLD run, from names alone."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepbold.bidsapp.dataset.devices import set_devices_apart, staged_together
from sleepbold.bidsapp.dataset.pairing import pair_runs
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.dataset.versions import choose_t1w
from sleepbold.errors import collect_notes


def path(name, kind):
    """``name`` holds the entities beside the task's, or is "-"; "!" marks what a filter hides."""
    parts = [part for part in name.lstrip("!").split("_") if part != "-"]
    parts.insert(sum(part.startswith("ses-") for part in parts), "task-s")
    ending = {"eeg": "eeg.vhdr", "func": "bold.nii.gz"}[kind]
    return Path("sub-1", kind, "_".join(["sub-1", *parts, ending]))


def short(file):
    return "_".join(part for part in file.name.split("_")[1:-1] if part != "task-s") or "-"


def paired(eeg, bold, eeg_only=False):
    given = [(name, kind) for kind, own in (("eeg", eeg), ("func", bold)) for name in own.split()]
    shown = [path(name, kind) for name, kind in given if name[0] != "!"]
    files = {
        key: [file for file in shown if file.parent.name == kind]
        for key, kind in (("eeg", "eeg"), ("bold", "func"), ("ieeg", "ieeg"))
    }
    return pair_runs(files, eeg_only, [path(name, kind) for name, kind in given if name[0] == "!"])


def outcome(pairs):
    return " ".join(
        f"{short(pair.eeg)}={'?' if pair.problem else short(pair.bold) if pair.bold else ''}"
        for pair in pairs
    )


@pytest.mark.parametrize(
    ("eeg", "bold", "expected"),
    [
        ("run-01 run-10", "run-1 run-010", "run-01=run-1 run-10=run-010"),
        ("run-0 run-1", "run-00 run-01", "run-0=run-00 run-1=run-01"),
        ("-", "run-2", "-=run-2"),
        ("run-2", "-", "run-2=-"),
        ("- run-2", "run-1 run-2", "-=run-1 run-2=run-2"),
        ("run-1 run-2", "- run-2", "run-1=- run-2=run-2"),
        ("run-1", "run-2", ""),
        ("run-1 run-2", "-", "run-1=? run-2=?"),
        ("- run-2", "run-1 run-2 run-3", "-=? run-2=run-2"),
        ("acq-cap", "acq-mb+4_ce-gd_rec-x_dir-AP", "acq-cap=acq-mb+4_ce-gd_rec-x_dir-AP"),
        ("run-1 run-2", "dir-AP_run-1 dir-PA_run-2", "run-1=dir-AP_run-1 run-2=dir-PA_run-2"),
        ("-", "dir-AP dir-PA", "-=?"),
        ("-", "dir-AP_run-1 dir-PA_run-1 dir-AP_run-2", "-=?"),
        ("-", "rec-moco rec-nordic", "-=?"),
        ("-", "- rec-moco", "-=-"),
        ("-", "rec-magnitude rec-phase", "-=rec-magnitude"),
        ("-", "part-imag part-mag part-phase part-real", "-=part-mag"),
        ("-", "echo-10 echo-2_part-mag echo-2_part-phase", "-=echo-2_part-mag"),
        ("-", "part-phase", ""),
        ("acq-a acq-b", "acq-b acq-a", "acq-a=acq-a acq-b=acq-b"),
        ("acq-a acq-b", "acq-a acq-c", "acq-a=acq-a"),
        ("acq-a acq-b", "acq-a_run-1 acq-b_run-2", "acq-a=acq-a_run-1 acq-b=acq-b_run-2"),
        ("acq-cap acq-band", "-", "acq-band=? acq-cap=?"),
        ("- acq-band", "-", "-=-"),
        ("ses-1", "-", "ses-1=-"),
        ("run-1 run-2", "ses-a_run-1 ses-a_run-2", "run-1=ses-a_run-1 run-2=ses-a_run-2"),
        ("ses-1", "ses-2", ""),
        ("ses-1 ses-2", "-", "ses-1=? ses-2=?"),
        ("-", "ses-1 ses-2", "-=?"),
        # A filter chooses among rivals, and gives no file the partner of another.
        ("acq-cap !acq-band", "-", "acq-cap=-"),
        ("-", "dir-AP !dir-PA", "-=dir-AP"),
        ("-", "!echo-1 echo-2", "-=echo-2"),
        ("- !run-2", "!run-1 run-2", ""),
        ("acq-a !acq-b", "!acq-a acq-b", ""),
        ("!run-1 run-2", "- !run-2", ""),
    ],
)
def test_partners(eeg, bold, expected):
    assert outcome(paired(eeg, bold)[0]) == expected


def test_only_a_match_that_needs_trust_gets_a_note():
    assert [bool(paired("-", bold)[0][0].notes) for bold in ("dir-AP_run-01", "run-2")] == [0, 1]


def test_a_filter_does_not_move_a_scan_within_its_shared_recording():
    (pair,), _ = paired("-", "!run-1 run-02 !run-10")
    assert (pair.name, pair.position) == ("sub-1_task-s_run-2", (1, 3))


def test_two_devices_and_one_scan_are_refused_with_the_filter_that_chooses():
    assert '{"eeg": {"acquisition": "a"}}' in str(paired("acq-a acq-b", "-")[0][0].problem)


@pytest.mark.parametrize(
    ("eeg", "bold", "units", "stagings"),
    [
        ("acq-a acq-b", "", 2, 2),
        ("acq-a acq-b", "-", 2, 2),
        ("acq-a acq-b", "run-1 run-2", 2, 2),
        ("acq-a acq-b_run-1 acq-b_run-2", "", 2, 2),
        ("acq-a_run-1 acq-b_run-2", "", 1, 2),
        ("acq-a acq-b", "acq-a acq-b", 1, 1),
        ("run-1 run-2", "", 1, 1),
    ],
)
def test_devices_are_pooled_only_where_they_follow_one_another(eeg, bold, units, stagings):
    pairs, _ = paired(eeg, bold, eeg_only=True)
    set_devices_apart(pairs)
    assert not any(pair.problem for pair in pairs)
    assert (len({pair.unit for pair in pairs}), len(staged_together(pairs))) == (units, stagings)


def names(*options):
    one = st.tuples(*(st.sampled_from(["", *own.split()]) for own in options))
    joined = one.map(lambda parts: "_".join(filter(None, parts)) or "-")
    hidden = st.sampled_from(["", "", "", "!"])
    return st.dictionaries(joined, hidden, max_size=4).map(
        lambda own: " ".join(mark + name for name, mark in own.items())
    )


@settings(max_examples=400)
@given(
    names("ses-1", "acq-a acq-b", "run-1 run-2"),
    names("ses-1 ses-2", "acq-a acq-c", "rec-x", "run-1 run-2", "echo-1 echo-2", "part-phase"),
    st.booleans(),
)
def test_no_file_is_lost_or_used_twice_and_partners_never_contradict(eeg, bold, eeg_only):
    pairs, passed = paired(eeg, bold, eeg_only)
    assert len({pair.name for pair in pairs}) == len(pairs)
    scans = [pair.bold for pair in pairs if pair.bold]
    assert eeg_only or len(set(scans)) == len(scans)
    for pair in (pair for pair in pairs if pair.bold):
        for key in ("session", "run"):
            assert len({entities(file).get(key) for file in (pair.eeg, pair.bold)} - {None}) < 2
    said = f"{pairs} {passed}"
    disputed = any(pair.problem for pair in pairs)
    for kind, own in (("eeg", eeg), ("func", bold)):
        for name in own.split():
            found = path(name, kind).name in said
            assert found != (name[0] == "!") or (disputed and not found)


def test_the_t1w_is_the_sessions_first_magnitude_without_contrast_agent():
    def chosen(*names):
        images = [Path(f"sub-1_{name}_T1w.nii") for name in names]
        with collect_notes() as notes:
            found = choose_t1w([Path("sub-10_ses-2_T1w.nii"), *images], path("ses-2", "func"))
        return names[images.index(found)], len(notes)

    assert chosen("ses-1", "ses-2") == ("ses-2", 0)
    assert chosen("ses-1", "ses-2_ce-gd") == ("ses-1", 0)
    assert chosen("ses-2_part-imag", "ses-2_part-mag") == ("ses-2_part-mag", 0)
    assert chosen("ses-2_run-10", "ses-2_run-2") == ("ses-2_run-2", 1)
