"""Which files are recordings, and how each format is opened."""

from pathlib import Path

import mne
import numpy as np

from sleepbold.eeg.reading import headers
from sleepbold.eeg.reading.brainvision import open_brainvision
from sleepbold.eeg.reading.edf import open_edf
from sleepbold.eeg.reading.pauses import MISSING_SECONDS, is_pause_label
from sleepbold.errors import UsageError

EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")
"""Those that BIDS allows."""
_FOLDERS = (".mff", ".mefd", ".ds")
_BY_MNE = (".fif", ".fif.gz", ".ahdr", ".gdf", ".cnt", ".raw", ".eeg", ".nxe", ".nedf", ".lay")
_RARER = (".data", ".ns3", ".sqd", ".con", ".bin", ".dat", ".dap", ".rs3", ".cdt", ".cef", ".dpa")


def is_recording(path: Path) -> bool:
    """Tell whether a name is that of a format which holds EEG, and which MNE reads."""
    return path.name.lower().endswith((*EEG_EXTENSIONS, *_FOLDERS, *_BY_MNE, *_RARER))


def require_recording(path: Path) -> None:
    """Refuse a file of another kind."""
    header = path.with_suffix(".vhdr") if path.name else path
    if path.suffix.lower() in (".eeg", ".dat", ".vmrk") and header.exists():
        raise UsageError(f"{path} is a part of a BrainVision recording. Give {header.name}.")
    if not is_recording(path):
        raise UsageError(
            f"{path} is not a recording. Give a {', '.join(EEG_EXTENSIONS)}, .mff or .fif file, or "
            "another that MNE-Python reads."
        )


def recording_files(path: Path) -> list[Path]:
    """Return every file that holds a part of the recording."""
    suffix = path.suffix.lower()
    if suffix in _FOLDERS and path.is_dir():
        return sorted(part for part in path.rglob("[!.]*") if not part.is_dir())
    if suffix == ".vhdr" and path.is_file():
        return [path, *filter(None, headers.brainvision_files(path))]
    return [path, path.with_suffix(".fdt")] if _has_fdt(path) else [path]


def _has_fdt(path: Path) -> bool:
    return path.suffix.lower() == ".set" and path.with_suffix(".fdt").exists()


def open_format(path: Path, parts: list[Path]) -> mne.io.BaseRaw:
    """Open a recording, whose files are ``parts``, without loading its samples."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr":
        return open_brainvision(path, parts[1], parts[2] if len(parts) > 2 else None)
    if suffix in (".edf", ".bdf"):
        raw = open_edf(path)
    elif suffix == ".set":
        raw = _open_eeglab(path)
    elif suffix in (".mff", ".raw"):
        raw = _open_egi(path)
    else:
        raw = mne.io.read_raw(path, verbose="error")
    labels = set(raw.annotations.description)
    if typed := {label: headers.as_typed(label) for label in labels if not label.isascii()}:
        raw.annotations.rename(typed, verbose="error")
    return raw


def _open_egi(path: Path) -> mne.io.BaseRaw:
    import mffpy.reader

    # At every block that is read, it would print that a continuous recording has no categories.
    vars(mffpy.reader)["print"] = lambda *_: None
    # Left to itself, MNE leaves out TREV, the scanner's marker.
    return mne.io.read_raw_egi(path, exclude=[], verbose="error")


def _open_eeglab(path: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_eeglab(path, uint16_codec="latin1", verbose="error")
    notes = raw.annotations
    rows = [row for row, label in enumerate(notes.description) if is_pause_label(label)]
    # A boundary's duration is that of what was cut out, and MNE clips it to the recording's end.
    ends = (notes.onset + notes.duration)[rows] * raw.info["sfreq"]
    if clipped := [row for row, end in zip(rows, ends, strict=True) if end > raw.n_times - 1]:
        whole = mne.read_annotations(path, uint16_codec="latin1")
        for row in clipped:
            same = np.isclose(whole.onset, notes.onset[row], rtol=0, atol=1e-5)
            same &= whole.description == notes.description[row]
            length = float(np.nan_to_num(whole.duration[same]).max(initial=0))
            notes.extras[row][MISSING_SECONDS] = (
                length if length * raw.info["sfreq"] > 1.5 else None
            )
    return raw
