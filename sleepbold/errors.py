"""Problems that users can mend. Each message names the file, the cause and the remedy."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NOT_USED = "Not used: "
"""Opens the notes that the dry run and the report list apart from those to check."""


class SleepboldError(Exception):
    """Base of all expected failures; ``exit_code`` is what the command line returns."""

    exit_code = 1


class InvalidDatasetError(SleepboldError):
    """The dataset's layout or metadata are not valid."""

    exit_code = 16


class NoMatchError(SleepboldError):
    """The filters select nothing."""

    exit_code = 18


class UsageError(SleepboldError):
    """An argument or a setting is wrong."""

    exit_code = 64


class BadDataError(SleepboldError):
    """A file exists, but its content cannot be used."""

    exit_code = 65


class MissingInputError(SleepboldError):
    """A file or folder that is needed does not exist."""

    exit_code = 66


class SleepboldWarning(UserWarning):
    """Something a user should know about a result; it reaches the log and the report."""


def combined_exit_code(codes: set[int]) -> int:
    """Return the exit code for a job's failures: their own if they all agree, else 1."""
    return 1 if len(codes) > 1 else max(codes, default=0)


def explained(error: Exception) -> SleepboldError:
    """Return any error as one with a remedy, so that it can fail one run and stop no other."""
    if isinstance(error, SleepboldError):
        return error
    summary = traceback.format_exception_only(error)[-1].strip()
    if isinstance(error, OSError | MemoryError):
        remedy = "Check free space, memory and permissions, then run the same command again."
    else:
        remedy = "This is a fault in sleepbold; please report it with the log."
    failure = SleepboldError(f"{summary}. {remedy}")
    failure.__cause__ = error
    return failure


def warn(message: str) -> None:
    """Tell the user something about the result being computed."""
    warnings.warn(message, SleepboldWarning, stacklevel=2)


def pass_over(what: str, why: str) -> None:
    """List a file, column, label, marker or channel that is not used, with the reason."""
    warn(f"{NOT_USED}{what}: {why}")


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the block's `SleepboldWarning` texts, each once; other warnings pass."""
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", SleepboldWarning)
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *where: object) -> None:
            if not issubclass(category, SleepboldWarning):
                show(message, category, *where)  # type: ignore[arg-type]
            elif str(message) not in notes:
                notes.append(str(message))

        warnings.showwarning = keep  # type: ignore[assignment]
        yield notes


@contextmanager
def about(path: Path | str) -> Iterator[None]:
    """Name ``path`` in errors raised by code that sees only the file's content."""
    try:
        yield
    except SleepboldError as error:
        if str(path) in str(error):
            raise
        raise type(error)(f"{path}: {error}") from error
