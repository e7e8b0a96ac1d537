"""Simulated BOLD in MNI space: a thalamic response to spindles, and coupling by stage."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, signal, special

from sleepbold.fmri.atlas import hippocampal_regions, region_weights, template_at
from sleepbold.fmri.nuisance.confounds import MOTION, framewise_displacement
from sleepbold.sleep.stages import stage_at
from sleepbold.types import Array

THALAMUS = ((-10.0, -18.0, 8.0), (10.0, -18.0, 8.0))
RESPONSE = 4.0
"""Per cent at the thalamus's centre for a sustained spindle; one of 1 s peaks at a fifth of it."""
COUPLED = {
    "temporal": (((-56.0, -30.0, -4.0), (56.0, -30.0, -4.0)), {"N1": 0.3, "N2": 0.9, "N3": 0.3}),
    "precuneus": (((0.0, -56.0, 28.0),), {"W": 0.9, "N1": 0.5, "N2": 0.1, "R": 0.5}),
}
"""Regions' centres, and their neural correlation with the hippocampus by stage (else 0)."""
_BLOB = 7.0  # mm, standard deviation
_STEP = 0.05  # seconds


@dataclass(frozen=True)
class Bold:
    """One run, as if preprocessed."""

    image: nib.Nifti1Image
    mask: nib.Nifti1Image
    confounds: pd.DataFrame


def _respond(neural: Array, times: Array) -> Array:
    """Convolve activity sampled every `_STEP` with two gamma functions; sample at ``times``."""
    t = np.arange(0, 32, _STEP)
    hrf = np.exp(-t) * (t**5 / special.gamma(6) - t**15 / special.gamma(16) / 6)
    response = signal.fftconvolve(neural, hrf / hrf.sum())[: len(neural)]
    return np.interp(times, np.arange(len(neural)) * _STEP, response)


def _motion(volumes: int, moved: Array, rng: np.random.Generator) -> Array:
    steps = rng.normal(0, 0.012, (volumes, 6))
    steps[moved] += rng.choice([-1, 1], (len(moved), 6)) * rng.uniform(0.1, 0.2, (len(moved), 6))
    return np.cumsum(steps, axis=0) / [1, 1, 1, 50, 50, 50]


def simulate_bold(
    times: Array,
    hypnogram: pd.DataFrame,
    spindles: pd.DataFrame,
    movements: Array,
    rng: np.random.Generator,
    *,
    voxel: float = 4.0,
    effect: float = 1.0,
) -> Bold:
    """Simulate volumes sampled at ``times``. ``effect`` scales all that is planted."""
    brain = template_at(voxel)
    t1 = np.asarray(brain.dataobj)
    mask = ndimage.binary_fill_holes(t1 > 0.2)
    places = nib.affines.apply_affine(brain.affine, np.argwhere(mask))
    fine = np.arange(0, times[-1] + 1, _STEP)

    def blob(centres: tuple[tuple[float, ...], ...]) -> Array:
        distance = np.linalg.norm(places[:, None] - np.array(centres), axis=-1).min(axis=1)
        return np.exp(-0.5 * (distance / _BLOB) ** 2)

    def fluctuation(neural: Array) -> Array:
        course = _respond(neural, times)
        return course / course.std()

    active = np.zeros(len(fine))
    for onset, duration in spindles[["onset", "duration"]].to_numpy():
        active[(fine >= onset) & (fine < onset + duration)] = 1
    gain = effect * RESPONSE * rng.normal(1, 0.1)
    parts = [(gain * _respond(active, times), blob(THALAMUS))]

    source = rng.standard_normal(len(fine))
    share = region_weights(hippocampal_regions()["hippocampus"], mask.shape, brain.affine)
    parts.append((1.2 * fluctuation(source), (share[mask] / voxel**3).clip(0, 1)))
    stages = stage_at(hypnogram, fine)
    for centres, by_stage in COUPLED.values():
        r = min(effect, 1) * np.array([by_stage.get(stage, 0.0) for stage in stages])
        neural = r * source + np.sqrt(1 - r**2) * rng.standard_normal(len(fine))
        parts.append((1.2 * fluctuation(neural), blob(centres)))

    motion = _motion(len(times), np.searchsorted(times, movements).clip(1, len(times) - 1), rng)
    edges = np.array([slope[mask] for slope in np.gradient(t1)])
    parts += [(4 * shift, edge) for shift, edge in zip(motion[:, :3].T, edges, strict=True)]
    tissue = [0.3 * fluctuation(rng.standard_normal(len(fine))) for _ in range(2)]
    parts += [(tissue[0], t1[mask]), (tissue[1], 1 - t1[mask])]
    parts.append((np.linspace(-1, 1, len(times)), rng.normal(0.5, 0.2, len(places))))

    courses, maps = (np.array(values, dtype=np.float32) for values in zip(*parts, strict=True))
    percent = courses.T @ maps + _noise(len(times), mask, voxel, rng)
    data = np.zeros((*mask.shape, len(times)), dtype=np.int16, order="F")
    data[mask] = np.rint((1100 - 400 * t1[mask]) * (1 + percent / 100)).T
    image = nib.Nifti1Image(data, brain.affine)
    image.header.set_zooms((voxel, voxel, voxel, times[1] - times[0]))
    image.header.set_xyzt_units("mm", "sec")

    confounds = pd.DataFrame(motion, columns=MOTION)
    confounds["framewise_displacement"] = [np.nan, *framewise_displacement(motion)[1:]]
    for name, level, course in zip(("white_matter", "csf"), (750, 1000), tissue, strict=True):
        confounds[name] = level * (1 + (course + rng.normal(0, 0.02, len(times))) / 100)
    return Bold(image, nib.Nifti1Image(mask.astype(np.uint8), brain.affine), confounds)


def _noise(volumes: int, mask: Array, voxel: float, rng: np.random.Generator) -> Array:
    """Return per cent noise: a white part, and a part that is smooth in space and time."""
    noise = np.empty((volumes, mask.sum()), dtype=np.float32)
    smooth = np.zeros(noise.shape[1], dtype=np.float32)
    for row in noise:
        field = ndimage.gaussian_filter(rng.standard_normal(mask.shape, np.float32), 3 / voxel)
        smooth = 0.35 * smooth + 0.45 * field[mask] / field.std()
        row[:] = smooth + 0.6 * rng.standard_normal(len(row), np.float32)
    return noise
