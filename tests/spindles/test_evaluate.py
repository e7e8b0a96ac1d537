import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from benchmarks.scoring import count_matches
from sleepbold.errors import BadDataError
from sleepbold.events import make_events
from sleepbold.spindles import evaluate
from sleepbold.spindles.marks import read_marks

SPANS = st.lists(st.tuples(st.integers(0, 55), st.integers(1, 40)), min_size=1, max_size=12).map(
    lambda rows: np.array([(start, start + tenths / 10) for start, tenths in rows])
)
SCORED = np.ones(6000, dtype=bool)


@given(SPANS, SPANS)
def test_scores_by_sample_are_scikit_learns(found, marked):
    times = np.arange(6000) / 100 + 0.001
    ours, theirs = (
        ((times[:, None] > s[:, 0]) & (times[:, None] < s[:, 1])).any(axis=1)
        for s in (found, marked)
    )
    row = evaluate.evaluate_spindles(found, marked, SCORED).iloc[1]
    peers = (
        metrics.recall_score,
        metrics.precision_score,
        metrics.f1_score,
        metrics.matthews_corrcoef,
        metrics.cohen_kappa_score,
    )
    expected = [peer(theirs, ours) for peer in peers]
    assert row[["sensitivity", "precision", "f1", "mcc", "kappa"]].tolist() == pytest.approx(
        expected
    )
    assert (row["specificity"], row["fdr"]) == pytest.approx(
        (metrics.recall_score(~theirs, ~ours), 1 - expected[1])
    )


def test_events_match_one_to_one():
    found, marked = (
        np.array([[0, 1], [1, 2], [5, 6], [9, 9.1]]),
        np.array([[0, 2], [5.9, 7], [20, 21]]),
    )
    assert evaluate.count_events(found, marked, SCORED, 0.2).tolist() == [1, 3, 2, 54]
    assert evaluate.count_hits(found, marked, 0) == 2
    assert count_matches(found, marked) == 1


def test_the_consensus_weights_raters_by_confidence():
    raters = [
        make_events([1, 5], 1.0, "spindle", confidence=[1, 0.5]),
        make_events([1.5, 9], 1.0, "spindle", confidence=0.75),
    ]
    raters.append(raters[0][:0])
    assert evaluate.consensus(raters, 2000).tolist() == [[1, 2.5], [9, 10]]
    assert evaluate.consensus(raters, 2000, 0.5).tolist() == [[1.5, 2]]


def test_cross_validation_does_not_credit_a_threshold_that_fits_one_fold():
    marked = np.array([[1, 2], [3, 4], [5, 6], [13, 14], [25, 26]], dtype=float)
    chosen, f1 = evaluate.cross_validate({1.0: marked[:3], 2.0: marked[3:]}, marked, SCORED, 0.2)
    assert (chosen, f1) == (1.0, 0)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\tconfidence\n2.5\t1\t0.75\n",
        "Start;End;Confidence\n2,5;3,5;Medium\n",
        "onset,duration,trial_type,confidence\n0,30,N2,n/a\n2.5,1,Spindle,0.75\n",
    ],
)
def test_marks_in_their_usual_forms(tmp_path, text):
    (path := tmp_path / "marks.txt").write_text(text)
    assert read_marks(path).to_numpy().tolist() == [[2.5, 1, "spindle", 0.75]]


@pytest.mark.parametrize("row", ["2500\t1000", "2.5\tn/a", "2.5\t0"])
def test_marks_without_a_usable_duration_are_refused(tmp_path, row):
    (path := tmp_path / "marks.txt").write_text(f"onset\tduration\n{row}\n")
    with pytest.raises(BadDataError, match=r"line 2.*seconds"):
        read_marks(path)
