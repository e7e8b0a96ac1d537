"""Finding files among empty ones: .bidsignore against git, and the filter file against pybids."""

import contextlib
import json
import shutil
import subprocess

import pytest
from bids import BIDSLayout
from bids.layout import Query
from hypothesis import given, settings
from hypothesis import strategies as st

from sleepbold.bidsapp.dataset.bidsignore import read_bidsignore
from sleepbold.bidsapp.dataset.selection import Selection, select, validate
from sleepbold.errors import InvalidDatasetError, SleepboldError, UsageError

EEG = "sub-1/ses-a/eeg/sub-1_ses-a_task-s_eeg.vhdr"
FILES = [
    EEG,
    "sub-1/ses-a/func/sub-1_ses-a_task-s_run-01_echo-1_bold.nii.gz",
    "sub-1/ses-a/func/sub-1_ses-a_task-s_run-01_echo-2_bold.nii.gz",
    "sub-1/ses-a/func/sub-1_ses-a_task-s+t_acq-mb4_run-2_part-mag_bold.nii",
    "sub-1/ses-b/func/sub-1_ses-b_task-s_ce-gd_rec-x_dir-AP_bold.nii.gz",
    "sub-1/ses-b/anat/sub-1_ses-b_T1w.nii.gz",
    "sub-1/ses-b/anat/sub-1_ses-b_UNIT1.nii.gz",
]


def dataset(root, names=FILES):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    return root


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = dataset(tmp_path_factory.mktemp("plain"))
    (root / "task-s_bold.json").write_text('{"RepetitionTime": 2}')
    return root


def chosen(root, filters):
    (file := root / ".filter.json").write_text(json.dumps(filters))
    return select(root, ["1"], Selection(filter_file=file), False)


@pytest.fixture(scope="module")
def layout(root):
    return BIDSLayout(root)


@pytest.mark.parametrize(
    "query",
    [
        {"datatype": "func", "suffix": "bold", "task": "s+t"},
        {"run": 1},
        {"run": ["02", None]},
        {"echo": "2"},
        {"acquisition": "*"},
        {"acquisition": None, "session": ["a"]},
        {"part": ["mag", None], "extension": "nii"},
        {"reconstruction": "<Query.REQUIRED: 2>", "direction": "AP", "ceagent": "gd"},
        {"run": "<Query.OPTIONAL: 3>", "echo": "<Query.NONE: 1>"},
        {"acquisition": "^MB", "regex_search": True},
        {"RepetitionTime": 2},
    ],
)
def test_a_filter_selects_what_pybids_does_whatever_folders_lie_above(layout, tmp_path, query):
    def special(value):
        if isinstance(value, list):
            return [special(item) for item in value]
        named = {None: Query.NONE, "*": Query.ANY} | {repr(item): item for item in Query}
        return named.get(value, value)

    root = tmp_path / "derivatives/eeg/sub-9/ses-z/task-y_acq-q_run-7/.é [1]"
    shutil.copytree(layout.root, root)
    theirs = layout.get(
        **{"suffix": "bold", "extension": [".nii", ".nii.gz"]}
        | {key: special(value) for key, value in query.items()}
    )
    ours = chosen(root, {"bold": query}).files["bold"]
    assert sorted(path.name for path in ours) == sorted(file.filename for file in theirs) != []


def test_a_filters_values_may_be_typed_loosely(root):
    assert len(chosen(root, {"bold": {"run": 1.0, "ses": " a "}}).files["bold"]) == 2


def test_fmripreps_other_keys_are_listed_and_a_t1w_may_have_another_suffix(root):
    others = {key: {"session": "z"} for key in ("sbref", "fmap", "t2w", "flair", "roi", "pet")}
    found = chosen(root, others | {"T1w": {"suffix": "UNIT1", "desc": None}})
    assert [path.name for path in found.files["t1w"]] == ["sub-1_ses-b_UNIT1.nii.gz"]
    assert found.passed[0].startswith("t2w, flair, roi, pet in .filter.json")
    assert found.passed[1] == "sub-1_ses-b_T1w.nii.gz: left out by the filter file."


@pytest.mark.parametrize(
    ("filters", "text"),
    [
        ({"blod": {"run": 1}}, "Did you mean 'bold'"),
        ({"task": "s"}, "is no filter"),
        ({"bold": {"sesion": "a"}}, "Did you mean 'session'"),
        ({"bold": {"run": "first"}}, "cannot be 'first'"),
    ],
)
def test_a_mistaken_filter_is_refused(root, filters, text):
    with pytest.raises(UsageError, match=text):
        chosen(root, filters)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text("*(.1a", max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("run"), inner),
    max_leaves=3,
)
KEYS = st.sampled_from(
    ["run", "echo", "task", "suffix", "extension", "regex_search", "Echo", "X", ""]
)


@settings(max_examples=80)
@given(st.dictionaries(st.sampled_from(["bold", "t1w", "x"]), st.dictionaries(KEYS, JSON) | JSON))
def test_any_filter_gives_files_or_a_clear_error(root, filters):
    with contextlib.suppress(SleepboldError):
        assert [path.name for path in chosen(root, filters).files["eeg"]] == [EEG.split("/")[-1]]


PIECES = [
    "*",
    "**",
    "sub-1",
    "ses-?",
    "ses-[!a]",
    "func",
    "*.nii*",
    "*echo-[0-1]*",
    "*s\\+t*",
    "e*",
]
PATTERNS = st.builds(
    lambda start, pieces, end: start + "/".join(pieces) + end,
    st.sampled_from(["", "", "/", "!", "!", "!/", "#"]),
    st.lists(st.sampled_from(PIECES), min_size=1, max_size=3),
    st.sampled_from(["", "", "/", " "]),
)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    if not shutil.which("git"):
        pytest.skip("needs git")
    root = dataset(tmp_path_factory.mktemp("git"))
    subprocess.run(["git", "init", "--quiet", root], check=True)
    return root


@settings(max_examples=100)
@given(st.lists(PATTERNS, min_size=1, max_size=4))
def test_bidsignore_lists_what_git_does(repository, lines):
    for name in (".bidsignore", ".gitignore"):
        (repository / name).write_text("\n".join(lines))
    command = ["git", "-c", "core.excludesFile=", "check-ignore", *FILES]
    done = subprocess.run(command, cwd=repository, capture_output=True, text=True, check=False)
    ignored = read_bidsignore(repository)
    assert [name for name in FILES if ignored.lists(name)] == done.stdout.split()


@settings(max_examples=200)
@given(st.text("*/![]\\-#^ \n\0az", max_size=30))
def test_any_bidsignore_gives_rules_or_a_clear_error(repository, text):
    (repository / ".bidsignore").write_text(text)
    with contextlib.suppress(SleepboldError):
        assert read_bidsignore(repository).lists(EEG) in (True, False)


def test_what_bidsignore_lists_is_neither_checked_nor_used(tmp_path):
    twice = "sub-1/ses-a/func/sub-1_ses-a_task-s_bold__dup-01.nii.gz"
    scores = EEG.replace("_eeg.vhdr", "_hypnogram.edf")
    dataset(tmp_path, [*FILES, twice, scores])
    with pytest.raises(InvalidDatasetError, match=r"not BIDS: \S+dup-01.nii.gz\. .*bidsignore"):
        validate(tmp_path, ["1"])
    (tmp_path / ".bidsignore").write_text("*__dup*\r\nses-b/\r\n*hypno*", encoding="utf-16")
    validate(tmp_path, ["1"])
    found = select(tmp_path, ["1"], Selection(), False)
    assert (len(found.files["bold"]), found.files["t1w"]) == (3, [])
    (line,) = found.passed
    assert (line.count("sub-1_"), line.endswith("listed in .bidsignore.")) == (4, True)


def test_a_recording_in_a_format_that_bids_lacks_is_named(tmp_path):
    dataset(tmp_path, [EEG.replace(".vhdr", ".mff/info.xml")])
    with pytest.raises(SleepboldError, match=r"_eeg\.mff \(no format of BIDS"):
        select(tmp_path, ["1"], Selection(), False)


def test_a_file_in_another_persons_folder_is_not_taken_for_theirs(tmp_path):
    stray = "sub-1/ses-a/anat/sub-2_T1w.nii.gz"
    found = select(dataset(tmp_path, [EEG, stray]), ["1"], Selection(), False)
    assert (found.files["t1w"], found.passed[0].startswith(f"{stray}: ")) == ([], True)
