"""Opening what a record points to."""

from collections.abc import Sequence
from dataclasses import replace

import mne
import pandas as pd

from sleepbold.eeg.io import read_eeg
from sleepbold.sleep.scores import read_scores
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.workflows.records import EEGSource, TableSource


def open_source(source: EEGSource) -> mne.io.BaseRaw:
    """Open a raw recording with what its sidecars say."""
    return read_eeg(source.path, kinds=dict(source.kinds), bads=source.bads)


def open_clean(path: str, preload: bool = True) -> mne.io.BaseRaw:
    """Open the recording that the cleaning step left for the later ones."""
    return mne.io.read_raw_fif(path, preload=preload, verbose="error")


def find_scores(
    sources: Sequence[TableSource], settings: ScoreSettings
) -> tuple[TableSource, pd.DataFrame] | None:
    """Return the first source that holds scores, with its time origin settled, and the scores."""
    for source in sources:
        if len(scores := read_scores(source.path, settings, run=source.run)):
            origin = source.origin if settings.origin == "auto" else settings.origin
            return replace(source, origin=origin), scores
    return None
