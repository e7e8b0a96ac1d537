import numpy as np
import pytest

from sleepbold.controls import locking
from sleepbold.events import make_events
from tests.support import as_raw

TR, SECONDS = 2.0, 400
BEATS = np.cumsum(np.random.default_rng(0).normal(1, 0.08, SECONDS))
MOVEMENTS = np.array([50.0, 170.0, 300.0])


def spindles_at(peaks):
    return make_events(peaks - 0.5, 1.0, "spindle_fast", channel="Cz", peak=peaks)


def recording(peaks, phases, rng, hertz=13.0):
    """Noise with a burst at each peak, whose phase counts from the start of its volume."""
    times = np.arange(SECONDS * 100) / 100
    samples = rng.normal(0, 5, len(times))
    for peak, phase in zip(peaks, phases, strict=True):
        near = np.abs(times - peak) < 0.5
        wave = np.cos(2 * np.pi * hertz * (times[near] % TR) + phase)
        samples[near] += 15 * np.cos(np.pi * (times[near] - peak)) * wave
    return as_raw(samples, 100, ["Cz"])


def verdicts(peaks, phases, rng):
    spindles = spindles_at(peaks)
    findings = (
        locking.check_heartbeat(spindles, BEATS),
        locking.check_volumes(spindles, TR),
        locking.check_slices(recording(peaks, phases, rng), spindles, TR),
        locking.check_crowding(spindles, MOVEMENTS, np.arange(0, SECONDS, 0.1)),
    )
    assert not any(own.low > own.value or own.value > own.high for own in findings)
    return {own.control: own.verdict for own in findings}


@pytest.mark.parametrize("fault", locking.LOCKING)
def test_each_kind_of_artifact_fails_its_control_alone(fault):
    rng = np.random.default_rng(1)
    peaks, phases = rng.uniform(5, 390, 40), rng.uniform(0, 2 * np.pi, 40)
    if fault == "heartbeat_locking":
        peaks[:26] = rng.choice(BEATS[5:380], 26, replace=False) + rng.normal(0.3, 0.03, 26)
    elif fault == "volume_locking":
        peaks[:26] = peaks[:26] // TR * TR + rng.normal(0.7, 0.05, 26)
    elif fault == "slice_locking":
        phases[:26] = 1 + np.pi * rng.integers(2, size=26)  # a residue has either sign
    else:
        peaks[:12] = rng.choice(MOVEMENTS, 12) + rng.uniform(-2.5, 2.5, 12)
    expected = dict.fromkeys(locking.LOCKING, "passed") | {fault: "failed"}
    assert verdicts(peaks, phases, rng) == expected


def test_free_spindles_seldom_fail():
    rng = np.random.default_rng(2)
    draws = [verdicts(rng.uniform(5, 390, 20), rng.uniform(0, 7, 20), rng) for _ in range(30)]
    assert sum("failed" in own.values() for own in draws) <= 1


@pytest.mark.parametrize("count", [0, 4])
def test_a_few_spindles_are_undecided(count):
    rng = np.random.default_rng(3)
    assert set(verdicts(BEATS[10 : 10 + count], rng.uniform(0, 7, count), rng).values()) == {
        "undecided"
    }
