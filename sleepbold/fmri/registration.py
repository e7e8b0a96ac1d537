"""Registration by ANTs, on one thread and seeded, so that it repeats exactly.

A transform here pulls: it takes a point of the fixed image (mm, RAS) to the same place in the
moving one.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError
from sleepbold.types import Array

_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def grid_points(shape: tuple[int, ...], affine: Array) -> Array:
    """Return each voxel's place in mm, shape (*shape, 3)."""
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape[:3]), 0, -1))


def sample(image: nib.Nifti1Image, points: Array, order: int = 1) -> Array:
    """Return a volume's values at ``points`` (mm); zero outside it."""
    voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), points)
    data = np.asarray(image.dataobj, dtype=np.float32)
    return ndimage.map_coordinates(data, np.moveaxis(voxels, -1, 0), order=order)


def coarsened(image: nib.Nifti1Image, voxel: float) -> nib.Nifti1Image:
    """Return a volume blurred to suit a grid of ``voxel`` mm."""
    width = np.sqrt((voxel**2 - nib.affines.voxel_sizes(image.affine) ** 2).clip(0)) / 2.355
    data = np.nan_to_num(np.asarray(image.dataobj, dtype=np.float32), posinf=0, neginf=0)
    blurred = ndimage.gaussian_filter(data, width / nib.affines.voxel_sizes(image.affine))
    return nib.Nifti1Image(blurred, image.affine)


@dataclass(frozen=True)
class Warp:
    """A displacement field, followed by an affine."""

    shifts: Array
    """mm, shape (x, y, z, 3)."""
    grid: Array
    """The affine of the field's voxels."""
    after: Array

    def __call__(self, points: Array) -> Array:
        fields = (nib.Nifti1Image(self.shifts[..., axis], self.grid) for axis in range(3))
        moved = points + np.stack([sample(field, points) for field in fields], axis=-1)
        return nib.affines.apply_affine(self.after, moved)

    @classmethod
    def linear(cls, matrix: Array) -> "Warp":
        """Return the warp that only applies ``matrix``."""
        return cls(np.zeros((2, 2, 2, 3), "f4"), np.eye(4), matrix)

    def then(self, matrix: Array) -> "Warp":
        """Return this warp, followed by ``matrix``."""
        return Warp(self.shifts, self.grid, matrix @ self.after)

    def back(self, points: Array) -> Array:
        """Return the points that this warp takes to ``points``, to about 0.1 mm."""
        bent = Warp(self.shifts, self.grid, np.eye(4))
        found = wanted = nib.affines.apply_affine(np.linalg.inv(self.after), points)
        for share in (1.0, 0.8, 0.8, 0.8):
            found = found + share * (wanted - bent(found))
        return found

    def volume_change(self) -> Array:
        """Return the field's Jacobian determinant on its grid; where negative, the field folds."""
        slopes = np.stack(np.gradient(self.shifts, axis=(0, 1, 2)), axis=-1)
        return np.linalg.det(np.eye(3) + slopes @ np.linalg.inv(self.grid[:3, :3]))


@contextmanager
def _registered(
    fixed: nib.Nifti1Image, moving: nib.Nifti1Image, start: Array, **options: Any
) -> Iterator[dict[str, Any]]:
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    os.environ["ANTS_RANDOM_SEED"] = "1"
    import ants  # slow to import

    def converted(image: nib.Nifti1Image) -> Any:
        affine, spacing = _LPS @ image.affine, nib.affines.voxel_sizes(image.affine)
        data = np.ascontiguousarray(image.dataobj, dtype=np.float32)
        return ants.from_numpy(data, list(affine[:3, 3]), list(spacing), affine[:3, :3] / spacing)

    with tempfile.TemporaryDirectory() as folder:
        matrix, path = _LPS @ start @ _LPS, str(Path(folder, "start.mat"))
        ants.write_transform(
            ants.create_ants_transform(matrix=matrix[:3, :3], translation=matrix[:3, 3]), path
        )
        try:
            result = ants.registration(
                converted(fixed),
                converted(moving),
                initial_transform=[path],
                outprefix=f"{folder}/",
                **options,
            )
        except RuntimeError as error:
            raise BadDataError(
                f"registration failed ({error}). Check that the image shows the whole brain."
            ) from error
        found = ants.read_transform(result["fwdtransforms"][-1])
        linear, centre = found.parameters[:9].reshape(3, 3), found.fixed_parameters
        matrix = nib.affines.from_matvec(
            linear.astype(float), found.parameters[9:] + centre - linear @ centre
        )
        yield result | {"matrix": _LPS @ matrix @ _LPS}


def register_linear(
    fixed: nib.Nifti1Image, moving: nib.Nifti1Image, start: Array, kind: Literal["Rigid", "Affine"]
) -> Array:
    """Return the matrix, found from ``start``, of the most mutual information."""
    with _registered(
        fixed,
        moving,
        start,
        type_of_transform=kind,
        aff_iterations=(200, 100, 40),
        aff_shrink_factors=(5, 3, 2),
        aff_smoothing_sigmas=(2, 1, 1),
    ) as result:
        return result["matrix"]


def register_nonlinear(
    fixed: nib.Nifti1Image, moving: nib.Nifti1Image, start: Array, stiffness: float = 0.0
) -> tuple[Warp, Warp]:
    """Return the symmetric normalisation (SyN) that follows the affine ``start``.

    The second warp is the inverse of the first one's field. ``stiffness`` smooths the field.
    """
    with _registered(
        fixed,
        moving,
        start,
        type_of_transform="SyNOnly",
        reg_iterations=(40, 20, 0),
        total_sigma=stiffness,
    ) as result:
        forward, back = (
            np.asarray(nib.load(path).dataobj, dtype=np.float32)[:, :, :, 0]
            * np.array([-1, -1, 1], "f4")
            for path in (result["fwdtransforms"][0], result["invtransforms"][-1])
        )
    return Warp(forward, fixed.affine, start), Warp(back, fixed.affine, np.eye(4))
