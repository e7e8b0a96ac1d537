"""Electrode contacts in CTs that are simulated from three real T1w.

python -m benchmarks.contacts DATA
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.common import row, table
from sleepbold.contacts.find import find_contacts
from sleepbold.errors import BadDataError, collect_notes
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.preprocess.anatomy import normalise_t1w
from sleepbold.simulate.ct import Implant, Scan, simulate_ct

HEADS = (
    "real-head/niivue_T1_head_ext2.nii.gz",
    "real-session/sub-01/anat/sub-01_acq-raw_T1w.nii.gz",
    "real-epi/T1w.nii.gz",
)
CASES = {
    "Ordinary": (Implant(), Scan()),
    "Header turned 170°, 400 mm off, offset values": (
        Implant(),
        Scan(turn=170, shift=400, offset=1024),
    ),
    "Skull at a fixed depth, 2 mm slices": (Implant(), Scan(skull="shell", voxel=(0.7, 0.7, 2))),
    "Contacts blurred together, as bright as bone": (
        Implant(pitches=(3.5,), density=55_000),
        Scan(blur=1.2, bone=1900),
    ),
    "14 bent shafts, 2.5 mm apart, noise and streaks": (
        Implant(shafts=14, closest=2.5, bend=4, lead=0.3),
        Scan(noise=50, streaks=400),
    ),
    "T1w without skull": (Implant(), Scan()),
    "No electrodes": (Implant(shafts=0), Scan()),
}


def without_skull(t1w, brain):
    mask = nib.Nifti1Image(np.float32(np.asarray(brain.dataobj) > 0), brain.affine)
    inside = sample(mask, grid_points(t1w.shape, t1w.affine)) > 0.5
    return nib.Nifti1Image(np.float32(t1w.dataobj) * inside, t1w.affine)


def scored(found, truth):
    """Count the contacts missed, invented and misnumbered, by 1 mm; give the rest's worst error."""
    if found.empty or truth.empty:
        return len(truth), len(found), 0, 0.0
    apart = cdist(found[list("xyz")], truth[list("xyz")])
    hit, nearest = apart.min(axis=1) < 1, truth.iloc[apart.argmin(axis=1)]
    numbers = found["name"].str.extract(r"(\d+)")[0].astype(int).to_numpy()
    matched = len(set(nearest.index[hit]))
    wrong = np.sum(hit & (numbers != nearest["number"].to_numpy()))
    return len(truth) - matched, len(found) - matched, wrong, apart.min(axis=1)[hit].max(initial=0)


def main(data):
    heads = [nib.load(data / name) for name in HEADS]
    brains = [normalise_t1w(head).brain for head in heads]
    table("CT", "Contacts", "Missed", "Invented", "Misnumbered", "Worst (mm)", "Notes", "Refused")
    for number, (name, (implant, scan)) in enumerate(CASES.items()):
        results, total, refused = [(0, 0, 0, 0.0)], 0, 0
        with collect_notes() as notes:
            for index, (head, brain) in enumerate(zip(heads, brains, strict=True)):
                rng = np.random.default_rng([1, number, index])
                ct = simulate_ct(head, brain, rng, implant, scan)
                given = without_skull(head, brain) if name == "T1w without skull" else head
                total += len(ct.contacts)
                try:
                    results.append(scored(find_contacts(ct.image, given, brain).table, ct.contacts))
                except BadDataError:
                    refused += 1
        counts = np.sum(results, axis=0)[:3].astype(int)
        row(name, total, *counts, max(result[3] for result in results), len(notes), refused)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
