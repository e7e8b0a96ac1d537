"""Calling niimath."""

import os
import subprocess
from pathlib import Path

import niimath

from sleepbold.errors import BadDataError


def run_niimath(*arguments: Path | str | float) -> None:
    """Run it on one thread, writing uncompressed NIfTI."""
    done = subprocess.run(
        [niimath.bin, *map(str, arguments)],
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | {"OMP_NUM_THREADS": "1", "FSLOUTPUTTYPE": "NIFTI"},
        check=False,
    )
    if done.returncode:
        said = (done.stderr or done.stdout).strip()[-300:] or f"exit code {done.returncode}"
        raise BadDataError(
            f"niimath could not process the image ({said}). Check the image, free space and memory."
        )
