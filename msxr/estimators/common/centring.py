"""Centre columns near the rows that are compared, so that their squares keep their digits.

Hazard models compare rows only within a risk set. Whatever is added to everyone's covariate at some
time therefore changes no effect, and is best taken away before anything is squared.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .risk_sets import RiskSets

_ROWS_FOR_A_MEDIAN = 7
_ROWS_FOR_A_SPREAD = 1000
# Differences of less than the root of this, as a share of a value, may be rounding.
_ROUNDING_SQUARED = 1e-14


class LocalColumns(NamedTuple):
    """A matrix less a shift that is the same for all the rows of a risk set."""

    matrix: NDArray  # (rows, columns); zero in the rows that are in no risk set
    shift: NDArray  # (times, columns) what was taken from the rows at risk
    typical: NDArray  # (columns,) a typical difference between rows; zero if there is none
    floor: NDArray  # (columns,) the square against which a column's variance is judged

    def only(self, kept: NDArray) -> "LocalColumns":
        """With the columns that a mask marks."""
        return LocalColumns(*(np.ascontiguousarray(array[..., kept]) for array in self))

    def original(self, sets: RiskSets) -> tuple[NDArray, NDArray]:
        """The rows that are in some risk set, and their values before the shift."""
        rows = np.flatnonzero(sets.first < sets.past)
        return rows, self.matrix[rows] + self.shift[sets.first[rows]]


def centre_locally(sets: RiskSets, matrix: NDArray, centre: NDArray | float = 0.0) -> LocalColumns:
    """Take a median from the rows of each stretch of connected risk sets.

    A median ignores a wild value, and leaves a constant column exactly zero. ``centre`` is what
    has been taken from the matrix already, which tells how far rounding can reach.
    """
    width, at_risk = matrix.shape[1], sets.first < sets.past
    rows = np.flatnonzero(at_risk)
    if not len(rows) or not width:
        shift = np.zeros((len(sets.times), width))
        return LocalColumns(np.zeros(matrix.shape), shift, np.zeros(width), np.zeros(width))
    stretch = sets.stretches()
    row_stretch = stretch[np.minimum(sets.first, len(stretch) - 1)]
    sizes = np.bincount(row_stretch[rows], minlength=stretch[-1] + 1)
    by_stretch = rows[np.argsort(row_stretch[rows], kind="stable")]
    shares = (np.arange(_ROWS_FOR_A_MEDIAN) + 0.5) / _ROWS_FOR_A_MEDIAN
    places = (np.cumsum(sizes) - sizes)[:, None] + (sizes[:, None] * shares).astype(int)
    medians = np.median(matrix[by_stretch[np.minimum(places, len(rows) - 1)]], axis=1)

    local = matrix - (medians[0] if len(medians) == 1 else medians[row_stretch])
    local[~at_risk] = 0.0
    typical = _typical_sizes(local, rows)
    magnitude = np.median(np.abs(medians + centre), axis=0) + np.abs(centre)
    floor = np.maximum(typical**2, _ROUNDING_SQUARED * magnitude**2)
    if len(medians) == 1:
        return LocalColumns(local, np.broadcast_to(medians, (len(stretch), width)), typical, floor)
    return LocalColumns(local, medians[stretch], typical, floor)


def _typical_sizes(matrix: NDArray, rows: NDArray) -> NDArray:
    """The median size of each column's values that are not zero."""
    sample = matrix[rows[:: len(rows) // _ROWS_FOR_A_SPREAD + 1]]
    sizes = np.zeros(matrix.shape[1])
    for c in range(len(sizes)):
        column = sample[:, c] if sample[:, c].any() else matrix[:, c]
        values = np.sort(np.abs(column[column != 0]))
        sizes[c] = values[(len(values) - 1) // 2] if len(values) else 0.0
    return sizes
