"""Contacts drawn as Gaussians in a hollow ball: a truth that the simulator did not make."""

import nibabel as nib
import numpy as np
import pytest
from pytest import approx

from sleepbold.contacts.find import contacts_in
from sleepbold.contacts.levels import find_levels
from sleepbold.errors import BadDataError, collect_notes

SKULL = (48, 54)  # mm from the centre
TIP, WAY = np.array([2.2, -4.3, 1.1]), np.array([6, 2, 3]) / 7


def ball(contacts, wires=(), voxel=(1, 1, 1), blur=0.8, peak=3000):
    affine = nib.affines.from_matvec(np.diag(np.float64(voxel)), np.full(3, -66.0))
    axes = np.ix_(*(np.arange(-66, 66, size, dtype="f4") for size in voxel))
    radius = np.sqrt(sum(axis**2 for axis in axes))
    edges = (SKULL[0] - 1, SKULL[0], SKULL[1], SKULL[1] + 1, 59, 60)
    data = np.interp(radius, edges, (35, 1400, 1400, 35, 35, -1000)).astype("f4")
    for points, sd, height in ((contacts, blur, peak), *wires):
        for point in points:
            near = tuple(
                np.abs(axis.ravel() - at) < 6 for axis, at in zip(axes, point, strict=True)
            )
            own = np.ix_(*(axis.ravel()[kept] for axis, kept in zip(axes, near, strict=True)))
            squares = sum((axis - at) ** 2 for axis, at in zip(own, point, strict=True))
            data[np.ix_(*near)] += height * np.exp(-squares / 2 / sd**2)
    data += 15 * np.random.default_rng(0).standard_normal(data.shape, dtype="f4")
    brain = nib.Nifti1Image(np.float32(radius[::2, ::2, ::2] < 46), affine @ np.diag([2, 2, 2, 1]))
    return nib.Nifti1Image(data.clip(-1024, 3071), affine), brain


def along(places, tip=TIP, way=WAY):
    return tip + np.outer(places, way)


def found_in(ct, brain):
    with collect_notes() as notes:
        table, strays = contacts_in(ct, find_levels(ct), brain, np.eye(4))
    return table, strays, " ".join(notes)


WIRE = (along(np.arange(26, 62, 0.5)), 0.6, 500)
BOLT = (along(np.arange(42, 62, 0.5)), 1.4, 900)


@pytest.mark.parametrize(
    ("places", "options"),
    [
        (3.5 * np.arange(8), {"wires": [WIRE, BOLT]}),
        (3.5 * np.arange(8), {"blur": 1.35, "peak": 1200, "wires": [BOLT]}),
        (3.5 * np.arange(8), {"blur": 1.0, "peak": 9000}),
        (5.0 * np.arange(6), {"voxel": (0.8, 0.8, 2), "blur": 1.0, "wires": [WIRE]}),
        (10.0 * np.arange(4), {}),
        (
            5.0 * np.arange(5),
            {
                "wires": [
                    (along(np.arange(21, 46, 0.5)), 0.7, 300),
                    (along(np.arange(25, 46, 5)), 0.7, 1300),
                ]
            },
        ),
    ],
    ids=["wire and bolt", "merged and dim", "clipped", "thick slices", "far apart", "beaded wire"],
)
def test_every_contact_and_nothing_else_from_the_deepest(places, options):
    table, strays, notes = found_in(*ball(along(places), **options))
    assert table[list("xyz")].to_numpy() == approx(along(places), abs=0.4)
    assert table["name"].tolist() == [f"A{n + 1}" for n in range(len(places))]
    assert (len(strays), notes, set(table["hemisphere"])) == (0, "", {"R"})


def test_groups_of_contacts_are_one_shaft_and_the_gap_is_told():
    points = along([0, 3.5, 7, 10.5, 23, 26.5, 30, 33.5])
    table, _, notes = found_in(*ball(points))
    assert table[list("xyz")].to_numpy() == approx(points, abs=0.4)
    assert "of A are unevenly spaced" in notes


def test_a_bent_shaft_and_one_that_passes_it_stay_apart():
    steps = 3.5 * np.arange(12)
    bent = along(steps, (-3, 8, 0), (1, 0, 0)) + np.outer((steps / 40 - 1) ** 2, (0, 3, 0))
    other = along(4.0 * np.arange(9), (15, -1, 3), (0, 0.999, 0.04))
    table, _, _ = found_in(*ball([*bent, *other]))
    assert table[list("xyz")].to_numpy() == approx(np.vstack([bent, other]), abs=0.5)
    assert table["group"].tolist() == ["A"] * 12 + ["B"] * 9


def test_a_bare_wire_a_calcification_and_beads_outside_are_no_contacts():
    outside = along(5.0 * np.arange(-2, 3), (0, 0, -57), (1, 0, 0))
    wire = (along(np.arange(0, 62, 0.5)), 0.6, 300)
    table, strays, notes = found_in(*ball([(-20, 0, 0), *outside], [wire]))
    assert (len(table), "No row of contacts" in notes, "crosses" in notes) == (0, True, True)
    assert np.linalg.norm(strays - (-20, 0, 0), axis=1).min() < 0.5


def test_slices_too_thick_for_a_shaft_are_told():
    points = along(5.0 * np.arange(7), way=(0.1, 0, 0.995))
    assert "too thick" in found_in(*ball(points, voxel=(1, 1, 2.6), blur=1.2))[2]


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (lambda units: units + 1024, (24, 1059, 2424)),
        (lambda units: (units + 1024) / 4095, (0.006, 0.259, 0.592)),
        (lambda units: units.clip(0), (0, 35, 1400)),
        (
            lambda units: np.pad(units, [(3, 3), (3, 3), (0, 0)], constant_values=-3024),
            (-1000, 35, 1400),
        ),
    ],
    ids=["offset", "scaled", "clipped", "padded"],
)
def test_levels_in_any_units(stored, expected):
    ct, _ = ball([], voxel=(2, 2, 2))
    levels = find_levels(nib.Nifti1Image(stored(ct.dataobj), ct.affine))
    assert (levels.air, levels.soft, levels.bone) == approx(expected, abs=0.025 * np.ptp(expected))


@pytest.mark.parametrize("stored", [np.zeros_like, lambda units: units.clip(0, 80)])
def test_a_blank_or_windowed_ct_is_refused(stored):
    ct, _ = ball([], voxel=(2, 2, 2))
    with pytest.raises(BadDataError, match="shows no skull"):
        find_levels(nib.Nifti1Image(stored(ct.dataobj), ct.affine))
