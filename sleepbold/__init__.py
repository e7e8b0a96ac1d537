"""Sleep recorded with EEG and fMRI at once: from raw data to group maps."""

import sys

from sleepbold.moved import Finder

__version__ = "0.2.0"

sys.meta_path.append(Finder())
