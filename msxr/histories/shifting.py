"""Histories moved onto another time scale, such as age."""

import re
from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from .._messages import listed, warn
from ..tables import columns
from .rounding import snapped
from .rows import NO_TRANSITION, Rows
from .timescale import UNSPECIFIED, known_seconds_in

_OLDEST = 125  # in years


def shifted(rows: Rows, by: str | float, old_unit: str, new_unit: str | None) -> Rows:
    """Convert the times to ``new_unit``, and add a number or each subject's value of a column."""
    offset = _offsets(rows, by)
    if new_unit is None:
        _warn_of_age_in_years(rows, by, offset, old_unit)
    factor = 1.0 if new_unit in (None, old_unit) else _conversion(old_unit, str(new_unit))
    times = np.stack([rows.start, rows.stop, rows.entered])
    start, stop, entered = snapped(times * factor + offset)
    moved = replace(rows, start=start, stop=stop, entered=entered)

    at_entry = (rows.stop == rows.start) & (rows.destination != NO_TRANSITION)
    if at_entry.any() and offset.any():
        raise ValueError(
            f"Subjects {listed(rows.ids[rows.subject[at_entry]])} have an event at time 0. On the "
            "new scale it falls at the moment of entry, when they are not yet at risk. To keep "
            "these events, read the table with ties='separate' and a gap= such as 0.5. To leave "
            "them out, as R's coxph does, call query('stop > 0') before shift."
        )
    return moved


def _offsets(rows: Rows, by: str | float) -> NDArray:
    if isinstance(by, Real):
        if not np.isfinite(float(by)):
            raise ValueError(f"shift takes a finite number or the name of a covariate, not {by!r}.")
        return np.full(len(rows.start), float(by))
    column = rows.covariates[columns.find(rows.covariates, by, "by")]
    if column.dtype.kind in "mM":
        raise ValueError(
            f"Column {column.name!r} holds dates or durations, and shift needs numbers. Make them "
            "with assign(), or read the table with origin= set to the new time 0."
        )
    offset = columns.numbers(column)
    changes = ~rows.is_first & (offset != np.roll(offset, 1))
    for fault, where in [("is missing", ~np.isfinite(offset)), ("changes over time", changes)]:
        if where.any():
            raise ValueError(
                f"{column.name!r} {fault} for subjects "
                f"{listed(rows.ids[np.unique(rows.subject[where])])}. shift needs one value for "
                "each subject: where it stands on the new scale at time 0."
            )
    return offset


def _warn_of_age_in_years(rows: Rows, by: str | float, offset: NDArray, unit: str) -> None:
    """Days added to years give a scale that means nothing, and no model would notice."""
    is_age = isinstance(by, str) and re.search(r"(?<![a-z])age", columns.folded(by))
    if not is_age or offset.max() > _OLDEST or columns.folded(unit).startswith("year"):
        return
    if unit != UNSPECIFIED:
        warn(
            f"{by!r} is added to times in {unit}. If it is in years, pass time_unit='years'. If "
            f"it is in {unit} too, pass time_unit={unit!r}."
        )
    elif (rows.stop + offset).max() > _OLDEST:
        warn(
            f"{by!r} is added to times of up to {rows.stop.max():g}, which do not look like "
            "years. Read the table with its time_unit=, and give shift the time_unit= of the age."
        )


def _conversion(old_unit: str, new_unit: str) -> float:
    if old_unit == UNSPECIFIED:
        raise ValueError(
            f"The times cannot be converted to {new_unit}, as their own unit is unspecified. "
            "Read the table with time_unit=, such as 'days'."
        )
    return known_seconds_in(old_unit) / known_seconds_in(new_unit)
