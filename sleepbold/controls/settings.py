"""Settings for the controls."""

from sleepbold.settings import Settings


class ControlSettings(Settings):
    """Checks of each run on its own data. They never change the results."""

    enabled: bool = True
    """Whether the controls run."""
