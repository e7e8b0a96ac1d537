"""Checking and mending what a recording's header says, before and after MNE opens it."""

import codecs
import re
from pathlib import Path
from typing import Any
from unicodedata import normalize

import mne
import numpy as np

from sleepbold.errors import BadDataError, warn
from sleepbold.files import read_text, require_file

MOST_CHANNELS, RATES, LONGEST_HOURS = 1024, (10, 100_000), 72
_VOLTS = {"uv": 1e-6, "µv": 1e-6, "microv": 1e-6, "mv": 1e-3, "milliv": 1e-3}
_VOLTS |= {"nv": 1e-9, "v": 1.0}
_LARGEST_HEADER = 10_000_000  # bytes
AGAIN = "Copy or export the recording again."


def volts_of(unit: str) -> float | None:
    """Return the volts in a unit, however it is spelt."""
    plain = as_typed(unit).strip().lower().replace("μ", "µ").replace(" ", "")
    return _VOLTS.get(plain.removesuffix("s").removesuffix("olt"))


def decoded(content: bytes) -> str:
    """Return text that is UTF-8, or else Latin-1 as Windows writes it."""
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def as_typed(text: str) -> str:
    """Mend text that was read as Latin-1, and may have been UTF-8."""
    try:
        return decoded(text.encode("latin-1"))
    except UnicodeEncodeError:
        return text


def header_text(path: Path) -> str:
    """Return a BrainVision header or marker file, for which Latin-1 is as usual as UTF-8."""
    require_file(path)
    content = path.read_bytes()
    if b"\0" in content.rstrip(b"\0") or content.startswith(codecs.BOM_UTF16):
        return read_text(path)
    return normalize("NFC", re.sub(r"\r\n?", "\n", decoded(content.rstrip(b"\0"))))


def noted(raw: mne.io.BaseRaw, key: str) -> dict[str, Any]:
    """Return the ``rates`` or ``references`` by channel, which MNE has no place for."""
    if not isinstance(raw.info.get("temp"), dict):
        raw.info["temp"] = {}
    return raw.info["temp"].setdefault(key, {})


def own_rate(raw: mne.io.BaseRaw, name: str) -> float:
    """Return the rate at which a channel is stored, which in EDF and BDF may be a lower one."""
    return float(min(noted(raw, "rates").get(name, np.inf), raw.info["sfreq"]))


def brainvision_files(path: Path) -> tuple[Path, Path | None]:
    """Return a header's samples and markers. After a renaming, its own name beats what it says."""
    if path.stat().st_size > _LARGEST_HEADER:
        raise BadDataError(f"{path} is too large for a header. {AGAIN}")
    text, found = header_text(path), []
    for key, usual in (("DataFile", ".eeg"), ("MarkerFile", ".vmrk")):
        match = re.search(rf"^{key}=(.+?)\s*$", text, flags=re.MULTILINE | re.IGNORECASE)
        named = path.with_name(re.split(r"[\\/]", match[1])[-1] or "?") if match else None
        own = path.with_suffix(named.suffix if named else usual)
        if named and named != own and (own.exists() or own.is_symlink()):
            warn(f"{path.name} names {named.name}; {own.name} is read instead, as it lies beside.")
            named = own
        found.append(named)
    samples, markers = found
    if markers and not markers.is_symlink() and not markers.exists():
        warn(f"The marker file {markers.name} is missing, so the recording has no markers.")
        markers = None
    return samples or path.with_suffix(".eeg"), markers


def check_claims(path: Path) -> None:
    """Refuse counts that MNE would try to make room for."""
    if path.suffix.lower() == ".vhdr":
        match = re.search(r"^NumberOfChannels=(\d{1,30})", header_text(path), re.M | re.I)
        channels = int(match[1]) if match else 1
    elif path.suffix.lower() in (".edf", ".bdf"):
        channels = _check_edf(path)
    else:
        return
    if not 0 < channels <= MOST_CHANNELS:
        raise BadDataError(
            f"{path} claims {channels} channels; the limit is {MOST_CHANNELS}. {AGAIN}"
        )


def _check_edf(path: Path) -> int:
    with path.open("rb") as file:
        head = file.read(256)
        channels, records = (int(field.strip(b" \0")) for field in (head[252:], head[236:244]))
        if not 0 < channels <= MOST_CHANNELS:
            return channels
        file.seek(256 + 216 * channels)
        samples = sum(int(file.read(8).strip(b" \0")) for _ in range(channels))
    record = samples * (3 if path.suffix.lower() == ".bdf" else 2)
    held = (path.stat().st_size - 256 * (channels + 1)) // max(record, 1)
    if held < 1 or records > 100 * held:
        raise BadDataError(f"{path} claims {records} records, and holds {max(held, 0)}. {AGAIN}")
    if records > held:
        warn(f"{path.name} is cut short: it holds {held} of its {records} records.")
    return channels


def check_opened(raw: mne.io.BaseRaw, path: Path) -> None:
    """Refuse a recording beyond the limits."""
    sfreq = raw.info["sfreq"]
    if not raw.n_times:
        raise BadDataError(f"{path} holds no samples. {AGAIN}")
    if not RATES[0] <= sfreq <= RATES[1] or raw.n_times > LONGEST_HOURS * 3600 * sfreq:
        raise BadDataError(
            f"{path} claims {raw.n_times} samples at {sfreq:g} Hz; the limits are {RATES[0]} to "
            f"{RATES[1]} Hz and {LONGEST_HOURS} hours. Mend the header."
        )


def mend_scale(raw: mne.io.BaseRaw, path: Path, scale: float | None) -> None:
    """Multiply the samples by ``scale``; without one, undo only a mix-up of volts and µV."""
    picks = mne.pick_types(
        raw.info, eeg=True, ecg=True, eog=True, emg=True, ref_meg=True, exclude=()
    )
    eeg, length = mne.pick_types(raw.info, eeg=True), round(2 * raw.info["sfreq"])
    starts = np.linspace(0, max(0, raw.n_times - length), 5).astype(int)[1:]
    # The last piece also shows whether the samples are all there.
    pieces = [
        raw.get_data(eeg[:: len(eeg) // 16 + 1], start=at, stop=at + length)
        for at in starts
        if len(eeg)
    ]
    if scale is None:
        sizes = np.ravel([1e6 * piece.std(axis=1) for piece in pieces])
        size = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1.0
        scale = 1e6 if 1e-6 < size < 0.006 else 1e-6 if 3e6 < size < 1e10 else 1.0
        if scale != 1:
            warn(
                f"By its header, {path.name} varies by {size:.3g} µV: volts and µV are mixed up, "
                "so "
                f"the samples are multiplied by {scale:g}. Set eeg.scale if that is wrong."
            )
    if scale != 1 and raw.preload:
        raw.apply_function(lambda samples: samples * scale, picks, verbose="error")
    elif scale != 1:
        raw._cals[picks] *= scale
        for pick in picks:
            raw.info["chs"][pick]["cal"] *= scale
