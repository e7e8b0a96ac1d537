"""Registration, against a simulated head's true shape and on real heads."""

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks import registration as real
from sleepbold.errors import BadDataError, collect_notes
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import Warp, grid_points, sample
from sleepbold.preprocess import spatial
from sleepbold.preprocess.matching import translation
from sleepbold.preprocess.route import find_route, with_sbref
from sleepbold.preprocess.run import check_registration
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.splines import linear_with_slopes
from sleepbold.preprocess.volumes import read_volume
from sleepbold.simulate.fields import unbent_epi
from sleepbold.simulate.native import Head

SETTINGS = PreprocessSettings()
SHAPE, AFFINE = (52, 60, 46), nib.affines.from_matvec(np.diag([-3.5, 3.5, 3.5]), [90, -120, -70])


@pytest.fixture(scope="module")
def head():
    return Head(np.random.default_rng(3))


@pytest.fixture(scope="module")
def anatomy(head):
    """From a T1w with a bright neck, lit eight times as much behind as in front."""
    t1w = head.t1w(np.random.default_rng(0))
    affine = t1w.affine @ translation([0, 0, -40])
    data = np.pad(t1w.get_fdata(), ((0, 0), (0, 0), (40, 0)))
    points = grid_points(data.shape, affine)
    neck = (points[..., 2] < -85) & (np.hypot(points[..., 0], points[..., 1] + 25) < 60)
    data = (data + 900 * neck) * np.exp(-points[..., 1] / 85)
    return spatial.normalise_t1w(nib.Nifti1Image(data, affine))


@pytest.fixture(scope="module")
def epi(head):
    data = unbent_epi(head, grid_points(SHAPE, AFFINE))
    return nib.Nifti1Image(np.abs(data + np.random.default_rng(0).normal(0, 15, SHAPE)), AFFINE)


def error(head, warp):
    return real.deep_apart(lambda points: head.to_template(warp(points)), lambda points: points)


@given(st.tuples(*[st.floats(-3, 9)] * 3), st.integers(0, 99))
def test_linear_interpolation_is_scipys_and_its_slopes_are_its_own(point, seed):
    volume = np.random.default_rng(seed).normal(size=(5, 6, 7)).astype("f4")
    point = np.round([point], 1) + 0.03  # off the corners between voxels
    (value,), (slopes,) = linear_with_slopes(volume, np.eye(4), point)
    around = point + np.r_[np.zeros((1, 3)), 0.01 * np.eye(3)]
    here, *beside = ndimage.map_coordinates(volume, around.T, order=1, mode="nearest")
    assert [value, *slopes] == pytest.approx([here, *(np.array(beside) - here) / 0.01], abs=1e-3)


def test_a_warp_knows_its_inverse_and_its_change_of_volume():
    points = grid_points((21, 21, 21), grid := np.diag([2.0, 2, 2, 1]))
    warp = Warp((points - 20).astype("f4") * [0.2, -0.1, 0], grid, translation([5, 0, 1]))
    middle = points[6:15, 6:15, 6:15]
    assert warp.back(warp(middle)) == pytest.approx(middle, abs=0.05)
    assert warp.volume_change() == pytest.approx(1.2 * 0.9, abs=1e-4)


def test_a_t1w_with_strong_bias_and_a_neck_lands_on_the_truth(head, anatomy):
    points = real.brain_points()
    assert np.linalg.norm(head.to_template(anatomy.warp(points)) - points, axis=1).mean() < 1
    assert (anatomy.score > 0.85, error(head, anatomy.warp) < 0.7) == (True, True)


@pytest.mark.parametrize("slices", [slice(None), slice(12, 27)], ids=["whole", "slab"])
def test_the_epi_is_found_from_a_header_that_is_off(head, anatomy, epi, slices):
    part, matrix = epi.slicer[:, :, slices], real.displaced(np.random.default_rng(1))
    brain = spatial.epi_brain(nib.Nifti1Image(part.dataobj, matrix @ part.affine))
    warp, fit = spatial.locate_template(brain, anatomy)
    assert (error(head, warp.then(np.linalg.inv(matrix))) < 1, fit.doubts) == (True, 0)


def test_an_epi_with_dark_fluid_is_found_too(head, anatomy):
    points = head.to_template(grid_points(SHAPE, AFFINE))
    data = np.interp(sample(template_at(2.0), points), [0, 0.2, 0.65, 0.9], [0, 700, 1000, 850])
    warp, fit = spatial.locate_template(spatial.epi_brain(nib.Nifti1Image(data, AFFINE)), anatomy)
    assert (error(head, warp) < 1, fit.doubts) == (True, 0)


@pytest.mark.parametrize("axis", range(3))
def test_the_score_notices_three_millimetres(anatomy, epi, axis):
    fit = spatial.judge(spatial.epi_brain(epi), anatomy, translation(3 * np.eye(3)[axis]))
    assert (fit.offset, fit.doubts) == (pytest.approx(3, abs=0.4), 1)
    with collect_notes() as notes:
        check_registration(fit, anatomy, SETTINGS)
    assert "doubtful" in notes[0]


@pytest.mark.parametrize(
    ("flip", "cause"), [([-1, 1, 1, 1], "swaps left and right"), ([1, -1, 1, 1], "orientation")]
)
def test_a_header_that_mirrors_the_epi_is_refused(anatomy, epi, flip, cause, tmp_path):
    run = real.as_run(nib.Nifti1Image(epi.dataobj, np.diag(flip) @ AFFINE))
    _, route = find_route(run, anatomy, (), np.zeros(3), tmp_path)
    with pytest.raises(BadDataError, match=cause):
        check_registration(route.fit, route.anatomy, SETTINGS)


def test_an_sbref_lends_its_contrast_to_a_run_with_none(head, anatomy, epi):
    flat = 1000 * (np.asarray(epi.dataobj) > 300) + 0.02 * np.asarray(epi.dataobj)
    run = real.as_run(nib.Nifti1Image(ndimage.gaussian_filter(flat, 0.5), AFFINE))
    run = with_sbref(run, nib.Nifti1Image(epi.dataobj, translation([2, -3, 1]) @ AFFINE))
    warp, fit = spatial.locate_template(run.brain, anatomy)
    assert (error(head, warp) < 1, fit.likeness > 0.7) == (True, True)


@pytest.fixture(scope="module")
def raw_t1w(data):
    return spatial.normalise_t1w(nib.load(data / real.SESSION / "anat/sub-01_acq-raw_T1w.nii.gz"))


@pytest.mark.thorough
def test_a_real_t1w_with_the_coils_bias_lands_where_one_without_does(data, raw_t1w):
    even = nib.load(data / real.SESSION / "anat/sub-01_acq-prescan_T1w.nii.gz")
    away = real.apart(raw_t1w.warp, spatial.normalise_t1w(even).warp, real.brain_points())
    assert (raw_t1w.score > 0.65, np.quantile(away, 0.95) < 1) == (True, True)
    flipped = nib.Nifti1Image(even.dataobj, np.diag([1, -1, 1, 1]) @ even.affine)
    with pytest.raises(BadDataError, match="T1w's registration"):
        check_registration(spatial.Fit(1, 1), spatial.normalise_t1w(flipped), SETTINGS)


@pytest.mark.thorough
def test_a_real_run_ends_by_its_headers_with_either_map_and_not_with_a_wrong_sign(
    data, raw_t1w, tmp_path
):
    run = real.as_run(read_volume(data / real.BOLD, several=True))
    per_hertz = real.BOLD_ENCODING.per_hertz(run.reference.affine)
    for fieldmap in real.session_fieldmaps(data):
        before, after = find_route(run, raw_t1w, [fieldmap], per_hertz, tmp_path)
        assert after.fit.offset < 0.7 * before.fit.offset
        assert real.deep_apart(after.warp, raw_t1w.warp) < 1.5  # the head lay still
        with collect_notes() as notes:
            assert find_route(run, raw_t1w, [fieldmap], -per_hertz, tmp_path)[1].fieldmap is None
        assert "sign of PhaseEncodingDirection" in notes[0]
    matrix = real.displaced(np.random.default_rng(0))
    moved = nib.Nifti1Image(run.brain.dataobj, matrix @ run.brain.affine)
    again, _ = spatial.locate_template(moved, raw_t1w)
    assert real.apart(again, before.warp.then(matrix), real.brain_points()).max() < 1


@pytest.mark.thorough
def test_every_real_series_registers_and_another_persons_t1w_is_left_out(data, raw_t1w, tmp_path):
    paths = sorted(data.glob("real-epi/*_*.nii.gz"))
    assert len(paths) == 6
    for path in paths:
        run = real.as_run(read_volume(path))
        with collect_notes() as notes:
            _, route = find_route(run, raw_t1w, (), np.zeros(3), tmp_path)
        assert (route.anatomy, route.fit.doubts, "one person" in notes[0]) == (None, 0, True)
        assert real.deep_misplacement(route) < 2.5
