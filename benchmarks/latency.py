"""How long people wait: python -m benchmarks.latency

It pages through 8 hours of 64 channels in Chromium, and starts one of 1,000 people.
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.common import measure, row, table, tool
from sleepbold.eeg.io import write_blocks

PAGE = (
    "async start => { const t = performance.now(); await go(start); return performance.now() - t; }"
)


def starting(root):
    for number in range(1000):
        for path in (path for path in (root / "bids/sub-01").rglob("*") if path.is_file()):
            copy = Path(str(path).replace("sub-01", f"sub-x{number}"))
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.symlink_to(path)
    command = [
        tool("sleepbold"),
        root / "bids",
        root / "out",
        "participant",
        "--eeg-only",
        "--participant-label",
        "01",
    ]
    indexer = "bids.BIDSLayoutIndexer(index_metadata=False)"
    index = f"import bids; bids.BIDSLayout({str(root / 'bids')!r}, indexer={indexer})"
    dry, peer = measure(*command, "--dry-run")[0], measure(tool("python"), "-c", index)[0]
    start = time.time()
    measure(*command)
    first = (
        min(
            path.stat().st_mtime
            for path in root.glob("out/.work/participant/*/eeg_*/clean/_inputs.pklz")
        )
        - start
    )
    table("One of 1,000 people", "--dry-run", "First step begins", "pybids indexes all")
    row("Seconds", f"{dry:.1f}", f"{first:.1f}", f"{peer:.1f}")


def paging(root):
    (clean,) = root.glob("out/sub-01/eeg/*clean_eeg.vhdr")
    names = mne.io.read_raw(clean, verbose="error").ch_names
    names += [f"E{number}" for number in range(64 - len(names))]
    minute = np.random.default_rng(0).normal(0, 20, (64, 15_000)).astype("<f4")
    write_blocks(clean, [minute] * 480, names, 250, [])
    sidecar = clean.with_suffix(".json")
    sidecar.write_text(
        sidecar.read_text().replace('"RecordingDuration": ', '"RecordingDuration": 28800, "Was": ')
    )
    with (
        subprocess.Popen(
            [tool("sleepbold-tools"), "review", root / "out"], stdout=subprocess.PIPE, text=True
        ) as server,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(server.stdout.readline().split()[1])
        page.wait_for_selector("#traces[data-start]")
        table("A page of 30 s, fetched and drawn", "Median (ms)", "Slowest of 40 (ms)")
        for count in (9, 64):
            page.evaluate("names => { now.channels = names; }", names[:count])
            times = [page.evaluate(PAGE, start) for start in range(30, 28_000, 700)]
            row(f"{count} channels", f"{np.median(times):.0f}", f"{max(times):.0f}")
        server.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure(
            tool("sleepbold-tools"),
            "simulate",
            folder,
            "--participants",
            "1",
            "--minutes",
            "3",
            "--voxel",
            "8",
        )
        starting(Path(folder))
        paging(Path(folder))
