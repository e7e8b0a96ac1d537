"""What the benchmarks share: printing, measuring a process, and the peer for cleaning."""

import os
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np


def table(*headings):
    print("\n| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def measure(*command):
    """Run a command; return its seconds and its peak memory in GB."""
    # A child starts out counting its parent's memory as its own, so a small process starts it.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", script, *map(os.fspath, command)],
        check=True,
        stdout=subprocess.PIPE,
    )
    return time.perf_counter() - start, int(done.stdout) * 1024 / 1e9


def tool(name):
    return Path(sys.executable).with_name(name)


def mne_pulse(raw, beats, delay=0.21):
    """MNE's PCA-OBS at its best: centred on the artifact, ``delay`` seconds after R."""
    times = np.asarray(beats) + delay
    times = times[(times > 0) & (times < raw.times[-1])]
    return mne.preprocessing.apply_pca_obs(raw, "eeg", qrs_times=times)


def mne_gradient(raw, window=(4, 4)):
    """MNE's gradient subtraction, and its resampling."""
    volumes, _ = mne.events_from_annotations(raw, regexp=".*R128")
    raw = mne.preprocessing.remove_fmri_gradient_artifact(raw, volumes, window=window, tr_tol=2)
    return raw.resample(250, method="polyphase")


if __name__ == "__main__":
    mne.set_log_level("error")
    recording = mne.io.read_raw(sys.argv[1], preload=True).set_channel_types({"ECG": "ecg"})
    mne_pulse(mne_gradient(recording), np.load(sys.argv[2]))
