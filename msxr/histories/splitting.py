"""Rows cut into pieces at given times."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits, _times
from .._messages import check_limit, listed
from .._types import Clock
from .cut_points import interval_names
from .rounding import snapped
from .rows import NO_TRANSITION, Rows


def on_row_times(times: NDArray, rows: Rows) -> NDArray:
    """New times, equal to each other and to the rows' own where they differ only by rounding."""
    distinct, position = np.unique(snapped(times), return_inverse=True)
    return _times.align(distinct, np.unique(np.concatenate([rows.start, rows.stop])))[position]


def cut(rows: Rows, row: NDArray, time: NDArray) -> Rows:
    """Cut each ``row`` at its ``time``. The cuts are sorted, distinct and strictly inside."""
    counts = np.bincount(row, minlength=len(rows.start)) + 1
    pieces = rows.take(np.repeat(np.arange(len(counts)), counts))
    # Every earlier row and every earlier cut ends one piece before the piece that a cut ends.
    ended = row + np.arange(len(row))
    pieces.stop[ended] = time
    pieces.start[ended + 1] = time
    pieces.destination[ended] = NO_TRANSITION
    return pieces


def split_into_periods(rows: Rows, points: NDArray, name: str, clock: Clock) -> Rows:
    """Cut rows at the sorted ``points`` of a clock, and name each piece's period in a covariate."""
    if name in rows.covariates:
        raise ValueError(f"There is already a covariate {name!r}. Choose another name=.")
    zero = _clock_zero(rows, clock)
    first = np.searchsorted(points, rows.start - zero, side="right")
    counts = np.maximum(np.searchsorted(points, rows.stop - zero) - first, 0)
    size = counts.sum() + len(counts)
    check_limit("Rows after the split", size, _limits.SIMULATED_ROWS, "Split at fewer times.")
    row = np.repeat(np.arange(len(counts)), counts)
    point = first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    time = on_row_times(zero[row] + points[point], rows)
    is_new = (np.diff(row, prepend=-1) != 0) | (time != np.roll(time, 1))
    inside = (rows.start[row] < time) & (time < rows.stop[row]) & is_new
    pieces = cut(rows, row[inside], time[inside])

    # The middle of a piece is in its period, however its ends were rounded.
    middle = (pieces.start + pieces.stop) / 2 - _clock_zero(pieces, clock)
    period = pd.Categorical.from_codes(np.searchsorted(points, middle), interval_names(points))
    covariates = pieces.covariates.assign(**{name: period.remove_unused_categories()})
    return replace(pieces, covariates=covariates)


def _clock_zero(rows: Rows, clock: Clock) -> NDArray:
    """The time from which each row's clock counts."""
    if clock == "forward":
        return np.zeros(len(rows.start))
    if (unknown := np.isnan(rows.entered)).any():
        raise ValueError(
            "The reset clock needs the time at which each sojourn began, which is unknown for "
            f"subjects {listed(rows.ids[np.unique(rows.subject[unknown])])}. Read the table with "
            "entered=, the column that gives it."
        )
    return rows.entered
