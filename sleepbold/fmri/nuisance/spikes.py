"""Volumes that jump without a movement to show for it, as at a jerk within a volume."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sleepbold.errors import warn
from sleepbold.fmri.nuisance.confounds import Confounds
from sleepbold.fmri.series import Series

_SAMPLE = 2000  # voxels
_NEARBY = 31  # volumes; BOLD swings further in some stages, so a volume is judged by its like
_ECHO = 0.6  # a spike makes its two neighbours seem to jump by half as much


def censor_spikes(confounds: Confounds, series: Series, limit: float) -> Confounds:
    """Censor the volumes that leave their neighbours' mean ``limit`` times further than usual."""
    data = series.data[:, :: 1 + series.data.shape[1] // _SAMPLE].astype(float)
    data /= np.median(data, axis=0)
    data[confounds.censored] = np.nan
    jump = np.sqrt(np.mean((data[1:-1] - (data[:-2] + data[2:]) / 2) ** 2, axis=1))
    jumps = pd.Series(np.pad(jump, 1, constant_values=np.nan))
    usual = jumps.rolling(_NEARBY, min_periods=_NEARBY // 3, center=True).median()
    largest = jumps.rolling(3, min_periods=1, center=True).max()
    spikes = ((jumps > limit * usual) & (jumps > _ECHO * largest) & (usual > 0)).to_numpy()
    if not limit or not spikes.any():
        return confounds
    warn(
        f"{spikes.sum()} of {len(spikes)} volumes jump over {limit:g} times further than those "
        "nearby (bold.max_jump), and are censored too."
    )
    return replace(confounds, censored=confounds.censored | spikes)
