"""Bad channels, bad stretches, and what a correction has left."""

from sleepbold.moved import former_names

__getattr__ = former_names(__name__)
