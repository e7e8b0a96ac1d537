import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from sleepbold.errors import BadDataError
from sleepbold.fmri.atlas import template_at
from sleepbold.fmri.registration import grid_points, sample
from sleepbold.preprocess import motion, spatial
from sleepbold.preprocess.run import check_registration, realign
from sleepbold.preprocess.settings import PreprocessSettings
from sleepbold.preprocess.volumes import interpolate

SETTINGS = PreprocessSettings()


def test_the_interpolation_is_scipys_cubic_spline():
    rng = np.random.default_rng(0)
    volume, points = rng.normal(size=(14, 15, 16)).astype("f4"), rng.uniform(4, 9, (99, 3))
    matrix = nib.affines.from_matvec(np.eye(3), [0.3, -0.2, 1])
    expected = ndimage.map_coordinates(volume, (points + matrix[:3, 3]).T, mode="nearest")
    assert interpolate(volume, matrix, points) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "count"), [([], 0), ([130, 108, 102], 3), ([90], 0), ([100, 130], 0)]
)
def test_only_bright_volumes_at_the_start_are_unsteady(start, count):
    assert (
        motion.count_unsteady(np.r_[start, np.random.default_rng(0).normal(100, 0.2, 60)]) == count
    )


def test_motion_comes_back_on_a_tilted_and_permuted_grid(tmp_path):
    axes = Rotation.from_euler("x", 15, degrees=True).as_matrix() @ [
        [0, 0, -4],
        [4, 0, 0],
        [0, 4, 0],
    ]
    affine = nib.affines.from_matvec(axes, [0, -18, 10] - axes @ [26, 23, 22])
    points, true = (
        grid_points((53, 47, 45), affine),
        np.array([[0] * 6, [1, -2, 1.5, 0.03, -0.02, 0.04]]),
    )
    volumes = [
        sample(
            template_at(2.0),
            (points - row[:3]) @ Rotation.from_euler("xyz", row[3:]).as_matrix(),
            3,
        )
        for row in true
    ]
    nib.Nifti1Image(np.stack(volumes, axis=-1), affine).to_filename(tmp_path / "run.nii")
    found = motion.motion_parameters(
        motion.estimate_motion(tmp_path / "run.nii", 1), 0, np.zeros(3)
    )
    assert (found - true) * [1, 1, 1, 50, 50, 50] == pytest.approx(np.zeros((2, 6)), abs=0.1)


def test_slices_along_any_axis_are_shifted_to_the_middle_time(tmp_path):
    brain = template_at(8.0)
    times = np.linspace(0, 1.9, brain.shape[1])[::-1]
    wave = lambda t: 1 + 0.004 * np.sin(2 * np.pi * 0.08 * (2 * np.arange(40) + t))  # noqa: E731
    data = 1000 * brain.get_fdata()[..., None] * wave(times[:, None, None])
    run = realign(
        nib.Nifti1Image(data, brain.affine),
        2.0,
        (1, times),
        PreprocessSettings(dummy_volumes=0),
        tmp_path,
    )
    for place in ([0, -70, 20], [20, 50, 10]):
        voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(run.series.affine), place)).astype(
            int
        )
        course = run.series.get_fdata()[tuple(voxel)]
        assert (course / course.mean())[5:-5] == pytest.approx(wave(0.95)[5:-5], abs=3e-4)


@pytest.mark.thorough
def test_a_real_head_is_registered_and_one_back_to_front_is_refused(data, tmp_path):
    anatomy = spatial.normalise_t1w(
        nib.load(data / "real-head/niivue_T1_head_ext2.nii.gz"), tmp_path
    )
    brain = spatial.epi_brain(nib.load(data / "real-head/niivue_fmri.nii.gz"), tmp_path)
    warp, fit = spatial.locate_template(brain, anatomy)
    assert (anatomy.score > 0.65, fit.doubts) == (True, 0)
    ventricle, white = sample(
        brain, warp(np.array([[[-10, 12, 14], [10, 12, 14]], [[-26, -10, 34], [26, -10, 34]]]))
    )
    assert ventricle.min() > 1.3 * white.max()
    turned = nib.Nifti1Image(brain.dataobj, np.diag([1, -1, 1, 1]) @ brain.affine)
    with pytest.raises(BadDataError, match="registration to the template failed"):
        check_registration(spatial.locate_template(turned, anatomy)[1], anatomy, SETTINGS)
