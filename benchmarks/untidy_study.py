"""Writing a simulated untidy study as BIDS, running the command on it, and reading its maps."""

import contextlib
import gzip
import io
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from sleepbold.bidsapp import cli
from sleepbold.eeg.io import write_blocks
from sleepbold.files import read_json, write_json, write_text
from sleepbold.fmri.atlas import SPACE, hippocampal_regions
from sleepbold.fmri.registration import grid_points
from sleepbold.simulate.bold import THALAMUS
from sleepbold.simulate.cap import positions
from sleepbold.simulate.sleep import RATE, simulate_sleep
from sleepbold.simulate.untidy import STEP, TARGET, simulate_untidy, within
from sleepbold.tables import write_tsv

CHANNELS = ("Fz", "Cz", "Pz", "TP9", "TP10")
# The true spindles are given as marks, so that only the models are on trial.
PLAIN = 'spindles.marks = "events"\nbold.smoothing = 0\n'


def write_person(root, scenario, seed, label="01", **columns):
    """Add a person with one run, whose EEG needs no correction and starts with the first volume.

    ``columns`` replace those of the true spindles in what drives the BOLD.
    """
    rng, name = np.random.default_rng(seed), f"sub-{label}_task-sleep"
    hypnogram = scenario.hypnogram
    sleep = simulate_sleep(hypnogram, hypnogram["duration"].sum() + 4, positions(CHANNELS), rng)
    run = simulate_untidy(scenario, sleep.spindles.assign(**columns), sleep.slow_waves, rng)
    for folder, kind in (("bids", "raw"), ("fmriprep", "derivative")):
        description = {"Name": "Simulated", "BIDSVersion": "1.10.0", "DatasetType": kind}
        write_json(root / folder / "dataset_description.json", description)

    eeg = root / f"bids/sub-{label}/eeg"
    scores = hypnogram.rename(columns={"stage": "trial_type"})
    events = pd.concat([table[list(scores)] for table in (scores, run.spindles, run.arousals)])
    write_tsv(eeg / f"{name}_events.tsv", events.sort_values("onset"))
    starts = np.arange(run.bold.image.shape[3]) * scenario.tr * RATE
    markers = [("Response", "R128", round(start), 1) for start in starts]
    write_blocks(eeg / f"{name}_eeg.vhdr", [sleep.data.astype("<f4")], CHANNELS, RATE, markers)

    raw, done = (root / f"{folder}/sub-{label}/func" for folder in ("bids", "fmriprep"))
    timing = {"TaskName": "sleep", "RepetitionTime": scenario.tr}
    write_json(raw / f"{name}_bold.json", timing)
    run.bold.image.slicer[:2, :2, :2].to_filename(raw / f"{name}_bold.nii")
    belt = {"SamplingFrequency": 1 / STEP, "StartTime": STEP / 2, "Columns": ["respiratory"]}
    write_json(raw / f"{name}_physio.json", belt)
    with gzip.open(raw / f"{name}_physio.tsv.gz", "wt") as file:
        np.savetxt(file, run.belt, "%.4f")
    stem = f"{name}_space-{SPACE}_desc"
    write_json(done / f"{stem}-preproc_bold.json", timing | {"StartTime": scenario.tr / 2})
    run.bold.image.to_filename(done / f"{stem}-preproc_bold.nii")
    run.bold.mask.to_filename(done / f"{stem}-brain_mask.nii")
    write_tsv(done / f"{name}_desc-confounds_timeseries.tsv", run.bold.confounds)
    return run


def analyse(root, settings=PLAIN, level="participant", *options, expected=0):
    """Run the command on the study in ``root``."""
    write_text(root / "settings.toml", settings)
    arguments = [root / "bids", root / "out", level, "-d", root / "fmriprep"]
    arguments += ["--config", root / "settings.toml", "--plugin", "Linear", *options]
    blank = Image.new("RGB", (8, 8))  # drawing the figures would be half of the time
    with (
        contextlib.redirect_stdout(said := io.StringIO()),
        contextlib.redirect_stderr(said),
        mock.patch.object(FigureCanvasAgg, "print_png", lambda _, to, **__: blank.save(to, "png")),
    ):
        code = cli.main([str(item) for item in arguments])
    if code != expected:
        raise RuntimeError(said.getvalue())
    return Results(root / "out", said.getvalue())


@dataclass(frozen=True)
class Results:
    """A study's outputs, and all that the command printed."""

    out: Path
    said: str

    def path(self, ending, label="01"):
        (path,) = self.out.glob(f"sub-{label}/func/*_{ending}")
        return path

    def facts(self, ending, label="01"):
        return read_json(self.path(f"{ending}.json", label))

    def values(self, name, region, stat="effect", label="01"):
        """A map's values in the ``thalamus``, the ``target``, or ``elsewhere``: far from all."""
        image = nib.load(self.path(f"{name}_stat-{stat}_statmap.nii.gz", label))
        places, data = grid_points(image.shape, image.affine), image.get_fdata()
        if region == "elsewhere":
            planted = (*THALAMUS, *TARGET, *hippocampal_regions()["hippocampus"][::400])
            chosen = ~within(places, planted, 26)
        else:
            chosen = within(places, {"thalamus": THALAMUS, "target": TARGET}[region], 10)
        return data[chosen & (data != 0)]
