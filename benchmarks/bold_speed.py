"""BOLD's speed and memory, beside nilearn: python -m benchmarks.bold_speed [--large]"""

import sys
import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.common import measure, row, table, tool
from sleepbold.fmri.atlas import fill_cache, hippocampal_regions, region_weights, template_at
from sleepbold.fmri.first_level.design import VolumeTiming, volume_states
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.preprocess.volumes import write_volumes
from sleepbold.sleep.stages import make_hypnogram, stage_at

SEEDS = ("hippocampus", "CA", "DG", "SUB")


def model(folder):
    from benchmarks.first_level import designed, invented

    image, mask = (
        nib.load(folder / "bold.nii.gz", keep_file_open=True),
        nib.load(folder / "mask.nii"),
    )
    rng, timing = np.random.default_rng(0), VolumeTiming(image.shape[3], 2.0, 1.0)
    third = 2.0 * timing.count / 3
    hypnogram = make_hypnogram(third * np.arange(3), [third] * 3, ["W", "N2", "N3"])
    signals = rng.normal(size=(timing.count, 8)).cumsum(axis=0)
    design, contrasts = designed(timing, invented(rng, third, 3 * third), signals[:, :6], hypnogram)
    return image, mask, timing, hypnogram, signals, design, contrasts


def ours(folder):
    from sleepbold.fmri.connectivity.seed_maps import run_connectivity
    from sleepbold.fmri.first_level.glm import combine_runs, fit_glm
    from sleepbold.fmri.series import extract_series
    from sleepbold.fmri.settings import ConnectivitySettings

    image, mask, timing, hypnogram, signals, design, contrasts = model(folder)
    series, none = extract_series(image, mask, 6), np.zeros(timing.count, bool)
    stages = volume_states(hypnogram, timing)
    for estimate in fit_glm(series, design, contrasts, none, stages).values():
        combine_runs([estimate])
    run_connectivity(
        series,
        timing,
        hypnogram,
        Confounds(pd.DataFrame(signals), none, none),
        ConnectivitySettings(),
    )


def nilearn(folder):
    """The same maps, reading and smoothing once."""
    from nilearn.glm.first_level import FirstLevelModel
    from nilearn.image import smooth_img
    from nilearn.maskers import NiftiMasker
    from nilearn.signal import clean

    image, mask, timing, hypnogram, signals, design, contrasts = model(folder)
    image = nib.Nifti1Image(image.get_fdata(dtype="f4"), image.affine)
    weights = [
        region_weights(hippocampal_regions()[name], mask.shape, mask.affine) for name in SEEDS
    ]
    seeds = np.column_stack([w[w > 0] @ image.dataobj[w > 0] for w in weights])
    image = smooth_img(image, 6)
    glm = FirstLevelModel(mask_img=mask).fit(image, design_matrices=design)
    for rows in contrasts.values():
        glm.compute_contrast(rows[0], output_type="all")
        glm.compute_contrast(rows, stat_type="F")
    options = {
        "confounds": np.hstack([signals, np.gradient(signals, axis=0)]),
        "t_r": 2.0,
        "low_pass": 0.1,
        "high_pass": 0.008,
    }
    masker = NiftiMasker(mask).fit()
    voxels, seeds = clean(masker.transform(image), **options), clean(seeds, **options)
    for stage in ("W", "N2", "N3"):
        own = stage_at(hypnogram, timing.times - 5) == stage
        a, b = ((x[own] - x[own].mean(axis=0)) / x[own].std(axis=0) for x in (seeds, voxels))
        masker.inverse_transform(np.arctanh(a.T @ b / own.sum()))


def write(folder, volumes, voxel):
    brain, rng = template_at(voxel), np.random.default_rng(0)
    inside = np.asarray(brain.dataobj) > 0.15
    nib.Nifti1Image(inside.astype("u1"), brain.affine).to_filename(folder / "mask.nii")
    series = (
        inside * (1000 + 10 * rng.standard_normal(inside.shape, "f4")) for _ in range(volumes)
    )
    write_volumes(folder / "bold.nii.gz", series, (*inside.shape, volumes), brain.affine, 2.0, 1.0)


def main(large):
    fill_cache()
    table("All first-level and connectivity maps", "sleepbold", "nilearn", "nilearn / sleepbold")
    for volumes, voxel in [(450, 2.0), *[(1500, 2.0)] * large]:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), volumes, voxel)
            names = ["ours", *["nilearn"] * (volumes < 1000)]
            costs = [
                measure(sys.executable, "-m", "benchmarks.bold_speed", name, folder)
                for name in names
            ]
        cells = [f"{seconds:.0f} s, {memory:.1f} GB" for seconds, memory in costs]
        ratio = (
            ["{:.1f}×, {:.1f}×".format(*np.divide(costs[1], costs[0]))]
            if len(costs) > 1
            else ["not run", ""]
        )
        row(f"{volumes} volumes at {voxel:g} mm", *cells, *ratio)
    with tempfile.TemporaryDirectory() as folder:
        measure(
            tool("sleepbold-tools"),
            "simulate",
            folder,
            "--raw",
            "--participants",
            "1",
            "--minutes",
            "15",
            "--voxel",
            "3",
        )
        seconds, _ = measure(
            tool("sleepbold"), f"{folder}/bids", f"{folder}/out", "participant", "--nprocs", "2"
        )
    print(
        "\nThe participant level on a raw run of 15 minutes at 3 mm, with its T1w and EEG: "
        f"{seconds:.0f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if len(sys.argv) == 3:
        {"ours": ours, "nilearn": nilearn}[sys.argv[1]](Path(sys.argv[2]))
    else:
        main("--large" in sys.argv)
