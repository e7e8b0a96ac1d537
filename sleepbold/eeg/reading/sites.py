"""Which scalp site a channel stands for, where its name does not tell."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np

from sleepbold.eeg.io import good_eeg
from sleepbold.eeg.reading.channels import electrode, find_channels, is_scalp_site
from sleepbold.errors import BadDataError, UsageError, warn
from sleepbold.tables import read_table
from sleepbold.types import Array

_SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 Oz O2 TP9 TP10"
_FARTHEST = np.cos(np.radians(16))
_NEAR = np.cos(np.radians(30))
_FEWEST = 16
# EGI's HydroCel nets by their electrodes: MNE's name, and the left and the right mastoid.
_NETS = {
    64: ("GSN-HydroCel-65_1.0", "E29", "E47"),
    128: ("GSN-HydroCel-129", "E57", "E100"),
    256: ("GSN-HydroCel-257", "E94", "E190"),
}
_MARK = "sleepbold sites: "  # in `info["description"]`, which FIF files keep


def set_sites(raw: mne.io.BaseRaw, sites: Mapping[str, str]) -> None:
    """Record each channel's site; an empty one for a channel that is at none."""
    raw.info["description"] = _MARK + json.dumps(dict(sites)) if sites else None


def get_sites(raw: mne.io.BaseRaw) -> dict[str, str]:
    """Return what `set_sites` recorded."""
    text = raw.info["description"] or ""
    return json.loads(text.removeprefix(_MARK)) if text.startswith(_MARK) else {}


def set_intracranial(raw: mne.io.BaseRaw, typed: Collection[str] = ()) -> None:
    """Record that no channel is on the scalp. Those not ``typed`` count, whatever their names."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    contacts = [name for name, kind in kinds if kind == "misc" and name not in typed]
    raw.set_channel_types(dict.fromkeys(contacts, "eeg"), on_unit_change="ignore", verbose="error")
    set_sites(raw, dict.fromkeys(raw.ch_names, ""))


def is_intracranial(raw: mne.io.BaseRaw) -> bool:
    """Tell whether no channel is on the scalp, whatever the names suggest."""
    return bool(sites := get_sites(raw)) and not any(sites.values())


def site_names(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[str]:
    """Return the sites of channels; a channel's own name where none was recorded."""
    sites = get_sites(raw)
    return [sites.get(name, name) for name in names]


def at_sites(raw: mne.io.BaseRaw, names: Sequence[str], wanted: Iterable[str]) -> list[str]:
    """Return those of the channels ``names`` that are at the ``wanted`` sites."""
    return [names[i] for i in find_channels(site_names(raw, names), wanted)]


def shown_channel(raw: mne.io.BaseRaw) -> str:
    """Return the channel that stands for a recording."""
    good = good_eeg(raw)
    return (at_sites(raw, good, ("Pz", "C3", "Cz")) or good)[0]


def _directions(points: Array) -> Array:
    """Return unit vectors from the centre of the sphere that fits the points."""
    terms = np.column_stack([2 * points, np.ones(len(points))])
    away = points - np.linalg.lstsq(terms, np.sum(points**2, axis=1))[0][:3]
    return away / np.linalg.norm(away, axis=1, keepdims=True)


def montage_positions(name: str) -> dict[str, Array]:
    """Return the positions of one of MNE's caps: x right, y forward, z up."""
    if name not in (known := mne.channels.get_builtin_montages()):
        raise UsageError(f"eeg.montage cannot be {name!r}. Choose from: {', '.join(known)}.")
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage(name))
    return dict(montage.get_positions()["ch_pos"])


@cache
def standard_directions() -> dict[str, Array]:
    """Return the direction of each 10-05 site from the head's centre, by `electrode`."""
    positions = montage_positions("colin27_1005")
    return dict(
        zip(map(electrode, positions), _directions(np.array([*positions.values()])), strict=True)
    )


def read_positions(path: Path, nose_is_x: bool) -> dict[str, Array]:
    """Read an electrodes.tsv, whose axes point right, forward and up, or forward, left and up."""
    table = read_table(path, ("name",))
    if not all(map(table.find, "xyz")):
        raise BadDataError(f"{path} needs the columns name, x, y and z. Add them.")
    x, y, z = map(table.numbers, "xyz")
    points = np.column_stack([-y, x, z] if nose_is_x else [x, y, z])
    return dict(zip(table.cells["name"], points, strict=True))


def needs_positions(names: Sequence[str]) -> bool:
    """Tell whether EEG channels are numbered, like E1 or BioSemi's C3, and not named by site."""
    return len(names) >= _FEWEST and sum(map(is_scalp_site, names)) < len(names) / 2


def sites_from_positions(names: Sequence[str], positions: Mapping[str, Array]) -> dict[str, str]:
    """Give each 10-20 site to the nearest channel; nothing if too few have a position."""
    known = {electrode(name): point for name, point in positions.items()}
    placed = [
        n
        for n in names
        if np.isfinite(point := known.get(electrode(n), np.nan)).all() and np.any(point)
    ]
    if len(placed) < _FEWEST:
        return {}
    directions = _directions(np.array([known[electrode(name)] for name in placed]))
    sites = dict.fromkeys(names, "")
    for site in _SITES.split():
        nearness = directions @ standard_directions()[site.lower()]
        if nearness.max() >= _FARTHEST and not sites[name := placed[nearness.argmax()]]:
            sites[name] = site
    return sites | {name: name for name in _named_mastoids(names)}


def _named_mastoids(names: Sequence[str]) -> list[str]:
    """Return the channels that are called mastoids, unless M is a row of the cap."""
    wanted = ("LM", "RM") if find_channels(names, ["M3"]) else ("LM", "RM", "M1", "M2")
    return [names[row] for row in find_channels(names, wanted)]


def _net(names: Sequence[str]) -> tuple[str, str, str] | None:
    """Return the EGI net that has just these numbered electrodes, with or without its vertex."""
    numbers = {int(key[1:]) for key in map(electrode, names) if re.fullmatch(r"e[0-9]{1,3}", key)}
    sizes = [size for size in _NETS if numbers - {size + 1} == set(range(1, size + 1))]
    return _NETS[sizes[0]] if sizes else None


def is_numbered(raw: mne.io.BaseRaw) -> bool:
    """Tell whether a recording's EEG channels `needs_positions`."""
    return needs_positions(_scalp(raw))


def _scalp(raw: mne.io.BaseRaw) -> list[str]:
    return [raw.ch_names[row] for row in mne.pick_types(raw.info, eeg=True, exclude=())]


def place_sites(
    raw: mne.io.BaseRaw, montage: str | None = None, positions: Mapping[str, Array] | None = None
) -> None:
    """Record the sites of a cap whose names do not give them.

    They come from the ``montage``, else from ``positions``, else from the recording's own.
    """
    names = _scalp(raw)
    if not montage and not needs_positions(names):
        return
    if montage:
        positions = montage_positions(montage)
    elif positions is None:
        positions = (raw.get_montage() or mne.channels.DigMontage()).get_positions()["ch_pos"]
    good, net = good_eeg(raw), _net(names)
    sites = sites_from_positions(good, positions)
    if not sites and net:
        sites = sites_from_positions(good, positions := montage_positions(net[0]))
        warn(
            f"By their names, the electrodes are taken for EGI's {net[0]}. If they are not, add "
            "electrodes.tsv, or set eeg.montage."
        )
    if sites and net:
        sites |= _net_mastoids(sites, net[1:], positions)
    if not sites:
        # On such a cap, C3 is the third of the strand C.
        sites = {name: "?" for name in names if name[-1:].isdigit()}
        sites |= {name: name for name in _named_mastoids(names)}
        warn(
            "The electrodes are numbered and have no positions, so their sites are unknown. Add "
            "electrodes.tsv, or set eeg.montage."
        )
    set_sites(raw, sites)


def _net_mastoids(
    sites: Mapping[str, str], pair: Sequence[str], positions: Mapping[str, Array]
) -> dict[str, str]:
    """Return the changes that make a net's own mastoids TP9 and TP10, if they lie near there."""
    names = list(sites)
    own = [names[row] for row in find_channels(names, pair)]
    known = {electrode(name): point for name, point in positions.items()}
    points = {name: np.nan_to_num(known.get(electrode(name), np.zeros(3))) for name in names}
    placed = {name: point for name, point in points.items() if point.any()}
    if len(own) < 2 or not set(own) <= set(placed):
        return {}
    directions = dict(zip(placed, _directions(np.array([*placed.values()])), strict=True))
    wanted = dict(zip(own, ("TP9", "TP10"), strict=True))
    if any(directions[n] @ standard_directions()[wanted[n].lower()] < _NEAR for n in wanted):
        return {}
    return {name: "" for name in names if sites[name] in wanted.values()} | wanted
