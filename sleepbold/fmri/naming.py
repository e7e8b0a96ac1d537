"""Naming a place by the labels around it: sphere inflation (Jain 2021)."""

import re
from collections import Counter
from collections.abc import Mapping

import nibabel as nib
import numpy as np
import pandas as pd

from sleepbold.fmri.registration import grid_points
from sleepbold.types import Array

NEAREST = ("nearest", "second", "third")
_NOT_GREY = re.compile(
    r"white|\bwm\b|ventric|\bvent\b|csf|choroid|unknown|background|hypointens|vessel|chiasm|"
    r"callosum|^cc\b|unsegmented",
    re.IGNORECASE,
)


def is_grey(name: str) -> bool:
    """Tell by its name whether a region is grey matter."""
    return not _NOT_GREY.search(name.replace("_", " "))


def locate(
    points: Array,
    labels: nib.Nifti1Image,
    names: Mapping[int, str],
    *,
    step: float = 1.0,
    limit: float = 10.0,
) -> pd.DataFrame:
    """Name the region at each point, and the three nearest ones of grey matter.

    Parameters
    ----------
    points
        Shape (n, 3), in mm in the space of ``labels``.
    labels, names
        An image of whole numbers with 0 for the background, and the name of each number.
    step, limit
        A sphere grows by ``step`` mm up to ``limit``. Regions rank by the radius that first
        meets them, then by their voxels within it.

    Returns
    -------
    pandas.DataFrame
        ``exact``, and for each of `NEAREST` the region and that radius (as ``nearest_mm``).
    """
    data, inverse = np.asarray(labels.dataobj), np.linalg.inv(labels.affine)
    reach = np.ceil(limit / nib.affines.voxel_sizes(labels.affine)).astype(int) + 1
    offsets = grid_points(tuple(2 * reach + 1), nib.affines.from_matvec(np.eye(3), -reach))
    rows = []
    for point in np.reshape(points, (-1, 3)):
        row: dict[str, str | float] = {}
        rows.append(row)
        if not np.isfinite(point).all():
            continue
        centre = np.rint(nib.affines.apply_affine(inverse, point))
        voxels = (centre + offsets.reshape(-1, 3)).astype(int)
        voxels = voxels[((voxels >= 0) & (voxels < data.shape)).all(axis=1)]
        found = np.rint(data[tuple(voxels.T)]).astype(int)
        distance = np.linalg.norm(nib.affines.apply_affine(labels.affine, voxels) - point, axis=1)
        distance[(voxels == centre).all(axis=1)] = 0
        radius = np.ceil(distance / step - 1e-9) * step
        met: list[str] = []
        for size in np.unique(radius[(radius <= limit) & (found != 0)]):
            for label, _ in Counter(found[(radius <= size) & (found != 0)].tolist()).most_common():
                name = names.get(label, f"label {label}")
                if size == 0:
                    row["exact"] = name
                if is_grey(name) and name not in met and len(met) < len(NEAREST):
                    row[NEAREST[len(met)]], row[f"{NEAREST[len(met)]}_mm"] = name, abs(float(size))
                    met.append(name)
    return pd.DataFrame(rows, columns=["exact", *(n + end for n in NEAREST for end in ("", "_mm"))])
