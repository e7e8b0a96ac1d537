"""Settings for the controls."""

from pydantic import Field

from sleepbold.settings import Settings


class ControlSettings(Settings):
    """Checks of each run on its own data. They never change the results."""

    enabled: bool = True
    """Whether the controls run."""
    minutes: float = Field(default=10.0, ge=2)
    """The longest stretch of a run that is cleaned once more, with spindles and slow waves added.
    Of a longer run, the stretch with most sleep is taken."""
