"""What nilearn could also do, beside nilearn: python -m benchmarks.libraries DATA_DIR"""

import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast, compute_fixed_effects
from nilearn.glm.first_level import compute_regressor, run_glm
from nilearn.maskers import NiftiLabelsMasker, NiftiMapsMasker
from nilearn.signal import clean
from scipy.stats import zscore

from benchmarks import resting
from benchmarks.common import row, table
from benchmarks.first_level import designed, invented
from sleepbold.fmri.atlas import SPACE, region_weights, template_at
from sleepbold.fmri.connectivity.seed_maps import run_connectivity
from sleepbold.fmri.first_level.design import VolumeTiming, volume_states
from sleepbold.fmri.first_level.fir import LAGS, lag_counts
from sleepbold.fmri.first_level.glm import Estimate, combine_runs, fit_glm
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds
from sleepbold.fmri.series import Series, seed_regions
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.simulate.untidy import bursts


def timed(work, calls=3):
    """Return the least processor time of some calls, in ms."""
    spent = []
    for _ in range(calls):
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return 1000 * min(spent)


def false_positives(bold, draws, step, swing, models=("ar1", "ar3")):
    """Return the share of regions at p < 0.05 for spindles invented in real resting BOLD.

    The spindles come after five minutes, from when BOLD swings ``swing`` times further.
    """
    rng, timing = np.random.default_rng(0), VolumeTiming(1200 // step, resting.TR * step, 0.0)
    stages, none, rows = volume_states(resting.NIGHT, timing), np.zeros(timing.count, bool), []
    for own in [*bold] * draws:
        events = invented(rng, 300, timing.count * timing.tr)
        motion = rng.normal(size=(timing.count, 6)).cumsum(axis=0)
        design, contrasts = designed(timing, events, motion, resting.NIGHT)
        percent = own[::step] * np.where(stages == "W", 1, swing)[:, None]
        fit = fit_glm(Series(100 + percent, resting.APART, {}), design, contrasts, none, stages)
        z = {"ours": combine_runs([fit["spindles"]])["z"].get_fdata()}
        for model in models:
            peer = run_glm(percent, design.to_numpy(), model, random_state=0)
            z[model] = compute_contrast(*peer, contrasts["spindles"][0]).z_score()
        rows.append({name: np.mean(np.abs(values) > 1.96) for name, values in z.items()})
    return pd.DataFrame(rows)


def waking_coupling(bold, draws, swing, censored):
    """Return Fisher z in five waking minutes of real BOLD that follows the seed only afterwards.

    The seed is another person's. Asleep, r is about 0.7 and BOLD swings ``swing`` times further.
    """
    rng, timing = np.random.default_rng(0), VolumeTiming(400, 3 * resting.TR, 0.0)
    awake, found = volume_states(resting.NIGHT, timing) == "W", defaultdict(list)
    band = {"t_r": timing.tr, "high_pass": 0.008, "low_pass": 0.1, "extrapolate": False}
    for person in np.tile(np.arange(len(bold)), draws):
        seed = bold[person - rng.integers(1, len(bold)), ::3, [rng.integers(94)]].T
        both = zscore(np.hstack([seed, bold[person, ::3]]))
        both[~awake, 1:] = (both[~awake, 1:] + both[~awake, :1]) / np.sqrt(2)
        both = 100 + both * np.where(awake, 1, swing)[:, None]
        signals = pd.DataFrame(rng.normal(size=(400, 8)).cumsum(axis=0), columns=MOTION + TISSUE)
        moved = bursts(awake, censored, rng)
        series = Series(both[:, 1:], resting.APART, {"hippocampus": both[:, 0]})
        settings = ConnectivitySettings(seeds=("hippocampus",))
        ours = run_connectivity(
            series, timing, resting.NIGHT, Confounds(signals, moved, 0), settings
        )
        found["ours"].append(ours[0].image.get_fdata().ravel())
        nuisance = np.hstack([signals, signals.diff().fillna(0)])
        for name, part in (("whole run", slice(None)), ("by stage", awake)):
            kept = np.flatnonzero(~moved[part])
            theirs = clean(both[part], confounds=nuisance[part], sample_mask=kept, **band)
            found[name].append(np.arctanh(np.corrcoef(theirs[awake[part][kept]].T)[0, 1:]))
    return {name: np.array(z) for name, z in found.items()}


def combined_null(runs, dof, side):
    """Return our maps and nilearn's of ``runs`` without an effect, each with ``dof`` degrees."""
    rng, grid = np.random.default_rng(0), Grid(np.ones((side,) * 3, bool), np.eye(4))
    effects = rng.normal(size=(runs, side**3))
    variances = rng.chisquare(dof, effects.shape) / dof
    ours = combine_runs(
        [
            Estimate(effect[None], variance[None, None], dof, grid)
            for effect, variance in zip(effects, variances, strict=True)
        ]
    )
    images = [[grid.image(values) for values in kind] for kind in (effects, variances)]
    theirs = compute_fixed_effects(*images, grid.image(1), True, [dof] * runs)
    return ours, dict(zip(("effect", "variance", "t", "z"), theirs, strict=True))


def nilearn_lags(onsets, timing):
    """Return the design of the response's time course, as nilearn's boxes of 2 s."""
    ones = np.ones(len(onsets))
    boxes = (np.array([onsets + lag - 1, 2 * ones, ones]) for lag in LAGS)
    return np.hstack([compute_regressor(box, None, timing.times)[0] for box in boxes])


def seed_times(volumes):
    """Return the ms for the seeds' means at 2 mm: ours, from weights, and from labels."""
    brain = template_at(2.0)
    data = np.asfortranarray(np.random.default_rng(0).random((*brain.shape, volumes), "f4"))
    bold, regions = nib.Nifti1Image(data, brain.affine), seed_regions(SPACE, {})
    weights = [region_weights(points, brain.shape, brain.affine) for points in regions.values()]
    ours = [(np.nonzero(weight), weight[weight > 0]) for weight in weights]
    # One masker would unmix the seeds, which overlap. Labels can hold only those that do not.
    maps = [NiftiMapsMasker(nib.Nifti1Image(w[..., None], brain.affine)) for w in weights]
    apart = [np.full(brain.shape, 4.0), weights[0], *weights[5:7], *weights[8:10], *weights[11:]]
    labels = NiftiLabelsMasker(nib.Nifti1Image(np.int16(np.argmax(apart, 0)), brain.affine)).fit()
    return (
        timed(lambda: [weight @ data[voxels] for voxels, weight in ours]),
        timed(lambda: [masker.fit_transform(bold) for masker in maps], 1),
        timed(lambda: labels.transform(bold)),
    )


def main(data):
    bold = resting.people(data)
    table("False positives at p < 0.05", "sleepbold", "nilearn AR(1)", "AR(3)")
    for step, swing in ((1, 1), (3, 1), (3, 2.5)):
        found = false_positives(bold, 20, step, swing)
        cells = (f"{found[name].mean():.1%} ± {found[name].sem():.1%}" for name in found)
        row(f"TR {resting.TR * step:.2f} s, swinging {swing:g} times as far asleep", *cells)
    table("Waking z, truly 0: mean, RMS", "sleepbold", "nilearn, whole run", "nilearn, by stage")
    for swing, censored in ((1, 0), (2.5, 0), (2.5, 0.15)):
        z = waking_coupling(bold, 6, swing, censored).values()
        cells = (f"{own.mean():.3f}, {np.sqrt(np.mean(own**2)):.3f}" for own in z)
        row(f"swinging {swing:g} times as far asleep, {censored:.0%} of waking censored", *cells)
    table("Four runs combined, at p < 0.001", "sleepbold", "nilearn")
    for dof in (20, 60):
        maps = combined_null(4, dof, 100)
        shares = (np.mean(np.abs(own["z"].get_fdata()) > 3.2905) for own in maps)
        row(f"{dof} degrees of freedom each", *(f"{share:.3%}" for share in shares))
    table("Processor time, ms", "sleepbold", "nilearn")
    ours, by_weights, by_labels = seed_times(32)
    row("13 seeds in 32 volumes", f"{ours:.1f}", f"{by_weights:.0f}; from labels {by_labels:.0f}")
    timing, onsets = VolumeTiming(450, 2.0, 1.0), np.random.default_rng(0).uniform(0, 880, 60)
    times = (timed(lambda own=own: own(onsets, timing)) for own in (lag_counts, nilearn_lags))
    row("The design of 13 lags", *(f"{ms:.1f}" for ms in times))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
