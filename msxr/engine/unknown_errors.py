"""Given rates have no known error. That is NaN, and never a standard error of zero.

Where fitted transitions also move an answer, it keeps the error that they give it.
"""

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .query import Moments, Query
from .system import build_system
from .wiring import influence

# A standard error this much smaller than its estimate is none at all. Where the errors of several
# states cancel in a sum, it is the variance that has the rounding, and its root that shows.
_ROUNDING = 1e-8


def mark_unknown_errors(increments: Increments, query: Query, moments: Moments) -> Moments:
    """Write NaN, in place, for the errors of the answers that only given rates move."""
    if moments.variance is None or not increments.given.any():
        return moments
    with np.errstate(over="ignore", invalid="ignore"):
        unknown = moments.variance <= (_ROUNDING * moments.value) ** 2
    if not increments.given[increments.group >= 0].all():
        # An answer that nothing can have moved, such as one at the start, is known exactly.
        begun = query.times > query.starts[:, None]
        unknown &= begun[:, :, None, None] & _moved_by_given(increments, query)
    moments.variance[unknown] = np.nan
    if moments.covariance is not None:
        moments.covariance[unknown[..., None, None] | unknown[:, :, :, None, None]] = np.nan
    return moments


def _moved_by_given(increments: Increments, query: Query) -> NDArray:
    """(rows, outputs)."""
    counts = query.quantity == "expected_transitions"
    columns = len(increments.transitions) if counts else increments.states
    profiles = max(query.readout.shape[1] // columns, len(query.switches) + 1)
    system = build_system(increments, query, (0,) * profiles)
    channels, rows, states, _ = influence(system)
    given = np.array(
        [key is not None and increments.baselines[0][key[1]].given for key, _, _ in channels],
        dtype=bool,
    )
    return rows[given].T @ states[given] @ (system.readout != 0).T
