"""Time, memory and disk as a study grows: python -m benchmarks.scale [--demo]

One simulated person is copied 4 and 24 times. With ``--demo``, it is the demo's eight instead.
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.common import row, table, tool


def simulate(folder, *options):
    subprocess.run([tool("sleepbold-tools"), "simulate", folder, *options], check=True, stdout=-3)


def multiply(one, folder, people):
    for path in (path for path in one.glob("[bf]*/**/*") if path.is_file()):
        name = str(path.relative_to(one))
        for number in range(1, people + 1) if "sub-01" in name else [1]:
            copy = folder / name.replace("sub-01", f"sub-{number:02}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            if path.suffix in (".vhdr", ".vmrk"):
                copy.write_text(path.read_text().replace("sub-01", f"sub-{number:02}"))
            elif path.name != "participants.tsv":
                copy.hardlink_to(path)


def megabytes_in(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += Path(parent, name).lstat().st_size
    return total / 1e6


def megabytes_of(session):
    """The memory of all processes in a session, with shared pages counted once."""
    total = 0
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, IndexError):
            if os.getsid(int(process.name)) == session:
                total += int((process / "smaps_rollup").read_text().split("\nPss:")[1].split()[0])
    return total / 1e3


def watch(folder, people):
    command = [tool("sleepbold"), folder / "bids", folder / "out", "participant"]
    start, first, memory, disk = time.perf_counter(), None, 0, 0
    job = subprocess.Popen([*command, "-d", folder / "fmriprep"], stdout=-3, start_new_session=True)
    while job.poll() is None:
        memory = max(memory, megabytes_of(job.pid))
        disk = max(disk, megabytes_in(folder / "out/.work"))
        if not first and (folder / "out/sub-01.html").exists():
            first = time.perf_counter() - start
        time.sleep(0.1 * max(5, people / 4))
    if job.returncode:
        sys.exit(f"sleepbold ended with {job.returncode}")
    seconds, left = time.perf_counter() - start, megabytes_in(folder / "out/.work")
    row(people, *(f"{x:.0f}" for x in (seconds, first, memory, disk, left)))


def main(root):
    table(
        "People",
        "Seconds",
        "First report after",
        "Peak memory, MB",
        "Work folder, peak MB",
        "At the end",
    )
    if "--demo" in sys.argv:
        simulate(root, "--sfreq", "2000")
        watch(root, 8)
        return
    simulate(
        root / "one", "--participants", "1", "--minutes", "4", "--sfreq", "500", "--voxel", "8"
    )
    for people in (4, 24):
        multiply(root / "one", root / str(people), people)
        watch(root / str(people), people)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
