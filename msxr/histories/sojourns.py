"""When the sojourn of each row began, which the reset clock counts from."""

import numpy as np
from numpy.typing import NDArray

from .rows import NO_TRANSITION, Rows
from .validation import Problems, place_of_row


def sojourn_starts(rows: Rows) -> NDArray:
    """The entry time of each row. ``rows.entered`` is what the user stated, or NaN."""
    arrived = rows.is_joined & (np.roll(rows.destination, 1) != NO_TRANSITION)
    # A first row that starts before time 0 cannot belong to a sojourn that began at 0.
    assumed = np.where(rows.is_first & (rows.start >= 0), 0.0, np.nan)
    stated = np.where(np.isnan(rows.entered), assumed, rows.entered)
    began = np.where(arrived, rows.start, stated)
    opens_sojourn = arrived | ~rows.is_joined
    opening_row = np.maximum.accumulate(np.where(opens_sojourn, np.arange(len(began)), 0))
    return began[opening_row]


def check_stated_starts(rows: Rows, entered: NDArray, problems: Problems) -> None:
    """Compare what the user stated with ``entered``, which the history gives."""
    problems.add(
        "Entry times that contradict the history",
        ~np.isnan(rows.entered) & (rows.entered != entered),
        lambda i: f"{place_of_row(rows, i)}: entered {rows.entered[i]:.12g}, not {entered[i]:.12g}",
        "The entered= column holds the time of entry into the row's from_state. It is needed "
        "only on a subject's first row and after a gap, and may be empty elsewhere.",
    )
