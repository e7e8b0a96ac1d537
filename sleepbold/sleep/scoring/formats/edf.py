"""Hypnograms in EDF: the annotations of EDF+, or the signal of stage codes that came before."""

import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np

from sleepbold.errors import BadDataError
from sleepbold.sleep.scoring.clock_times import parse_moment
from sleepbold.sleep.scoring.formats.mne_annotations import read_annotations, table_of
from sleepbold.sleep.scoring.records import Sheet, events_table
from sleepbold.tables import Table

_VERSIONS = (b"0       ", b"\xffBIOSEMI")
_START = slice(168, 184)  # dd.mm.yyhh.mm.ss


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(272)  # through the first signal's label


def is_text(path: Path) -> bool:
    """Tell whether a file lacks the header of EDF and BDF."""
    return not _head(path).startswith(_VERSIONS)


def read(path: Path) -> Sheet:
    """Read a hypnogram, which counts from its own start as in Sleep-EDF."""
    head = _head(path)
    if is_text(path) or len(head) < 272:
        raise BadDataError(f"{path} has no EDF header. Export the scores again.")
    start = head[_START].decode("latin-1")
    zero = parse_moment(f"{start[:8]} {start[8:]}")
    is_signal = head[256:].lower().startswith(b"hypnogram")
    with tempfile.TemporaryDirectory() as folder:
        source = path
        if path.suffix not in (".edf", ".bdf"):  # MNE goes by the ending, in lower case
            source = shutil.copyfile(path, Path(folder, "hypnogram.edf"))
        table = _signal(path, source) if is_signal else table_of(path, read_annotations(source))
    return Sheet(table, codes="rk" if is_signal else None, zero=zero, from_recording=True)


def _signal(path: Path, source: Path) -> Table:
    try:
        raw = mne.io.read_raw_edf(source, encoding="latin1", verbose="error")
        codes, step = raw.get_data([0])[0].round().astype(int), 1 / raw.info["sfreq"]
    except Exception as error:  # MNE's readers raise anything on a damaged file
        raise BadDataError(f"{path} cannot be read ({error}). Export the scores again.") from error
    changes = np.flatnonzero(np.diff(codes, prepend=codes[:1] - 1))
    lengths = step * np.diff(changes, append=len(codes))
    table = events_table(path, (step * changes).tolist(), lengths.tolist(), codes[changes].tolist())
    return Table(path, table.cells.rename(columns={"description": "stage"}))
