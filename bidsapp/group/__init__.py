"""Who is in the group, and which tests their maps allow."""

from sleepbold.moved import former_names

__getattr__ = former_names(__name__)
