"""Finding and pairing runs, and reading what their sidecars say."""

from sleepbold.moved import former_names

__getattr__ = former_names(__name__)
