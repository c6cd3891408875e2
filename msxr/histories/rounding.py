"""Times that differ only by rounding, made equal."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _times


def snapped(times: NDArray) -> NDArray:
    """A copy in which finite times that differ only by rounding are equal."""
    times = np.add(times, 0.0, order="C")  # The sum also turns -0.0 into 0.0.
    distinct = np.unique(times)
    distinct = distinct[np.isfinite(distinct)]
    leaders = _times.snap(distinct)
    moved = leaders != distinct
    if moved.any():
        # Few times move, so hashing those is much quicker than searching for every time.
        position = pd.Index(distinct[moved]).get_indexer(times.ravel())
        times.ravel()[position >= 0] = leaders[moved][position[position >= 0]]
    return times


def subject_time_keys(subject: NDArray, time: NDArray) -> NDArray:
    """One integer for each pair, which sorts as the subject and then the time do."""
    distinct, rank = np.unique(time, return_inverse=True)
    return subject.astype(np.int64) * len(distinct) + rank
