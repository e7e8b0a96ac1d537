"""Reading BrainVision, EDF, BDF and EEGLAB recordings, and writing BrainVision."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import mne
import numpy as np
import pybv

from sleepbold.eeg.channels import kinds_from_names
from sleepbold.errors import BadDataError, UsageError
from sleepbold.files import read_text, require_file
from sleepbold.types import Array

EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")
_WRITTEN_AT_ONCE = 8192
_VOLTS = {"uv": 1e-6, "µv": 1e-6, "microv": 1e-6, "mv": 1e-3, "nv": 1e-9}


def read_eeg(
    path: Path | str, *, kinds: Mapping[str, str] | None = None, bads: Sequence[str] = ()
) -> mne.io.BaseRaw:
    """Open a recording without loading its samples.

    Parameters
    ----------
    path
        A ``.vhdr``, ``.edf``, ``.bdf`` or ``.set`` file.
    kinds
        MNE channel types by channel name. Other channels are typed from their names.
    bads
        Channels to mark bad.
    """
    path = Path(path)
    if path.suffix.lower() not in EEG_EXTENSIONS:
        raise UsageError(f"{path} is not a recording. Give a {', '.join(EEG_EXTENSIONS)} file.")
    for part in recording_files(path):
        require_file(part)
    try:
        raw = mne.io.read_raw(path, verbose="error")
    except Exception as error:  # MNE's readers raise anything on a damaged file
        raise BadDataError(
            f"{path} cannot be read ({type(error).__name__}: {error}). "
            "Copy or export the recording again."
        ) from error
    if not raw.n_times:
        raise BadDataError(f"{path} holds no samples. Copy or export the recording again.")
    if path.suffix.lower() in (".edf", ".bdf"):
        _mend_edf_units(raw, path)
    types = dict(zip(raw.ch_names, kinds_from_names(raw.ch_names), strict=True))
    types |= {raw.ch_names[i]: "stim" for i in mne.pick_types(raw.info, stim=True)}
    types |= {name: kind for name, kind in (kinds or {}).items() if name in types}
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    raw.info["bads"] = [name for name in bads if name in types]
    return raw


def recording_files(path: Path) -> list[Path]:
    """Return every file that holds a part of the recording."""
    if path.suffix.lower() == ".vhdr" and path.is_file():
        named = re.findall(r"^(?:Data|Marker)File=(.+?)\s*$", read_text(path), flags=re.MULTILINE)
        return [path, *(path.parent / name for name in named)]
    samples = path.with_suffix(".fdt")
    return [path, samples] if path.suffix.lower() == ".set" and samples.exists() else [path]


def _mend_edf_units(raw: mne.io.BaseRaw, path: Path) -> None:
    """Honour units that MNE takes for volts because of their spelling, such as ``UV``."""
    extras = raw._raw_extras[0]
    with path.open("rb") as file:
        count = int(file.read(256)[252:])
        file.seek(256 + 96 * count)
        units = [file.read(8).decode("latin-1").strip(" \0").lower() for _ in range(count)]
    for channel, signal in enumerate(extras["sel"]):
        if extras["units"][channel] == 1:
            extras["units"][channel] = _VOLTS.get(units[signal], 1)


def good_eeg(raw: mne.io.BaseRaw) -> list[str]:
    """Return the names of the EEG channels that are not marked bad."""
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, eeg=True, exclude="bads")]
    if not names:
        raise BadDataError(
            f"none of the channels ({', '.join(raw.ch_names)}) is usable EEG. "
            "Give the channels' type and status in channels.tsv."
        )
    return names


def microvolts(
    raw: mne.io.BaseRaw, names: Sequence[str], start: int = 0, stop: int | None = None
) -> Array:
    """Return samples in µV, shape (channels, samples)."""
    picks = [raw.ch_names.index(name) for name in names]
    data = raw.get_data(picks, start=start, stop=stop, verbose="error")
    for row in np.flatnonzero(~np.isfinite(data).all(axis=1)):
        raise BadDataError(
            f"channel {names[row]} holds samples that are not numbers. Export the recording "
            "again, or give the channel the status `bad` in channels.tsv."
        )
    data *= 1e6
    return data


def write_brainvision(raw: mne.io.BaseRaw, path: Path | str) -> None:
    """Write ``raw`` as 32-bit µV, with the stretches that are bad in all channels as markers.

    ``path`` is the ``.vhdr``, which appears last.
    """
    path, sfreq, notes = Path(path), raw.info["sfreq"], raw.annotations
    markers = [
        ("Bad Interval", "artifact", round((onset - raw.first_time) * sfreq), round(length * sfreq))
        for onset, length, text, names in zip(
            notes.onset, notes.duration, notes.description, notes.ch_names, strict=True
        )
        if text.lower().startswith("bad") and not names
    ]
    blocks = (
        microvolts(raw, raw.ch_names, start, start + _WRITTEN_AT_ONCE).astype("<f4")
        for start in range(0, raw.n_times, _WRITTEN_AT_ONCE)
    )
    write_blocks(path, blocks, raw.ch_names, sfreq, markers)


def write_blocks(
    path: Path,
    blocks: Iterable[Array],
    names: Sequence[str],
    sfreq: float,
    markers: Iterable[tuple[str, str, int, int]],
    step: float | None = None,
) -> None:
    """Write BrainVision from blocks (channels, samples) of 32-bit µV, or of 16-bit ``step`` µV.

    ``markers`` are type, description, first sample and length.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
        draft = Path(folder, path.name)
        # pybv would copy all samples several times over, so it writes the headers only.
        pybv.write_brainvision(
            data=np.zeros((len(names), 1)),
            sfreq=sfreq,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=folder,
            resolution=step or 1.0,
            fmt="binary_int16" if step else "binary_float32",
        )
        with draft.with_suffix(".eeg").open("wb") as samples:
            for block in blocks:
                samples.write(block.T.tobytes())
        with draft.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
            for number, (kind, text, first, length) in enumerate(markers, start=1):
                file.write(f"Mk{number}={kind},{text},{first + 1},{length},0\n")
        for suffix in (".eeg", ".vmrk", ".vhdr"):
            draft.with_suffix(suffix).replace(path.with_suffix(suffix))
