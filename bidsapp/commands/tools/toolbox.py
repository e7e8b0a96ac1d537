"""The ``sleepbold-tools`` command: single recordings, simulated studies and the demo."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from sleepbold.bidsapp.commands.startup import exit_code_of
from sleepbold.bidsapp.commands.tools_parser import build_parser
from sleepbold.bidsapp.outputs.names import FORMAT_VERSION
from sleepbold.errors import UsageError, about, collect_notes
from sleepbold.limits import available_processors


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one tool, and return its exit code."""
    args = build_parser(TOOLS).parse_args(arguments)
    with collect_notes() as notes:
        written = vars(args).get("dir") or vars(args).get("output_dir") or args.output.parent
        code = exit_code_of(lambda: args.run(args), written.absolute() / ".tmp")
    for text in notes:
        print(f"note: {text}", file=sys.stderr)
    return code


def demo(args: argparse.Namespace) -> int:
    """Simulate a small group, and run both levels on it."""
    from sleepbold.bidsapp import cli

    root = args.dir.absolute()
    simulate(argparse.Namespace(dir=root, sfreq=2000.0))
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
    from sleepbold.bidsapp.commands.tools.simulated_study import Study, write_study

    study = Study(**{key: value for key, value in vars(args).items() if key not in ("dir", "run")})
    write_study(args.dir, study, available_processors(), lambda text: print(text, flush=True))
    return 0


def clean(args: argparse.Namespace) -> int:
    """Remove the scanner's artifacts from one recording."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.eeg.clean import clean_eeg
    from sleepbold.eeg.io import read_eeg, write_brainvision
    from sleepbold.files import write_json

    _check_recording_output(args.output, [args.eeg_file])
    settings = load_config(args.config).eeg
    with about(args.eeg_file):
        result = clean_eeg(read_eeg(args.eeg_file, scale=settings.scale), args.tr, settings)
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
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.recordings import (
        open_examples,
        open_hypnogram,
        open_with_findings,
    )
    from sleepbold.spindles.detect import detect_k_complexes, detect_spindles
    from sleepbold.spindles.search import spindle_channels
    from sleepbold.tables import write_tsv

    beside = args.output.with_name(f"{args.output.stem}_kcomplexes.tsv")
    _check_output(args.output, ".tsv", [args.eeg_file, args.hypnogram or args.eeg_file], [beside])
    config = load_config(args.config, detector=args.detector)
    raw, beats = open_with_findings(args.eeg_file, config.eeg)
    hypnogram = open_hypnogram(args.hypnogram, config.scores)
    with about(args.eeg_file):
        spindles = detect_spindles(
            raw,
            hypnogram,
            config.spindles,
            heartbeats=beats,
            examples=open_examples(config.spindles),
        )
    write_tsv(args.output, spindles)
    channels = ", ".join(spindle_channels(raw, config.spindles))
    print(f"Wrote {args.output}: {len(spindles)} spindles on {channels}.")
    if config.spindles.detector == "lajnef":
        write_tsv(beside, waves := detect_k_complexes(raw, hypnogram, config.spindles))
        print(f"Wrote {beside}: {len(waves)} K-complexes.")
    return 0


def stage(args: argparse.Namespace) -> int:
    """Stage one recording automatically."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.recordings import open_with_findings
    from sleepbold.sleep.stages import seconds_per_stage
    from sleepbold.sleep.staging import stage_sleep
    from sleepbold.tables import write_tsv

    _check_output(args.output, ".tsv", [args.eeg_file])
    config = load_config(args.config)
    with about(args.eeg_file):
        (hypnogram,) = stage_sleep(
            [open_with_findings(args.eeg_file, config.eeg)[0]], config.staging
        )
    write_tsv(args.output, hypnogram.assign(scorer="automatic"))
    times = ", ".join(f"{name} {s / 60:.1f}" for name, s in seconds_per_stage(hypnogram).items())
    print(f"Wrote {args.output}, staged automatically and not by a person. Minutes: {times}.")
    return 0


def evaluate(args: argparse.Namespace) -> int:
    """Score spindles against one or more raters, and choose a threshold."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.evaluation import FILES, run_evaluation

    inputs = [path for path in (args.detections, *args.raters, args.hypnogram, args.config) if path]
    _check_output(args.output / FILES[0], ".tsv", inputs, [args.output / name for name in FILES])
    run_evaluation(args, load_config(args.config, detector=args.detector))
    return 0


def review(args: argparse.Namespace) -> int:
    """Serve a local page to review EEG, stages, spindles and heartbeats."""
    from sleepbold.bidsapp.review.server import serve

    serve(args.output_dir.absolute(), args.bids_dir, args.port)
    return 0


def chunk(args: argparse.Namespace) -> int:
    """Cut a stretch out of a recording, by time, clock or marker."""
    from sleepbold.eeg.io import read_eeg
    from sleepbold.eeg.reading import splice

    _check_recording_output(args.output, [args.eeg_file])
    raw = read_eeg(args.eeg_file, scale=1)

    def seconds(edge: str, usual: int) -> float | None:
        if (clock := getattr(args, f"{edge}_clock")) is not None:
            return splice.seconds_at_clock(raw, clock)
        if marker := getattr(args, f"{edge}_marker"):
            numbered = re.fullmatch(r"(.+)#(-?\d+)", marker)
            label, number = (numbered[1], int(numbered[2])) if numbered else (marker, usual)
            return splice.seconds_at_marker(raw, label, number)
        return getattr(args, edge)

    with about(args.eeg_file):
        start = seconds("start", 1) or 0.0
        length = splice.write_chunk(raw, start, seconds("stop", -1), args.output)
    print(f"Wrote {args.output}: {length:g} s from {start:g} s into the recording.")
    return 0


def append(args: argparse.Namespace) -> int:
    """Join recordings by their clock times; the gaps are marked bad."""
    from sleepbold.eeg.io import read_eeg
    from sleepbold.eeg.reading.splice import write_appended

    if len(args.eeg_files) < 2:
        raise UsageError("Give two or more recordings, and then the file to write.")
    _check_recording_output(args.output, args.eeg_files)
    if args.output.exists():  # most likely the last recording, with the output forgotten
        raise UsageError(
            f"{args.output} exists. The last argument is the file to write: a new one."
        )
    length = write_appended([read_eeg(path, scale=1) for path in args.eeg_files], args.output)
    print(f"Wrote {args.output}: {len(args.eeg_files)} recordings over {length:g} s.")
    return 0


def locate(args: argparse.Namespace) -> int:
    """Name the region of each electrode, and the grey matter nearest to it."""
    from sleepbold.bidsapp.commands.tools.electrodes import locate_electrodes
    from sleepbold.tables import write_tsv

    _check_output(args.output, ".tsv", [args.electrodes, args.names or args.electrodes])
    table = locate_electrodes(
        args.electrodes, args.labels, args.names, args.units, args.step, args.limit
    )
    write_tsv(args.output, table)
    print(
        f"Wrote {args.output}: {table['nearest'].notna().sum()} of {len(table)} electrodes lie "
        "near grey matter."
    )
    return 0


TOOLS = (demo, simulate, clean, detect, stage, evaluate, review, chunk, append, locate)


def _check_recording_output(output: Path, recordings: Sequence[Path]) -> None:
    from sleepbold.eeg.io import recording_files

    inputs = [
        part for path in recordings for part in (*recording_files(path), path.with_suffix(".json"))
    ]
    _check_output(
        output, ".vhdr", inputs, [output.with_suffix(end) for end in (".eeg", ".vmrk", ".json")]
    )


def _check_output(
    output: Path, suffix: str, inputs: Sequence[Path], beside: Sequence[Path] = ()
) -> None:
    if output.suffix != suffix:
        raise UsageError(f"The output {output} must end in {suffix}.")
    for target in (output, *beside):
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise UsageError(f"{target} is an input, and is never written to. Choose another name.")
