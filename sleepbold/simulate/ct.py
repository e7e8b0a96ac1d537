"""A simulated CT of the head in a T1w, with depth electrodes, bolts, wires and fillings."""

from dataclasses import dataclass
from typing import Literal

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage, spatial
from scipy.spatial.transform import Rotation

from sleepbold.fmri.registration import grid_points, sample
from sleepbold.preprocess.brightness import flattened, working_copy
from sleepbold.types import Array

_AIR, _TISSUE = -1000.0, 35.0  # Hounsfield units
_GRAINS = 6000  # points that stand for a piece of metal
_LENGTH, _RADIUS = 2.0, 0.4  # mm, of a contact
_STEP = 0.5  # mm between the points of a shaft's path


@dataclass(frozen=True)
class Implant:
    """The electrodes. Densities are in Hounsfield units before any blur."""

    shafts: int = 8
    pitches: tuple[float, ...] = (3.5, 5.0)
    """mm, which the shafts take in turn."""
    density: float = 25_000.0
    lead: float = 0.12
    """The share of that density in the shaft between the contacts, and on to the skull."""
    bend: float = 2.0
    """The most mm by which a tip strays from the line of entry."""
    closest: float = 4.0
    """mm within which the second shaft passes the first. No others come closer."""
    bolts: bool = True


@dataclass(frozen=True)
class Scan:
    """How the CT is taken and stored."""

    voxel: tuple[float, float, float] = (0.8, 0.8, 1.0)
    blur: float = 0.55
    """SD in mm."""
    noise: float = 15.0
    streaks: float = 120.0
    bone: float = 1400.0
    skull: Literal["dark", "shell"] = "dark"
    """Bone lies where the T1w is dark around the brain, or at a fixed depth under the skin."""
    limits: tuple[float, float] = (-1024.0, 3071.0)
    offset: float = 0.0
    """Added to what is stored."""
    turn: float = 25.0
    shift: float = 80.0
    """Degrees and mm by which the header is off the T1w's."""


@dataclass(frozen=True)
class SimulatedCT:
    """A CT with its truth."""

    image: nib.Nifti1Image
    contacts: pd.DataFrame
    """``group number x y z`` in the T1w's mm, numbered from the tip."""
    matrix: Array
    """From the T1w's points to the CT's."""


def simulate_ct(
    t1w: nib.Nifti1Image,
    brain: nib.Nifti1Image,
    rng: np.random.Generator,
    implant: Implant | None = None,
    scan: Scan | None = None,
) -> SimulatedCT:
    """Simulate a CT from a T1w of the whole head, and its ``brain``: above zero within it."""
    implant, scan = implant or Implant(), scan or Scan()
    tissues, depth, inside = _tissues(t1w, brain, scan)
    # The head lies tilted in the scanner, whose view ends some way below the brain.
    tilt = Rotation.from_rotvec(rng.normal(0, 7, 3), degrees=True).as_matrix()
    cerebral = apply_affine(inside.affine, np.argwhere(inside.dataobj))
    low, high = (cerebral @ tilt).min(axis=0) - (22, 22, 30), (cerebral @ tilt).max(axis=0) + 22
    grid = from_matvec(tilt * scan.voxel, tilt @ low)
    shape = tuple(((high - low) / scan.voxel).astype(int))
    data = ndimage.affine_transform(
        tissues.dataobj, np.linalg.inv(tissues.affine) @ grid, 0, shape, order=1, cval=_AIR
    )
    paths = _paths(cerebral, depth, implant, rng)
    contacts, pieces = _hardware(paths, depth, inside, implant, rng)
    mouth = np.array([cerebral[:, 0].mean(), cerebral[:, 1].max() - 25, cerebral[:, 2].min() - 8])
    for x in np.arange(-2, 3) * 7.0:
        filling = mouth + np.array([x, -0.01 * x**2, 0])
        pieces.append((_rod(filling + np.outer([-1, 1], [0, 0, 1.0]), 1.0, rng), 8e4))
    for points, mass in pieces:
        voxels = apply_affine(np.linalg.inv(grid), rng.normal(points, scan.blur)).round()
        voxels = voxels[((voxels >= 0) & (voxels < shape)).all(axis=1)].astype(int)
        np.add.at(data, tuple(voxels.T), np.float32(mass / len(points) / np.prod(scan.voxel)))
    _add_streaks(data, apply_affine(np.linalg.inv(grid), contacts[list("xyz")]), scan, rng)
    data += scan.noise * rng.standard_normal(shape, dtype=np.float32)
    axis, way = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    turn = Rotation.from_rotvec(scan.turn * axis, degrees=True).as_matrix()
    matrix = from_matvec(turn, scan.shift * way)
    stored = np.rint(data.clip(*scan.limits) + scan.offset).astype(np.int16)
    return SimulatedCT(nib.Nifti1Image(stored, matrix @ grid), contacts, matrix)


def _tissues(
    t1w: nib.Nifti1Image, brain: nib.Nifti1Image, scan: Scan
) -> tuple[nib.Nifti1Image, ...]:
    """Return Hounsfield units, the depth under the skin, and the brain."""
    image = flattened(working_copy(t1w))
    flat, sizes = np.asarray(image.dataobj), voxel_sizes(image.affine)
    mask = nib.Nifti1Image(np.float32(np.asarray(brain.dataobj) > 0), brain.affine)
    inside = sample(mask, grid_points(flat.shape, image.affine)) > 0.5
    away = ndimage.distance_transform_edt(~inside, sizes)
    head = ndimage.binary_closing(np.pad((flat > 0.3) | (away < 6), 3, "edge"), iterations=2)
    head = np.stack([ndimage.binary_fill_holes(cut) for cut in head.T]).T[3:-3, 3:-3, 3:-3]
    depth = ndimage.distance_transform_edt(head, sizes)
    if scan.skull == "shell":
        bone = np.float32((depth > 5) & (depth <= 11))
    else:
        bone = ((0.75 - flat) / 0.3).clip(0, 1) * (away > 0) * (away < 14) * (depth > 4)
    soft = _TISSUE - 25 * inside * ((0.7 - flat) / 0.3).clip(0, 1)  # fluid is a little darker
    units = np.where(head, soft + bone * (scan.bone - soft), _AIR)
    return tuple(nib.Nifti1Image(np.float32(x), image.affine) for x in (units, depth, inside))


def _paths(
    cerebral: Array, depth: nib.Nifti1Image, implant: Implant, rng: np.random.Generator
) -> list[Array]:
    """Draw each shaft's course, from its tip to 15 mm outside the skin."""
    centre, paths = cerebral.mean(axis=0), list[Array]()
    deep = cerebral[(sample(depth, cerebral) > 38) & (cerebral[:, 2] > centre[2] - 25)]
    along = np.arange(0, 110, _STEP)[:, None]
    while len(paths) < implant.shafts:
        tip = rng.choice(deep) + rng.uniform(-1, 1, 3)
        way = (tip - centre) / 40 + rng.normal(0, 0.5, 3)
        way[2] = abs(way[2]) * rng.choice([0.2, 1])
        way /= np.linalg.norm(way)
        if len(paths) == 1:
            aside = np.cross(way, paths[0][21] - paths[0][20])
            tip = paths[0][20] + implant.closest * aside / np.linalg.norm(aside) - 9 * way
        aside = np.cross(way, rng.normal(size=3))
        aside *= rng.uniform(0, implant.bend) / np.linalg.norm(aside)
        path = tip + along * way + aside * ((1 - along / 60).clip(0) ** 2 - 1)
        outside = np.flatnonzero(sample(depth, path) < 1)
        if not len(outside) or not 40 < outside[0] * _STEP < 90:
            continue
        path = path[: outside[0] + round(15 / _STEP)]
        if all(spatial.distance.cdist(path, p).min() > 0.9 * implant.closest for p in paths):
            paths.append(path)
    return paths


def _hardware(
    paths: list[Array],
    depth: nib.Nifti1Image,
    inside: nib.Nifti1Image,
    implant: Implant,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, list[tuple[Array, float]]]:
    """Return the contacts, and each piece of metal as points with their total HU × mm³."""
    rows, pieces = [], []
    per_mm = implant.density * np.pi * _RADIUS**2
    for group, path in enumerate(paths):
        along, pitch = _STEP * np.arange(len(path)), implant.pitches[group % len(implant.pitches)]
        cortex = along[(sample(inside, path) > 0.5) & (sample(depth, path) > 13)].max()
        count = int(np.clip((cortex - 2) // pitch + 1 - rng.integers(4), 4, 18))
        for number in range(count):
            ends = number * pitch + np.array([0, _LENGTH])
            ends = np.column_stack([np.interp(ends, along, axis) for axis in path.T])
            rows.append((group, number + 1, *ends.mean(axis=0)))
            pieces.append((_rod(ends, _RADIUS, rng), per_mm * _LENGTH * (1 - implant.lead)))
        pieces.append((_rod(path, _RADIUS, rng, 8), per_mm * implant.lead * along[-1]))
        if implant.bolts:
            bolt = path[along > max(cortex + 4, count * pitch + 2)]
            pieces.append((_rod(bolt, 1.6, rng, 20), 6000 * np.pi * 1.6**2 * _STEP * len(bolt)))
        cable = np.linspace(path[-1], paths[0][-1] + (0, 0, 5), 60) - path[0]
        cable *= np.linalg.norm(cable[0]) / np.linalg.norm(cable, axis=1, keepdims=True)
        cable += path[0]
        for _ in range(60):  # out of the head, so that the cables lie on the skin
            cable += 0.03 * (cable - path[0]) * (sample(depth, cable) > 0.5)[:, None]
        length = np.linalg.norm(np.diff(cable, axis=0), axis=1).sum()
        pieces.append((_rod(cable, _RADIUS, rng, 8), 0.7 * per_mm * length))
    return pd.DataFrame(rows, columns=["group", "number", "x", "y", "z"], dtype=float), pieces


def _rod(path: Array, radius: float, rng: np.random.Generator, size: int = 1) -> Array:
    """Return points that fill a rod along ``path``."""
    places = np.linspace(0, len(path) - 1, size * _GRAINS)
    middle = np.column_stack([np.interp(places, range(len(path)), axis) for axis in path.T])
    aside = np.cross(path[-1] - path[0], rng.normal(size=middle.shape))
    reach = radius * np.sqrt(rng.uniform(size=len(aside))) / np.linalg.norm(aside, axis=1)
    return middle + aside * reach[:, None]


def _add_streaks(data: Array, voxels: Array, scan: Scan, rng: np.random.Generator) -> None:
    """Draw bright and dark rays from each contact, within its slice."""
    rows, columns = np.indices(data.shape[:2])
    for row, column, cut in voxels:
        x, y = (rows - row) * scan.voxel[0], (columns - column) * scan.voxel[1]
        rays = np.cos(rng.integers(4, 9) * np.arctan2(y, x) + rng.uniform(0, 2 * np.pi))
        data[..., round(cut)] += scan.streaks * rays / (1 + np.hypot(x, y) / 6)
