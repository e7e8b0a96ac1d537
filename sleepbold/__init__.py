"""Sleep recorded with EEG and fMRI at once: from raw data to group maps."""

__version__ = "0.2.0"
