"""A short text that is the same for two fits exactly when they used the same follow-up."""

from hashlib import sha256

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import arrow
from .model_data import ModelData


def fingerprint(data: ModelData) -> str:
    """A digest of who was at risk for each transition, when, with what weight and what outcome.

    Each row adds a hash of its end and takes away a hash of its beginning. So the order of the
    rows does not matter, and nor does splitting one, since the hashes at the cut cancel.
    """
    rows = data.rows
    subject = _scrambled(pd.util.hash_array(rows.ids, categorize=False))[rows.subject]
    weighted = _scrambled(subject ^ _bits(data.weight))
    beginning, end = (_scrambled(weighted ^ _bits(time)) for time in (rows.start, rows.stop))
    follow_up, parts = end - beginning, []
    for k, transition in enumerate(data.histories.transitions):
        row, _, event = data.episodes([k])
        parts.append((arrow(transition), int(follow_up[row].sum()), int(end[row[event]].sum())))
    return sha256(repr(sorted(parts)).encode()).hexdigest()[:32]


def _bits(values: NDArray) -> NDArray:
    # Adding zero turns -0.0 into 0.0.
    return (values + 0.0).view(np.uint64)


def _scrambled(values: NDArray) -> NDArray:
    return pd.util.hash_array(values)
