"""What happens within a run: the approach to the steady state, head motion and slice timing."""

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from sleepbold.preprocess.niimath import run_niimath
from sleepbold.signals import robust_sd
from sleepbold.types import Array

_FARTHEST_ORIGIN = 50.0  # mm from the brain's middle


def count_unsteady(means: Array) -> int:
    """Return how many volumes at the start are brighter than the steady state."""
    early = means[:50].astype(float)
    level = np.median(early)
    spread = max(float(robust_sd(early)), 1e-3 * abs(level))
    return int(np.argmin(early > level + 3.5 * spread))


def estimate_motion(series: Path, reference: int) -> Array:
    """Return for each volume the matrix from a point (mm) in volume ``reference`` to its place."""
    run_niimath(series, "-moco", "-ref", reference, "-estimate", table := series.with_suffix(".1D"))
    image = nib.load(series)
    # niimath works on the grid's own axes, named after the nearest anatomical ones, and about
    # its centre.
    axes = np.zeros((3, 3))
    for voxel_axis, (world_axis, sign) in enumerate(nib.io_orientation(image.affine)):
        axes[int(world_axis), voxel_axis] = sign * nib.affines.voxel_sizes(image.affine)[voxel_axis]
    frame = nib.affines.from_matvec(axes, -axes @ (np.array(image.shape[:3]) - 1) / 2)
    frame = frame @ np.linalg.inv(image.affine)
    matrices = []
    for roll, pitch, yaw, superior, left, posterior in np.loadtxt(table, ndmin=2):
        turn = Rotation.from_euler("yxz", [yaw, pitch, -roll], degrees=True).as_matrix()
        moved = nib.affines.from_matvec(turn, turn @ [left, posterior, -superior])
        matrices.append(np.linalg.inv(frame) @ moved @ frame)
    return np.array(matrices)


def motion_parameters(matrices: Array, first: int, middle: Array) -> Array:
    """Return the head's shifts (mm) and turns (radians) along x, y and z since volume ``first``.

    Turns are about the scanner's origin, unless that lies far from the brain's ``middle``, where
    it would make small turns look like large shifts.
    """
    relative = matrices @ np.linalg.inv(matrices[first])
    centre = middle if np.linalg.norm(middle) > _FARTHEST_ORIGIN else np.zeros(3)
    shifts = relative[:, :3, :3] @ centre + relative[:, :3, 3] - centre
    return np.hstack([shifts, Rotation.from_matrix(relative[:, :3, :3]).as_euler("xyz")])


def shift_slices(series: Path, times: Sequence[float], target: float) -> Path:
    """Interpolate the slices along the third axis, acquired at ``times``, to ``target``."""
    shifted = series.with_name("shifted.nii")
    listed = ",".join(f"{time:.6f}" for time in times)
    run_niimath(series, "-stc", "--slicetiming", listed, "-tzero", f"{target:.6f}", shifted)
    return shifted
