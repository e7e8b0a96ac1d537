"""``--dry-run``: what would be done, from headers and tables alone."""

from collections.abc import Sequence

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset.clocks import describe_timing
from sleepbold.bidsapp.dataset.listing import some
from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.questions import describe_conditions
from sleepbold.bidsapp.dataset.score_files import describe_scores
from sleepbold.errors import NOT_USED, collect_notes, combined_exit_code, explained
from sleepbold.fmri.images import load_image
from sleepbold.fmri.nuisance.columns import nuisance_signals, tabled_components
from sleepbold.fmri.nuisance.confounds import read_confounds
from sleepbold.fmri.settings import NUISANCES
from sleepbold.workflows.records import RawBold, Run
from sleepbold.workflows.steps.preprocess import note_what_is_lacking


def show_plan(pairs: Sequence[Pair], passed: Sequence[str], config: Config) -> int:
    """Print each pair with its timing, its scores and its problems; return the exit code."""
    codes: set[int] = set()
    noted: list[str] = []
    failing: list[str] = []
    for pair in pairs:
        print(
            f"{pair.name}\n  EEG: {pair.eeg.name}\n  BOLD: {pair.bold.name if pair.bold else '-'}"
        )
        problems = [pair.problem] if pair.problem else []
        with collect_notes() as notes:
            for describe in (describe_timing, describe_scores, describe_conditions, _images):
                try:
                    if pair.run and (text := describe(pair.run, config)):
                        print(f"  {text}")
                except Exception as error:
                    problems.append(explained(error))
        if pair.run and pair.run.raw_bold:
            print(f"  {_distortion(pair.run.raw_bold, config)}")
        if pair.decisions:
            print(f"  review: {sum(pair.decisions.values())} decisions")
        said = list(dict.fromkeys((*pair.notes, *notes)))
        for text in (text for text in said if text.startswith(NOT_USED)):
            print(f"  not used: {text.removeprefix(NOT_USED)}")
        for text in (to_check := [text for text in said if not text.startswith(NOT_USED)]):
            print(f"  note: {text}")
        for text in dict.fromkeys(map(str, problems)):
            print(f"  problem: {text}")
        codes |= {problem.exit_code for problem in problems}
        noted += [pair.name] * bool(to_check)
        failing += [pair.name] * bool(problems)
        print()
    for text in passed:
        print(f"passed over: {text}")
    people = len({pair.unit.subject for pair in pairs})
    print(
        f"People: {people}. Runs: {len(pairs)}, of which {len(failing)} would fail and "
        f"{len(noted)} should be checked."
    )
    if failing:
        print(f"Would fail: {some(failing)}.")
    return combined_exit_code(codes)


def _images(run: Run, config: Config) -> str:
    if run.bold:
        confounds = read_confounds(run.bold.confounds, run.n_volumes or 0, config.bold)
        asked = (*config.glm.nuisance, *config.connectivity.nuisance)
        nuisance_signals(confounds, [name for name in asked if name not in NUISANCES])
        if "compcor" in asked:
            tabled_components(confounds)
        censored = f"{confounds.censored.sum()} of {run.n_volumes} volumes to censor"
        return f"images: {run.bold.image.name}, with {censored}"
    if not (raw := run.raw_bold):
        return "images: none are analysed"
    note_what_is_lacking(raw, raw.t1w is not None, config.preprocess)
    if raw.t1w:
        load_image(raw.t1w, 3)
    parts = ["built-in preprocessing", f"through {raw.t1w.name}" if raw.t1w else "with no T1w"]
    if raw.sbref:
        parts.append(f"registered by {raw.sbref.name}")
    if raw.slices:
        parts.append(f"with {len(raw.slices[1])} slices timed along {'ijk'[raw.slices[0]]}")
    return f"images: {', '.join(parts)}"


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
