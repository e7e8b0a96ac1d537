"""Two devices that record one sleep, such as a cap and a headband. They are never more sleep."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from sleepbold.bidsapp.dataset.pairing import Pair
from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.outputs.names import Unit
from sleepbold.eeg.io import read_eeg
from sleepbold.eeg.settings import EEGSettings
from sleepbold.eeg.timing.finding import recorded_scans
from sleepbold.errors import SleepboldError, collect_notes
from sleepbold.workflows.records import Run
from sleepbold.workflows.steps.sources import open_source, source_markers


@dataclass(frozen=True)
class FurtherDevice(Unit):
    """A session and task by another device than the main one, which alone the group level reads."""

    acquisition: str = ""

    @property
    def name(self) -> str:
        return f"{super().name}_acq-{self.acquisition}"


def device_of(pair: Pair) -> str:
    """Return the `acq` of a pair's recording, which is empty if it has none."""
    return entities(pair.eeg).get("acquisition", "")


def set_devices_apart(pairs: Sequence[Pair]) -> None:
    """Where devices may have recorded at once, give all but the main one a unit of their own."""
    units = defaultdict(list)
    for pair in (pair for pair in pairs if not pair.problem):
        units[pair.unit].append(pair)
    for unit, members in units.items():
        if not any(_at_once(first, second) for first, second in combinations(members, 2)):
            continue
        main = max(members, key=lambda p: (not device_of(p), bool(p.bold), _channels(p.eeg)))
        for pair in (pair for pair in members if device_of(pair) != device_of(main)):
            pair.unit = FurtherDevice(unit.subject, unit.session, unit.task, device_of(pair))
            pair.notes.append(
                f"This is taken for a second device beside {main.eeg.name}. It is staged apart, "
                f"its measures are named {pair.unit.name}, and the group level leaves them out. "
                "If the recordings follow one another, give them different runs."
            )


def staged_together(pairs: Sequence[Pair]) -> dict[str, list[Pair]]:
    """Group a person's pairs by session, and by device unless each has a BOLD run to itself."""
    sessions, groups = defaultdict(list), defaultdict(list)
    for pair in pairs:
        sessions[Unit(pair.unit.subject, pair.unit.session, None).name].append(pair)
    for name, members in sessions.items():
        one_cap = len({pair.bold for pair in members} - {None}) == len(members)
        apart = not one_cap and len(set(map(device_of, members))) > 1
        for pair in members:
            label = device_of(pair) if apart else ""
            groups[f"{name}_acq-{label}" if label else name].append(pair)
    return groups


def shows_no_scan(run: Run, settings: EEGSettings) -> bool:
    """Tell whether a run's recording has no trace of any volume, as a headband's may not."""
    try:
        with collect_notes():  # its own run gives them, and any problem
            raw, markers = open_source(run.eeg, settings), source_markers(run.eeg, settings)
            label = settings.markers.label
            return run.tr is not None and not recorded_scans(raw, run.tr, label, markers or {})
    except SleepboldError:
        return False


def _at_once(first: Pair, second: Pair) -> bool:
    if device_of(first) == device_of(second):
        return False
    if first.bold and second.bold:
        return first.bold == second.bold
    runs = {entities(pair.eeg).get("run") for pair in (first, second)}
    return len(runs - {None}) < 2


def _channels(recording: Path) -> int:
    try:
        with collect_notes():  # its own run gives them
            return len(read_eeg(recording).ch_names)
    except SleepboldError:
        return 0
