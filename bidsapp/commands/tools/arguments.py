"""Checks of the arguments that several tools take."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from sleepbold.errors import UsageError

A_RECORDING = "a recording that MNE reads, such as .vhdr, .edf, .bdf, .set, .mff or .fif"


def between(low: float, high: float) -> Callable[[str], float]:
    """Return an argument type for numbers from ``low`` to ``high``."""

    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return float(text)

    return number


def check_output(
    output: Path, suffix: str, inputs: Sequence[Path], beside: Sequence[Path] = ()
) -> None:
    """Refuse an output of another kind, or one that, with those ``beside`` it, hits an input."""
    if output.suffix != suffix:
        raise UsageError(f"The output {output} must end in {suffix}.")
    folders = [path.resolve() for path in inputs if path.suffix.lower() == ".mff"]
    for target in (output, *beside):
        if any(map(target.resolve().is_relative_to, folders)):
            raise UsageError(f"{target} lies within a recording. Choose another folder.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise UsageError(f"{target} is an input, and is never written to. Choose another name.")


def check_recording_output(output: Path, recordings: Sequence[Path]) -> None:
    """Refuse a BrainVision output whose files would replace any file of ``recordings``."""
    from sleepbold.eeg.io import recording_files

    inputs = [
        part
        for path in recordings
        for part in (path, *recording_files(path), path.with_suffix(".json"))
    ]
    check_output(
        output, ".vhdr", inputs, [output.with_suffix(end) for end in (".eeg", ".vmrk", ".json")]
    )
