"""From a dataset to its runs: the files are selected, paired and read, and the rest is listed."""

from collections.abc import Sequence
from pathlib import Path

from sleepbold.bidsapp.commands.settings_file import Config
from sleepbold.bidsapp.dataset.devices import FurtherDevice, set_devices_apart, shows_no_scan
from sleepbold.bidsapp.dataset.pairing import Pair, pair_runs
from sleepbold.bidsapp.dataset.questions import attach_conditions
from sleepbold.bidsapp.dataset.run_inputs import Resolver
from sleepbold.bidsapp.dataset.selection import Selection, select
from sleepbold.bidsapp.dataset.unused import unused_files
from sleepbold.errors import NoMatchError


def resolve_dataset(
    root: Path,
    output: Path,
    derivatives: Sequence[Path],
    labels: Sequence[str],
    selection: Selection,
    config: Config,
    eeg_only: bool,
) -> tuple[list[Pair], list[str]]:
    """Return these people's pairs, each with its run or its problem, and what is passed over."""
    selected = select(root, labels, selection, eeg_only)
    files = selected.files
    filtered = [entry.path for entry in selected.filtered if entry.kind in ("eeg", "bold")]
    pairs, unpaired = pair_runs(files, eeg_only, filtered)
    passed = [*unpaired, *selected.passed]
    if not pairs:
        raise NoMatchError("No EEG recording has a BOLD run. " + " ".join(passed[:6]))
    set_devices_apart(pairs)
    resolver = Resolver(
        root, output, derivatives, files["t1w"], config, eeg_only, files["fmap"], files["sbref"]
    )
    for pair in (pair for pair in pairs if not pair.problem):
        notes = list(pair.notes)
        resolver.resolve(pair)
        further = eeg_only and isinstance(pair.unit, FurtherDevice)
        if further and pair.run and shows_no_scan(pair.run, config.eeg):
            pair.bold, pair.run, pair.sidecars = None, None, []
            pair.notes = [*notes, "It shows no volumes, so its times count from its own start."]
            resolver.resolve(pair)
    attach_conditions(root, pairs, config)
    return pairs, passed + unused_files(selected, pairs, passed, labels)
