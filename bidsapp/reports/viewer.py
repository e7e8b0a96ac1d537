"""The maps that a page carries for its viewer, NiiVue, which nilearn installs."""

import base64
import gzip
from dataclasses import asdict, dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from sleepbold.fmri.atlas import template_at
from sleepbold.stats.peaks import UNCORRECTED_Z
from sleepbold.types import Array


@dataclass(frozen=True)
class Scale:
    """How a kind of map is stored and first shown."""

    unit: str
    decimals: int
    threshold: float
    limit: float


Z = Scale("z", 1, round(UNCORRECTED_Z, 1), 6.0)
FISHER_Z = Scale("Fisher z", 2, 0.5, 1.5)


class Viewer:
    """Gathers maps, the most important first, until they take ``room`` bytes."""

    def __init__(self, room: int = 0) -> None:
        self._room = room
        self._maps: list[dict[str, Any]] = []

    def allow(self, room: int) -> None:
        """Make room for more."""
        self._room += room

    def add(
        self, title: str, path: Path, space: str, scale: Scale = Z, surviving: Array | None = None
    ) -> int | None:
        """Return the map's number in the page, or None if there is no room for it.

        ``surviving`` marks the voxels that pass a correction. They are few, and always go in.
        """
        image = nib.load(path)
        values, views = np.nan_to_num(image.get_fdata(dtype=np.float32)), {}
        if surviving is not None and surviving.any():
            views["surviving"] = _packed(values * surviving, image.affine, scale.decimals)
        if self._room > 0:
            views["all"] = _packed(values, image.affine, scale.decimals)
        if not views:
            return None
        self._room -= sum(map(len, views.values()))
        strongest = np.abs(values if "surviving" not in views else values * surviving)
        peak = np.unravel_index(strongest.argmax(), values.shape)
        self._maps.append(
            asdict(scale)
            | {
                "title": title,
                "space": space,
                "views": views,
                "corrected": surviving is not None,
                "peak": nib.affines.apply_affine(image.affine, peak).round(1).tolist(),
            }
        )
        return len(self._maps) - 1

    def contents(self) -> dict[str, Any] | None:
        """Return what the template needs; None if there is no map."""
        if not self._maps:
            return None
        brains = {item["space"]: template_at(2.0, item["space"]) for item in self._maps}
        anatomy = {
            space: _packed(brain.get_fdata(), brain.affine, 2) for space, brain in brains.items()
        }
        return {
            "data": {"maps": self._maps, "anatomy": anatomy},
            "library": (files("nilearn") / "_assets/js/niivue.umd.js").read_text(encoding="utf-8"),
        }


def _packed(values: Array, affine: Array, decimals: int) -> str:
    """Return an image as a .nii.gz in base64. Rounding makes it a quarter of the size."""
    steps = np.rint(values * 10**decimals).clip(-32767, 32767).astype(np.int16)
    image = nib.Nifti1Image(steps, affine)
    image.header.set_slope_inter(10.0**-decimals, 0)
    return base64.b64encode(gzip.compress(image.to_bytes(), 5, mtime=0)).decode()
