"""The gradient artifact."""

from sleepbold.moved import former_names

__getattr__ = former_names(__name__)
