"""Settings for group statistics."""

from pydantic import Field

from sleepbold.settings import Settings


class GroupSettings(Settings):
    """Second-level tests, with the family-wise error controlled by permutation."""

    permutations: int = Field(default=2000, ge=100)
    """Sign flips. When there are no more than this, all are used and the test is exact."""
    cluster_forming_p: float = Field(default=0.001, gt=0, le=0.05)
    """Voxels with a two-sided p below this form clusters."""
    alpha: float = Field(default=0.05, gt=0, lt=1)
    """The corrected p below which the report shows a cluster."""
    min_participants: int = Field(default=3, ge=3)
    """A test needs this many people. It takes six to reach a corrected p below 0.05."""
