"""Where regions lie, and the means over them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.maskers import NiftiLabelsMasker
from pydantic import ValidationError
from scipy import sparse

from benchmarks import regions as benchmark
from benchmarks import resting
from sleepbold.errors import BadDataError, SleepboldWarning, UsageError
from sleepbold.fmri.atlas import FSL_SPACE, SPACE, move_points
from sleepbold.fmri.images import Grid
from sleepbold.fmri.regions.definitions import Region, apart_from_seeds, built_in, read_mask
from sleepbold.fmri.regions.effects import effects_in_regions, region_effects, warn_if_partial
from sleepbold.fmri.regions.means import shares_on
from sleepbold.fmri.regions.precision import contrast_variances, pooled_ratios
from sleepbold.fmri.regions.settings import REGIONS, RegionSettings
from sleepbold.fmri.registration import grid_points
from sleepbold.fmri.series import Series

AFFINE = nib.affines.from_matvec(3 * np.eye(3), [-30, -45, -30])
SHAPE = (21, 21, 21)
PLACES = grid_points(SHAPE, AFFINE)


def saved(path, values, affine=AFFINE):
    nib.Nifti1Image(np.float32(values), affine).to_filename(path)
    return path


def own(path, **settings):
    return RegionSettings(names=(), masks={"own": path}, **settings)


@pytest.mark.parametrize(
    ("name", "landmark"),
    [
        ("thalamus", (10, -18, 8)),
        ("hippocampus", (28, -22, -15)),
        ("anteriorCingulate", (4, 36, 14)),
        ("midCingulate", (4, -6, 40)),
        ("insula", (39, 4, 0)),
        ("superiorTemporal", (60, -24, 2)),
        ("precuneus", (6, -60, 40)),
        ("striatum", (25, 4, 2)),
    ],
)
def test_a_landmark_lies_in_its_region_alone_on_both_sides(name, landmark):
    whole = [region for region in REGIONS if region not in ("CA", "DG", "SUB")]
    for side, sign in (("Left", -1), ("Right", 1)):
        point = np.multiply(landmark, (sign, 1, 1))
        near = [r for r in whole if np.abs(built_in(r).centres - point).max(axis=1).min() < 2]
        assert near == [name]
        assert np.all(sign * built_in(name + side).centres[:, 0] >= 0)


def test_a_mask_on_the_maps_grid_gives_nilearns_mean(tmp_path):
    rng = np.random.default_rng(0)
    mask, effect = rng.random(SHAPE) < 0.1, nib.Nifti1Image(rng.normal(size=SHAPE), AFFINE)
    path = saved(tmp_path / "m.nii.gz", mask)
    theirs = NiftiLabelsMasker(path, standardize=None).fit_transform(effect).item()
    assert region_effects(effect, regions=own(path))["effect"].item() == pytest.approx(theirs, 1e-4)


@pytest.mark.parametrize("sizes", [(1, 1, 1), (-2, 2, 2), (0.7, 0.7, 0.7), (5, 4, 6)])
def test_a_mask_on_any_grid_keeps_its_place(tmp_path, sizes):
    affine = nib.affines.from_matvec(np.diag(sizes), [-20 * np.sign(sizes[0]), -35, -15])
    places = grid_points(tuple(int(40 / abs(size)) for size in sizes), affine)
    ball = np.linalg.norm(places - (6, -18, 4), axis=-1) < 9
    ramp = nib.Nifti1Image(100 + PLACES @ [1.0, 2.0, -1.0], AFFINE)
    found = region_effects(ramp, regions=own(saved(tmp_path / "m.nii", ball, affine))).iloc[0]
    truth = 100 + places[ball].mean(axis=0) @ [1, 2, -1]
    assert (found["effect"], found["coverage"]) == (pytest.approx(truth, abs=0.4), 1)


@given(st.floats(0.6, 5), st.floats(-40, 40), st.floats(0, 3))
def test_no_part_of_a_region_is_lost_or_counted_twice(size, shift, angle):
    turn = np.array(
        [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
    )
    centres = grid_points((3, 3, 3), nib.affines.from_matvec(size * turn, [0, -15, shift]))
    region, left = {"": Region(centres.reshape(-1, 3), size * turn)}, PLACES[..., 0] < 0
    halves = [shares_on(Grid(half, AFFINE), region).sum() for half in (left, ~left)]
    low, high = centres[..., 2].min() - size / 2, centres[..., 2].max() + size / 2
    within = (np.clip(high, -31.5, 31.5) - np.clip(low, -31.5, 31.5)) / (high - low)
    assert sum(halves) == pytest.approx(within, abs=1e-9 if within in (0, 1) else 0.09)


@pytest.mark.parametrize("absent", [0, np.nan])
def test_what_a_map_lacks_is_not_averaged_in_and_is_said(absent):
    thalamus = built_in("thalamus")
    maps = {
        f"above{z}": nib.Nifti1Image(np.where(PLACES[..., 2] > z, 2.0, absent), AFFINE)
        for z in (4, 10)
    }
    table = effects_in_regions(maps, dict.fromkeys(maps, 0.25), {"thalamus": thalamus}, 0.5)
    truth = [np.mean(thalamus.centres[:, 2] > edge) for edge in (4.5, 10.5)]
    assert table["coverage"].tolist() == pytest.approx(truth, abs=0.02)
    assert table["effect"].tolist() == pytest.approx([2, np.nan], nan_ok=True)
    assert table["largest_error"][0] == pytest.approx(0.5)
    with pytest.warns(SleepboldWarning, match=r"only part of thalamus \(30%\)"):
        warn_if_partial(table, 0.5)


def test_a_seed_rules_out_its_own_regions_and_is_cut_from_its_neighbours():
    names = [*REGIONS, "hippocampusLeft", "hippocampusRight"]
    regions = {name: built_in(name) for name in names}
    kept = apart_from_seeds(regions, ["DGLeft"], SPACE, {})
    assert regions.keys() - kept.keys() == {"hippocampus", "CA", "DG", "SUB", "hippocampusLeft"}
    assert 0.85 < kept["thalamus"].volume / regions["thalamus"].volume < 1
    assert kept["precuneus"].volume > 0.98 * regions["precuneus"].volume
    with pytest.raises(UsageError, match="no region 'amygdala'"):
        apart_from_seeds(regions, ["amygdala"], SPACE, {})


def test_a_mask_named_for_the_other_template_is_moved(tmp_path):
    ball = np.linalg.norm(PLACES - (9, -18, -21), axis=-1) < 7
    moved = read_mask(saved(tmp_path / f"tpl-{FSL_SPACE}_mask.nii", ball), SPACE).centres
    assert moved == pytest.approx(move_points(PLACES[ball], FSL_SPACE, SPACE))
    assert np.abs(moved - PLACES[ball]).max() > 0.3
    assert read_mask(saved(tmp_path / "mask.nii", ball), SPACE).centres == pytest.approx(
        PLACES[ball]
    )


def test_probabilities_count_from_half_their_largest(tmp_path):
    distance = np.linalg.norm(PLACES - (0, -15, 0), axis=-1)
    path = saved(tmp_path / "p.nii", np.rint(80 * np.exp(-(distance**2) / 200)))
    assert len(read_mask(path).centres) == pytest.approx(np.sum(distance < 11.8), rel=0.1)


@pytest.mark.parametrize(
    ("name", "values", "shift", "words"),
    [
        ("m.nii", np.zeros(SHAPE), 0, "is empty"),
        ("m.nii", np.full(SHAPE, np.nan), 0, "is empty"),
        ("m.nii", 1 + (PLACES[..., 0] > 0), 0, "several labels"),
        ("m.nii", 1 + np.tensordot([1, 3, 9], np.indices(SHAPE) // 7, 1), 0, "several labels"),
        ("m.nii", np.ones((*SHAPE, 2)), 0, "3 dimensions"),
        ("m.nii", np.ones(SHAPE), 120, "0% of .* lies in the template's brain"),
        ("sub-1_space-T1w_mask.nii", np.ones(SHAPE), 0, "in the space T1w"),
    ],
)
def test_an_unfit_mask_is_refused_by_name(tmp_path, name, values, shift, words):
    path = saved(tmp_path / name, values, nib.affines.from_matvec(np.eye(3), [shift] * 3) @ AFFINE)
    with pytest.raises(BadDataError, match=words) as error:
        read_mask(path)
    assert name in str(error.value)


def test_a_mask_without_a_position_is_refused(tmp_path):
    nib.Nifti1Image(np.ones(SHAPE), None).to_filename(tmp_path / "m.nii")
    with pytest.raises(BadDataError, match="neither sform nor qform"):
        read_mask(tmp_path / "m.nii")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"masks": {"left amygdala": "a.nii"}}, "letters and digits"),
        ({"masks": {"Insula": "a.nii"}}, "is taken"),
        ({"masks": {"a": "a.nii", "A": "b.nii"}}, "is taken"),
        ({"small_volumes": ["pons"]}, "not among regions.masks"),
        ({"atlas": "Schaefer"}, "choose HarvardOxford"),
        ({"labels": "names.tsv"}, "atlas of your own"),
    ],
)
def test_unfit_settings_say_what_to_do(settings, words):
    with pytest.raises(ValidationError, match=words):
        RegionSettings(**settings)


def test_the_variance_of_a_mean_follows_how_far_its_voxels_share_their_noise():
    rng, shared = np.random.default_rng(0), np.repeat([0.0, 0.3, 0.9], 40)
    design = pd.DataFrame({"events": rng.normal(size=600), "constant": 1.0})
    noise = shared**0.5 * rng.normal(size=(600, 3)).repeat(40, axis=1)
    noise += (1 - shared) ** 0.5 * rng.normal(size=(600, 120))
    series = Series(rng.uniform(500, 1500, 120) * (1 + noise / 100), None, {})
    shares = sparse.csr_array(np.eye(4, 3).repeat(40, axis=1) / 40)  # the last lies outside
    rows = {"": np.array([[1.0, 0]])}
    found = contrast_variances(series, shares, design, rows, np.zeros(600, bool))[""]
    truth = (shared[::40] + (1 - shared[::40]) / 40) / np.sum(design["events"] ** 2)
    assert found == pytest.approx([*truth, np.nan], rel=0.2, nan_ok=True)


def test_runs_pool_their_ratios_by_weight():
    rows = [("a", "x", 0.2, 3), ("a", "x", 0.6, 1), ("a", "x", np.nan, np.nan)]
    runs = pd.DataFrame(rows, columns=["of", "region", "ratio", "weight"])
    assert pooled_ratios(runs)["a", "x"] == pytest.approx(0.3)


def test_the_standard_error_holds_in_real_bold(data):
    ours, independent, _ = benchmark.invented_responses(resting.people(data), 3)[2].std(axis=(1, 2))
    assert (0.75 < ours < 1.25, independent > 1.5 * ours) == (True, True)
