"""``sleepbold-tools clean``."""

import argparse
from pathlib import Path

from sleepbold.bidsapp.commands.tools.arguments import between, check_recording_output
from sleepbold.bidsapp.outputs.names import FORMAT_VERSION
from sleepbold.errors import about


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `clean` takes."""
    parser.add_argument("eeg_file", type=Path, help="a .vhdr, .edf, .bdf or .set recording")
    parser.add_argument("output", type=Path, help="the .vhdr to write")
    parser.add_argument("--tr", type=between(0.05, 30), required=True, help="the TR in seconds")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")


def clean(args: argparse.Namespace) -> int:
    """Remove the scanner's artifacts from one recording."""
    from sleepbold.eeg.clean import clean_eeg
    from sleepbold.eeg.io import read_eeg, write_brainvision
    from sleepbold.eeg.settings import EEGSettings
    from sleepbold.files import write_json

    check_recording_output(args.output, [args.eeg_file])
    settings = EEGSettings()
    if args.config:  # the other steps' settings take a tenth of this tool's time to import
        from sleepbold.bidsapp.commands.settings_file import load_config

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
