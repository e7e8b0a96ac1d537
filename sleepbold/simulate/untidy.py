"""Simulated BOLD with the nuisances of real sleep, each of which can fool a model.

Unlike in `sleepbold.simulate.bold`, every voxel has a neural fluctuation of its own, and regions
are flat, so that a planted effect can be read back at its size.
"""

from dataclasses import dataclass, field

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, signal, stats

from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE, covered, spans_of
from sleepbold.fmri.atlas import hippocampal_regions, region_weights, template_at
from sleepbold.fmri.nuisance.confounds import MOTION, framewise_displacement
from sleepbold.simulate.bold import COUPLED, THALAMUS, Bold
from sleepbold.sleep.stages import make_hypnogram, stage_at
from sleepbold.types import Array

TARGET = COUPLED["temporal"][0]
"""The centres of the region that is coupled to the hippocampus."""
RADIUS = 16.0
"""Of the thalamus and the target, mm."""
STEP = 0.1
"""Seconds between the samples of neural activity and of the breathing belt."""
_LAGS = np.arange(STEP / 2, 32, STEP)
_HRF = 1.2 * STEP * (stats.gamma.pdf(_LAGS, 6) - stats.gamma.pdf(_LAGS, 16) / 6)


@dataclass(frozen=True)
class Scenario:
    """One person's run. Sizes are per cent of the signal; responses are to a sustained event."""

    stages: tuple[tuple[str, float], ...] = (("W", 300), ("N2", 420))
    """With their seconds."""
    tr: float = 2.0
    voxel: float = 8.0
    fluctuation: float = 0.5
    """The standard deviation of each voxel's own neural signal, awake."""
    thermal: float = 0.1
    noise_width: float = 0.0
    """Of the thermal noise's smoothness: mm, standard deviation."""
    swing: float = 1.0
    """How many times further BOLD swings asleep."""
    level: float = 0.0
    """How much higher BOLD lies asleep."""
    restless: float = 0.0
    """The share of waking volumes with movement, in bursts."""
    jerks: int = 0
    """How many volumes asleep jump with no movement, each 5 s after a spindle."""
    coupling: dict[str, float] = field(default_factory=dict)
    """The target's neural correlation with the hippocampus, by stage."""
    only_in: str = "hippocampus"
    """The subregion that has the coupled signal; the others then share another."""
    interaction: float = 0.0
    """What a spindle adds to the target's slope on the hippocampus."""
    response: float = 0.0
    """Of the thalamus to a spindle."""
    shared: float = 0.0
    """Of hippocampus and target to a spindle, in proportion to its amplitude."""
    brief: bool = False
    """Whether that response ignores the spindle's duration."""
    lone_slow: bool = False
    """Whether all spindles but one count as fast."""
    wave: float = 0.0
    """Of the target to a slow wave."""
    coupled: float = 0.0
    """What the thalamus's response gains where the spindles' column ``coupled`` is 1."""
    breathing: float = 0.0
    """The standard deviation of a brain-wide swing with the depth of breathing, which spindles
    lower."""
    arousal: float = 0.0
    """Of the whole brain to an arousal, which follows every fourth spindle."""

    @property
    def hypnogram(self) -> pd.DataFrame:
        names, seconds = zip(*self.stages, strict=True)
        return make_hypnogram(np.cumsum([0, *seconds[:-1]]), np.array(seconds), np.array(names))


@dataclass(frozen=True)
class UntidyRun:
    """A simulated run with what was recorded beside it."""

    bold: Bold
    spindles: pd.DataFrame
    arousals: pd.DataFrame
    belt: Array
    """Breathing, every `STEP` from the first volume."""


def simulate_untidy(
    scenario: Scenario, spindles: pd.DataFrame, waves: pd.DataFrame, rng: np.random.Generator
) -> UntidyRun:
    """Simulate the BOLD of ``scenario``, sampled in the middle of each volume."""
    seconds = sum(length for _, length in scenario.stages)
    clock = np.arange(STEP / 2, seconds, STEP)
    times = (np.arange(int(seconds / scenario.tr + 1e-6)) + 0.5) * scenario.tr
    lag = np.rint((times[:, None] - clock) / STEP - 0.5 + 1e-6).astype(int)
    respond = np.where((lag >= 0) & (lag < len(_HRF)), _HRF[lag.clip(0, len(_HRF) - 1)], 0)
    stages = stage_at(scenario.hypnogram, clock)
    size = np.where(stages == "W", 1, scenario.swing) * scenario.fluctuation / np.linalg.norm(_HRF)

    brain = template_at(scenario.voxel)
    mask = ndimage.binary_fill_holes(np.asarray(brain.dataobj) > 0.2)
    places = nib.affines.apply_affine(brain.affine, np.argwhere(mask))
    thalamus, target = (within(places, centres) for centres in (THALAMUS, TARGET))
    hippocampus, part = (
        region_weights(hippocampal_regions()[name], mask.shape, brain.affine)[mask].clip(
            0, scenario.voxel**3
        )
        / scenario.voxel**3
        for name in ("hippocampus", scenario.only_in)
    )

    diluted = hippocampus @ hippocampus / hippocampus.sum()  # the seed's mean gets the whole signal
    hippocampus, part = hippocampus / diluted, part / diluted

    if scenario.lone_slow:
        lone = np.arange(len(spindles)) == rng.integers(len(spindles))
        spindles = spindles.assign(trial_type=np.where(lone, SLOW_SPINDLE, FAST_SPINDLE))
    active = _activity(spindles, clock)
    source, other = size * rng.standard_normal((2, len(clock)))
    r = np.array([scenario.coupling.get(stage, 0.0) for stage in stages])
    lasting = spindles.assign(duration=1.0) if scenario.brief else spindles
    shared = scenario.shared * _activity(
        lasting, clock, spindles["amplitude"] / spindles["amplitude"].mean()
    )
    followed = (r + scenario.interaction * active) * source
    on_waves = _activity(spindles, clock, spindles.get("coupled", np.zeros(len(spindles))))
    driven = scenario.response * active + scenario.coupled * on_waves
    arousals = spindles[::4][: len(spindles) * bool(scenario.arousal)]
    arousals = arousals.assign(onset=arousals["onset"] + 1, duration=4.0, trial_type="arousal")
    everywhere = scenario.arousal * _activity(arousals, clock) + scenario.level * (stages != "W")
    belt, swing = _breathing(active, rng)
    gain = rng.uniform(0.6, 1.4, len(places))
    parts = [
        (respond @ (source + shared), part),
        (respond @ (other + shared), hippocampus - part),
        (respond @ (followed + shared + scenario.wave * _activity(waves, clock)), target),
        (respond @ driven, thalamus),
        (respond @ everywhere + scenario.breathing * np.interp(times, clock, swing), gain),
        (np.linspace(-1, 1, len(times)), rng.normal(0.5, 0.2, len(places))),
    ]
    courses, maps = (np.array(values, dtype="f4") for values in zip(*parts, strict=True))
    percent = courses.T @ maps + scenario.thermal * _thermal(len(times), mask, scenario, rng)
    elsewhere = ~target & (hippocampus == 0)
    percent[:, elsewhere] += _own_signals(respond * size, elsewhere.sum(), rng)
    percent[:, target] += _own_signals(respond * size * np.sqrt(1 - r**2), target.sum(), rng)

    moved = bursts(stage_at(scenario.hypnogram, times) == "W", scenario.restless, rng)
    percent[moved] += rng.normal(0, 3, (moved.sum(), 1))
    jerked = np.searchsorted(times[:-2], spindles["onset"][1::3][: scenario.jerks] + 5)
    percent[jerked] += 5 * gain
    data = np.zeros((*mask.shape, len(times)), dtype=np.int16, order="F")
    data[mask] = np.rint(10_000 + 100 * percent).T
    image = nib.Nifti1Image(data, brain.affine)
    image.header.set_zooms((*[scenario.voxel] * 3, scenario.tr))
    image.header.set_xyzt_units("mm", "sec")
    bold = Bold(image, nib.Nifti1Image(mask.astype("u1"), brain.affine), _confounds(moved, rng))
    return UntidyRun(bold, spindles, arousals, belt)


def within(places: Array, centres: tuple[tuple[float, ...], ...], radius: float = RADIUS) -> Array:
    """Mark the ``places`` (mm) that lie within ``radius`` of any of the ``centres``."""
    return np.linalg.norm(places[..., None, :] - np.array(centres), axis=-1).min(axis=-1) <= radius


def _activity(events: pd.DataFrame, clock: Array, sizes: Array | None = None) -> Array:
    sizes = np.ones(len(events)) if sizes is None else sizes
    boxes = (
        size * covered(span[None], clock)
        for span, size in zip(spans_of(events), sizes, strict=True)
    )
    return sum(boxes, np.zeros(len(clock)))


def _own_signals(respond: Array, voxels: int, rng: np.random.Generator) -> Array:
    """Return responses to white activity. For speed, that is held for five steps at a time."""
    held = np.add.reduceat(respond, np.arange(0, respond.shape[1], 5), axis=1) / 5**0.5
    return held.astype("f4") @ rng.standard_normal((held.shape[1], voxels), "f4")


def _breathing(active: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a belt's trace, and the BOLD of its depth: not the response that the model fits."""
    wander = ndimage.gaussian_filter1d(rng.standard_normal((2, len(active))), 2 / STEP)
    wander /= wander.std()
    held = signal.lfilter(np.hanning(round(5 / STEP)), 1, active) * STEP
    depth = np.clip(1 + 0.15 * wander[0] - 0.4 * held, 0.1, None)
    belt = depth * np.sin(2 * np.pi * STEP * np.cumsum(0.25 + 0.02 * wander[1]))
    kernel = 0.4 * stats.gamma.pdf(_LAGS, 4) - stats.gamma.pdf(_LAGS, 6, scale=2.2)
    swing = signal.lfilter(kernel, 1, depth - depth.mean())
    return belt + rng.normal(0, 0.03, len(belt)), swing / swing.std()


def _thermal(volumes: int, mask: Array, scenario: Scenario, rng: np.random.Generator) -> Array:
    if not scenario.noise_width:
        return rng.standard_normal((volumes, mask.sum()), "f4")
    white = rng.standard_normal((volumes, *mask.shape), "f4")
    noise = ndimage.gaussian_filter(white, scenario.noise_width / scenario.voxel, axes=(1, 2, 3))[
        :, mask
    ]
    return noise / noise.std()


def bursts(awake: Array, share: float, rng: np.random.Generator) -> Array:
    """Mark ``share`` of the ``awake`` volumes, in bursts of 4 to 19."""
    moved = np.zeros(len(awake), dtype=bool)
    while moved.sum() < share * awake.sum():
        first = rng.choice(np.flatnonzero(awake))
        moved[max(first, 1) : first + rng.integers(4, 20)] = True
        moved &= awake
    return moved


def _confounds(moved: Array, rng: np.random.Generator) -> pd.DataFrame:
    steps = rng.normal(0, 0.01, (len(moved), 6))
    steps[moved] += rng.choice([-0.15, 0.15], (moved.sum(), 6))
    motion = np.cumsum(steps, axis=0) / [1, 1, 1, 50, 50, 50]
    table = pd.DataFrame(motion, columns=MOTION)
    table["framewise_displacement"] = [np.nan, *framewise_displacement(motion)[1:]]
    table[["white_matter", "csf"]] = 9000 + rng.normal(0, 3, (len(moved), 2)).cumsum(axis=0)
    return table
