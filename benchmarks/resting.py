"""Invented spindles and stages in real multiband BOLD: python -m benchmarks.resting DATA_DIR

The BOLD is that of seven resting people of the Human Connectome Project, in 94 regions.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm import ARModel
from nilearn.signal import clean
from scipy import stats

from benchmarks.common import row, table
from benchmarks.first_level import designed, invented
from sleepbold.fmri.connectivity.seed_maps import run_connectivity
from sleepbold.fmri.first_level.design import VolumeTiming, volume_states
from sleepbold.fmri.first_level.glm import combine_runs, fit_glm
from sleepbold.fmri.first_level.noise import autocorrelation
from sleepbold.fmri.images import Grid
from sleepbold.fmri.nuisance.confounds import MOTION, TISSUE, Confounds
from sleepbold.fmri.series import Series
from sleepbold.fmri.settings import ConnectivitySettings
from sleepbold.simulate.untidy import bursts
from sleepbold.sleep.stages import make_hypnogram

TR = 0.72
APART = Grid(np.ones((94, 1, 1), bool), np.diag([50.0, 50, 50, 1]))
NIGHT = make_hypnogram([0, 300], [300, 600], ["W", "N2"])


def people(data):
    """Per cent about each region's mean, shape (people, volumes, regions)."""
    bold = np.load(data / "resting/hcp.npz")["bold"].astype(float)
    return 100 * (bold / bold.mean(axis=1, keepdims=True) - 1)


def ar1_share(percent, design, weights):
    """The share of regions at p < 0.05 under AR(1), its coefficient freed of bias."""
    matrix, t = design.to_numpy(), []
    rho = autocorrelation(percent, matrix, APART).round(2)
    for value in np.unique(rho):
        t += list(ARModel(matrix, value).fit(percent[:, rho == value]).Tcontrast(weights).t.flat)
    return np.mean(np.abs(t) > stats.t.isf(0.025, len(matrix) - matrix.shape[1]))


def invented_spindles(bold, draws, step=1, thermal=0.0, swing=1.0, volumes=1200, peer=False):
    """Return a row per draw and person: shares at p < 0.05 and 0.001, and a planted 1% read back.

    Every ``step``-th volume is taken. ``thermal`` noise is in units of each region's spread; with
    a ``swing``, the first five minutes are waking, and BOLD swings that much further after them.
    """
    rng, timing = np.random.default_rng(0), VolumeTiming(volumes // step, TR * step, 0.0)
    night = NIGHT if swing != 1 else make_hypnogram([0], [900], ["N2"])
    stages, none, rows = volume_states(night, timing), np.zeros(timing.count, bool), []
    for person in np.tile(np.arange(len(bold)), draws):
        events = invented(rng, night["onset"].iloc[-1], timing.count * timing.tr)
        motion = rng.normal(size=(timing.count, 6)).cumsum(axis=0)
        design, contrasts = designed(timing, events, motion, night)
        own = bold[person, :volumes:step][: timing.count]
        noise = thermal * own.std(axis=0) * rng.normal(size=own.shape)
        percent = own * np.where(stages == "W", 1, swing)[:, None] + noise
        planted = design.filter(regex="^spindle_(fast|slow)$").sum(axis=1).to_numpy()[:, None]
        null, found = (
            fit_glm(Series(100 + x, APART, {}), design, {"": contrasts["spindles"]}, none, stages)
            for x in (percent, percent + planted)
        )
        maps = {name: image.get_fdata() for name, image in combine_runs([null[""]]).items()}
        rows.append(
            {
                "t": np.mean(np.abs(maps["z"]) > 1.96),
                "strict": np.mean(np.abs(maps["z"]) > 3.29),
                "F": np.mean(maps["Fz"] > 1.645),
                "planted": found[""].effects[0].mean(),
                "AR(1)": ar1_share(percent, design, contrasts["spindles"][0]) if peer else np.nan,
            }
        )
    return pd.DataFrame(rows)


def restless_waking(bold, draws, censored):
    """Return the spread of z in five waking minutes, with a seed from another person.

    Also what its degrees of freedom predict, nilearn's spread, and z for a seed's own person.
    """
    rng, timing, rows = np.random.default_rng(0), VolumeTiming(1200, TR, 0.0), []
    awake = volume_states(NIGHT, timing) == "W"
    for person in np.tile(np.arange(len(bold)), draws):
        region, other = rng.integers(94), (person + rng.integers(1, len(bold))) % len(bold)
        seeds = {"hippocampus": 100 + bold[other, :, region], "own": 100 + bold[person, :, region]}
        signals = pd.DataFrame(rng.normal(size=(1200, 8)).cumsum(axis=0), columns=MOTION + TISSUE)
        moved = bursts(awake, censored, np.random.default_rng(len(rows)))
        settings = ConnectivitySettings(seeds=("hippocampus",), masks={"own": Path()})
        series, confounds = Series(100 + bold[person], APART, seeds), Confounds(signals, moved, 0)
        null, own = run_connectivity(series, timing, NIGHT, confounds, settings)[:2]
        theirs = clean(
            np.column_stack([seeds["hippocampus"], bold[person]]),
            confounds=np.hstack([signals, signals.diff().fillna(0)]),
            sample_mask=np.flatnonzero(~moved),
            t_r=TR,
            low_pass=0.1,
            high_pass=0.008,
            extrapolate=False,
        )
        theirs = theirs[awake[~moved]]
        rows.append(
            (
                np.mean(null.image.get_fdata() ** 2),
                1 / null.dof,
                np.mean(np.arctanh(np.corrcoef(theirs.T)[0, 1:]) ** 2),
                np.median(own.image.get_fdata()),
            )
        )
    *variances, z = np.mean(rows, axis=0)
    return *np.sqrt(variances), z


def main(data):
    bold = people(data)
    table("Invented spindles", "t, p < 0.05", "t, p < 0.001", "F, p < 0.05", "AR(1)", "Planted 1%")
    for words, options in (
        ("TR 0.72 s", {}),
        ("TR 0.72 s, thermal noise", {"thermal": 1}),
        ("TR 0.72 s, 5 minutes", {"volumes": 420}),
        ("TR 1.44 s", {"step": 2}),
        ("TR 2.16 s", {"step": 3}),
        ("TR 2.88 s, thermal noise", {"step": 4, "thermal": 1}),
        ("TR 2.16 s, swinging 2.5 times further asleep", {"step": 3, "swing": 2.5}),
    ):
        found = invented_spindles(bold, 30, **options)
        mean, peer = found.mean(), invented_spindles(bold, 6, peer=True, **options)["AR(1)"]
        row(
            words,
            f"{mean['t']:.1%} ± {found['t'].sem():.1%}",
            f"{mean['strict']:.2%}",
            f"{mean['F']:.1%}",
            f"{peer.mean():.0%}",
            f"{mean['planted']:.2f}",
        )
    table("Waking censored", "SD of chance z", "Predicted", "nilearn's SD", "Own seed's median z")
    for share in (0.0, 0.15):
        row(f"{share:.0%}", *restless_waking(bold, 12, share))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]))
