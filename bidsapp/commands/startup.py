"""What both commands do around their work: environment, argument errors and exit codes."""

import argparse
import atexit
import gc
import io
import os
import re
import signal
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NoReturn

from sleepbold.errors import SleepboldError, UsageError
from sleepbold.limits import system_temporary_folder


class Parser(argparse.ArgumentParser):
    """An argument parser that exits with the usage code, and takes no abbreviations."""

    def __init__(self, *args: object, **options: object) -> None:
        super().__init__(*args, allow_abbrev=False, **options)  # type: ignore[arg-type, misc]

    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        self.exit(UsageError.exit_code, f"{self.prog}: error: {message}\n")


def at_least(lowest: int) -> Callable[[str], int]:
    """Return an argument type for whole numbers from ``lowest`` up."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < lowest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {lowest} or more")
        return int(text)

    return whole_number


def prepare_environment(spare: Path | None = None) -> None:
    """Keep the libraries offline and their caches writable. Call it before importing them.

    ``spare`` is where temporary files go if the system has no writable place for them.
    """
    for name in ("NO_ET", "NIPYPE_NO_ET"):
        os.environ.setdefault(name, "1")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # --nprocs counts threads too, and sleepbold starts its own
    os.environ["MPLBACKEND"] = "Agg"
    os.environ["MATPLOTLIBRC"] = os.devnull
    try:
        # ANTs reads these signs in a path as its own syntax, and antspyx as a pattern.
        if re.search(r"[][,*?%]", tempfile.gettempdir()) and (plain := system_temporary_folder()):
            os.environ["TMPDIR"] = tempfile.tempdir = plain
    except FileNotFoundError:
        if spare:
            spare.mkdir(parents=True, exist_ok=True)
            os.environ["TMPDIR"] = str(spare)
    if not os.access(os.environ.get("HOME", ""), os.W_OK):
        caches = Path(tempfile.gettempdir(), f"sleepbold-{os.getuid()}")
        caches.mkdir(mode=0o700, exist_ok=True)
        if caches.lstat().st_uid != os.getuid():  # cached kernels are code: trust nobody else's
            caches = Path(tempfile.mkdtemp())
        os.environ["HOME"] = str(caches)
        for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR"):
            os.environ.setdefault(name, str(caches))


def exit_code_of(work: Callable[[], int], spare: Path | None) -> int:
    """Run ``work``, turning the failures a user can mend into a message and an exit code."""
    # The libraries' imports make a million objects that live to the end; at the default
    # thresholds, collecting among them takes a fifth of a short command's time.
    gc.set_threshold(200_000, 20, 100)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # µ and the like, in an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        _check_system()
        prepare_environment(spare)
        with _own_style():
            return work()
    except SleepboldError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        print(f"error: {error}. Check the path, its permissions and free space.", file=sys.stderr)
        return 1
    except KeyboardInterrupt as error:
        print("Interrupted. The same command resumes the work.", file=sys.stderr)
        return 128 + (error.args[0] if error.args else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _check_system() -> None:
    """Refuse a system without POSIX's locks and processes, before an import fails on it."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        windows = True
    else:
        windows = sys.platform == "win32"
    if windows:
        raise UsageError(
            "sleepbold does not run on Windows itself. Install it in WSL (`wsl --install` gives "
            "you Ubuntu), or run its Docker image; the README has the commands."
        )


def _own_style() -> AbstractContextManager[None]:
    """Set aside what MATPLOTLIBRC cannot: a file in the current folder, or a caller's style."""
    if "matplotlib" not in sys.modules and not Path("matplotlibrc").exists():
        return nullcontext()  # and a tool that draws nothing need not import it
    from sleepbold.viz.style import default_style

    return default_style()


def _terminate(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)
