"""The script for job arrays, with an sbatch that runs each task at once."""

import os
import subprocess
from pathlib import Path

import pytest

from sleepbold.bidsapp.commands.parser import build_parser

SCRIPT = Path(__file__).parents[2] / "deploy/slurm-submit.sh"
SBATCH = """#!/usr/bin/env bash
script=$(cat)
if [[ $* =~ --array\\ 0-([0-9]+) ]]; then
    for task in $(seq 0 "${BASH_REMATCH[1]}"); do SLURM_ARRAY_TASK_ID=$task bash -c "$script"; done
else
    bash -c "$script"
fi
echo "7;cluster"
"""
RECORDER = """#!/usr/bin/env bash
printf '%s\\t' "$@" >>"$CALLS"; echo >>"$CALLS"
"""


@pytest.fixture
def submit(tmp_path):
    """Run the script in a linked folder; return its exit code, and each job's parsed command."""
    for person in ("01", "02", "a+b"):
        (tmp_path / f"disk/my study/bids/sub-{person}").mkdir(parents=True)
    (here := tmp_path / "data").symlink_to(tmp_path / "disk")
    for name, text in (("sbatch", SBATCH), ("sleepbold", RECORDER)):
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    (calls := tmp_path / "calls").touch()
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CALLS": calls, "PWD": here}

    def run(*options):
        command = [SCRIPT, "my study/bids", "out", *options]
        done = subprocess.run(command, cwd=here, env=environment, capture_output=True, check=False)
        lines = calls.read_text().splitlines()
        return done.returncode, [build_parser().parse_args(x.split("\t")[:-1]) for x in lines]

    return run


def test_everyone_gets_a_task_and_the_group_takes_all(submit):
    code, jobs = submit()
    assert code == 0
    assert [(job.analysis_level, job.participant_label) for job in jobs] == [
        ("participant", ["sub-01"]),
        ("participant", ["sub-02"]),
        ("participant", ["sub-a+b"]),
        ("group", []),
    ]


@pytest.mark.parametrize(
    "options",
    [
        "--participant-label 02 a+b --task sleep",
        "--task sleep --participant_label sub-a+b sub-02",
        "--participant-label=02 --task=sleep --participant_label=sub-a+b",
        "--participant-label 02 --task sleep --participant-label a+b 02",
    ],
)
def test_only_the_people_named_are_submitted(submit, options):
    code, jobs = submit(*options.split())
    people = [job.participant_label for job in jobs]
    assert (code, people) == (0, [["sub-02"], ["sub-a+b"], ["sub-02", "sub-a+b"]])
    assert all(job.task == ["sleep"] for job in jobs)


@pytest.mark.parametrize(("labels", "code"), [(["01", "03"], 18), (["--eeg-only"], 64)])
def test_a_wrong_label_submits_nothing(submit, labels, code):
    assert submit("--participant-label", *labels) == (code, [])


def test_linked_paths_and_other_words_reach_the_job_as_typed(submit, tmp_path):
    options = [
        "-d",
        "fmriprep=my prep",
        "--work_dir=w",
        "--config",
        "/etc/$s.toml",
        "--nprocs",
        "3",
    ]
    job, here = submit(*options, "--plugin-args=-p a")[1][0], tmp_path / "data"
    assert (job.bids_dir, job.output_dir) == (here / "my study/bids", here / "out")
    assert (job.derivatives, job.work_dir) == ([here / "my prep"], here / "w")
    assert (job.config, job.nprocs, job.plugin_args) == (Path("/etc/$s.toml"), 3, "-p a")
