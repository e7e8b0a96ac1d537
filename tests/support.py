"""Recordings and images for the tests."""

from functools import cache

import mne
import nibabel as nib
import numpy as np

from benchmarks.scoring import SCORED_CHANNELS, eeg_error
from sleepbold.eeg.reading.channels import kinds_from_names
from sleepbold.simulate import cap
from sleepbold.simulate.run import descent, simulate_run
from sleepbold.simulate.scanner import Scanner

NAMES = [*cap.CHANNELS, "ECG"]


def as_raw(microvolts, sfreq, names, markers=(), label="Response/R128"):
    """A recording in memory; ``markers`` are samples."""
    info = mne.create_info(list(names), sfreq, kinds_from_names(list(names)))
    raw = mne.io.RawArray(np.atleast_2d(microvolts).astype(float) * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations(np.asarray(markers) / sfreq, 0, label))


@cache
def scanned(seconds=240, seed=0, pulse=(), ecg=(), **scanner):
    """A simulated run, at 1 kHz unless told otherwise. Do not change it: it is shared."""
    scanner = Scanner(**{"sfreq": 1000.0} | scanner)
    rng = np.random.default_rng(seed)
    return simulate_run(descent(seconds), scanner, rng, pulse=dict(pulse), ecg=dict(ecg)), scanner


def raw_of(run, scanner, markers=None):
    markers = run.recording.markers if markers is None else markers
    return as_raw(run.recording.data, scanner.sfreq, NAMES, markers)


def scored(run):
    return run.eeg[[cap.CHANNELS.index(name) for name in SCORED_CHANNELS]]


def error_of(result, run):
    return eeg_error(result.raw.get_data(list(SCORED_CHANNELS)) * 1e6, scored(run))


def distances(image, points):
    """Each voxel's distance in mm from the nearest of ``points``."""
    places = nib.affines.apply_affine(image.affine, np.moveaxis(np.indices(image.shape), 0, -1))
    return np.min([np.linalg.norm(places - point, axis=-1) for point in points], axis=0)


def near(image, point, radius=6):
    return image.get_fdata()[distances(image, [point]) <= radius]
