import numpy as np

from sleepbold.bidsapp.review.signals import View, read_view
from tests.support import as_raw


def test_a_recording_that_begins_after_the_scan_is_shown_in_its_place():
    samples = np.zeros(3000)
    samples[100] = 50  # at 1 s, which is 5 s into the scan
    view = View(start=2, seconds=10, pixels=100, channels=["Cz"])
    (shown,) = read_view(as_raw(samples, 100, ["Cz"]), view, ["Cz"], [], offset=-4)
    assert (len(shown), shown.argmax()) == (1000, 300)
