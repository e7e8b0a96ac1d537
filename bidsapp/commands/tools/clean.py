"""``sleepbold-tools clean``."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sleepbold.bidsapp.commands.tools.arguments import between, check_output, check_recording_output
from sleepbold.bidsapp.outputs.names import FORMAT_VERSION
from sleepbold.errors import UsageError, about

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from sleepbold.eeg.clean import CleanEEG


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare what `clean` takes."""
    formats = "a recording in any format that MNE reads, such as .vhdr, .edf, .set or .mff"
    parser.add_argument("eeg_file", type=Path, help=formats)
    parser.add_argument("output", type=Path, help="the .vhdr to write")
    parser.add_argument("--tr", type=between(0.05, 30), required=True, help="the TR in seconds")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")
    parser.add_argument(
        "--controls",
        action="store_true",
        help="also check the cleaning with added spindles and slow waves, and test the detections "
        "for artifact; writes OUTPUT's name with _desc-controls_stats.tsv",
    )
    parser.add_argument(
        "--hypnogram",
        type=Path,
        metavar="FILE",
        help="for --controls: sleep scores, timed from the first volume (else all is searched)",
    )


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
    controls = _prepare_controls(args)
    with about(args.eeg_file):
        raw = read_eeg(args.eeg_file, scale=settings.scale)
        result = clean_eeg(raw, args.tr, settings)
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
    if controls:
        controls(raw, result)
    return 0


def _prepare_controls(args: argparse.Namespace) -> Callable[["BaseRaw", "CleanEEG"], None] | None:
    """Return what runs the controls, if asked for. Their inputs are read before the cleaning."""
    scores = getattr(args, "hypnogram", None)
    if not getattr(args, "controls", False):
        if scores:
            raise UsageError("--hypnogram serves the controls only. Add --controls.")
        return None

    from sleepbold.bidsapp.commands.settings_file import load_config
    from sleepbold.bidsapp.commands.tools.recordings import open_examples, open_hypnogram
    from sleepbold.bidsapp.outputs.names import sidecar_of
    from sleepbold.controls.checks import check_eeg
    from sleepbold.controls.findings import describe_controls
    from sleepbold.controls.words import QUESTIONS, in_words
    from sleepbold.files import write_json
    from sleepbold.tables import write_tsv

    run = args.output.stem.removesuffix("_eeg").removesuffix("_desc-clean")
    path = args.output.with_name(f"{run}_desc-controls_stats.tsv")
    check_output(path, ".tsv", [scores or args.eeg_file], [sidecar_of(path)])
    config = load_config(args.config)
    hypnogram, examples = open_hypnogram(scores, config.scores), open_examples(config.spindles)

    def controls(raw: "BaseRaw", cleaned: "CleanEEG") -> None:
        with about(args.eeg_file):
            table = check_eeg(
                raw,
                args.tr,
                cleaned,
                hypnogram,
                eeg=config.eeg,
                spindles=config.spindles,
                examples=examples,
                settings=config.controls,
            )
        write_tsv(path, table)
        write_json(sidecar_of(path), describe_controls(table))
        print(f"Wrote {path}:")
        for control, verdict, sentence in in_words(table):
            print(f"  {QUESTIONS[control]} {verdict.capitalize()}. {sentence}")

    return controls
