"""How well the maps of one contrast agree when the detector changes."""

from collections.abc import Mapping
from itertools import combinations

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.fmri.atlas import deep_region, region_weights
from sleepbold.fmri.images import stack_maps
from sleepbold.stats.peaks import UNCORRECTED_Z


def compare_maps(maps: Mapping[str, nib.Nifti1Image], space: str) -> pd.DataFrame:
    """Return for each pair of z maps their correlation and the Dice overlap of p < 0.001.

    The thalamus's mean z in each is added. Detectors that find the same events also share their
    noise, so maps can agree where nothing responds.
    """
    values, grid = stack_maps(list(maps.values()))
    thalamus = region_weights(deep_region("Thalamus", space), grid.mask.shape, grid.affine)[
        grid.mask
    ]
    means = values @ thalamus / (thalamus.sum() or np.nan)
    above, names, rows = np.sign(values) * (np.abs(values) > UNCORRECTED_Z), list(maps), []
    for a, b in combinations(range(len(maps)), 2):
        dice = 2 * np.sum(above[a] * above[b] > 0) / (np.abs(above[[a, b]]).sum() or np.nan)
        rows.append((names[a], names[b], np.corrcoef(values[[a, b]])[0, 1], dice, *means[[a, b]]))
    columns = ["first", "second", "map_r", "dice", "thalamus_z_first", "thalamus_z_second"]
    return pd.DataFrame(rows, columns=columns).round(3)
