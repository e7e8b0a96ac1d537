"""Field maps, against a simulated field and on a real session."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import registration as real
from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points
from sleepbold.preprocess.distortion import Distortion, Encoding, Field, place_field
from sleepbold.preprocess.fieldmaps import FieldMap, measure_field
from sleepbold.preprocess.run import write_normalised
from sleepbold.preprocess.spatial import epi_brain
from sleepbold.preprocess.volumes import read_volume
from sleepbold.simulate.fields import bent_epi, field_in, gradient_echo, unbent_epi
from sleepbold.simulate.native import Head

HEAD, SHAPE, READOUT = Head(np.random.default_rng(3)), (44, 44, 44), 0.025
ECHOES = (0.005, 0.012)  # so far apart that the phase wraps


def grid(axes):
    axes = 5 * Rotation.from_euler("xz", [14, 6], degrees=True).as_matrix() @ axes
    return nib.affines.from_matvec(axes, [0, -15, 5] - axes @ np.full(3, 21.5))


AXIAL, SAGITTAL = grid(np.diag([-1, 1, 1])), grid([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])
POINTS = grid_points(SHAPE, AXIAL)
BRAIN = POINTS[unbent_epi(HEAD, POINTS) > 500]
TRUE = nib.Nifti1Image(field_in(HEAD, POINTS), AXIAL)


def encoding(direction):
    return Encoding("ijk".index(direction[0]), -READOUT if "-" in direction else READOUT)


def saved(folder, name, data, affine=AXIAL):
    nib.Nifti1Image(np.float32(data), affine).to_filename(path := folder / f"{name}.nii")
    return path


def hertz_error(hertz):
    return Distortion(hertz, np.zeros(3)).at(BRAIN)[0] - field_in(HEAD, BRAIN)


@pytest.fixture(scope="module")
def echoes():
    rng = np.random.default_rng(0)
    return [gradient_echo(HEAD, SHAPE, AXIAL, echo, rng) for echo in ECHOES]


@pytest.mark.parametrize(
    ("affine", "direction"), [(AXIAL, "j-"), (AXIAL, "i"), (SAGITTAL, "i"), (SAGITTAL, "k-")]
)
def test_signal_goes_back_along_any_axis_of_any_grid(affine, direction):
    bent = nib.Nifti1Image(bent_epi(HEAD, SHAPE, affine, direction, READOUT), affine)
    straight = bent_epi(HEAD, SHAPE, affine, direction, 0)
    corrected = Distortion(TRUE, encoding(direction).per_hertz(affine)).corrected(bent)
    assert np.std(corrected.dataobj - straight) < 0.25 * np.std(bent.dataobj - straight)


SCALES = {
    "radians": lambda phase: phase,
    "signed": lambda phase: np.rint(phase / np.pi * 4096),
    "unsigned": lambda phase: np.floor((phase / np.pi + 1) * 2048),
    "milliradians": lambda phase: np.rint(1000 * phase),
}


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("kind", ["phase difference", "two phases"])
def test_wrapped_phases_on_any_scale_give_the_field(echoes, kind, scale, tmp_path):
    waves = echoes if kind == "two phases" else [echoes[1] * echoes[0].conj()]
    paths = [saved(tmp_path, f"echo{n}", SCALES[scale](np.angle(x))) for n, x in enumerate(waves)]
    magnitude = saved(tmp_path, "magnitude", np.abs(echoes[0]))
    field = measure_field(FieldMap(kind, tuple(paths), magnitude, np.ptp(ECHOES)), tmp_path)
    assert np.quantile(np.abs(hertz_error(field.hertz)), 0.95) < 3


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_direct_map_is_scaled_and_unwrapped(echoes, wrapped, tmp_path):
    hertz = (TRUE.dataobj + 70) % 140 - 70 if wrapped else TRUE.dataobj
    path, magnitude = (
        saved(tmp_path, "map", 2 * np.pi * hertz),
        saved(tmp_path, "m", abs(echoes[0])),
    )
    fieldmap = FieldMap("direct map", (path,), magnitude, hertz_per_unit=1 / (2 * np.pi))
    assert np.quantile(np.abs(hertz_error(measure_field(fieldmap, tmp_path).hertz)), 0.95) < 3
    with pytest.raises(BadDataError, match="as no head does"):
        measure_field(replace(fieldmap, hertz_per_unit=42e6), tmp_path)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (np.zeros(SHAPE), "blank"),
        (np.random.default_rng(0).uniform(-3.14, 3.14, SHAPE), "noise"),
        (np.random.default_rng(0).uniform(-3.14, 3.14, (*SHAPE, 2)), "2 volumes"),
    ],
)
def test_a_phase_that_holds_no_field_is_refused(echoes, values, cause, tmp_path):
    paths = (saved(tmp_path, "difference", values),), saved(tmp_path, "m", abs(echoes[0]))
    with pytest.raises(BadDataError, match=cause):
        measure_field(FieldMap("phase difference", *paths, 0.00246), tmp_path)


def test_opposite_encodings_give_the_field_though_the_head_moved(tmp_path):
    turn = nib.affines.from_matvec(Rotation.from_euler("z", 0.03).as_matrix(), [1.5, 0, -1.5])
    first = saved(tmp_path, "first", bent_epi(HEAD, SHAPE, AXIAL, "j-", READOUT))
    second = 1.3 * bent_epi(HEAD, SHAPE, SAGITTAL, "i-", READOUT, turn)
    paths = first, saved(tmp_path, "second", second, SAGITTAL)
    fieldmap = FieldMap(
        "opposite phase encoding", paths, encodings=(encoding("j-"), encoding("i-"))
    )
    error = hertz_error(measure_field(fieldmap, tmp_path).hertz)
    assert error.std() < 0.2 * field_in(HEAD, BRAIN).std()


def test_the_field_follows_a_head_that_moved_after_the_map(echoes):
    matrix = real.displaced(np.random.default_rng(0))
    epi = nib.Nifti1Image(bent_epi(HEAD, SHAPE, AXIAL, "j", READOUT, matrix), AXIAL)
    field = Field(TRUE, nib.Nifti1Image(np.abs(echoes[0]), AXIAL))
    placed = place_field(field, epi, encoding("j").per_hertz(AXIAL))
    found, _ = placed.at(nib.affines.apply_affine(matrix, BRAIN))
    assert np.quantile(np.abs(found - field_in(HEAD, BRAIN)), 0.99) < 3
    with pytest.raises(BadDataError, match="covers only"):
        place_field(Field(TRUE, field.head.slicer[:, :, 24:31]), epi, placed.per_hertz)


def test_motion_and_distortion_are_undone_in_the_one_resampling(tmp_path):
    turn = nib.affines.from_matvec(Rotation.from_euler("z", 0.3).as_matrix(), [3, 0, 2])
    matrices, results = np.array([np.eye(4), turn]), []
    reference = nib.Nifti1Image(bent_epi(HEAD, SHAPE, AXIAL, "j-", 0), AXIAL)
    distortion = Distortion(TRUE, encoding("j-").per_hertz(AXIAL))
    for readout, known in ((0, None), (READOUT, None), (READOUT, distortion)):
        volumes = [bent_epi(HEAD, SHAPE, AXIAL, "j-", readout, matrix) for matrix in matrices]
        series = nib.Nifti1Image(np.stack(volumes, axis=-1), AXIAL)
        run = replace(real.as_run(reference), series=series, matrices=matrices, distortion=known)
        write_normalised(run, Warp.linear(np.linalg.inv(HEAD.matrix)), None, 4, tmp_path / "a.nii")
        results.append(nib.load(tmp_path / "a.nii").get_fdata()[template_at(4.0).dataobj > 0.2])
    straight, bent, corrected = results
    assert all(np.std(corrected - straight, axis=0) < 0.25 * np.std(bent - straight, axis=0))


def test_real_ap_and_pa_agree_far_better_by_either_map(data, tmp_path):
    maps = real.session_fieldmaps(data)
    brain = epi_brain(read_volume(maps[0].magnitude))
    _, before = real.opposed_agreement(data, None, brain)
    for fieldmap in maps:
        _, after = real.opposed_agreement(data, measure_field(fieldmap, tmp_path), brain)
        assert after < 0.55 * before
