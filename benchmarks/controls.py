"""Do the controls catch planted faults, and stay silent without them?

python -m benchmarks.controls [DATA] [--only runs recall sham time]
"""

import argparse
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest import mock

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import signal, special

from benchmarks import controlled_runs as runs
from benchmarks.common import row, table, tool
from sleepbold.controls import checks, model
from sleepbold.controls.lag import check_lag
from sleepbold.eeg.settings import EEGSettings
from sleepbold.events import make_events
from sleepbold.simulate.sleep import Spindling
from sleepbold.sleep.slow_waves import detect_slow_waves
from sleepbold.sleep.stages import make_hypnogram

LAGS = [*range(-20, 0), *range(1, 21)]


def survival(clean, detection, minutes=10):
    waves = detect_slow_waves(detection.raw, detection.hypnogram).merged
    return checks.check_survival(clean, clean.keywords["settings"], detection, waves, minutes)


def noise(volumes, rng, voxels=200):
    """Per cent noise that is smooth in time, with a part that all voxels share."""
    white = rng.standard_normal((volumes, voxels)) + 0.5 * rng.standard_normal((volumes, 1))
    return 100 + 0.4 * signal.lfilter([1], [1, -0.4], white, axis=0)


def whole_runs(count=40, seed=101):
    """Every control on faultless runs, and then every lag. Each eighth has no gradient artifact."""
    verdicts, lags, kept, alarms = Counter(), [], [], 0
    for number in range(count):
        rng, showing = np.random.default_rng([seed, number]), runs.SHOWING[number % 3]
        scanner, rough = runs.varied_scanner(rng)
        corrected = number % 8 == 7
        scanner = replace(scanner, size=0.0) if corrected else scanner
        moves = 0 if number % 12 == 10 else int(rng.integers(3, 7))
        run = runs.simulate(rng, 5, scanner, rough, moves, 1.0 if corrected else 0.3)
        clean, cleaned, detection = run.analysed()
        moved, shifts, tr = run.moved(), runs.displacement(run, showing, rng), scanner.period
        beats = cleaned.heartbeats["onset"].to_numpy()
        findings = [check_lag(moved, shifts, tr), *survival(clean, detection)]
        findings += checks.check_locking(detection, beats, tr, checks.movement_times(moved))
        series, fitted, _ = runs.modelled(
            noise(run.volumes, rng), tr, detection.spindles, run.hypnogram
        )
        searched = detection.searched()
        findings += [model.check_sham(series, fitted, detection.spindles, run.hypnogram, searched)]
        verdicts.update((own.control, own.verdict) for own in findings)
        alarms += any(own.verdict == "failed" for own in findings)
        for own in (own for own in findings if own.verdict == "failed"):
            print(f"Run {number}: {own.note}")
        apart = run.movements / tr
        apart = apart[np.diff(apart, prepend=-9) > 2]  # within two volumes, they count as one
        for lag in LAGS:
            inside = apart - max(lag, 0)
            if np.sum((inside > 1) & (inside < run.volumes - abs(lag) - 1)) >= 3:
                found = check_lag(*runs.with_lag(moved, shifts, lag, tr), tr)
                flagged = found.verdict == "failed"
                hits = flagged, flagged and found.low <= lag <= found.high, found.value == lag
                lags.append(("bursts only" if corrected else showing, abs(lag) > 1, *hits))
        kept += [(moved, replace(run, raw=None), showing)] * bool(moves)

    table("Faultless runs", "Passed", "Undecided", "Failed")
    for control in dict.fromkeys(name for name, _ in verdicts if "recall_" not in name):
        row(control, *(verdicts[control, how] for how in ("passed", "undecided", "failed")))
    print(f"\n{alarms} of {count} runs have a false alarm.")
    table("Movement shows", "Lag", "Cases", "Flagged", "Within the interval", "Exact")
    for (showing, long), own in pd.DataFrame(lags).groupby([0, 1]):
        row(showing, "±2 to 20" if long else "±1", len(own), *own[[2, 3, 4]].mean())
    _other_runs(kept)


def _other_runs(kept):
    """Pair each EEG with the BOLD of the other runs' movements."""
    verdicts, rng = Counter(), np.random.default_rng(0)
    for moved, run, showing in kept:
        for _, other, _ in (own for own in kept if own[1] is not run):
            shifts = runs.displacement(replace(run, movements=other.movements), showing, rng)
            found = check_lag(moved, shifts, run.scanner.period)
            verdicts["failed, with a lag" if abs(found.value) > 0 else found.verdict] += 1
    print(f"\nEEG with another run's BOLD: {dict(verdicts)}")


def recall(count=3, seed=200):
    """The truth is the share found of the simulator's own spindles, some 55 in each run."""
    table("Spindles", "Pulse", "Detector", "True", "Estimated", "Largest error", "Sizes kept")
    cases = [(method, "default") for method in ("joint", "obs", "aas", "none")]
    errors = []
    for name, spindling, chosen in (
        ("42 µV", Spindling(), [*cases, ("joint", "molle")]),
        ("28 µV", Spindling(amplitude=28), [*cases[::2], ("joint", "a7")]),
        ("42 µV, half local", Spindling(local=0.5), cases[::2]),
    ):
        results = {case: [] for case in chosen}
        for number in range(count):
            rng = np.random.default_rng([seed, number])
            scanner, rough = runs.varied_scanner(rng)
            run = runs.simulate(rng, 10, replace(scanner, sfreq=1000), rough, 2, 0, spindling)
            for method, detector in chosen:
                clean, _, detection = run.analysed(EEGSettings(pulse={"method": method}), detector)
                found = {own.control: own.value for own in survival(clean, detection)}
                values = [found[control] for control in checks.SURVIVAL]
                results[method, detector].append([run.recall(detection), *values])
        for case, own in results.items():
            true, estimated, *sizes = np.mean(own, axis=0)
            errors += (missed := [values[1] - values[0] for values in own])
            worst = max(missed, key=abs)
            row(name, *case, true, estimated, worst, ", ".join(f"{s:.2f}" for s in sizes))
    within = np.mean(np.abs(errors) <= 0.1)
    print(f"\n{within:.0%} of {len(errors)} single runs lie within 0.1; SD {np.std(errors):.3f}.")


def clustered_spindles(seconds, rng):
    """Trains every 50 s or so, in the N2 that follows a first quarter awake."""
    trains = np.arange(seconds / 4, seconds, 50)
    onsets = np.concatenate(
        [at + rng.uniform(0, 25) + np.cumsum(rng.uniform(3, 6, rng.poisson(4))) for at in trains]
    )
    hypnogram = make_hypnogram([0, seconds / 4], [seconds / 4, 3 * seconds / 4], ["W", "N2"])
    spindles = make_events(onsets[onsets < seconds - 5], 1.0, "spindle_fast")
    return spindles, hypnogram, np.arange(seconds / 4, seconds, 0.1)


def real_bold(data):
    """Yield each run's kind, time courses, TR and motion."""
    for courses in np.load(data / "resting/hcp.npz")["bold"]:
        for half in np.split(courses.astype(float), 2):
            yield "Resting, 94 regions", half, 0.72, None
    for folder in sorted(data.glob("haxby/sub001/BOLD/*")):
        voxels = nib.load(folder / "bold_1slice.nii.gz").get_fdata().reshape(-1, 121).T
        motion = np.loadtxt(folder / "bold_moest.txt")[:, -6:]
        yield "A task, one slice", voxels[:, voxels.min(axis=0) > 200], 2.5, motion


def sham(data, seed=300):
    """Invented spindles in real BOLD. The fault is a model that takes the noise for white."""
    results, rng = [], np.random.default_rng(seed)
    for kind, courses, tr, motion in real_bold(data):
        spindles, hypnogram, searched = clustered_spindles(len(courses) * tr, rng)
        series, fitted, weights = runs.modelled(courses, tr, spindles, hypnogram, motion)
        response = fitted.design["spindle_fast"].to_numpy()[:, None] * courses.mean(axis=0) / 100
        rest = fitted, spindles, hypnogram, searched
        found = [model.check_sham(series, *rest)]
        found += [model.check_sham(replace(series, data=courses + 5 * response), *rest)]
        with white_noise_model():
            found += [model.check_sham(series, *rest)]
        chosen = rng.choice(courses.shape[1], 12, replace=False)
        shown = [is_found_if_planted(series, fitted, weights, courses[:, n], rng) for n in chosen]
        failed = [own.verdict == "failed" for own in found]
        results.append((kind, *(own.value for own in found), *failed, np.mean(shown)))
    cases = ("Sham positives", "With a response everywhere", "Under a white-noise model")
    table("Real BOLD", "Runs", *cases, "Smallest response found")
    for kind, own in pd.DataFrame(results).groupby(0):
        cells = [f"{own[n].mean():.3f} ({own[n + 3].sum()} fail)" for n in (1, 2, 3)]
        row(kind, len(own), *cells, own[7].mean())


def is_found_if_planted(series, fitted, weights, course, rng):
    """Plant in ``course`` the smallest response that the control gives for it, and test that."""
    size = model.check_detectable(replace(series, seeds={"thalamus": course}), fitted, weights)
    response = fitted.design["spindle_fast"].to_numpy() * course.mean() / 100
    planted = course + rng.choice([-1, 1]) * size[0].value * response
    fit = fitted.fit(np.column_stack([planted, series.data[:, :400]]), fitted.design, weights)
    return abs(fit.effects[0, 0]) / np.sqrt(fit.covariance[0, 0, 0]) > special.stdtrit(
        fit.dof, 0.975
    )


def white_noise_model():
    """Give the first level's spectrum a single band."""
    target = "sleepbold.fmri.first_level.spectrum._hats"
    return mock.patch(target, lambda frequency, _: np.ones((len(frequency), 1)))


_TIMED = """
import sys, time
from sleepbold.bidsapp.commands.startup import prepare_environment
prepare_environment()
from sleepbold.bidsapp.cli import main
from sleepbold.workflows.engine.step import Step
run, spent = Step._run_interface, []
def timed(step, runtime):
    start, result = time.process_time(), run(step, runtime)
    if step.function.__module__.endswith(".controls"):
        spent.append(time.process_time() - start)
    return result
Step._run_interface = timed
assert main(sys.argv[1:]) == 0
print(time.process_time() - sum(spent), sum(spent))
"""


def cost(data):
    """Processor time of the controls' steps and of all else, from one process."""
    table("Participant level", "All else (s)", "Controls (s)", "Added")
    with tempfile.TemporaryDirectory() as folder:
        root, cases = Path(folder), {}
        subprocess.run([tool("sleepbold-tools"), "simulate", root, "--participants=1"], check=True)
        if data:
            study = data / "sample-study"
            cases["The sample study"] = [study / "bids", "-d", study / "fmriprep"]
        cases["9 simulated minutes"] = [root / "bids", "-d", root / "fmriprep"]
        cases["The same, --eeg-only"] = [root / "bids", "--eeg-only"]
        for number, (name, (bids, *options)) in enumerate(cases.items()):
            command = [sys.executable, "-c", _TIMED, bids, root / f"out{number}", "participant"]
            command += ["--plugin=Linear", "--nprocs=1", *options]
            printed = subprocess.run(command, check=True, capture_output=True).stdout
            rest, controls = map(float, printed.split()[-2:])
            row(name, rest, controls, controls / rest)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", default=["runs", "recall", "sham", "time"])
    args = parser.parse_args()
    if "runs" in args.only:
        whole_runs()
    if "recall" in args.only:
        recall()
    if "time" in args.only:
        cost(args.data)
    if "sham" in args.only and args.data:
        sham(args.data)
