"""Settings for group statistics."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from sleepbold.settings import Settings

ControlName = Literal[
    "lag_volumes",
    "spindle_recall",
    "spindle_amplitude",
    "slow_wave_amplitude",
    "heartbeat_locking",
    "volume_locking",
    "slice_locking",
    "movement_crowding",
    "sham_positives",
]


class GroupSettings(Settings):
    """Second-level tests, with the family-wise error controlled by permutation."""

    correction: Literal["cluster", "voxel", "tfce"] = "cluster"
    """What the family-wise p is of: a cluster's mass, a voxel's statistic, or its threshold-free
    cluster enhancement."""
    permutations: int = Field(default=2000, ge=100)
    """When there are no more sign flips than this, all are used and the test is exact."""
    cluster_forming_p: float = Field(default=0.001, gt=0, le=0.05)
    """Voxels with a two-sided p below this form clusters."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The corrected p below which the report shows a cluster."""
    min_participants: int = Field(default=3, ge=3)
    """A test needs this many people. It takes six to reach a corrected p below 0.05."""
    min_coverage: float = Field(default=0.7, gt=0, le=1)
    """A voxel is tested, over the people who have it, if they are this share of all. With 1, only
    the voxels in everyone's maps are."""
    weighting: Literal["mixed", "equal"] = "mixed"
    """In t tests, `mixed` weights each person by the precision of their estimate, which grows with
    their spindles or their time in a stage. With `equal`, all count alike."""
    groups: str | None = None
    """The column of participants.tsv whose groups are compared, pair by pair."""
    covariates: tuple[str, ...] = ()
    """Columns of participants.tsv, of numbers or of two levels. Every t test is adjusted for
    them, and each gets tests of its own."""
    session_column: str | None = None
    """The column of each person's sessions.tsv that names the condition, for a study in which
    the order of conditions varies. Unset: sessions are compared by their labels."""
    exclude: dict[str, str] = Field(default={})
    """People to leave out, each with the reason: `{ 03 = "did not sleep" }`."""
    exclude_failed: tuple[ControlName, ...] = ()
    """Controls, such as `lag_volumes`. A person's session and task is left out if one of its runs
    failed one of them."""
    peaks: Path | None = None
    """A table of published peaks, with the columns x, y, z (mm, MNI) and optionally name."""
