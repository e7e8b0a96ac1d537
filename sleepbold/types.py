"""Type aliases shared by the science modules."""

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
