"""Which stretch of a recording belongs to which volume."""

from sleepbold.moved import former_names

__getattr__ = former_names(__name__)
