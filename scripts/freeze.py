"""Keep what this release stores and offers, for later ones: python -m scripts.freeze EMPTY_DIR

The study is made in EMPTY_DIR, whose path stands in its logs: choose a plain one, as /data/study.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd

from scripts import surface
from sleepbold import __version__
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.commands.tools import toolbox
from sleepbold.bidsapp.review.runs import find_runs
from sleepbold.bidsapp.review.server import create_app
from sleepbold.eeg.io import read_eeg, write_blocks
from sleepbold.eeg.timing.markers import recording_markers

RUN = "sub-01_task-sleep_run-1"
SIMULATION = ["--participants", "3", "--minutes", "4", "--sfreq", "500", "--voxel", "8"]
CHANNELS = ["Fz", "Pz", "TP9", "TP10", "ECG"]
SETTINGS = """\
eeg.gradient.window = 41
connectivity.seeds = ["hippocampus"]
connectivity.min_seconds = 45
group.permutations = 100
"""


def keep_few_channels(header):
    raw = read_eeg(header)
    steps = (raw.get_data(CHANNELS) * 2e6).round().astype("<i2")
    (seconds,) = recording_markers(raw).values()
    markers = [("Response", "R128", round(at * raw.info["sfreq"]), 1) for at in seconds]
    write_blocks(header, [steps], CHANNELS, raw.info["sfreq"], markers, 0.5)
    table = header.with_name(header.name.replace("eeg.vhdr", "channels.tsv"))
    channels = pd.read_csv(table, sep="\t")
    channels[channels["name"].isin(CHANNELS)].to_csv(table, sep="\t", index=False)


def review(out):
    """Make one decision of each kind, through the review's own routes."""
    client = create_app(find_runs(out, None), "token").test_client()
    spindles, beats = (
        pd.read_csv(out / f"sub-01/eeg/{RUN}_desc-{kind}_events.tsv", sep="\t")
        for kind in ("spindles", "heartbeats")
    )
    first, second = spindles.loc[:1, ["onset", "duration"]].to_dict("records")
    for decision in (
        {"kind": "spindle", "action": "reject", **first},
        {"kind": "spindle", "action": "adjust", "was": [*second.values()], **second}
        | {"duration": 2},
        {"kind": "spindle", "onset": 100, "duration": 1},
        {"kind": "spindle", "onset": 110, "duration": 1},
        {"kind": "undo"},
        {"kind": "stage", "label": "N1", "onset": 0, "duration": 30},
        {"kind": "slow_wave", "onset": 5, "duration": 1},
        {"kind": "artifact", "label": "all", "onset": 20, "duration": 3},
        {"kind": "arousal", "onset": 130, "duration": 4},
        {"kind": "heartbeat", "action": "reject", "onset": beats["onset"][50]},
        {"kind": "channel", "action": "accept", "label": "Pz"},
        {"kind": "lights_off", "onset": 2},
        {"kind": "lights_on", "onset": 238},
    ):
        reply = client.post(f"/api/{RUN}/decisions?token=token", json={"reviewer": "A"} | decision)
        if reply.status_code != 200:
            sys.exit(reply.text)


def make_study(root):
    def run(level):
        folders = [root / "bids", root / "out", level, "-d", root / "fmriprep"]
        if cli.main([*map(str, folders), "--config", str(root / "settings.toml")]):
            sys.exit(f"The {level} level failed.")

    toolbox.main(["simulate", str(root), *SIMULATION])
    for header in root.glob("bids/*/eeg/*.vhdr"):
        keep_few_channels(header)
    (root / "settings.toml").write_text(SETTINGS)
    run("participant")
    review(root / "out")
    run("participant")
    run("group")


def shrink(root):
    """Keep the first person whole, and of the others what the group level reads."""
    shutil.rmtree(root / "out/.work")
    large = ("*/sub-0[23]/*/*.eeg", "*/sub-0[23]/func/*_bold.nii.gz", "truth/sub-0[23]*.npz")
    derived = ("out/*.html", "out/logs/*.log", "out/**/*.png", "out/**/*.webp", "out/**/*.jpg")
    for pattern in (*large, *derived):
        for path in root.glob(pattern):
            path.unlink()
    truth = dict(np.load(path := root / f"truth/{RUN}.npz"))
    kept = np.isin(truth["channels"], CHANNELS[:2])
    np.savez(path, **truth | {name: truth[name][kept] for name in ("channels", "eeg")})


def anonymous(entry):
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


if __name__ == "__main__":
    root = Path(sys.argv[1]).absolute()
    folder = Path(__file__).parents[1] / "tests/releases" / __version__
    folder.mkdir()
    offered = surface.describe(surface.documented_names())
    (folder / "surface.json").write_text(json.dumps(offered, indent=1) + "\n")
    make_study(root)
    shrink(root)
    with tarfile.open(folder / "study.tar.xz", "w:xz") as archive:
        for path in sorted(root.iterdir()):
            archive.add(path, path.name, filter=anonymous)
