"""With no markers, the first volume is found to the slice, however the scan begins and ends."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from sleepbold.eeg.timing.scanning import scans_in_artifact
from sleepbold.errors import collect_notes
from sleepbold.simulate.scanner import Scanner, add_gradient
from tests.support import as_raw

START, VOLUMES = 9.0, 16
SEQUENCES = {
    "even slices": Scanner(tr=3.0, excitations=21, gap=0, sfreq=2048.0),
    "a short pause": Scanner(tr=3.0, excitations=21, gap=0.008, sfreq=2048.0),
    "a long pause": Scanner(tr=2.5, excitations=30, gap=0.4, sfreq=1000.0),
    "slices of 28 ms": Scanner(tr=1.0, excitations=35, gap=0.012, sfreq=5000.0),
}


@cache
def artifact(scanner, seed=0):
    data = np.zeros((3, round((START + (VOLUMES + 3) * scanner.tr) * scanner.sfreq)))
    add_gradient(data, scanner, START, VOLUMES, np.empty(0), np.random.default_rng(seed))
    return data


def recording(scanner, opening, ending):
    data, slot = artifact(scanner).copy(), (scanner.tr - scanner.gap) / scanner.excitations

    def span(start, seconds):
        first = round(start * scanner.sfreq)
        return slice(first, first + round(seconds * scanner.sfreq))

    before, end = span(START - slot - scanner.gap, slot), START + VOLUMES * scanner.period
    if opening == "one more slice":
        data[:, before] = data[:, span(START, slot)]
    elif opening == "another pulse":
        data[:, before] = 6000 * np.random.default_rng(1).standard_normal(data[:, before].shape)
    if ending == "last slice missing":
        data[:, span(end - scanner.gap - slot, 1)] = 0
    elif ending == "EEG stops first":
        data = data[:, : round((end - 1.4 * scanner.tr) * scanner.sfreq)]
    data = data + np.random.default_rng(2).normal(0, 5, data.shape)
    return as_raw(data, scanner.sfreq, ["Fz", "Cz", "Pz"])


def is_decidable(sequence, opening, ending):
    """A slice too many and one too few are the very signal of a scan that starts a slice early."""
    paused = ending == "EEG stops first" and SEQUENCES[sequence].gap
    return opening != "one more slice" or ending == "whole" or paused


OPENINGS = ("plain", "one more slice", "another pulse")
ENDINGS = ("whole", "last slice missing", "EEG stops first")
CASES = [case for case in product(SEQUENCES, OPENINGS, ENDINGS) if is_decidable(*case)]


@pytest.mark.parametrize(("sequence", "opening", "ending"), CASES)
def test_the_start_is_right_to_the_slice(sequence, opening, ending):
    scanner = SEQUENCES[sequence]
    (scan,) = scans_in_artifact(recording(scanner, opening, ending), scanner.tr)
    assert scan.start == pytest.approx(START, abs=0.012)
    assert len(scan.onsets) == VOLUMES - (ending == "EEG stops first")


def test_edges_that_disagree_with_nothing_to_decide_between_them_are_noted():
    scanner = SEQUENCES["even slices"]
    for ending, expected in (("whole", 0), ("last slice missing", 1)):
        with collect_notes() as notes:
            scans_in_artifact(recording(scanner, "plain", ending), scanner.tr)
        assert [" s less than a whole number" in note for note in notes] == [True] * expected
