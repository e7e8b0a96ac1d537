"""The methods paragraph's sentence on the controls."""

from collections.abc import Iterator, Mapping
from typing import Any

_DONE = {
    "lag_volumes": "the lag between head movements in the EEG and in the BOLD",
    "spindle_recall": "the recall of synthetic spindles added before artifact correction",
    "spindle_amplitude": "the amplitude that added waves kept",
    "heartbeat_locking": "the spindles' locking to the heartbeat",
    "volume_locking": "their locking to the scanner",
    "movement_crowding": "their crowding around head movements",
    "sham_positives": "the false-positive rate for spindles shifted in time within their stages",
}


def control_facts(sidecars: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Return for each control whether the run has a value of it."""
    computed = sidecars.get("controls", {}).get("Computed", ())
    return {f"Control_{name}": name in computed for name in _DONE}


def control_sentences(facts: Mapping[str, list[Any]]) -> Iterator[str]:
    """Yield it, from each fact's values over the runs."""
    if done := [words for name, words in _DONE.items() if facts.get(f"Control_{name}")]:
        listed = " and ".join(filter(None, [", ".join(done[:-1]), done[-1]]))
        yield f"As controls on each run's own data, we measured {listed}, wherever the run allowed."
