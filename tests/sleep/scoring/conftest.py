from datetime import datetime

import numpy as np
import pytest

from sleepbold.errors import NOT_USED, collect_notes
from sleepbold.sleep.scores import open_scores
from sleepbold.sleep.scoring.records import Context, Recorded
from sleepbold.sleep.settings import ScoreSettings
from sleepbold.sleep.stages import stage_at


class Read:
    """Reads a file for a recording of 240 s that begins at 23:58, and keeps what was said."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, source, name="s.txt", began="2020-01-01 23:58:00", given=True, **settings):
        if isinstance(source, str):
            (self.folder / name).write_text(source, encoding="utf-8")
            source = self.folder / name
        recorded = Recorded(began and datetime.fromisoformat(began), 240.0, 250.0)
        context = Context(recorded, "sub-01_task-sleep_run-2", dedicated=given)
        with collect_notes() as notes:
            self.scored = open_scores(source, ScoreSettings(**settings), context)
        self.listed = " ".join(note for note in notes if note.startswith(NOT_USED))
        self.warned = " ".join(
            note for note in (*notes, *self.scored.doubts) if not note.startswith(NOT_USED)
        )
        # Near both ends of each epoch, so that a shift of a second shows.
        early, late = (
            stage_at(self.scored.hypnogram, 30 * np.arange(8) + at) for at in (0.6, 29.4)
        )
        stages = [a if a == b else f"{a}>{b}" for a, b in zip(early, late, strict=True)]
        return " ".join(stages).replace("n/a", "-")


@pytest.fixture
def read(tmp_path):
    return Read(tmp_path)
