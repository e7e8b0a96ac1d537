"""The descriptions of the events tables' columns, for their sidecars."""

from typing import Any


def _described(**columns: tuple[str, str | None]) -> dict[str, Any]:
    return {
        name: {"Description": text} | ({"Units": unit} if unit else {})
        for name, (text, unit) in columns.items()
    }


SPINDLE_COLUMNS = _described(
    channel=("The channel measured; for a merged spindle, where it is largest", None),
    stage=("The sleep stage at the spindle's middle", None),
    frequency=("From the spacing of the extrema, weighted by their power", "Hz"),
    amplitude=("The largest swing between two extrema, in 9.5–18 Hz", "µV"),
    confidence=("The detector's evidence from 0 to 1; not a probability", None),
    chirp=("The change of frequency", "Hz/s"),
    symmetry=("The share of the spindle before its largest swing", None),
    peak=("The time of the largest swing", "s"),
    so_phase=("The 0.3–1.5 Hz phase at the peak: 0 at the crest, ±π at the trough", "rad"),
    topography=("Whether the spindle is stronger in front of or behind Cz", None),
    n_channels=("How many channels showed the spindle", None),
    coupled=("1 if the peak lies within 1.2 s of a slow or delta wave's trough", None),
    review=("`accepted` or `added` where a reviewer decided", None),
)
SLOW_WAVE_COLUMNS = _described(
    channel=("The channel measured; for a merged wave, the region where it is largest", None),
    stage=("The sleep stage at the trough", None),
    amplitude=("From trough to crest, in 0.2–4 Hz", "µV"),
    trough=("The lowest value", "µV"),
    slope=("From trough to crest", "µV/s"),
    peak=("The time of the trough", "s"),
    k_complex=("1 for a wave in N2 that is twice as large as the 3 s on either side", None),
    origin=("The channel with the earliest trough", None),
    delay=("From the earliest channel's trough to this one's", "s"),
    review=("`accepted` or `added` where a reviewer decided", None),
)
