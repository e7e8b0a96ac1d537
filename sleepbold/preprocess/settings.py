"""Settings for the built-in preprocessing."""

from pydantic import Field

from sleepbold.settings import Settings


class PreprocessSettings(Settings):
    """The preprocessing of BOLD that runs when no fMRIPrep output is given."""

    voxel: float = Field(default=3.0, ge=1.5, le=8)
    """The voxel size of the result, mm."""
    slice_timing: bool = True
    """Shift the slices to the middle of the acquisition, if the sidecar has SliceTiming."""
    dummy_volumes: int | None = Field(default=None, ge=0)
    """Stored volumes before the steady state; they are kept and censored. Unset: detected."""
    use_t1w: bool = True
    """Go to the template through the person's T1w. False, or with no T1w: directly."""
    use_fieldmaps: bool = True
    """Correct distortion by the field map that B0FieldSource or IntendedFor links to the run."""
    min_score: float = Field(default=0.8, ge=0, le=1)
    """A run stops if the Dice overlap of its brain with the template's is below this, or if the
    T1w's correlation with the template is below 0.7 times it. 0 lets every run pass."""
