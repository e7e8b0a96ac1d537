"""The ``sleepbold-tools`` command: single recordings, simulated studies and the demo."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from sleepbold import __version__
from sleepbold.bidsapp.names import FORMAT_VERSION
from sleepbold.bidsapp.process import Parser, at_least, exit_code_of
from sleepbold.errors import UsageError, about, collect_notes


def _between(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return float(text)

    return number


def build_parser() -> Parser:
    """Return the parser of all tools."""
    parser = Parser(prog="sleepbold-tools", description="Tools around sleepbold.")
    parser.add_argument("--version", action="version", version=f"sleepbold {__version__}")
    tools = parser.add_subparsers(required=True, metavar="TOOL")

    def tool(run: Callable[[argparse.Namespace], int]) -> argparse.ArgumentParser:
        sub = tools.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        sub.set_defaults(run=run)
        return sub

    sub = tool(demo)
    sub.add_argument("dir", type=Path, help="a folder for the study and its results")

    sub = tool(clean)
    sub.add_argument("eeg_file", type=Path, help="a .vhdr, .edf, .bdf or .set recording")
    sub.add_argument("output", type=Path, help="the .vhdr to write")
    sub.add_argument("--tr", type=_between(0.05, 30), required=True, help="the TR in seconds")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool(detect)
    sub.add_argument("eeg_file", type=Path, help="a recording free of scanner artifacts")
    sub.add_argument("output", type=Path, help="the .tsv to write")
    sub.add_argument("--hypnogram", type=Path, metavar="FILE", help="onset, duration and stage")
    sub.add_argument("--detector", metavar="NAME", help="the spindle detector")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool(stage)
    sub.add_argument("eeg_file", type=Path, help="a recording free of scanner artifacts")
    sub.add_argument("output", type=Path, help="the .tsv to write")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool(evaluate)
    sub.add_argument("detections", type=Path, help="a table of spindles, or a recording to search")
    sub.add_argument("raters", type=Path, nargs="+", help="each rater's onset and duration")
    sub.add_argument(
        "-o", "--output", type=Path, required=True, metavar="DIR", help="for the results"
    )
    sub.add_argument("--hypnogram", type=Path, metavar="FILE", help="score N2 and N3 only")
    sub.add_argument(
        "--until", type=_between(1, 1e6), metavar="SECONDS", help="where the raters stopped"
    )
    for flag, default, text in (
        ("--overlap", 0.2, "the intersection over union that makes a hit; 0 for any (0.2)"),
        ("--consensus", 0.25, "the raters' mean confidence that makes a spindle (0.25)"),
    ):
        sub.add_argument(flag, type=_between(0, 1), default=default, metavar="SHARE", help=text)
    sub.add_argument("--detector", metavar="NAME", help="the spindle detector, for a recording")
    sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    sub = tool(simulate)
    sub.add_argument("dir", type=Path, help="a folder for bids/, fmriprep/ and truth/")
    for flag, kind, text in (
        ("--participants", at_least(1), "people (8)"),
        ("--sessions", at_least(1), "sessions per person (1)"),
        ("--runs", at_least(1), "runs per session (1)"),
        ("--minutes", _between(1, 120), "the length of a run (9)"),
        ("--seed", at_least(0), "the same seed gives the same study (0)"),
        ("--effect", _between(0, 10), "scales what is planted in the BOLD; 0 for nothing (1)"),
        ("--sfreq", _between(500, 10000), "the EEG's sampling rate in Hz (5000)"),
        ("--tr", _between(0.5, 5), "the TR in seconds (2)"),
        ("--voxel", _between(2, 8), "the voxel size in mm (4)"),
    ):
        sub.add_argument(flag, type=kind, default=argparse.SUPPRESS, metavar="N", help=text)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one tool, and return its exit code."""
    args = build_parser().parse_args(arguments)
    with collect_notes() as notes:
        code = exit_code_of(lambda: args.run(args))
    for text in notes:
        print(f"note: {text}", file=sys.stderr)
    return code


def demo(args: argparse.Namespace) -> int:
    """Simulate a small group, and run both levels on it."""
    from sleepbold.bidsapp import cli

    root = args.dir.absolute()
    simulate(argparse.Namespace(dir=root))
    folders = [str(root / "bids"), str(root / "sleepbold")]
    for level in (["participant", "-d", str(root / "fmriprep")], ["group"]):
        if code := cli.main([*folders, *level]):
            return code
    print(
        "\nThe simulated study has a thalamic response to spindles, and hippocampal coupling that "
        "moves from the precuneus (awake) to the temporal lobes (N2).\n"
        f"Open {root / 'sleepbold' / 'group.html'} to see them found."
    )
    return 0


def simulate(args: argparse.Namespace) -> int:
    """Write a simulated BIDS study with its truth."""
    from sleepbold.bidsapp.study import Study, write_study
    from sleepbold.threads import available_processors

    study = Study(**{key: value for key, value in vars(args).items() if key not in ("dir", "run")})
    write_study(args.dir, study, available_processors(), lambda text: print(text, flush=True))
    return 0


def clean(args: argparse.Namespace) -> int:
    """Remove the scanner's artifacts from one recording."""
    from sleepbold.bidsapp.config import load_config
    from sleepbold.eeg.clean import clean_eeg
    from sleepbold.eeg.io import read_eeg, recording_files, write_brainvision
    from sleepbold.files import write_json

    written = [args.output.with_suffix(suffix) for suffix in (".eeg", ".vmrk", ".json")]
    inputs = [*recording_files(args.eeg_file), args.eeg_file.with_suffix(".json")]
    _check_output(args.output, ".vhdr", inputs, written)
    settings = load_config(args.config).eeg
    with about(args.eeg_file):
        result = clean_eeg(read_eeg(args.eeg_file), args.tr, settings)
    write_brainvision(result.raw, args.output)
    findings = {
        "SleepboldFormatVersion": FORMAT_VERSION,
        "Heartbeats": result.heartbeats["onset"].tolist(),
        "Artifacts": result.artifacts.to_dict("records"),
        "Settings": settings.model_dump(mode="json"),
    }
    write_json(args.output.with_suffix(".json"), result.describe() | findings)
    print(
        f"Wrote {args.output}: {result.raw.times[-1]:.0f} s from {result.start:.3f} s into the "
        f"recording, {len(result.heartbeats)} heartbeats, reference {result.reference}."
    )
    return 0


def detect(args: argparse.Namespace) -> int:
    """Find the spindles in one recording."""
    from sleepbold.bidsapp.config import load_config
    from sleepbold.bidsapp.recordings import open_hypnogram, open_with_findings
    from sleepbold.spindles.detect import detect_spindles
    from sleepbold.spindles.detectors import choose_detector
    from sleepbold.spindles.search import spindle_channels
    from sleepbold.tables import write_tsv

    _check_output(args.output, ".tsv", [args.eeg_file, args.hypnogram or args.eeg_file])
    config = load_config(args.config, detector=args.detector)
    choose_detector(config.spindles)
    raw, beats = open_with_findings(args.eeg_file)
    hypnogram = open_hypnogram(args.hypnogram, config.scores)
    with about(args.eeg_file):
        spindles = detect_spindles(raw, hypnogram, config.spindles, heartbeats=beats)
    write_tsv(args.output, spindles)
    channels = ", ".join(spindle_channels(raw, config.spindles))
    print(f"Wrote {args.output}: {len(spindles)} spindles on {channels}.")
    return 0


def stage(args: argparse.Namespace) -> int:
    """Stage one recording automatically."""
    from sleepbold.bidsapp.config import load_config
    from sleepbold.bidsapp.recordings import open_with_findings
    from sleepbold.sleep.stages import seconds_per_stage
    from sleepbold.sleep.staging import stage_sleep
    from sleepbold.tables import write_tsv

    _check_output(args.output, ".tsv", [args.eeg_file])
    settings = load_config(args.config).staging
    with about(args.eeg_file):
        (hypnogram,) = stage_sleep([open_with_findings(args.eeg_file)[0]], settings)
    write_tsv(args.output, hypnogram.assign(scorer="automatic"))
    times = ", ".join(f"{name} {s / 60:.1f}" for name, s in seconds_per_stage(hypnogram).items())
    print(f"Wrote {args.output}, staged automatically and not by a person. Minutes: {times}.")
    return 0


def evaluate(args: argparse.Namespace) -> int:
    """Score spindles against one or more raters, and choose a threshold."""
    from sleepbold.bidsapp.config import load_config
    from sleepbold.bidsapp.evaluation import FILES, run_evaluation

    inputs = [path for path in (args.detections, *args.raters, args.hypnogram, args.config) if path]
    _check_output(args.output / FILES[0], ".tsv", inputs, [args.output / name for name in FILES])
    run_evaluation(args, load_config(args.config, detector=args.detector))
    return 0


def _check_output(
    output: Path, suffix: str, inputs: Sequence[Path], beside: Sequence[Path] = ()
) -> None:
    if output.suffix != suffix:
        raise UsageError(f"The output {output} must end in {suffix}.")
    for target in (output, *beside):
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise UsageError(f"{target} is an input, and is never written to. Choose another name.")
