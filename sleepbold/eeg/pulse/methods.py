"""The table of pulse methods."""

from collections.abc import Callable

from sleepbold.eeg.pulse import cica, templates
from sleepbold.eeg.pulse.joint import estimate_pulse
from sleepbold.eeg.settings import PulseSettings
from sleepbold.types import Array


def _joint(data: Array, beats: Array, settings: PulseSettings) -> None:
    data -= estimate_pulse(data, beats)


PULSE_METHODS: dict[str, Callable[[Array, Array, PulseSettings], None]] = {
    "joint": _joint,
    "aas": templates.mean_template,
    "gaussian": templates.gaussian_template,
    "obs": templates.optimal_basis,
    "aas_pca": templates.mean_then_basis,
    "cica": cica.constrained_ica,
}
"""Each corrects (channels, samples) at 250 Hz in place, given the beats in fractional samples."""
