"""Arrays that follow from the installed atlases alone, kept on disk since they take seconds."""

import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from sleepbold import __version__
from sleepbold.files import replacing
from sleepbold.types import Array


def kept(name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """Return what ``compute`` returns. A cache that cannot be read or written costs only time."""
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    folder = Path(os.environ.get("SLEEPBOLD_CACHE") or Path(home, "sleepbold"))
    path = folder / f"{name}-{__version__}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as saved:
        return dict(saved)
    arrays = compute()
    with suppress(OSError), replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)
    return arrays
