"""Finding a run's physiological recordings."""

from pathlib import Path
from typing import Literal

from sleepbold.bidsapp.dataset.sidecars import entities, inherited
from sleepbold.fmri.nuisance.physio_files import PhysioFile
from sleepbold.workflows.records import Analysis


def find_physio(root: Path, eeg: Path, bold: Path, settings: Analysis) -> tuple[PhysioFile, ...]:
    """Return the ``_physio`` files beside the BOLD, then those beside the EEG, if any is needed."""
    if "physio" not in (*settings.glm.nuisance, *settings.connectivity.nuisance):
        return ()
    return (*_beside(root, bold, "first_volume"), *_beside(root, eeg, "recording"))


def _beside(
    root: Path, data: Path, origin: Literal["recording", "first_volume"]
) -> list[PhysioFile]:
    found = []
    for path in sorted(data.parent.glob("sub-*_physio.tsv*")):
        named = entities(path)
        named.pop("recording", None)
        if path.name.endswith((".tsv", ".tsv.gz")) and named.items() <= entities(data).items():
            found.append(PhysioFile(path, tuple(inherited(root, path, "physio.json")), origin))
    return found
