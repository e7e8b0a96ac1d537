"""From corrected channels to EEG that can be analysed: bad channels, ICA and the reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sleepbold.eeg.interference.ica import remove_residue
from sleepbold.eeg.quality import bads
from sleepbold.eeg.reading.blocks import BlockReader
from sleepbold.eeg.reading.references import references_of
from sleepbold.eeg.reading.sites import site_names
from sleepbold.eeg.reference import AS_RECORDED, is_own_reference, rereference
from sleepbold.eeg.settings import EEGSettings
from sleepbold.errors import BadDataError, warn
from sleepbold.signals import robust_sd
from sleepbold.types import Array


def finish_channels(
    reader: BlockReader,
    data: Array,
    kinds: dict[str, str],
    settings: EEGSettings,
    trusted: Sequence[str],
    corrections: dict[str, Any],
) -> tuple[dict[str, str], str]:
    """Set bad channels aside, run any ICA and re-reference; return them and the reference.

    ``data`` is changed in place, and ``corrections`` gains what the ICA removed.
    """
    raw, scalp = reader.raw, [name for name in kinds if kinds[name] == "eeg"]
    recorded = references_of(raw, scalp)
    sites = dict(zip(scalp, site_names(raw, scalp), strict=True))
    found = bads.find_bad_channels(data[: len(scalp)], scalp, reader.clipped_share())
    # The reference's own channel is flat until the others are subtracted from it.
    flat = [name for name, why in found.items() if why == "flat"]
    own = [name for name in flat if is_own_reference(name, sites[name], recorded[name])]
    found = {name: why for name, why in found.items() if name not in trusted}
    bad = _bad_channels(reader, scalp, found, own)
    good = [name for name in scalp if name not in bad]
    rows = np.array([scalp.index(name) for name in good if name not in own or name in trusted])
    if settings.ica:
        corrections["ICARemoved"] = remove_residue(data, rows, np.array(list(kinds.values())))
    reference = rereference(
        data[: len(scalp)], scalp, good, [sites[n] for n in good], settings.reference, recorded
    )
    size = float(np.median(robust_sd(data[rows[:: len(rows) // 16 + 1], ::25], axis=1)))
    if not 0.3 < size < 5000:
        raise BadDataError(
            f"the cleaned EEG varies by {size:.3g} µV, where 10 to 50 is usual. Check the unit in "
            "the header, or set eeg.scale to the factor that mends it."
        )
    return dict.fromkeys(own * (reference == AS_RECORDED), "the reference") | bad, reference


def _bad_channels(
    reader: BlockReader, scalp: list[str], found: dict[str, str], spared: Sequence[str]
) -> dict[str, str]:
    marked = {name: "marked bad" for name in reader.raw.info["bads"] if name in reader.names}
    unusable = all(name in found or name in marked for name in scalp)
    found = {name: why for name, why in found.items() if unusable or name not in spared}
    listed = ", ".join(f"{name} ({why})" for name, why in found.items() if name not in marked)
    if unusable:
        raise BadDataError(
            f"no EEG channel is usable: {listed}. Check the file, and the amplifier's range."
        )
    if listed:
        warn(f"These channels are bad, and are left out of the reference and detection: {listed}.")
    return found | marked
