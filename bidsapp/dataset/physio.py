"""Finding a run's physiological recordings."""

from pathlib import Path

from sleepbold.bidsapp.dataset.clocks import physio_origin
from sleepbold.bidsapp.dataset.sidecars import entities, inherited
from sleepbold.fmri.nuisance.physio_files import PhysioFile
from sleepbold.workflows.records import Analysis


def find_physio(root: Path, eeg: Path, bold: Path, settings: Analysis) -> tuple[PhysioFile, ...]:
    """Return the ``_physio`` files beside the BOLD, then those beside the EEG, if any is needed."""
    if "physio" not in (*settings.glm.nuisance, *settings.connectivity.nuisance):
        return ()
    found = []
    for path in (*_beside(bold), *_beside(eeg)):
        if origin := physio_origin(eeg, path):
            found.append(PhysioFile(path, tuple(inherited(root, path, "physio.json")), origin))
    return tuple(found)


def _beside(data: Path) -> list[Path]:
    found = []
    for path in sorted(data.parent.glob("sub-*_physio.tsv*")):
        named = entities(path)
        named.pop("recording", None)
        if path.name.endswith((".tsv", ".tsv.gz")) and named.items() <= entities(data).items():
            found.append(path)
    return found
