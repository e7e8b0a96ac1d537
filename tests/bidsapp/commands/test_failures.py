"""Jobs that are really killed, starved of disk space, and run side by side."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study
from sleepbold.bidsapp.outputs import locks
from sleepbold.limits import available_gigabytes, available_processors

SLEEPBOLD = Path(sys.executable).with_name("sleepbold")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("failing")
    write_study(root, Study(2, minutes=2, sfreq=1000, voxel=8), 1, print)
    return root


def start(dataset, out, person="01"):
    command = [
        SLEEPBOLD,
        dataset / "bids",
        out,
        "participant",
        "--eeg-only",
        "--nprocs",
        "1",
        "--participant-label",
        person,
    ]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    )


def finish(job):
    output = job.communicate(timeout=600)[0]
    return job.returncode, output


def results(out):
    files = [path for path in (out / "sub-01").rglob("*") if path.is_file()]
    return {str(path.relative_to(out)): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def undisturbed(dataset):
    """Made beside another person's job, in the same output and work folders."""
    jobs = [start(dataset, dataset / "out", person) for person in ("01", "02")]
    assert [finish(job)[0] for job in jobs] == [0, 0]
    assert len(list(dataset.glob("out/sub-0?/eeg/*spindles_stats.tsv"))) == 2
    return results(dataset / "out")


@pytest.mark.thorough
def test_after_sigterm_and_sigkill_a_job_resumes_to_the_same_bytes(dataset, undisturbed, tmp_path):
    for number, after, code in (
        (signal.SIGTERM, "[participant 2/", 143),
        (signal.SIGKILL, "[participant 8/", -9),
    ):
        job = start(dataset, tmp_path)
        assert any(line.startswith(after) for line in job.stdout)
        job.send_signal(number)
        assert finish(job)[0] == code  # and no worker is left to hold the pipe open
        assert list(tmp_path.glob("sub-01/log/*unfinished.txt"))
    code, output = finish(start(dataset, tmp_path))
    assert (code, "clean cached" in output) == (0, True)
    assert results(tmp_path) == undisturbed


@pytest.mark.thorough
@pytest.mark.parametrize("size", ["2m", "5m"], ids=["in a step", "in publishing"])
def test_after_a_full_disk_a_job_resumes_to_the_same_bytes(dataset, undisturbed, tmp_path, size):
    mounted = shutil.which("mount") and subprocess.run(
        ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", tmp_path],
        check=False,
        capture_output=True,
    )
    if not mounted or mounted.returncode:
        pytest.skip("needs the right to mount a small file system")
    try:
        code, output = finish(start(dataset, tmp_path))
        assert (code, "space" in output, "Traceback" in output) == (1, True, False), output
        subprocess.run(["mount", "-o", "remount,size=500m", tmp_path], check=True)
        assert finish(start(dataset, tmp_path))[0] == 0
        assert results(tmp_path) == undisturbed
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_second_job_on_the_same_person_waits(dataset, tmp_path):
    with locks.holding([tmp_path], ["sub-01"], print):
        job = start(dataset, tmp_path)
        assert any(line.startswith("Waiting for another job") for line in job.stdout)
        assert not (tmp_path / "sub-01").exists()
    job.terminate()
    finish(job)


@pytest.mark.thorough
def test_a_read_only_dataset_of_links_among_a_thousand_people(sleepbold, one_run, monkeypatch):
    bids = one_run / "bids"
    (annex := bids / ".git/annex").mkdir(parents=True)
    for number, path in enumerate(list(bids.glob("sub-01/*/*/*"))):
        path.symlink_to(
            os.path.relpath(path.rename(annex / f"MD5E-{number}{path.suffix}"), path.parent)
        )
    for number in range(1000):
        (bids / f"sub-x{number}/eeg").mkdir(parents=True)
    for path in (*annex.iterdir(), *bids.glob("sub-01/*/*")):
        path.chmod(0o555)
    listed, scan = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path=".": listed.append(str(path)) or scan(path))
    code, output = sleepbold("--participant-label", "01", "--eeg-only")
    assert (code, [path for path in listed if "sub-x" in path]) == (0, []), output


@pytest.mark.parametrize(
    ("groups", "files", "processors", "gigabytes"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "150000 100000",
                "job/step/memory.max": "max",
                "job/memory.max": str(2**29),
            },
            1,
            0.5,
        ),
        (
            "2:cpu,cpuacct:/\n1:memory:/",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": str(2**28),
            },
            1,
            0.25,
        ),
    ],
)
def test_the_control_groups_limits_are_the_defaults(tmp_path, groups, files, processors, gigabytes):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (available_processors(tmp_path), available_gigabytes(tmp_path)) == (
        processors,
        gigabytes,
    )
