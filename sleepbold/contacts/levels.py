"""The values that air, soft tissue and bone have in a CT, whatever its units."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.signals import robust_sd

_STEP = 2.0  # mm between the voxels that are looked at
_MIDDLE = 40.0  # mm around the skull's centre, which are mostly brain


@dataclass(frozen=True)
class Levels:
    """In the CT's stored values."""

    air: float
    soft: float
    bone: float
    """Of dense bone."""
    noise: float
    """The SD within the brain."""


def find_levels(ct: nib.Nifti1Image) -> Levels:
    """Read the levels off a CT of the head. Its values may be offset, scaled or clipped."""
    sizes = nib.affines.voxel_sizes(ct.affine)
    steps = np.rint(_STEP / sizes).clip(1).astype(int)
    data = np.asarray(ct.dataobj)[tuple(slice(None, None, step) for step in steps)]
    bone = float(np.quantile(data, 0.99))
    bright = np.argwhere(data >= bone)
    offsets = [
        (index - centre) * size
        for index, centre, size in zip(
            np.indices(data.shape, sparse=True), bright.mean(axis=0), sizes * steps, strict=True
        )
    ]
    middle = offsets[0] ** 2 + offsets[1] ** 2 + offsets[2] ** 2 < _MIDDLE**2
    if middle.any():
        soft, noise = float(np.median(data[middle])), float(robust_sd(data[middle]))
        smooth = ndimage.uniform_filter(data, 3)
        dark = smooth[smooth < soft - 3 * robust_sd(smooth[middle]) - 1e-3 * (bone - soft)]
        # Not their median: scanners fill the corners with a value far below that of air.
        air = float(np.quantile(dark, 0.6)) if len(dark) else soft
        # Bone stands out from the brain some 50 times further than its noise does; in an MRI,
        # nothing stands out by 10.
        if air < soft and bone - soft > max(10 * noise, 0.25 * (soft - air)):
            return Levels(air, soft, bone, noise)
    raise BadDataError(
        "the CT shows no skull with soft tissue within and air around. Give the CT first and the "
        "T1w second, and a CT of the whole head that is not windowed to the brain."
    )
