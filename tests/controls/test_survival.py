from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy import special

from benchmarks import controlled_runs as runs
from benchmarks.controls import survival
from sleepbold.controls import checks, recall
from sleepbold.controls.detection import SIZE_RANGE
from sleepbold.controls.locking import share_interval
from sleepbold.controls.survival import follow_added_events
from sleepbold.eeg.settings import EEGSettings
from sleepbold.simulate.rough import Roughness
from sleepbold.simulate.scanner import Scanner
from sleepbold.spindles.settings import SpindleSettings


@cache
def recorded():
    return runs.simulate(np.random.default_rng(5), 4, Scanner(sfreq=1000), Roughness(), 1)


@cache
def analysed(method):
    return recorded().analysed(EEGSettings(pulse={"method": method}))


@cache
def controls(method):
    clean, _, detection = analysed(method)
    return {own.control: own for own in survival(clean, detection)}


def test_a_good_correction_passes_with_the_true_recall():
    found = controls("joint")
    assert {found[name].verdict for name in checks.SURVIVAL} == {"passed"}
    count = len(recorded().spindles)  # so few that the truth has an interval of its own
    low, high = share_interval(round(count * recorded().recall(analysed("joint")[2])), count)
    assert low - 0.1 < found["spindle_recall"].value < high + 0.1
    assert found["spindle_amplitude"].value == pytest.approx(1, abs=0.05)
    by_size = [own.value for name, own in found.items() if name.endswith("uV")]
    assert by_size[0] < 0.5 < by_size[-1]


def test_a_weak_correction_lowers_the_recall():
    good, weak = (controls(name)["spindle_recall"] for name in ("joint", "aas"))
    assert weak.value < good.value - 0.1


def test_a_cleaning_that_eats_slow_waves_fails():
    clean, _, detection = recorded().analysed(EEGSettings(highpass=1.0, pulse={"method": "aas"}))
    marked = replace(detection, settings=SpindleSettings(marks="events"))
    found = {own.control: own for own in survival(clean, marked)}
    assert found["spindle_recall"].verdict == "undecided"
    assert found["slow_wave_amplitude"].verdict == "failed"
    assert found["spindle_amplitude"].verdict == "passed"


def test_part_of_a_run_is_enough_and_the_run_stays_as_it_was():
    clean, _, detection = analysed("aas")
    before = detection.raw.get_data().copy(), recorded().raw.get_data().copy()
    later = replace(detection, hypnogram=detection.hypnogram.assign(onset=130.0, duration=110.0))
    none = detection.spindles[:0]
    fates = follow_added_events(clean, later, none, minutes=2)
    added, sought = fates.events, fates.trials
    assert added["onset"].between(130, 240).all() and set(sought["stage"]) == {"N2"}
    assert added["kept"].median() == pytest.approx(0.95, abs=0.08)
    assert sought["measured"].notna().any()
    np.testing.assert_array_equal(detection.raw.get_data(), before[0])
    np.testing.assert_array_equal(recorded().raw.get_data(), before[1])


def test_without_sleep_only_the_amplitudes_are_judged():
    clean, _, detection = analysed("aas")
    awake = detection.hypnogram.assign(stage="W")
    findings = survival(clean, replace(detection, hypnogram=awake, spindles=detection.spindles[:0]))
    verdicts = {own.control: own.verdict for own in findings}
    assert verdicts == dict.fromkeys(checks.SURVIVAL, "passed") | {"spindle_recall": "undecided"}


def test_a_control_that_breaks_is_undecided_with_the_reason():
    def clean(*_, **__):
        raise MemoryError("no room")

    detection, bound = analysed("aas")[2], partial(clean, recorded().raw)
    findings = checks.check_survival(bound, EEGSettings(), detection, detection.spindles[:0], 10)
    assert [(own.verdict, "no room" in own.note) for own in findings] == [("undecided", True)] * 3


@pytest.mark.parametrize("threshold", [20, 32, 48])
def test_recall_allows_for_the_spindles_that_were_missed(threshold):
    """Only the larger spindles are seen, and copies of those would be found far more often."""
    rng = np.random.default_rng(threshold)

    def measured(sizes):
        found = rng.random(len(sizes)) < special.expit(np.log(sizes / threshold) / 0.1)
        return np.where(found, 1.1 * sizes * rng.lognormal(0, 0.08, len(sizes)), np.nan)

    own = pd.Series(measured(35 * rng.lognormal(0, 0.25, 600)))
    sizes = own.median() * np.geomspace(*SIZE_RANGE, 600)
    added = pd.DataFrame({"amplitude": sizes, "measured": measured(sizes), "stage": "N2"})
    added = added.assign(slot=3.0 * added.index, own=True)
    found = recall.check_recall(added, own.dropna().to_numpy())[0]
    assert found.value == pytest.approx(own.notna().mean(), abs=0.1)
    assert (found.verdict == "failed") == (threshold == 48)
