"""Untidy simulated studies through the whole group level: python -m benchmarks.group_studies"""

import contextlib
import io
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.common import row, table
from sleepbold.bidsapp import cli
from sleepbold.bidsapp.outputs.names import Unit, output_path
from sleepbold.files import write_text
from sleepbold.fmri.atlas import FSL_SPACE
from sleepbold.fmri.images import Grid
from sleepbold.simulate.group import simulate_maps
from sleepbold.tables import write_tsv

PEOPLE = 16
BOX = Grid(np.ones((12, 12, 12), dtype=bool), nib.affines.from_matvec(3 * np.eye(3), [0, -30, -6]))
BLOB = np.pad(np.ones((5, 5, 5), dtype=bool), (2, 5))
PATIENTS = np.arange(PEOPLE) < 5
SIGNIFICANT = -np.log10(0.05) + 1e-6


@dataclass(frozen=True)
class Study:
    """People's SDs at the first level and beyond it, and who has an effect in `BLOB`."""

    within: np.ndarray | float
    between: np.ndarray | float
    effect: float
    who: np.ndarray | float = 1.0
    columns: dict = field(default_factory=dict)
    settings: str = ""
    suffix: str = ""
    """Of the test that is scored."""

    def maps(self, planted, rng):
        truth = (np.ones(PEOPLE) * self.who)[:, None, None, None] * BLOB * self.effect * planted
        return simulate_maps(truth + 2 * bool(self.suffix), self.within, self.between, rng)


def patients(within, between):
    groups = {"group": np.where(PATIENTS, "patient", "control")}
    return Study(
        within, between, 9, PATIENTS, groups, 'groups = "group"', "_groups-patientVsControl"
    )


SPINDLES = np.geomspace(20, 200, PEOPLE)
STUDIES = {
    "5 patients, 3 times the noise": patients(0.3, np.where(PATIENTS, 3.0, 1.0)),
    "The same, known to the first level": patients(np.where(PATIENTS, 3.0, 1.0), 0.3),
    "20 to 200 spindles": Study(np.sqrt(50 / SPINDLES), 0.3, 0.65),
}


def write_maps(root, contrast, maps, grid=BOX):
    for number, own in enumerate(zip(maps.effects, maps.variances, strict=True)):
        fields = Unit(f"{number:02}", None, "sleep").fields | {"space": FSL_SPACE}
        for stat, volume in zip(("effect", "variance"), own, strict=True):
            path = output_path(
                root / "out", "contrast", fields | {"contrast": contrast, "stat": stat}
            )
            path.parent.mkdir(parents=True, exist_ok=True)
            grid.image(volume[grid.mask]).to_filename(path)


def group_level(root, settings="", columns=None):
    """Run the command on the maps in ``root``, and return what it printed."""
    people = sorted(path.name for path in root.glob("out/sub-*"))
    write_tsv(
        root / "bids/participants.tsv", pd.DataFrame({"participant_id": people, **(columns or {})})
    )
    for person in people:
        (root / "bids" / person).mkdir(exist_ok=True)
    write_text(root / "s.toml", f"[group]\npermutations = 200\n{settings}")
    arguments = (root / "bids", root / "out", "group", "--config", root / "s.toml")
    with contextlib.redirect_stdout(io.StringIO()) as said:
        code = cli.main([*map(str, arguments), "--plugin", "Linear"])
    if code:
        raise RuntimeError(said.getvalue())
    return said.getvalue()


def group_map(root, test, stat):
    (path,) = root.glob(f"out/group/*_contrast-{test}_stat-{stat}_statmap.nii.gz")
    return nib.load(path).get_fdata()


@dataclass(frozen=True)
class Outcome:
    voxels: float
    """The share of null voxels at p < 0.05."""
    errors: int
    """Null maps that show anything after correction."""
    found: int
    """Planted effects that survive it."""
    size: float
    """Their estimate over their truth."""
    z: float
    """Their mean z."""


def run_study(root, study, nulls, planted, settings="", seed=0):
    """Give every draw a contrast of its own, and run the group level once over all."""
    rng = np.random.default_rng(seed)
    empty, full = [f"null{n}" for n in range(nulls)], [f"planted{n}" for n in range(planted)]
    for name in (*empty, *full):
        write_maps(root, name, study.maps(name in full, rng))
    group_level(root, f"{study.settings}\n{settings}", study.columns)

    def each(names, stat):
        return np.array([group_map(root, name + study.suffix, stat) for name in names])

    return Outcome(
        float(np.mean(np.abs(each(empty, "z")) > 1.96)),
        int(np.sum(each(empty, "logp").max(axis=(1, 2, 3)) > SIGNIFICANT)),
        int(np.sum(each(full, "logp")[:, BLOB].max(axis=1) > SIGNIFICANT)),
        float(each(full, "effect")[:, BLOB].mean() / study.effect),
        float(each(full, "z")[:, BLOB].mean()),
    )


def main(nulls=100, planted=30):
    table("Study", "Weighting", "Voxels at p < 0.05", "Family-wise error", "Found", "Size", "z")
    for name, study in STUDIES.items():
        for weighting in ("mixed",) if study.suffix else ("mixed", "equal"):
            with tempfile.TemporaryDirectory() as folder:
                own = run_study(Path(folder), study, nulls, planted, f'weighting = "{weighting}"')
            shares = (own.voxels, own.errors / nulls, own.found / planted)
            row(name, weighting, *(f"{x:.1%}" for x in shares), f"{own.size:.2f}", f"{own.z:.2f}")


if __name__ == "__main__":
    main()
