"""Mutual information between a T1w and a CT, and the rigid matrix that raises it."""

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from sleepbold.preprocess.matching import translation
from sleepbold.preprocess.splines import linear_with_slopes
from sleepbold.types import Array

_RADIUS = 70.0  # mm; a unit of any parameter moves the skull by about 1 mm


class Information:
    """How much the CT's values tell of the T1w's (both 0 to 1), at some ``points``."""

    def __init__(self, points: Array, values: Array, ct: nib.Nifti1Image, bins: int) -> None:
        self.points, self._bins = points, bins
        self._rows = (values * bins).astype(int).clip(0, bins - 1)
        self._ct = np.ascontiguousarray(np.asarray(ct.dataobj) * np.float32(bins - 1.001))
        self._to_voxels = np.linalg.inv(ct.affine)

    def seen(self, matrix: Array) -> Array:
        """Mark the points that fall within the CT."""
        voxels = apply_affine(self._to_voxels @ matrix, self.points)
        return ((voxels >= 0) & (voxels <= np.subtract(self._ct.shape, 1))).all(axis=1)

    def gain(self, matrix: Array) -> float:
        """Return the information in nats, lessened if the CT covers few of the points."""
        if (seen := self.seen(matrix)).mean() < 0.1:
            return 0.0
        gain = self._forces(matrix, self.points[seen], self._rows[seen])[0]
        return gain * np.sqrt(seen.mean())

    def _forces(self, matrix: Array, points: Array, rows: Array) -> tuple[float, Array]:
        """Return the information, and its slope with each point's place."""
        values, slopes = linear_with_slopes(self._ct, self._to_voxels @ matrix, points)
        column = values.astype(int).clip(0, self._bins - 2)
        cell, above, size = rows * self._bins + column, values - column, self._bins**2
        counts = np.bincount(cell, 1 - above, size) + np.bincount(cell + 1, above, size)
        joint = _softened(counts.reshape(self._bins, -1).clip(0) / len(rows)) + 1e-7
        surprise = np.log(joint / joint.sum(axis=0) / joint.sum(axis=1, keepdims=True))
        pull = np.diff(_softened(surprise).ravel())[cell] / len(rows)
        return float(np.sum(joint * surprise)), slopes * pull[:, None]

    def refine(self, matrix: Array, within: Array | bool = True, turning: bool = True) -> Array:
        """Return the best rigid matrix near ``matrix``, for the points marked ``within``."""
        # The points that count are held fixed, or sliding off the CT would pay.
        if (part := self.seen(matrix) & within).sum() < 100:
            return matrix
        centre = self.points[part].mean(axis=0)
        points, rows = self.points[part] - centre, self._rows[part]
        start = matrix @ translation(centre)

        def cost(parameters: Array) -> tuple[float, Array]:
            nudged = parameters[3:] + np.vstack([np.zeros(3), 1e-4 * np.eye(3)])
            turn, *others = Rotation.from_rotvec(nudged / _RADIUS).as_matrix()
            gain, forces = self._forces(start @ from_matvec(turn, parameters[:3]), points, rows)
            torque = np.tensordot((others - turn) / 1e-4, turn @ (forces.T @ points), 2)
            return -100 * gain, -100 * np.r_[turn @ forces.sum(axis=0), torque * turning]

        options = {"maxfun": 40, "ftol": 1e-6, "gtol": 1e-3}
        found = optimize.minimize(cost, np.zeros(6), jac=True, method="L-BFGS-B", options=options).x
        turn = Rotation.from_rotvec(found[3:] / _RADIUS).as_matrix()
        return start @ from_matvec(turn, found[:3]) @ translation(-centre)

    def misfit(self, matrix: Array) -> float:
        """Return the mm by which an eighth of the points typically moves, if fitted on its own."""
        parts = [np.flatnonzero(self.seen(matrix))]
        for axis in range(3):
            ordered = (part[np.argsort(self.points[part, axis])] for part in parts)
            parts = [half for part in ordered for half in np.array_split(part, 2)]
        marks = (np.isin(np.arange(len(self.points)), part) for part in parts)
        moves = [(self.refine(matrix, within, turning=False) - matrix)[:3, 3] for within in marks]
        return float(np.median(np.linalg.norm(moves, axis=1)))


def _softened(table: Array) -> Array:
    return ndimage.convolve1d(table, [0.25, 0.5, 0.25], axis=1)
