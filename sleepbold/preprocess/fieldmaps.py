"""From each of BIDS's four kinds of field map to a field in Hz."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import nibabel as nib
import numpy as np
from scipy import ndimage

from sleepbold.errors import BadDataError, about, warn
from sleepbold.fmri.images import same_grid
from sleepbold.preprocess.brightness import brain_mask, flattened
from sleepbold.preprocess.distortion import Encoding, Field
from sleepbold.preprocess.matching import Masked, resampled
from sleepbold.preprocess.niimath import run_niimath
from sleepbold.preprocess.opposed import field_from_opposed
from sleepbold.preprocess.volumes import read_volume
from sleepbold.types import Array

Kind = Literal["phase difference", "two phases", "direct map", "opposite phase encoding"]
_SPIKE = 30.0  # Hz from its neighbours' median
_SMOOTHING = 2.0  # mm, standard deviation
_LEAST_COHERENCE = 0.6  # of the phase among a voxel's neighbours; noise has 0.2
_HERTZ = (0.5, 1000.0)  # the spread of the field in a head lies between these, from 1.5 to 7 T


@dataclass(frozen=True)
class FieldMap:
    """The files of one field map, and what their sidecars say."""

    kind: Kind
    images: tuple[Path, ...]
    """The difference, the two phases, the map, or the EPIs."""
    magnitude: Path | None = None
    echo_gap: float = 0.0
    """Seconds from the first echo to the second."""
    hertz_per_unit: float = 1.0
    encodings: tuple[Encoding, ...] = ()
    """Of each EPI."""
    with_run: bool = False
    """Whether the BOLD run itself is the EPIs' opposite."""
    alike: bool = True
    """Whether all those EPIs have one contrast."""

    @property
    def name(self) -> str:
        return " and ".join(path.name for path in self.images)


def measure_field(
    fieldmap: FieldMap, folder: Path, run: tuple[nib.Nifti1Image, Array] | None = None
) -> Field:
    """Return the field. ``run`` is a BOLD volume with its move per Hz; ``folder`` is scratch."""
    if not fieldmap.magnitude:
        volumes = [read_volume(path, several=True) for path in fieldmap.images]
        epis = [
            (volume, encoding.per_hertz(volume.affine))
            for volume, encoding in zip(volumes, fieldmap.encodings, strict=True)
        ]
        if run and fieldmap.with_run:
            epis.insert(0, run)
        return field_from_opposed(epis, fieldmap.alike)
    first, *others = images = [read_volume(path) for path in fieldmap.images]
    if not all(same_grid(first, other) for other in others):
        raise BadDataError("its two phases lie on different grids. Convert them again.")
    magnitude = read_volume(fieldmap.magnitude, several=True)
    with about(fieldmap.magnitude):
        on_grid = (
            magnitude if same_grid(first, magnitude) else resampled(magnitude, first, np.eye(4))
        )
        mask = brain_mask(flattened(on_grid))
    if fieldmap.kind == "direct map":
        hertz = first.dataobj * fieldmap.hertz_per_unit
        mask &= ndimage.binary_fill_holes(hertz != 0)  # many come with a mask applied
        if _wraps(hertz, mask):
            cycle = np.ptp(hertz) / (2 * np.pi)
            phase, mask = _unwrapped(hertz / cycle, mask, first.affine, folder)
            hertz = phase * cycle
    else:
        phases = [_radians(*both) for both in zip(images, fieldmap.images, strict=True)]
        difference = phases[1] - phases[0] if others else phases[0]
        phase, mask = _unwrapped(difference, mask, first.affine, folder)
        hertz = phase / (2 * np.pi * fieldmap.echo_gap)
    spread = float(np.ptp(np.quantile(hertz[mask], [0.05, 0.95]))) if mask.any() else 0.0
    if not _HERTZ[0] < spread < _HERTZ[1]:
        raise BadDataError(
            f"it spans {spread:.3g} Hz in the brain, as no head does. Check Units and EchoTime."
        )
    return Field(_smoothed(hertz, mask, first.affine), magnitude)


def _wraps(values: Array, mask: Array) -> bool:
    """Tell whether values in ``mask`` jump from one end of their range to the other."""
    within = np.where(mask, values, np.nan)
    steps = (np.abs(np.diff(within, axis=axis)) for axis in range(3))
    return sum(int(np.sum(step > 0.85 * np.ptp(values))) for step in steps) >= 20


def _radians(image: nib.Nifti1Image, path: Path) -> Array:
    """Return a phase in radians. Scanners store it in whole numbers, each on a scale of its own."""
    values = np.asarray(image.dataobj)
    low, high = float(values.min()), float(values.max())
    if high - low < 2.02 * np.pi or max(-low, high) < 2.02 * np.pi:
        return values
    if not _wraps(values, np.ones(values.shape, dtype=bool)):
        # With no noise or wrap to show both ends of the scale, only Siemens' two are likely.
        if max(-low, high) > 4096:
            raise BadDataError(f"{path} has a phase of unknown scale. Store it in radians.")
        low, high = (0, 4096) if low >= 0 else (-4096, 4096)
        warn(f"{path.name} is not in radians; {low} to {high} is taken to be one cycle.")
    return (values - (low + high) / 2) * (2 * np.pi / (high - low))


def _unwrapped(phase: Array, mask: Array, affine: Array, folder: Path) -> tuple[Array, Array]:
    """Unwrap by ROMEO (Dymerska et al. 2021); also return the voxels where that can be trusted."""
    wave = np.exp(1j * phase)
    # From neighbour to neighbour, so that a steep but smooth field is not taken for noise.
    steps = (wave * np.roll(wave, 1, axis).conj() for axis in range(3))
    coherence = np.mean([np.abs(ndimage.uniform_filter(step, 3)) for step in steps], axis=0)
    labels, _ = ndimage.label(mask & (coherence > _LEAST_COHERENCE))
    sizes = np.bincount(labels.ravel(), minlength=2)[1:]
    if sizes.max() <= 0.5 * mask.sum():
        raise BadDataError("its phase is noise in most of the brain. Check that it is a phase.")
    mask = labels == 1 + sizes.argmax()
    wrapped, inside, result = (folder / f"{name}.nii" for name in ("phase", "mask", "unwrapped"))
    nib.Nifti1Image(np.angle(wave).astype("f4"), affine).to_filename(wrapped)
    nib.Nifti1Image(mask.astype("f4"), affine).to_filename(inside)
    run_niimath(wrapped, "-romeo", "none", "-k", inside, "-no-phase-rescale", result)
    phase = np.array(nib.load(result).get_fdata(dtype="f4"))
    # The scanner is tuned to the head, so of the fields a cycle apart it is the one nearest zero.
    return phase - 2 * np.pi * np.rint(np.median(phase[mask]) / (2 * np.pi)), mask


def _smoothed(hertz: Array, mask: Array, affine: Array) -> nib.Nifti1Image:
    """Remove spikes and noise, and carry the field on past the brain's edge."""
    sizes = nib.affines.voxel_sizes(affine)
    away, nearest = ndimage.distance_transform_edt(~mask, sizes, return_indices=True)
    filled = hertz[tuple(nearest)].astype(np.float32)
    usual = ndimage.median_filter(filled, 3)  # noqa: TID251 (each side has five voxels or more)
    filled = np.where(np.abs(filled - usual) > _SPIKE, usual, filled)
    inner = Masked(nib.Nifti1Image(filled, affine), mask).blurred(_SMOOTHING)[tuple(nearest)]
    outer, share = ndimage.gaussian_filter(inner, 5 / sizes), (away / 10).clip(0, 1)
    return nib.Nifti1Image((inner + share * (outer - inner)).astype("f4"), affine)
