"""``--dry-run``: what would be done, from headers and tables alone."""

from collections.abc import Sequence

from sleepbold.bidsapp.config import Config
from sleepbold.bidsapp.dataset import Pair
from sleepbold.eeg.markers import read_markers
from sleepbold.eeg.timing import locate_scans
from sleepbold.errors import SleepboldError, about, collect_notes, combined_exit_code
from sleepbold.workflows.records import Run
from sleepbold.workflows.sources import find_scores, open_source


def show_plan(pairs: Sequence[Pair], passed: Sequence[str], config: Config) -> int:
    """Print each pair with its timing, its scores and its problems; return the exit code."""
    codes = set()
    for pair in pairs:
        print(
            f"{pair.name}\n  EEG: {pair.eeg.name}\n  BOLD: {pair.bold.name if pair.bold else '-'}"
        )
        problems = [pair.problem] if pair.problem else []
        with collect_notes() as notes:
            for describe in (_timing, _scores):
                try:
                    if pair.run:
                        print(f"  {describe(pair.run, config)}")
                except SleepboldError as error:
                    problems.append(error)
        for text in (*pair.notes, *notes):
            print(f"  note: {text}")
        for problem in problems:
            print(f"  problem: {problem}")
            codes.add(problem.exit_code)
    for text in passed:
        print(f"passed over: {text}")
    return combined_exit_code(codes)


def _timing(run: Run, config: Config) -> str:
    raw = open_source(run.eeg)
    if run.tr is None:
        return "timing: no BOLD, so times count from the start of the recording"
    markers = read_markers(run.eeg.events) if run.eeg.events else None
    with about(run.eeg.path):
        (scan,) = locate_scans(
            raw,
            run.tr,
            config.eeg.markers,
            n_volumes=run.n_volumes,
            position=run.eeg.position,
            extra=markers,
        )
    reference = f"; slices stand for {run.bold.reference_time:.3g} s" if run.bold else ""
    return (
        f"timing: {len(scan.onsets)} volumes by {scan.label!r}, every {scan.period:.6f} s from "
        f"{scan.start:.3f} s{reference}"
    )


def _scores(run: Run, config: Config) -> str:
    if config.staging.use == "always" or not (found := find_scores(run.scores, config.scores)):
        return "scores: none" if config.staging.use == "never" else "scores: automatic staging"
    source, scores = found
    return f"scores: {len(scores)} rows of {source.path.name}, counted from the {source.origin}"
