"""Reading recordings, and writing BrainVision."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import mne
import numpy as np
import pybv

from sleepbold.eeg.reading import headers
from sleepbold.eeg.reading.brainvision import Marker
from sleepbold.eeg.reading.channels import (
    LOOP,
    find_channels,
    is_loop,
    kinds_from_names,
    plain_kind,
)
from sleepbold.eeg.reading.edf import with_steps
from sleepbold.eeg.reading.formats import EEG_EXTENSIONS as EEG_EXTENSIONS
from sleepbold.eeg.reading.formats import is_recording as is_recording
from sleepbold.eeg.reading.formats import open_format, require_recording
from sleepbold.eeg.reading.formats import recording_files as recording_files
from sleepbold.errors import BadDataError, SleepboldError, UsageError, warn
from sleepbold.files import require_file
from sleepbold.types import Array

_WRITTEN_AT_ONCE = 8192
# What a file's own type means here. Its "eeg" and "misc" are mostly a reader's default.
_STATED = {kind: kind for kind in ("ecg", "eog", "emg", "stim")}
_STATED |= dict.fromkeys(("seeg", "ecog", "dbs"), "eeg")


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
        A ``.vhdr``, ``.edf``, ``.bdf``, ``.set``, ``.mff`` or ``.fif`` recording, or another that
        MNE reads. Channels of different rates all get the highest.
    kinds
        MNE channel types by channel name. Other channels are typed from their names.
    bads
        Channels to mark bad.
    scale
        A factor for the samples, if the header's unit is wrong.
    """
    path = Path(path)
    require_recording(path)
    parts = recording_files(path)
    for part in parts:
        require_file(part)
    try:
        headers.check_claims(path)
        raw = open_format(path, parts)
        headers.check_opened(raw, path)
        _set_types(raw, kinds or {}, bads)
        headers.mend_scale(raw, path, scale)
    except SleepboldError:
        raise
    except Exception as error:  # MNE's readers raise anything on a damaged file
        if isinstance(error, ImportError) or "pip install" in str(error):
            raise UsageError(f"{path} needs a package that is not installed. {error}") from error
        raise BadDataError(
            f"{path} cannot be read ({type(error).__name__}: {error}). "
            "Copy or export the recording again."
        ) from error
    return with_steps(raw, [raw.ch_names[i] for i in mne.pick_types(raw.info, stim=True)])


def _guessed_types(raw: mne.io.BaseRaw) -> dict[str, str]:
    """Return each channel's type: the one that the file states, or else its name's."""
    located = [
        channel["ch_name"]
        for channel in raw.info["chs"]
        if np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any()
    ]
    types = dict(zip(raw.ch_names, kinds_from_names(raw.ch_names, located), strict=True))
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if kind in _STATED:
            types[name] = _STATED[kind]
        elif kind not in ("eeg", "misc") and types[name] == "eeg":  # MEG, breathing and the like
            types[name] = "misc"
    return types


def _set_types(raw: mne.io.BaseRaw, kinds: Mapping[str, str], bads: Sequence[str]) -> None:
    types = _guessed_types(raw)
    own = {name: find_channels(raw.ch_names, [name]) for name in (*kinds, *bads)}
    # Spellings first, so that a channel named exactly has the last word.
    for name in sorted(kinds, key=lambda name: name in types):
        types |= {raw.ch_names[i]: kinds[name] for i in own[name]}
    # Converters call every channel EEG that they know nothing of.
    stated_eeg = [name for name in types if kinds.get(name) == "eeg"]
    if mistyped := {name: kind for name in stated_eeg if (kind := plain_kind(name))}:
        warn(f"{', '.join(mistyped)}: channels.tsv has the type EEG, but the name counts.")
    types |= mistyped
    types |= {name: LOOP for name in types if is_loop(name)}  # BIDS has no type for them
    if raw.info["projs"]:  # those not yet applied would forbid a change of type
        raw.del_proj([i for i, one in enumerate(raw.info["projs"]) if not one["active"]])
    now = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    changed = {name: kind for name, kind in types.items() if kind != now[name]}
    raw.set_channel_types(changed, on_unit_change="ignore", verbose="error")
    marked = {raw.ch_names[i] for name in bads for i in own[name]}
    raw.info["bads"] = sorted(marked.union(raw.info["bads"]))
    if absent := [name for name, found in own.items() if not found]:
        warn(
            f"The recording has no channel {', '.join(absent[:8])}; what is said of it is ignored."
        )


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
    began = raw.info["meas_date"] and raw.info["meas_date"] + timedelta(seconds=raw.first_time)
    write_blocks(path, blocks, raw.ch_names, sfreq, markers, start=began)


def write_blocks(
    path: Path,
    blocks: Iterable[Array],
    names: Sequence[str],
    sfreq: float,
    markers: Iterable[Marker | tuple[str, str, int, int]],
    step: float | None = None,
    start: datetime | None = None,
    references: Mapping[str, str] | None = None,
) -> None:
    """Write BrainVision from blocks (channels, samples) of 32-bit µV, or of 16-bit ``step`` µV.

    A tuple in ``markers`` is type, description, first sample and length. ``start`` is the clock
    time, and ``references`` are what the channels were recorded against.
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
        if references:  # pybv takes one for each channel, or none
            header = draft.with_suffix(".vhdr")
            header.write_text(
                _with_references(header.read_text("utf-8"), names, references), "utf-8"
            )
        with draft.with_suffix(".eeg").open("wb") as samples:
            for block in blocks:
                samples.write(block.T.tobytes())
        with draft.with_suffix(".vmrk").open("a", encoding="utf-8") as file:
            for number, marker in enumerate(markers, start=2 if start else 1):
                line = _marker_line(marker if isinstance(marker, Marker) else Marker(*marker))
                file.write(f"Mk{number}={line}\n")
        for suffix in (".eeg", ".vmrk", ".vhdr"):
            draft.with_suffix(suffix).replace(path.with_suffix(suffix))


def _with_references(header: str, names: Sequence[str], references: Mapping[str, str]) -> str:
    def filled(line: re.Match[str]) -> str:
        return line[0] + references.get(names[int(line[1]) - 1], "").replace(",", r"\1")

    return re.sub(r"^Ch(\d+)=[^,]*,", filled, header, flags=re.MULTILINE)


def _marker_line(marker: Marker) -> str:
    words = (" ".join(part.splitlines()).replace(",", r"\1") for part in (marker.kind, marker.text))
    date = f",{marker.date:%Y%m%d%H%M%S%f}" if marker.date else ""
    return f"{','.join(words)},{marker.first + 1},{marker.length},{marker.channel}{date}"
