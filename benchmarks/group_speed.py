"""Permutation tests beside nilearn's: python -m benchmarks.group_speed

30 simulated people in the brain at 2 mm, in processor seconds on one thread. nilearn is timed at
two small numbers of permutations, and the line through them is followed to 2,000.
"""

import time
import warnings

import numpy as np
import pandas as pd
from nilearn.datasets import load_mni152_brain_mask
from nilearn.glm.second_level import non_parametric_inference
from scipy import ndimage
from threadpoolctl import threadpool_limits

from benchmarks.common import row, table
from sleepbold.fmri.images import Grid
from sleepbold.stats.group import permutation_test
from sleepbold.stats.models import LinearModel
from sleepbold.stats.settings import GroupSettings

PEOPLE, PERMUTATIONS = 30, 2000
ONES = np.ones((PEOPLE, 1))
PEER = {"cluster": ({"threshold": 0.001}, (10, 110)), "tfce": ({"tfce": True}, (1, 6))}


def brain_maps():
    """Noise of 6 mm FWHM."""
    brain, rng = load_mni152_brain_mask(2), np.random.default_rng(0)
    grid = Grid(brain.get_fdata() > 0, brain.affine)
    volumes = (ndimage.gaussian_filter(rng.normal(size=brain.shape), 1.3) for _ in range(PEOPLE))
    maps = np.array([volume[grid.mask] for volume in volumes])
    return maps / maps.std(), grid


def ours(maps, mask, correction, design, variances):
    start = time.process_time()
    settings = GroupSettings(correction=correction, permutations=PERMUTATIONS)
    permutation_test(LinearModel(maps, design, variances), mask, settings)
    return time.process_time() - start


def nilearn(maps, grid, correction):
    (options, counts), seconds = PEER[correction], []
    images, design = [grid.image(own) for own in maps], pd.DataFrame({"mean": ONES[:, 0]})
    for count in counts:
        start = time.process_time()
        non_parametric_inference(
            images,
            design_matrix=design,
            mask=grid.image(1),
            n_perm=count,
            two_sided_test=True,
            random_state=0,
            **options,
        )
        seconds.append(time.process_time() - start)
    return np.polyval(np.polyfit(counts, seconds, 1), PERMUTATIONS)


def main():
    warnings.filterwarnings("ignore", "Data array used|The specified number of permutations")
    maps, grid = brain_maps()
    variances = np.geomspace(0.1, 1, PEOPLE)[:, None] * np.ones_like(maps)
    groups = np.c_[np.arange(PEOPLE) < 12, ONES]
    print(f"{PERMUTATIONS} permutations of {PEOPLE} people, {maps.shape[1]} voxels")
    table("Correction", "Test", "sleepbold, s", "nilearn's unweighted mean, s", "Ratio")
    for correction in PEER:
        ours(maps[:, :8], np.ones((2, 2, 2), bool), correction, groups, None)  # compiles
        peer = nilearn(maps, grid, correction)
        for name, *model in (
            ("Mean", ONES, None),
            ("Weighted mean", ONES, variances),
            ("Two groups, weighted", groups, variances),
        ):
            own = ours(maps, grid.mask, correction, *model)
            row(correction, name, f"{own:.1f}", f"{peer:.0f}", f"{peer / own:.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
