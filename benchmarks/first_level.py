"""The first level against truth: python -m benchmarks.first_level DATA_DIR

The real BOLD is that of Haxby et al. (2001). The rest is simulated here, not by sleepbold.
"""

import sys
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.first_level import FirstLevelModel
from nilearn.image import smooth_img
from scipy import signal, stats

from benchmarks.common import row, table
from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, make_events
from sleepbold.fmri.first_level import fir, ppi
from sleepbold.fmri.first_level.conditions import make_contrasts
from sleepbold.fmri.first_level.design import VolumeTiming, make_design
from sleepbold.fmri.first_level.glm import combine_runs, fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import GLMSettings
from sleepbold.sleep.stages import make_hypnogram

SETTINGS = GLMSettings(nuisance=("stage", "motion"))
HAXBY = VolumeTiming(121, 2.5, 0.0)


def invented(rng, start, stop, per_minute=5):
    """Spindles at random times."""
    onsets = rng.choice(
        np.arange(start, stop - 5, 2.1), round(per_minute * (stop - start) / 60), False
    )
    kinds = rng.choice([FAST_SPINDLE, SLOW_SPINDLE], len(onsets), p=[0.6, 0.4])
    return make_events(
        onsets + rng.uniform(0, 0.5, len(onsets)), rng.uniform(0.5, 1.5, len(onsets)), kinds
    )


def designed(timing, events, motion, hypnogram=None):
    """A run's design and contrasts, with no volume censored and no EEG."""
    signals = pd.DataFrame(motion, columns=MOTION).assign(**dict.fromkeys(TISSUE, 0.0))
    confounds = Confounds(signals, np.zeros(timing.count, bool), np.zeros(timing.count))
    body = pd.DataFrame({"bad_eeg": np.zeros(timing.count)})
    hypnogram = make_hypnogram([0], [1e5], ["N2"]) if hypnogram is None else hypnogram
    design = make_design(timing, events, hypnogram, body, confounds, SETTINGS)
    return design, make_contrasts(design, events, SETTINGS).weights


def fitted(series, design, contrasts):
    return fit_glm(series, design, contrasts, np.zeros(len(design), bool))


def haxby(data, name="bold_1slice", fwhm=None):
    """Yield each run's series, image, motion and blocks."""
    folders = sorted((data / "haxby/sub001/BOLD").iterdir())
    images = [nib.load(folder / f"{name}.nii.gz") for folder in folders]
    least = np.min([image.get_fdata().min(axis=-1) for image in images], axis=0)
    grid = Grid(least > 0.3 * least.max(), images[0].affine)
    for folder, image in zip(folders, images, strict=True):
        image = smooth_img(image, fwhm)
        series = Series(image.get_fdata()[grid.mask].T.astype("f4"), grid, {})
        yield (
            series,
            image,
            np.loadtxt(folder / "bold_moest.txt"),
            pd.read_csv(folder / "bold_events.tsv", sep="\t"),
        )


def false_positives(runs, repeats, combinations):
    """The share of voxels at p < 0.05 for invented spindles: t and F, by run and combined.

    Voxels share their noise, so one draw tells little. Each run gets ``repeats``, and these are
    combined at random.
    """
    rng, mask = np.random.default_rng(0), runs[0][0].grid.mask

    def estimate(series, motion):
        design, contrasts = designed(HAXBY, invented(rng, 0, 300), motion)
        return fitted(series, design, {"spindles": contrasts["spindles"]})["spindles"]

    def shares(some):
        z, f = (combine.get_fdata()[mask] for combine in map(combine_runs(some).get, ("z", "Fz")))
        return np.mean(np.abs(z) > 1.96), np.mean(f > 1.645)

    drawn = [[estimate(series, motion) for _ in range(repeats)] for series, _, motion, _ in runs]
    single = np.mean([shares([one]) for own in drawn for one in own], axis=0)
    combined = [shares([own[rng.integers(repeats)] for own in drawn]) for _ in range(combinations)]
    return [*single, *np.mean(combined, axis=0)]


def agreement(runs):
    """Our z for the true stimuli against plain nilearn's: their correlation and their ratio."""
    ours, blocks = [], [own.assign(trial_type=FAST_SPINDLE) for *_, own in runs]
    for (series, _, motion, _), events in zip(runs, blocks, strict=True):
        ours.append(fitted(series, *designed(HAXBY, events, motion))["fast"])
    mask = series.grid.mask
    peer = FirstLevelModel(
        t_r=2.5, hrf_model="spm", high_pass=1 / 128, mask_img=series.grid.image(1)
    )
    peer.fit(
        [run[1] for run in runs], blocks, [pd.DataFrame(run[2], columns=MOTION) for run in runs]
    )
    theirs = peer.compute_contrast([FAST_SPINDLE] * len(runs)).get_fdata()[mask]
    z = combine_runs(ours)["z"].get_fdata()[mask]
    return float(np.corrcoef(z, theirs)[0, 1]), float(z @ theirs / (theirs @ theirs))


TIMING, STEP = VolumeTiming(450, 2.0, 1.0), 0.1
NIGHT = make_hypnogram([0, 240], [240, 660], ["W", "N2"])


def respond(neural):
    """The SPM response, in closed form, to activity sampled every `STEP`."""
    lags = np.arange(STEP / 2, 32, STEP)
    hrf = (stats.gamma.pdf(lags, 6) - stats.gamma.pdf(lags, 16) / 6) * 1.2 * STEP
    return signal.fftconvolve(neural, hrf[:, None], axes=0)[
        np.rint(TIMING.times / STEP).astype(int) - 1
    ]


def simulated(seed, interaction=0.0, voxels=64):
    """A run in which seed and voxels both respond to spindles, and are coupled most in N2.

    Returns the estimates of the response (planted: 2) and of the PPI, and the response's course.
    """
    rng = np.random.default_rng(seed)
    events, times = invented(rng, 240, 900), np.arange(0, 900, STEP)[:, None]
    active = np.any(
        (times >= events["onset"].to_numpy())
        & (times < (events["onset"] + events["duration"]).to_numpy()),
        axis=1,
    )[:, None]
    source = signal.lfilter([1], [1, -0.8], rng.normal(0, 1.5, times.shape), axis=0)
    coupling = np.where(times > 240, 0.8, 0.1) + interaction * active
    target = respond(2.0 * active + coupling * source)
    noise = signal.lfilter([1], [1, -0.3], rng.normal(0, 0.5, (TIMING.count, voxels)), axis=0)
    course = 100 + respond(2.0 * active + source)[:, 0] + rng.normal(0, 0.1, TIMING.count)
    grid = Grid(np.ones((voxels, 1, 1), bool), np.diag([20.0, 20, 20, 1]))
    series = Series((100 + target + noise).astype("f4"), grid, {})
    design, contrasts = designed(
        TIMING, events, rng.normal(size=(TIMING.count, 6)).cumsum(axis=0), NIGHT
    )
    main = combine_runs([fitted(series, design, contrasts)["spindles"]])
    full = ppi.ppi_design(course, design, events, NIGHT, TIMING)
    mix = {"spindles": dict(zip(design, contrasts["spindles"][0], strict=True))}
    mix["spindles"] = {name: weight for name, weight in mix["spindles"].items() if weight}
    change = combine_runs([fitted(series, full, ppi.ppi_contrasts(full, mix))["spindles"]])
    nuisance = design.loc[:, ~design.columns.str.startswith("spindle")]
    lags = fir.fit_responses(
        {"all": series.data.mean(axis=1)}, events["onset"].to_numpy(), nuisance, TIMING
    )
    return (
        main["effect"].get_fdata().ravel(),
        change["effect"].get_fdata().ravel(),
        change["z"].get_fdata().ravel(),
        lags,
    )


def main(data):
    table(
        "Invented spindles, voxels at p < 0.05",
        "t, one run",
        "F, one run",
        "t, 12 runs",
        "F, 12 runs",
    )
    for words, *options in (
        ("One slice", "bold_1slice", None),
        ("One slice, smoothed 6 mm", "bold_1slice", 6),
        ("Whole brain at 25 mm", "bold_25mm", None),
    ):
        row(
            words,
            *(f"{share:.1%}" for share in false_positives(list(haxby(data, *options)), 20, 300)),
        )
    print(
        "\nTrue stimuli against plain nilearn: r {:.3f}, ratio of z {:.2f}".format(
            *agreement(list(haxby(data)))
        )
    )
    table(
        "100 simulated runs",
        "Response (planted: 2)",
        "PPI effect",
        "PPI: voxels at p < 0.05",
        "PPI: group t",
    )
    for words, size in (("Main effects only", 0.0), ("Interaction of 1", 1.0)):
        effect, change, z, _ = zip(*(simulated(seed, size) for seed in range(100)), strict=True)
        means = [np.mean(values, axis=1) for values in (effect, change)]
        row(
            words,
            *(f"{m.mean():.2f} ± {stats.sem(m):.2f}" for m in means),
            f"{np.mean(np.abs(z) > 1.96):.1%}",
            f"{stats.ttest_1samp(means[1], 0)[0]:.1f}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
