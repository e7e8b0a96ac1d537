"""``sleepbold-tools detect``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import A_RECORDING, check_output
from sleepbold.errors import about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `detect` takes."""
    parser.add_argument("eeg_file", type=Path, help=f"{A_RECORDING}, free of scanner artifacts")
    parser.add_argument("output", type=Path, help="the .tsv to write")
    parser.add_argument(
        "--hypnogram",
        type=Path,
        metavar="FILE",
        help="sleep scores, as a table or a program's export (default: any in the recording)",
    )
    parser.add_argument("--detector", metavar="NAME", help="the spindle detector")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")


def detect(args: argparse.Namespace) -> int:
    """Find the spindles in one recording."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.hypnograms import open_hypnogram
    from sleepbold.bidsapp.commands.tools.recordings import open_examples, open_with_findings
    from sleepbold.spindles.detect import detect_k_complexes, detect_spindles
    from sleepbold.spindles.search import spindle_channels
    from sleepbold.tables import write_tsv

    beside = args.output.with_name(f"{args.output.stem}_kcomplexes.tsv")
    check_output(args.output, ".tsv", [args.eeg_file, args.hypnogram or args.eeg_file], [beside])
    config = load_config(args.config, detector=args.detector)
    raw, beats = open_with_findings(args.eeg_file, config.eeg)
    hypnogram = open_hypnogram(args.hypnogram, config.scores, (args.eeg_file, raw))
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
