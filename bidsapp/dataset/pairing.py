"""Pairing EEG with BOLD.

Partners agree in session, task and run wherever both have the entity. One that only one side has
does no harm, as long as the match stays unique. `acq` names a device on one side and a sequence on
the other, so it counts only where the labels agree.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sleepbold.bidsapp.dataset.sidecars import entities
from sleepbold.bidsapp.dataset.versions import Choice, is_magnitude, one_of_each
from sleepbold.bidsapp.outputs.names import Unit, natural_order
from sleepbold.errors import InvalidDatasetError, SleepboldError
from sleepbold.workflows.records import Run


@dataclass
class Pair:
    """A recording and its BOLD, and what resolving them has given."""

    name: str
    unit: Unit
    eeg: Path
    bold: Path | None = None
    position: tuple[int, int] = (0, 1)
    run: Run | None = None
    sidecars: list[Path] = field(default_factory=list)
    """The JSON files that its timing came from."""
    decisions: dict[str, int] = field(default_factory=dict)
    """How many of each kind its reviewers made."""
    reviewed_at: dict[str, str] = field(default_factory=dict)
    """The record of their log as it was read."""
    notes: list[str] = field(default_factory=list)
    problem: SleepboldError | None = None
    echoes: tuple[Path, ...] = ()
    """The BOLD's further ones."""

    @property
    def fields(self) -> dict[str, str]:
        """The values for its outputs' names."""
        return self.unit.fields | {"run": self.name, "datatype": self.eeg.parent.name}


def pair_runs(
    files: dict[str, list[Path]], eeg_only: bool, filtered: Collection[Path] = ()
) -> tuple[list[Pair], list[str]]:
    """Return the pairs to process, and a line for each file that is passed over.

    ``filtered`` are the recordings and BOLD runs that the user left out. Their partners get no
    other file in their place.
    """
    magnitudes = [path for path in files["bold"] if is_magnitude(path)]
    passed = [f"{p.name} is no magnitude image." for p in files["bold"] if p not in magnitudes]
    scalp = {_unit(path) for path in files["eeg"]}
    deep = [path for path in files["ieeg"] if _unit(path) not in scalp]
    passed += [
        f"{path.name} has scalp EEG beside it, which is used instead."
        for path in files["ieeg"]
        if path not in deep
    ]
    named: dict[str, Path] = {}  # outputs take a recording's name, whatever its folder
    for path in (*files["eeg"], *deep):
        if named.setdefault(_name(path), path).parent != path.parent:
            raise InvalidDatasetError(
                f"{path} has the name of {named[_name(path)]}. Give each its session, as ses-1."
            )
    recordings, images = one_of_each([*files["eeg"], *deep]), one_of_each(magnitudes)
    chosen = {choice.path: choice for choice in (*recordings, *images)}
    known = {_acquisition(path) for path in chosen}
    hidden = list({key: p for p in filtered if (key := _acquisition(p)) not in known}.values())
    matcher = _Matcher(set(hidden), eeg_only)
    matcher.match_all(
        [*(choice.path for choice in recordings), *(p for p in hidden if p.parent.name != "func")],
        [*(choice.path for choice in images), *(p for p in hidden if p.parent.name == "func")],
    )
    pairs, paired = matcher.pairs, {pair.eeg for pair in matcher.pairs}
    for path in (choice.path for choice in recordings if choice.path not in paired):
        if eeg_only:
            pairs.append(Pair(_name(path), _unit(path), path))
        else:
            passed.append(f"{path.name} has no BOLD run (see --eeg-only).")
    for pair in pairs:
        pair.echoes = chosen[pair.bold].echoes if pair.bold else ()
        for path in filter(None, (pair.eeg, pair.bold)):
            pair.notes += _rivals(chosen[path])
    used = {pair.bold for pair in pairs} | matcher.disputed
    passed += [
        f"{path.name} has no EEG recording."
        for choice in images
        if choice.path not in used
        for path in (choice.path, *choice.echoes, *choice.copies, *choice.reconstructions)
    ]
    return sorted(pairs, key=lambda pair: natural_order(pair.name)), passed


class _Matcher:
    """Gathers the pairs, and the recordings whose partner is in doubt."""

    def __init__(self, hidden: set[Path], eeg_only: bool) -> None:
        self._hidden, self._eeg_only = hidden, eeg_only
        self.pairs: list[Pair] = []
        self.disputed: set[Path] = set()

    def match_all(self, recordings: Sequence[Path], images: Sequence[Path]) -> None:
        """Match within each session and task; then those of which only one side names one."""
        eeg, bold = _by_unit(recordings), _by_unit(images)
        lone_eeg, lone_bold = eeg.keys() - bold.keys(), bold.keys() - eeg.keys()
        for unit, own in eeg.items():
            near = [other for other in bold if other in lone_bold and _may_be(unit, other)]
            if unit in bold:
                self._by_run(own, bold[unit])
            elif len(near) == 1 and sum(_may_be(other, near[0]) for other in lone_eeg) == 1:
                self._by_run(own, bold[near[0]])
            elif near and not self._eeg_only:
                self._refuse(own, [image for other in near for image in bold[other]], "session")

    def _by_run(self, recordings: list[Path], images: list[Path]) -> None:
        eeg, bold = _by_label(recordings, "run"), _by_label(images, "run")
        both = [run for run in eeg if run in bold]
        for run in both:
            self._add(self._by_acquisition(eeg.pop(run), bold.pop(run)))
        if None in bold:
            self._add(self._by_acquisition(_flat(eeg.values()), bold[None]))
        elif None in eeg:
            devices, series = (
                _by_label(own, "acquisition") for own in (eeg[None], _flat(bold.values()))
            )
            for label in [label for label in devices if label and label in series]:
                self._through_scans(devices.pop(label), series.pop(label), alone=not both)
            self._through_scans(_flat(devices.values()), _flat(series.values()), alone=not both)

    def _through_scans(self, recordings: list[Path], images: list[Path], alone: bool) -> None:
        """Match recordings that name no run. One may go through several scans, in their order."""
        runs = _by_label(sorted(images, key=lambda path: natural_order(_run(path) or "")), "run")
        shown = [run for run, own in runs.items() if self._shown(own)]
        if len(runs) < 2 or (not alone and len(shown) < 2):
            self._add(self._by_acquisition(recordings, images))
        elif not alone or any(len(self._shown(own)) > 1 for own in runs.values()):
            self._refuse(recordings, images, "run")
        else:
            for run in shown:
                for recording, image in self._by_acquisition(recordings, runs[run]):
                    name, place = (
                        f"{_name(recording)}_run-{run}",
                        (list(runs).index(run), len(runs)),
                    )
                    self.pairs.append(Pair(name, _unit(recording), recording, image, place))

    def _by_acquisition(
        self, recordings: list[Path], images: list[Path]
    ) -> list[tuple[Path, Path]]:
        eeg, bold = _by_label(recordings, "acquisition"), _by_label(images, "acquisition")
        alike = [label for label in eeg if label and label in bold]
        matches = [m for label in alike for m in self._unique(eeg.pop(label), bold.pop(label))]
        rest = self._shown(_flat(eeg.values())), self._shown(_flat(bold.values()))
        if None in eeg and None in bold:
            second_device = self._eeg_only and len(bold) == 1
            if self._shown(eeg[None]) and self._shown(bold[None]) and not second_device:
                return matches + self._unique(eeg[None], bold[None])
            if len(eeg) > 1 and len(bold) > 1:  # those without a label are each other's
                return matches
        elif alike and None not in eeg and None not in bold:  # here the labels do pair files
            return matches
        return matches + self._unique(*rest)

    def _unique(self, recordings: list[Path], images: list[Path]) -> list[tuple[Path, Path]]:
        """Return the one match. Where no maps are made, several devices may share its clock."""
        recordings, images = self._shown(recordings), self._shown(images)
        if not recordings or not images:
            return []
        devices = len(_by_label(recordings, "acquisition")) == len(recordings)
        devices &= len(_by_label(recordings, "run")) == 1
        if len(images) == 1 and (len(recordings) == 1 or (devices and self._eeg_only)):
            return [(recording, images[0]) for recording in recordings]
        self._refuse(recordings, images, "device" if devices and len(images) == 1 else "run")
        return []

    def _shown(self, paths: Iterable[Path]) -> list[Path]:
        return [path for path in paths if path not in self._hidden]

    def _add(self, matches: list[tuple[Path, Path]]) -> None:
        for recording, image in matches:
            self.pairs.append(pair := Pair(_name(recording), _unit(recording), recording, image))
            if (_run(recording) or "1") != (_run(image) or "1") or _unit(image) != pair.unit:
                pair.notes.append(
                    f"{recording.name} is paired with {image.name}: their names differ, but "
                    "neither has another partner. Check that they were recorded together."
                )

    def _refuse(self, recordings: list[Path], images: list[Path], lacking: str) -> None:
        recordings, images = self._shown(recordings), self._shown(images)
        if not recordings or not images:
            return
        names = ", ".join(path.name for path in (*recordings, *images))
        remedy = f"Give partners the same {lacking}, or choose with --bids-filter-file."
        if lacking == "device":
            choice = {"eeg": {"acquisition": entities(recordings[0]).get("acquisition")}}
            remedy = (
                f"Maps are made from one device: choose it with {json.dumps(choice)} in a "
                "--bids-filter-file, or analyse each device's EEG with --eeg-only."
            )
        for path in (path for path in recordings if path not in self.disputed):
            problem = InvalidDatasetError(
                f"{path} cannot be paired: the match among {names} is not unique. {remedy}"
            )
            self.pairs.append(Pair(_name(path), _unit(path), path, problem=problem))
        self.disputed |= {*recordings, *images}


def _rivals(choice: Choice) -> list[str]:
    others = ", ".join(path.name for path in (*choice.copies, *choice.reconstructions))
    note = (
        f"{choice.path.name} is used and not {others}. To change that, give a --bids-filter-file."
    )
    return [note] if others else []


def _name(recording: Path) -> str:
    return recording.name.rpartition("_")[0]


def _run(path: Path) -> str | None:
    return entities(path).get("run")


def _unit(path: Path) -> Unit:
    found = entities(path)
    return Unit(found["subject"], found.get("session"), found.get("task"))


def _acquisition(path: Path) -> tuple[Path, frozenset[tuple[str, str]]]:
    named = entities(path).items()
    return path.parent, frozenset(item for item in named if item[0] not in ("echo", "part", "rec"))


def _may_be(first: Unit, second: Unit) -> bool:
    labels = ((first.session, second.session), (first.task, second.task))
    return first.subject == second.subject and all(a == b or None in (a, b) for a, b in labels)


def _by_unit(paths: Iterable[Path]) -> dict[Unit, list[Path]]:
    grouped = defaultdict(list)
    for path in paths:
        grouped[_unit(path)].append(path)
    return dict(grouped)


def _by_label(paths: Iterable[Path], key: str) -> dict[str | None, list[Path]]:
    grouped = defaultdict(list)
    for path in paths:
        grouped[entities(path).get(key)].append(path)
    return dict(grouped)


def _flat(groups: Iterable[list[Path]]) -> list[Path]:
    return [path for group in groups for path in group]
