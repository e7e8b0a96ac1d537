"""Making the maps of the hippocampal subregions comparable.

A small seed is noisier than a large one, and so correlates less with everything; and each seed
correlates with the voxels that share its noise. Either would pass for a difference of coupling.
"""

from collections.abc import Sequence

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.types import Array

SIDES = ("Left", "Right")
_NOISE_WIDTH = 3.0  # mm, the standard deviation of the noise's own smoothness: 7 mm FWHM
_SHARED_NOISE = 0.02  # a correlation that a few dozen people cannot tell from none
_PRIOR_DEGREES = 20.0  # of the belief that a seed's share of the signal is alike in all stages
_LEAST_AGREEMENT = 0.1  # the correlation of left and right
_MOST_CHANGE = 4.0  # of a seed's variance


def shares_noise(seeds: Sequence[Array], affine: Array, smoothing: float) -> Array:
    """Mark the voxels whose noise, smoothed by ``smoothing`` mm FWHM, follows that of any seed.

    Each of ``seeds`` is a volume of weights.
    """
    sizes, added = nib.affines.voxel_sizes(affine), (smoothing / np.sqrt(8 * np.log(2))) ** 2

    def blurred(volume: Array, variance: float) -> Array:
        return ndimage.gaussian_filter(volume, np.sqrt(2 * _NOISE_WIDTH**2 + variance) / sizes)

    point = np.pad(np.ones((1, 1, 1)), 20)
    of_a_voxel = blurred(point, 2 * added).max()
    correlations = [
        blurred(seed, added) / np.sqrt(np.sum(seed * blurred(seed, 0)) * of_a_voxel)
        for seed in seeds
    ]
    return np.max(correlations, axis=0) > _SHARED_NOISE


def levelled_variance(part: Array, whole: Array, degrees: Array) -> Array | None:
    """Return the variance that a subregion would have if it were as reliable as the hippocampus.

    ``part`` and ``whole`` hold the covariance of left and right in each stage, shape (stages, 2,
    2). The sides share signal and no noise. None if they share too little to tell.
    """
    weights = degrees / degrees.sum()
    signals = []
    for sides in (part, whole):
        pooled = np.tensordot(weights, sides, 1)
        if not pooled[0, 1] > _LEAST_AGREEMENT * np.sqrt(pooled[0, 0] * pooled[1, 1]):
            return None
        shrunk = (degrees * sides[:, 0, 1] + _PRIOR_DEGREES * pooled[0, 1]) / (
            degrees + _PRIOR_DEGREES
        )
        signals.append(np.maximum(shrunk, pooled[0, 1] / _MOST_CHANGE))
    own = part.mean(axis=(1, 2))  # the variance of the sides' mean
    levelled = whole.mean(axis=(1, 2)) * signals[0] / signals[1]
    return np.clip(levelled, own / _MOST_CHANGE, own * _MOST_CHANGE)
