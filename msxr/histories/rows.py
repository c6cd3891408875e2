"""Validated histories as arrays: what the models read."""

from dataclasses import dataclass

import pandas as pd
from numpy.typing import NDArray

NO_TRANSITION = -1


@dataclass(frozen=True)
class Rows:
    """One row per stretch of observation in one state, sorted by subject and then by time."""

    ids: NDArray  # each subject's own label
    subject: NDArray  # per row, an index into `ids`
    start: NDArray
    stop: NDArray
    origin: NDArray  # an index into the states
    destination: NDArray  # likewise, or NO_TRANSITION
    entered: NDArray  # when the row's sojourn began; NaN where a gap in observation hides it
    source: NDArray  # the row's label in the user's table, for messages
    covariates: pd.DataFrame  # with a RangeIndex
