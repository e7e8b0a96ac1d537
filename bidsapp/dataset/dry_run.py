"""``--dry-run``: what would be done, from headers and tables alone."""

from collections.abc import Sequence

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.eeg.timing.volumes import locate_scans
from sleepbold.errors import SleepboldError, about, collect_notes, combined_exit_code
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.confounds import read_confounds
from sleepbold.workflows.records import RawBold, Run
from sleepbold.workflows.steps.sources import find_scores, open_source, source_markers


def show_plan(pairs: Sequence[Pair], passed: Sequence[str], config: Config) -> int:
    """Print each pair with its timing, its scores and its problems; return the exit code."""
    codes = set()
    for pair in pairs:
        print(
            f"{pair.name}\n  EEG: {pair.eeg.name}\n  BOLD: {pair.bold.name if pair.bold else '-'}"
        )
        problems = [pair.problem] if pair.problem else []
        with collect_notes() as notes:
            for describe in (_timing, _scores, _images):
                try:
                    if pair.run:
                        print(f"  {describe(pair.run, config)}")
                except SleepboldError as error:
                    problems.append(error)
        if pair.run and pair.run.raw_bold:
            print(f"  {_distortion(pair.run.raw_bold, config)}")
        if pair.decisions:
            print(f"  review: {sum(pair.decisions.values())} decisions")
        for text in dict.fromkeys((*pair.notes, *notes)):
            print(f"  note: {text}")
        for problem in problems:
            print(f"  problem: {problem}")
            codes.add(problem.exit_code)
    for text in passed:
        print(f"passed over: {text}")
    return combined_exit_code(codes)


def _timing(run: Run, config: Config) -> str:
    raw = open_source(run.eeg, config.eeg)
    if run.tr is None:
        return "timing: no BOLD, so times count from the start of the recording"
    markers = source_markers(run.eeg, config.eeg)
    with about(run.eeg.path):
        (scan,) = locate_scans(
            raw,
            run.tr,
            config.eeg.markers,
            n_volumes=run.n_volumes,
            position=run.eeg.position,
            extra=markers,
        )
    bold = run.bold or run.raw_bold
    reference = f"; slices stand for {bold.reference_time:.3g} s" if bold else ""
    return (
        f"timing: {len(scan.onsets)} volumes by {scan.label!r}, every {scan.period:.6f} s from "
        f"{scan.start:.3f} s{reference}"
    )


def _scores(run: Run, config: Config) -> str:
    if config.staging.use == "always" or not (
        found := find_scores(run.scores, config.scores, run.tr, run.n_volumes)
    ):
        return "scores: none" if config.staging.use == "never" else "scores: automatic staging"
    source, scores = found
    return f"scores: {len(scores)} rows of {source.path.name}, counted from the {source.origin}"


def _images(run: Run, config: Config) -> str:
    if run.bold:
        censored = read_confounds(
            run.bold.confounds, run.n_volumes or 0, config.bold
        ).censored.sum()
        return f"images: {run.bold.image.name}, with {censored} volumes to censor"
    if not run.raw_bold:
        return "images: none are analysed"
    if not (t1w := run.raw_bold.t1w) or not config.preprocess.use_t1w:
        return "images: built-in preprocessing, with no T1w"
    load_image(t1w, 3)
    return f"images: built-in preprocessing, through {t1w.name}"


def _distortion(bold: RawBold, config: Config) -> str:
    if not config.preprocess.use_fieldmaps:
        return "distortion: not corrected (preprocess.use_fieldmaps is off)"
    if not bold.fieldmaps or not bold.encoding:
        return "distortion: not corrected, for want of a usable field map"
    first, encoding = bold.fieldmaps[0], bold.encoding
    return (
        f"distortion: corrected by {first.name}{' and the run itself' * first.with_run} "
        f"({first.kind}), along {encoding.name} with a readout of {abs(encoding.readout):.4f} s"
    )
