"""``sleepbold-tools stage``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import A_RECORDING, check_output
from sleepbold.errors import about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `stage` takes."""
    parser.add_argument("eeg_file", type=Path, help=f"{A_RECORDING}, free of scanner artifacts")
    parser.add_argument("output", type=Path, help="the .tsv to write")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")


def stage(args: argparse.Namespace) -> int:
    """Stage one recording automatically."""
    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.hypnograms import note_own_scores
    from sleepbold.bidsapp.commands.tools.recordings import open_with_findings
    from sleepbold.sleep.stages import seconds_per_stage
    from sleepbold.sleep.staging import stage_sleep
    from sleepbold.tables import write_tsv

    check_output(args.output, ".tsv", [args.eeg_file])
    config = load_config(args.config)
    with about(args.eeg_file):
        raw, _ = open_with_findings(args.eeg_file, config.eeg)
        (hypnogram,) = stage_sleep([raw], config.staging)
    note_own_scores(hypnogram, config.scores, (args.eeg_file, raw))
    write_tsv(args.output, hypnogram.assign(scorer="automatic"))
    times = ", ".join(f"{name} {s / 60:.1f}" for name, s in seconds_per_stage(hypnogram).items())
    print(f"Wrote {args.output}, staged automatically and not by a person. Minutes: {times}.")
    return 0
