"""Runs in Wonambi's own environment: METHOD EEG.npy SFREQ; prints the spans as JSON."""

import json
import sys

import numpy as np
from wonambi.datatype import ChanTime
from wonambi.detect import DetectSpindle


def one_trial(values):
    trials = np.empty(1, dtype=object)
    trials[0] = values
    return trials


if __name__ == "__main__":
    eeg, data = np.load(sys.argv[2]), ChanTime()
    data.s_freq = int(sys.argv[3])
    data.axis["chan"] = one_trial(np.array(["C3"]))
    data.axis["time"] = one_trial(eeg[0])
    data.data = one_trial(eeg[1:])
    print(
        json.dumps(
            [[float(e["start"]), float(e["end"])] for e in DetectSpindle(sys.argv[1])(data).events]
        )
    )
