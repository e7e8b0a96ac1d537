"""Registration and distortion correction on real heads.

python -m benchmarks.registration DATA
"""

import argparse
import itertools
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from benchmarks.common import row, table
from sleepbold.errors import BadDataError, collect_notes
from sleepbold.fmri.atlas import deep_region, hippocampal_regions, region_weights, template_at
from sleepbold.fmri.registration import grid_points, register_linear, register_nonlinear, sample
from sleepbold.preprocess import spatial
from sleepbold.preprocess.anatomy import normalise_t1w, template_mask
from sleepbold.preprocess.distortion import Distortion, Encoding, Field
from sleepbold.preprocess.fieldmaps import FieldMap, measure_field
from sleepbold.preprocess.matching import resampled, translation
from sleepbold.preprocess.route import find_route
from sleepbold.preprocess.run import Realigned, check_registration
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.volumes import read_volume

SESSION = "real-session/sub-01"
BOLD = f"{SESSION}/func/sub-01_task-sleep_bold.nii.gz"
BOLD_ENCODING = Encoding(1, -0.0340202)
OPPOSED = {"AP": Encoding(1, -0.0475693), "PA": Encoding(1, 0.0475693)}


def brain_points():
    template = template_at(4.0)
    return grid_points(template.shape, template.affine)[template_mask(4.0)]


def deep_points():
    """The left and right hippocampus and thalamus."""
    both = (hippocampal_regions()["hippocampus"][::8], deep_region("Thalamus")[::8])
    return [points[side * points[:, 0] > 0] for points in both for side in (-1, 1)]


def apart(first, second, points):
    return np.linalg.norm(first(points) - second(points), axis=-1)


def deep_apart(first, second):
    return float(np.mean([apart(first, second, points).mean() for points in deep_points()]))


def deep_misplacement(route):
    """Return the mean shift at which each deep structure in the EPI is most like the template's.

    By trying every shift up to 5 mm, with none of the registration's code. Lost signal is left
    out. NaN if the EPI has too little contrast there to tell.
    """

    def detail(data, mask):
        total, weight = (ndimage.gaussian_filter(x, 3) for x in (data * mask, mask * 1.0))
        return data - total / weight.clip(1e-6)

    template, epi = template_at(2.0), route.reference().dataobj
    places, lit = grid_points(template.shape, template.affine), epi > 0.6
    inside = ndimage.binary_erosion(ndimage.binary_fill_holes(lit), iterations=3)
    own = nib.Nifti1Image(detail(epi, lit), template.affine)
    expected = detail(template.dataobj, inside)
    shifts, found = np.array(list(itertools.product(np.arange(-5.0, 6), repeat=3))), []
    for points in deep_points():
        region = region_weights(points, template.shape, template.affine) > 0
        region = ndimage.binary_dilation(region, iterations=4) & inside
        moved = sample(own, shifts[:, None] + places[region][::3])
        fits = -np.corrcoef(expected[region][::3], moved)[0, 1:]
        found.append(np.linalg.norm(shifts[fits.argmax()]) if fits.max() > 0.35 else np.nan)
    return float(np.mean(found))


def displaced(rng):
    """Return a shift of 10 mm with a turn of 10°, each in a random direction."""
    shift, axis = (x / np.linalg.norm(x) for x in rng.standard_normal((2, 3)))
    turn = Rotation.from_rotvec(10 * axis, degrees=True).as_matrix()
    return nib.affines.from_matvec(turn, 10 * shift)


def as_run(volume):
    return Realigned(volume, 1.0, np.eye(4)[None], 0, volume, spatial.epi_brain(volume))


def session_fieldmaps(data):
    folder = data / SESSION / "fmap"
    difference, magnitude = (folder / f"sub-01_{x}.nii.gz" for x in ("phasediff", "magnitude1"))
    epis = tuple(folder / f"sub-01_dir-{name}_epi.nii.gz" for name in OPPOSED)
    return (
        FieldMap("phase difference", (difference,), magnitude, 0.00246),
        FieldMap("opposite phase encoding", epis, encodings=tuple(OPPOSED.values())),
    )


def opposed_agreement(data, field, brain):
    """Return the correlation and the relative RMS difference of AP and PA, within ``brain``."""
    pair = []
    for path, encoding in zip(session_fieldmaps(data)[1].images, OPPOSED.values(), strict=True):
        volume = read_volume(path)
        if field:
            volume = Distortion(field.hertz, encoding.per_hertz(volume.affine)).corrected(volume)
        pair.append(volume.dataobj[resampled(brain, volume, np.eye(4)).dataobj > 0.2])
    return float(np.corrcoef(pair)[0, 1]), float(np.std(pair[0] - pair[1]) / np.mean(pair))


def by_ants(t1w):
    """ANTs' own affine and SyN, from the template to a bare brain."""
    template = template_at(2.0)
    start = translation(spatial.middle_of(t1w) - spatial.middle_of(template))
    return register_nonlinear(template, t1w, register_linear(template, t1w, start, "Affine"))[0]


def anatomies(data):
    paths = {
        "prescan": f"{SESSION}/anat/sub-01_acq-prescan_T1w.nii.gz",
        "raw": f"{SESSION}/anat/sub-01_acq-raw_T1w.nii.gz",
        "real-epi": "real-epi/T1w.nii.gz",
        "real-head": "real-head/niivue_T1_head_ext2.nii.gz",
    }
    table("T1w", "Correlation", "Deep structures from ANTs' SyN (mm)", "Seconds")
    found, peers = {}, {}
    for name, path in paths.items():
        start = time.process_time()
        found[name] = own = normalise_t1w(nib.load(data / path))
        seconds = time.process_time() - start
        peers[name] = by_ants(own.brain)
        row(name, own.score, deep_apart(own.warp, peers[name]), round(seconds))
    away = apart(found["raw"].warp, found["prescan"].warp, brain_points())
    print(
        f"\nRaw from prescan: {away.mean():.2f} mm on average, {np.mean(away < 1):.1%} of the "
        f"brain within 1 mm, {away.max():.1f} mm at most."
    )
    return found, peers


def session(data, anatomy, peer, folder):
    fields = {each.kind: measure_field(each, folder) for each in session_fieldmaps(data)}
    first, second = fields.values()
    negated = nib.Nifti1Image(-first.hertz.dataobj, first.hertz.affine)
    table("AP against PA, corrected by", "Correlation", "RMS difference")
    for name, field in {"none": None, **fields, "wrong sign": Field(negated, first.head)}.items():
        row(name, *opposed_agreement(data, field, anatomy.brain))
    points = anatomy.warp(brain_points())
    points = points[(sample(first.head, points) > 0) & (sample(second.head, points) > 0)]
    hertz = [sample(field.hertz, points) for field in (first, second)]
    slope = np.polyfit(*hertz, 1)[0]
    print(f"\nThe two fields: r = {np.corrcoef(hertz)[0, 1]:.2f}, slope {slope:.2f}.")

    run = as_run(volume := read_volume(data / BOLD, several=True))
    table("BOLD corrected by", "Scores", "From headers and ANTs (mm)")
    for maps in ((), *zip(session_fieldmaps(data))):
        _, route = find_route(run, anatomy, maps, BOLD_ENCODING.per_hertz(volume.affine), folder)
        row(maps[0].kind if maps else "none", route.fit, deep_apart(route.warp, peer))
    matrix = route.warp.after @ np.linalg.inv(anatomy.warp.after)
    wrong = [
        spatial.judge(route.run.brain, anatomy, matrix @ translation(3 * e)) for e in np.eye(3)
    ]
    print("\nMoved by 3 mm along x, y and z:", "; ".join(map(str, wrong)))


def series(data, found, folder):
    pairs = [(data / BOLD, "raw"), (data / "real-head/niivue_fmri.nii.gz", "real-epi")]
    pairs.insert(1, (session_fieldmaps(data)[1].images[0], "raw"))
    pairs += [(path, "real-epi") for path in sorted(data.glob("real-epi/*_*.nii.gz"))]
    table("Series", "Way", "Scores", "Mirrored", "From the template (mm)", "Between starts (mm)")
    rng = np.random.default_rng(0)
    for path, name in pairs:
        run = as_run(read_volume(path, several=True))
        with collect_notes():
            _, route = find_route(run, found[name], (), np.zeros(3), folder)
            try:
                check_registration(route.fit, route.anatomy, PreprocessSettings())
                way = "T1w" if route.anatomy else "direct"
            except BadDataError:
                way = "refused"
        worst = 0.0
        for matrix in (displaced(rng) for _ in range(2)):
            brain = nib.Nifti1Image(run.brain.dataobj, matrix @ run.brain.affine)
            again, _ = spatial.locate_template(brain, route.anatomy)
            worst = max(worst, apart(again, route.warp.then(matrix), brain_points()).max())
        misplaced = deep_misplacement(route)
        row(
            path.name.partition(".")[0], way, route.fit, route.fit.mirrored, misplaced, float(worst)
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    found, peers = anatomies(data)
    with tempfile.TemporaryDirectory() as folder:
        session(data, found["raw"], peers["prescan"], Path(folder))
        series(data, found, Path(folder))


if __name__ == "__main__":
    main()
