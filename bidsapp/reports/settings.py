"""Settings for the reports."""

from pydantic import Field

from sleepbold.settings import Settings


class ReportSettings(Settings):
    """What the reports open with."""

    primary: dict[str, tuple[str, ...]] = Field(default={})
    """The primary tests, each with the regions that answer it, as they are named in
    `desc-regionTests`: `{ contrast-spindles = ["thalamus"] }`. All others are exploratory. Empty:
    the response to spindles, fast against slow, the hippocampus's coupling in N2 against W, and
    its PPI, with their differences between groups and sessions."""
