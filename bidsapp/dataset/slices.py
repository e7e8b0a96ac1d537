"""A raw run's timing as its sidecar and its header tell it, where both have a say."""

from pathlib import Path
from typing import Any

import nibabel as nib

from sleepbold.errors import BadDataError, warn

_AXES = "ijk"
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def slice_times(
    path: Path, image: nib.Nifti1Image, sidecar: dict[str, Any], tr: float
) -> tuple[int, tuple[float, ...]] | None:
    """Return the slices' axis, and the seconds at which each slice along it is acquired."""
    if not (times := sidecar.get("SliceTiming")):
        return None
    direction = sidecar.get("SliceEncodingDirection")
    if direction not in (None, "i", "j", "k", "i-", "j-", "k-"):
        raise BadDataError(
            f"The SliceEncodingDirection of {path} is {direction!r}. Give i, j or k in its "
            "sidecar, with - for the reverse."
        )
    numbers = isinstance(times, list) and all(isinstance(time, int | float) for time in times)
    if not numbers or not all(0 <= time < tr for time in times):
        raise BadDataError(
            f"The SliceTiming of {path} is not a list of times within its TR of {tr:g} s. Give "
            "one time in seconds for each slice in its sidecar."
        )
    backwards = bool(direction and direction.endswith("-"))
    stated = _AXES.index(direction[0]) if direction else None
    axis = _axis(path, image, stated, backwards, len(times))
    return axis, tuple(times[::-1] if backwards else times)


def _axis(
    path: Path, image: nib.Nifti1Image, stated: int | None, backwards: bool, count: int
) -> int:
    """Only the number of slices can settle a disagreement."""
    header = image.header.get_dim_info()[2]
    claimed = [axis for axis in dict.fromkeys((stated, header)) if axis is not None]
    fitting = [axis for axis in claimed if image.shape[axis] == count]
    if not fitting and stated is None and image.shape[2] == count:
        fitting = [2]
    if not fitting:
        raise BadDataError(
            f"{path} has the shape {image.shape[:3]} and {count} slice times along "
            f"{_AXES[(*claimed, 2)[0]]!r}. Give one time in seconds for each slice in its sidecar, "
            "and their axis as SliceEncodingDirection."
        )
    if header is None or header == (usual := fitting[0] if stated is None else stated):
        return fitting[0]
    disagreement = (
        f"The header of {path.name} has its slices along {_AXES[header]}, and its sidecar along "
        f"{_AXES[usual]}."
    )
    if len(fitting) > 1 or (backwards and fitting[0] != stated):  # the order is in doubt then
        raise BadDataError(
            f"{disagreement} Mend SliceEncodingDirection or the header's slice_dim, or set "
            "preprocess.slice_timing = false."
        )
    warn(f"{disagreement} Only {_AXES[fitting[0]]} has {count} slices, and is taken.")
    return fitting[0]


def check_header_tr(path: Path, image: nib.Nifti1Image, tr: float) -> None:
    """Note a TR in the header that is not the sidecar's. A step of 0 or 1 was never set."""
    step = float(image.header["pixdim"][4])
    try:
        unit = _SECONDS.get(image.header.get_xyzt_units()[1], 1.0)
    except KeyError:
        unit = 1.0
    readings = (step * unit, step, step / 1000)  # converters often get the unit wrong
    if step not in (0, 1) and all(abs(reading - tr) > 0.005 * tr for reading in readings):
        warn(
            f"The header of {path.name} has a TR of {step * unit:g} s and its sidecar {tr:g} s; "
            "the sidecar counts."
        )
