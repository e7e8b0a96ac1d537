"""Reading BrainVision, EDF, BDF and EEGLAB recordings, and writing BrainVision."""

import tempfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from pathlib import Path

import mne
import numpy as np
import pybv

from sleepbold.eeg.reading import headers
from sleepbold.eeg.reading.channels import LOOP, find_channels, is_loop, kinds_from_names
from sleepbold.errors import BadDataError, SleepboldError, UsageError, warn
from sleepbold.files import require_file
from sleepbold.types import Array

EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")
_WRITTEN_AT_ONCE = 8192


def read_eeg(
    path: Path | str,
    *,
    kinds: Mapping[str, str] | None = None,
    bads: Sequence[str] = (),
    scale: float | None = None,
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
    scale
        A factor for the samples, if the header's unit is wrong.
    """
    path = Path(path)
    if path.suffix.lower() not in EEG_EXTENSIONS:
        raise UsageError(f"{path} is not a recording. Give a {', '.join(EEG_EXTENSIONS)} file.")
    parts = recording_files(path)
    for part in parts:
        require_file(part)
    options = {}
    if path.suffix.lower() == ".vhdr":
        markers = parts[2].name if len(parts) > 2 and parts[2].stat().st_size else False
        options["overrides"] = {"data_fname": parts[1].name, "marker_fname": markers}
    try:
        headers.check_claims(path)
        raw = mne.io.read_raw(path, verbose="error", **options)
        headers.check_opened(raw, path)
        _set_types(raw, kinds or {}, bads)
        headers.mend_scale(raw, path, scale)
    except SleepboldError:
        raise
    except Exception as error:  # MNE's readers raise anything on a damaged file
        raise BadDataError(
            f"{path} cannot be read ({type(error).__name__}: {error}). "
            "Copy or export the recording again."
        ) from error
    return raw


def _set_types(raw: mne.io.BaseRaw, kinds: Mapping[str, str], bads: Sequence[str]) -> None:
    types = dict(zip(raw.ch_names, kinds_from_names(raw.ch_names), strict=True))
    types |= {raw.ch_names[i]: "stim" for i in mne.pick_types(raw.info, stim=True)}
    own = {name: find_channels(raw.ch_names, [name]) for name in (*kinds, *bads)}
    # Spellings first, so that a channel named exactly has the last word.
    for name in sorted(kinds, key=lambda name: name in types):
        types |= {raw.ch_names[i]: kinds[name] for i in own[name]}
    types |= {name: LOOP for name in types if is_loop(name)}  # BIDS has no type for them
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")
    raw.info["bads"] = sorted({raw.ch_names[i] for name in bads for i in own[name]})
    if absent := [name for name, found in own.items() if not found]:
        warn(
            f"The recording has no channel {', '.join(absent[:8])}; what is said of it is ignored."
        )


def recording_files(path: Path) -> list[Path]:
    """Return every file that holds a part of the recording."""
    if path.suffix.lower() == ".vhdr" and path.is_file():
        return [path, *filter(None, headers.brainvision_files(path))]
    samples = path.with_suffix(".fdt")
    return [path, samples] if path.suffix.lower() == ".set" and samples.exists() else [path]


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
    start: datetime | None = None,
) -> None:
    """Write BrainVision from blocks (channels, samples) of 32-bit µV, or of 16-bit ``step`` µV.

    ``markers`` are type, description, first sample and length; ``start`` is the clock time.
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
            meas_date=start,
        )
        with draft.with_suffix(".eeg").open("wb") as samples:
            for block in blocks:
                samples.write(block.T.tobytes())
        with draft.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
            for number, (kind, text, first, length) in enumerate(markers, start=2 if start else 1):
                kind, text = (part.replace(",", r"\1").replace("\n", " ") for part in (kind, text))
                file.write(f"Mk{number}={kind},{text},{first + 1},{length},0\n")
        for suffix in (".eeg", ".vmrk", ".vhdr"):
            draft.with_suffix(suffix).replace(path.with_suffix(suffix))
