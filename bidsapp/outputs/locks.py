"""Keeping two jobs from working on the same person in the same folder."""

import errno
import fcntl
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def holding(
    folders: Iterable[Path], names: Iterable[str], say: Callable[[str], None]
) -> Iterator[None]:
    """Hold ``names`` in each folder, waiting for any job that has one. Locks die with a process.

    Each name is one byte of one file, so a thousand people take one file descriptor.
    """
    with ExitStack() as stack:
        for folder in sorted({folder.resolve() for folder in folders}):
            folder.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context((folder / ".lock").open("ab"))
            for offset, name in sorted(
                (zlib.crc32(name.encode()) // 2, name) for name in set(names)
            ):
                try:
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, offset)
                except OSError as error:
                    if error.errno not in (errno.EACCES, errno.EAGAIN):
                        say(f"{folder} does not support locks: run no person in two jobs at once.")
                        break
                    say(f"Waiting for another job that is working on {name}.")
                    fcntl.lockf(file, fcntl.LOCK_EX, 1, offset)
        yield
