import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sleepbold.edits import Edit, apply_edits
from sleepbold.sleep.stages import agreement, make_hypnogram, rescored

EDITS = st.lists(
    st.builds(
        Edit, st.integers(0, 40).map(lambda n: n / 4), st.sampled_from([0.5, 1, 2]), st.booleans()
    ),
    min_size=1,
    max_size=6,
)
SPANS = np.array([[1, 2], [4, 5.0], [7, 8.5]])


def edited(spans, edits):
    stays, _, added = apply_edits(spans, edits)
    return sorted(map(tuple, [*spans[stays], *added]))


@given(EDITS)
def test_the_last_decision_holds_and_applying_twice_changes_nothing(edits):
    once = edited(SPANS, edits)
    assert (edits[-1].span in once) == edits[-1].keep
    assert edited(np.reshape(once, (-1, 2)), edits) == once


def test_a_rejection_finds_another_detectors_event_and_spares_a_neighbour():
    assert edited(np.array([[0.9, 1.7], [1.95, 3]]), [Edit(1, 1, False)]) == [(1.95, 3)]


def test_scorers_outvote_each_other_where_they_scored():
    scorers = [
        [Edit(0, 30, True, "N1"), Edit(0, 60, True, "N2")],
        [Edit(0, 30, True, "N2"), Edit(30, 30, True, "R")],
    ]
    assert rescored(make_hypnogram([0], [90], ["W"]), scorers)["stage"].tolist() == [
        "N2",
        "n/a",
        "W",
    ]


def test_kappa_of_a_textbook_table():
    first, second = (
        np.repeat(["W", "W", "N2", "N2"], [20, 5, 10, 15]),
        np.repeat(["W", "N2", "W", "N2"], [20, 5, 10, 15]),
    )
    assert agreement(first, second)[0] == pytest.approx(0.4)
