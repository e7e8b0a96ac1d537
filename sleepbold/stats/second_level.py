"""The test of a mean over people, by nilearn's `SecondLevelModel`."""

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm.second_level import SecondLevelModel

from sleepbold.stats.regression import ALONE
from sleepbold.types import Array


def fit_mean(values: Array) -> dict[str, Array]:
    """Return the ``effect``, ``t`` and ``z`` of the mean of ``values`` (people, voxels)."""
    # Each voxel is fitted alone, so they are packed into a cube, without the air around a brain.
    shape = (int(np.cbrt(values.shape[1])) + 1,) * 3
    inside = (np.arange(np.prod(shape)) < values.shape[1]).reshape(shape)
    images = [nib.Nifti1Image(np.resize(own, shape), np.eye(4)) for own in values]
    model = SecondLevelModel(
        mask_img=nib.Nifti1Image(inside.astype("u1"), np.eye(4)), reports=False
    )
    model.fit(images, design_matrix=pd.DataFrame({"mean": np.ones(len(values))}))
    fitted = model.compute_contrast("mean", output_type="all")
    names = {"effect": "effect_size", "t": "stat", "z": "z_score"}
    return {ours: fitted[theirs].get_fdata()[inside] for ours, theirs in names.items()}


def equally_weighted(values: Array, weights: Array) -> Array:
    """Return values whose plain mean and t are the weighted mean and its sandwich t (HC2).

    `SecondLevelModel` takes no weights, so they go into its input. Both arguments are (people,
    voxels). The transformation is linear, and changes nothing where the weights are equal.
    """
    people, shares = len(values), weights / weights.sum(axis=0)
    centre = np.sum(shares * values, axis=0)
    normal = np.sqrt(np.maximum(1 - shares, ALONE))
    deviations = (values - centre) * shares / normal
    # These lie in the plane across `normal`. Rotate it into the plane of values that sum to zero.
    halfway = normal / np.linalg.norm(normal, axis=0) + people**-0.5
    deviations -= halfway * (deviations.sum(axis=0) / halfway.sum(axis=0))
    return centre + np.sqrt(people * (people - 1)) * deviations
