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
    coupled=("1 if the peak lies within 1.2 s of a trough in desc-slowoscillations", None),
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
OSCILLATION_COLUMNS = _described(
    channel=("The channel measured", None),
    stage=("The sleep stage at the trough", None),
    amplitude=("From trough to crest: in 0.16–1.25 Hz, or for a slow or delta wave 0.2–4 Hz", "µV"),
    trough=("The lowest value", "µV"),
    peak=("The time of the trough", "s"),
    review=("`accepted` or `added` where a reviewer decided", None),
)
TRAVEL_COLUMNS = _described(
    delay=("Of the mean of the largest quarter of waves, after the earliest channel", "s"),
    standard_error=("Of the delay against the mean of all channels", "s"),
    trough=("The mean wave's lowest value", "µV"),
    n_waves=("How many waves were averaged", None),
)
_CONVENTION = "0 at the crest, positive on the fall to the trough, negative on the rise from it"
COUPLING_COLUMNS = _described(
    minutes=("In the stage, and not bad in the channel", "min"),
    n_oscillations=("Slow oscillations in the stage", None),
    n_spindles=("Spindles that peak in those minutes", None),
    n_coupled=("Those that peak within 1.2 s of a trough", None),
    share=("n_coupled over n_spindles", None),
    share_chance=("Its mean over the shuffles", None),
    share_low=("The 2.5th percentile of the shuffles", None),
    share_high=("The 97.5th percentile of the shuffles", None),
    share_p=("How often a shuffle gives this share or more", None),
    phase=(f"The coupled spindles' preferred phase in 0.3–1.5 Hz: {_CONVENTION}", "rad"),
    phase_degrees=("The same", "degrees"),
    strength=("The length of their mean vector, from 0 to 1; few spindles make it long", None),
    strength_chance=("Its mean for as many spindles at shuffled times", None),
    ppc=("Pairwise phase consistency: the squared strength without that bias; 0 by chance", None),
    locking_p=("How often a shuffle's phases cluster this much", None),
    criterion=("By which the slow oscillations were found", None),
    channel=("Where the phase was read", None),
)
PHASE_COLUMNS = _described(
    phase_degrees=(f"The middle of a bin: {_CONVENTION}", "degrees"),
    count=("Coupled spindles that peak at this phase", None),
    chance=("Their mean number in the shuffles", None),
)
POWER_COLUMNS = _described(
    time=("From the trough", "s"),
    frequency=("Of a Morlet wavelet of 7 cycles", "Hz"),
    change=("Of the mean power, from its mean over these 4 s", "%"),
    wave=("The mean EEG", "µV"),
    n_oscillations=("How many were averaged", None),
)
