"""The whole way from a raw recording to clean EEG."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from sleepbold.eeg import gradient
from sleepbold.eeg.channels import require_channels
from sleepbold.eeg.downsample import RATE, downsample
from sleepbold.eeg.heartbeats import find_heartbeats
from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.markers import (
    Markers,
    Scan,
    describe_markers,
    find_scans,
    recording_markers,
    select_volumes,
)
from sleepbold.eeg.pulse import PULSE_METHODS
from sleepbold.eeg.reference import rereference
from sleepbold.eeg.settings import EEGSettings, MarkerSettings
from sleepbold.errors import BadDataError, warn
from sleepbold.events import make_events
from sleepbold.signals import bandpass
from sleepbold.types import Array

_KEPT_KINDS = ("eeg", "ecg", "eog", "emg")


@dataclass(frozen=True)
class CleanEEG:
    """What `clean_eeg` returns. Time zero is the start of the first volume."""

    raw: mne.io.BaseRaw
    """The clean recording at 250 Hz, through the end of the last volume."""
    heartbeats: pd.DataFrame
    """One event per R peak."""
    start: float
    """Seconds from the start of the original recording to time zero."""
    tr: float | None
    """The TR as the EEG's clock measures it."""
    reference: str


def locate_scan(
    raw: mne.io.BaseRaw,
    tr: float,
    n_volumes: int | None,
    settings: MarkerSettings,
    extra: Markers | None = None,
) -> Scan:
    """Find the volumes from the recording's own markers, or else from the ``extra`` ones."""
    own, sfreq = recording_markers(raw), raw.info["sfreq"]
    scans = find_scans(own, tr, sfreq, settings.label) or find_scans(
        extra or {}, tr, sfreq, settings.label
    )
    duration = raw.n_times / sfreq
    scans = [scan for scan in scans if scan.start >= 0 and scan.onsets[-1] < duration]
    if not scans:
        named = f" named {settings.label!r}" if settings.label else ""
        raise BadDataError(
            f"no marker{named} repeats with the TR of {tr:g} s within the recording. Markers "
            f"found: {describe_markers({**(extra or {}), **own})}. Check the TR, or list the "
            "volumes' onsets in seconds in events.tsv."
        )
    if n_volumes is None:
        longest = max(scans, key=lambda scan: len(scan.onsets))
        if len(scans) > 1:
            warn(f"The recording holds {len(scans)} scans; the longest is used.")
        return longest
    return select_volumes(scans, n_volumes, duration, settings)


def clean_eeg(
    raw: mne.io.BaseRaw,
    tr: float | None,
    settings: EEGSettings | None = None,
    *,
    n_volumes: int | None = None,
    markers: Markers | None = None,
) -> CleanEEG:
    """Remove the gradient and pulse artifacts, go down to 250 Hz and re-reference.

    Parameters
    ----------
    raw
        The recording, as `read_eeg` opens it. It is read in blocks and left unchanged.
    tr
        The repetition time in seconds; None for a recording made outside the scanner.
    n_volumes
        The volumes in the BOLD file. The markers must agree with it.
    markers
        Seconds by label, for a recording that holds no scanner markers itself.
    """
    settings = settings or EEGSettings()
    good = good_eeg(raw)
    scan = locate_scan(raw, tr, n_volumes, settings.markers, markers) if tr else None
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if settings.ecg_channel:
        (row,) = require_channels(raw.ch_names, [settings.ecg_channel], "eeg.ecg_channel")
        kinds = {name: "emg" if kind == "ecg" else kind for name, kind in kinds.items()}
        kinds[raw.ch_names[row]] = "ecg"
        good = [name for name in good if kinds[name] == "eeg"]
    names = [name for kind in _KEPT_KINDS for name in kinds if kinds[name] == kind]
    n_eeg, n_ecg = (list(kinds.values()).count(kind) for kind in ("eeg", "ecg"))

    if scan:
        data = _without_gradient(raw, names, scan, settings)
    else:
        warn("The recording has no BOLD run, so it is only filtered and re-referenced.")
        data = downsample(raw, names, (0, raw.n_times), (0, 0), 1)
    data = bandpass(data, RATE, settings.highpass, settings.lowpass, order=6)
    beats = find_heartbeats(data[n_eeg : n_eeg + n_ecg], RATE) if n_ecg else np.empty(0)
    if scan and settings.pulse.method != "none":
        if len(beats) < data.shape[1] / RATE / 3:
            raise BadDataError(
                f"{len(beats)} heartbeats were found in {n_ecg} ECG channels, too few to remove "
                'the pulse artifact. Set eeg.ecg_channel, or eeg.pulse.method = "none".'
            )
        PULSE_METHODS[settings.pulse.method](data[:n_eeg], beats * RATE, settings.pulse)
    reference = rereference(data[:n_eeg], names[:n_eeg], good, settings.reference)

    info = mne.create_info(names, RATE, [kinds[name] for name in names])
    info["bads"] = [name for name in raw.info["bads"] if name in names]
    cleaned = mne.io.RawArray(data.astype(float) * 1e-6, info, verbose="error")
    heartbeats = make_events(beats, 0.0, "heartbeat")
    return CleanEEG(
        cleaned, heartbeats, scan.start if scan else 0.0, scan.period if scan else None, reference
    )


def _without_gradient(
    raw: mne.io.BaseRaw, names: list[str], scan: Scan, settings: EEGSettings
) -> Array:
    sfreq = raw.info["sfreq"]
    span = round(scan.start * sfreq), min(round(scan.stop * sfreq), raw.n_times)
    missing = int(np.ceil((scan.stop - span[1] / sfreq) * RATE))
    margins = gradient.MARGIN, gradient.MARGIN + max(0, missing)
    # Of a few whole numbers of TRs, the one nearest to a whole number of samples.
    shifts = scan.period * sfreq * np.arange(1, min(9, len(scan.onsets) - 1))
    repeat = round(min(shifts, key=lambda shift: abs(shift - round(shift))))
    data = downsample(raw, names, span, margins, repeat)
    onsets = (scan.onsets - span[0] / sfreq) * RATE + margins[0]
    onsets = gradient.align_volumes(data, onsets, scan.period * RATE)
    gradient.remove_gradient(data, onsets, scan.period * RATE, settings.gradient)
    return data[:, margins[0] : -margins[1]]
