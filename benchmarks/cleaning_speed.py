"""Time and memory of whole processes: python -m benchmarks.cleaning_speed [--large]

``--large`` also writes and cleans recordings of up to 7 GB in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import measure, row, table, tool
from sleepbold.eeg.io import write_blocks
from sleepbold.simulate import cap
from sleepbold.simulate.recording import LEAD, RESOLUTION
from sleepbold.simulate.run import descent, simulate_run
from sleepbold.simulate.scanner import Scanner


def write(path, channels, seconds, scanner, repeats=1):
    """Write a simulated recording; with ``repeats``, its scan that many times on end."""
    run = simulate_run(
        descent(seconds), scanner, np.random.default_rng(0), extra_channels=channels - 22
    )
    names = [*cap.CHANNELS, *(f"E{number}" for number in range(channels - 22)), "ECG"]
    steps, markers = (run.recording.data / RESOLUTION).astype("<i2"), run.recording.markers
    start, length = markers[0], round(seconds * scanner.sfreq)
    blocks = [
        steps[:, :start],
        *[steps[:, start : start + length]] * repeats,
        steps[:, start + length :],
    ]
    marks = [("Response", "R128", at + k * length, 1) for k in range(repeats) for at in markers]
    write_blocks(path, blocks, names, scanner.sfreq, marks, RESOLUTION)
    np.save(path.with_suffix(".npy"), run.recording.beats + LEAD)


def main(folder):
    path = folder / "raw.vhdr"
    ours = (tool("sleepbold-tools"), "clean", path, folder / "clean.vhdr", "--tr", "2")
    peer = (sys.executable, "-m", "benchmarks.common", path, path.with_suffix(".npy"))
    write(path, 22, 1020, Scanner())
    measure(*ours)  # fills numba's cache
    runs = np.array([[measure(*command) for command in (ours, peer)] for _ in range(3)])
    (time, memory), (peer_time, peer_memory) = np.median(runs, axis=0)
    table("22 channels × 17 min at 5 kHz; median of 3", "sleepbold", "MNE", "MNE / sleepbold")
    row("Seconds", f"{time:.1f}", f"{peer_time:.1f}", f"{peer_time / time:.1f}")
    row("Peak GB", f"{memory:.2f}", f"{peer_memory:.2f}", f"{peer_memory / memory:.1f}")
    if "--large" in sys.argv:
        table("Recording", "Seconds", "Per hour", "Peak GB")
        for channels, sfreq, hours in ((64, 5000, 1), (64, 5000, 3), (256, 1000, 1)):
            write(path, channels, 600, Scanner(sfreq=sfreq, clock_ppm=0), 6 * hours)
            time, memory = measure(*ours)
            row(
                f"{channels} channels × {hours} h at {sfreq} Hz",
                f"{time:.0f}",
                f"{time / hours:.0f}",
                f"{memory:.2f}",
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
