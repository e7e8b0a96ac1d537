"""Where the group level departs from nilearn, and why: python -m benchmarks.group_nilearn

All data are simulated. Maps are corrected by their largest statistic, at 0.05.
"""

import time

import numpy as np
from nilearn.mass_univariate import permuted_ols
from nilearn.reporting import get_clusters_table
from scipy.spatial.distance import pdist

from benchmarks.common import row, table
from benchmarks.group_errors import PEOPLE, noise
from benchmarks.group_speed import brain_maps
from sleepbold.fmri.atlas import FSL_SPACE
from sleepbold.stats.group import corrected_p
from sleepbold.stats.models import LinearModel
from sleepbold.stats.peaks import UNCORRECTED_Z, uncorrected_clusters
from sleepbold.stats.settings import GroupSettings

SIDE, ONES = 8, np.ones(PEOPLE)
SETTINGS = GroupSettings(correction="voxel", permutations=200)


def noisy_group(rng):
    ill = np.arange(PEOPLE) < 5
    return noise(rng, SIDE) * (1 + 2 * ill[:, None]), np.c_[ill, ONES], None


def noisy_end(rng):
    x = rng.lognormal(0, 0.6, PEOPLE)
    return noise(rng, SIDE) * x[:, None], np.c_[x, ONES], None


def unequal_precision(rng):
    variances = np.geomspace(0.3, 3, PEOPLE)[:, None] * np.ones(SIDE**3)
    maps = noise(rng, SIDE) * np.sqrt(variances + 0.1)
    maps[:, :64] += 0.8
    return maps, ONES[:, None], variances


def short_fields(rng):
    maps = noise(rng, SIDE)
    maps[:, :64] += 1.2
    maps[:4, :64] = np.nan
    return maps, ONES[:, None], None


def anything_found(make, groups):
    """nilearn gets zeros where a person has no value; with its own mask it would find nothing."""
    found = np.zeros(2)
    for seed in range(groups):
        maps, design, variances = make(np.random.default_rng(seed))
        model = LinearModel(maps, design, variances)
        ours = corrected_p(model, np.ones((SIDE,) * 3, bool), SETTINGS, seed).maps["logp"]
        peer = permuted_ols(design[:, :1], np.nan_to_num(maps), n_perm=199, random_state=seed)
        found += [x.max() > -np.log10(0.05) + 1e-9 for x in (ours, peer["logp_max_t"])]
    return found / groups


def maxima():
    maps, grid = brain_maps()
    image = grid.image(maps[0] + 1.6)
    uncorrected_clusters(image, FSL_SPACE)  # reads the atlas
    start = time.process_time()
    ours = uncorrected_clusters(image, FSL_SPACE)
    between = time.process_time()
    peer = get_clusters_table(image, UNCORRECTED_Z, 32)
    seconds = between - start, time.process_time() - between
    peer = peer.rename(columns=str.lower).assign(
        cluster=peer["Cluster ID"].astype(str).str.rstrip("abc")
    )
    table("Cluster table", "Clusters", "Maxima", "Most in a cluster", "Pairs within 8 mm", "s")
    for name, listed, spent in zip(("sleepbold", "nilearn"), (ours, peer), seconds, strict=True):
        clusters = listed.groupby("cluster")
        near = sum(np.sum(pdist(own[["x", "y", "z"]]) <= 8) for _, own in clusters)
        row(name, len(clusters), len(listed), clusters.size().max(), near, f"{spent:.1f}")


def main(groups=300):
    table(f"Of {groups} groups of {PEOPLE}, those with a finding", "sleepbold", "nilearn")
    for name, make in (
        ("No effect; a group of 5 has 3 times the noise", noisy_group),
        ("No effect; noise grows with the covariate", noisy_end),
        ("An effect; first-level variances differ tenfold", unequal_precision),
        ("An effect, where 4 people have no data", short_fields),
    ):
        row(name, *(f"{share:.1%}" for share in anything_found(make, groups)))
    maxima()


if __name__ == "__main__":
    main()
