"""Counts at every time of entry or exit: all that a one-event fit keeps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _times
from ..._messages import listed
from ...design.strata import Strata
from ...results import schema
from ...tables import columns
from ..common.risk_sets import RiskSets
from .event_rows import EventRows

Exposure = str | Callable[[float, pd.DataFrame], Any] | None


@dataclass(frozen=True)
class LifeTable:
    """The groups' tables end to end: group g has the rows ``offsets[g]:offsets[g + 1]``."""

    time: NDArray
    at_risk: NDArray  # just before the time
    events: NDArray
    leaving: NDArray  # subjects last seen at the time, with or without an event
    exposure: NDArray  # Y(t) where there are events
    offsets: NDArray
    by: str  # empty without groups
    levels: NDArray
    variance: str
    time_unit: str

    def groups(self) -> list[slice]:
        return [slice(*ends) for ends in zip(self.offsets[:-1], self.offsets[1:], strict=True)]

    def number_at_risk(self, group: slice, times: NDArray) -> NDArray:
        return np.append(self.at_risk[group], 0)[np.searchsorted(self.time[group], times)]

    def curve(self, group: slice, start: float) -> "Curve":
        time, events = self.time[group], self.events[group]
        jumps = (events > 0) & (time > start)
        return Curve(
            start=start,
            first=max(start, time[0]),
            last=time[-1],
            subjects=int(self.leaving[group][time > start].sum()),
            time=time[jumps],
            events=events[jumps].astype(float),
            at_risk=self.at_risk[group][jumps].astype(float),
            exposure=self.exposure[group][jumps],
        )


@dataclass(frozen=True)
class Curve:
    """One group's events after ``start``. Its follow-up runs from ``first`` to ``last``."""

    start: float
    first: float
    last: float
    subjects: int
    time: NDArray
    events: NDArray
    at_risk: NDArray
    exposure: NDArray

    def position(self, times: Any) -> NDArray:
        """The number of jumps up to each time: an index into values that begin at ``start``."""
        return _times.jumps_until(np.asarray(times), self.time)


@dataclass(frozen=True)
class Steps:
    """A step function at its start and after each jump."""

    value: NDArray
    se: NDArray
    variance: NDArray  # of the cumulative hazard; infinite once survival is zero
    slope: NDArray  # how far the value moves for a unit change in the cumulative hazard


def tabulate(rows: EventRows, *, by: str | None, variance: str, exposure: Exposure) -> LifeTable:
    if by is None:
        by, levels, members = "", np.array([""]), [np.arange(len(rows.stop))]
    else:
        levels, codes = _levels(rows, by)
        order = np.argsort(codes, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(codes))[:-1])
    parts = [_counts(rows, member, exposure) for member in members]
    time, at_risk, events, leaving, exposed = map(np.concatenate, zip(*parts, strict=True))
    offsets = np.cumsum([0, *(len(part[0]) for part in parts)])
    return LifeTable(
        time, at_risk, events, leaving, exposed, offsets, by, levels, variance, rows.time_unit
    )


def _levels(rows: EventRows, by: str) -> tuple[NDArray, NDArray]:
    if not isinstance(by, str):
        raise TypeError(f"by= takes one column's name, not {by!r}. Join several into one column.")
    if by in (*schema.COORDINATES, "p", "p_2") or schema.declared(by):
        raise ValueError(f"by={by!r} is a name that results use themselves. Rename the column.")

    def where(bad: NDArray) -> str:
        return f"for subjects {listed(rows.ids[np.unique(rows.subject[bad])])}"

    strata, codes = Strata.learn(rows.covariates, by, where)
    return np.array(strata.levels[by]), codes


def _counts(rows: EventRows, member: NDArray, exposure: Exposure) -> tuple[NDArray, ...]:
    start, stop = rows.start[member], rows.stop[member]
    time = np.unique(np.concatenate([start, stop]))
    risk = RiskSets.at(time, start, stop)
    at_risk = risk.count()
    events = np.bincount(risk.past[rows.event[member]] - 1, minlength=len(time))
    last_seen = np.zeros(len(rows.ids), dtype=np.intp)
    np.maximum.at(last_seen, rows.subject[member], risk.past)
    leaving = np.bincount(last_seen, minlength=len(time) + 1)[1:]
    if exposure is None:
        return time, at_risk, events, leaving, at_risk.astype(float)
    exposed = np.zeros(len(time))
    jumps = RiskSets.at(time[events > 0], start, stop)
    exposed[events > 0] = _exposure(exposure, jumps, rows, member)
    return time, at_risk, events, leaving, exposed


def _exposure(exposure: Exposure, risk: RiskSets, rows: EventRows, member: NDArray) -> NDArray:
    covariates = rows.covariates.iloc[member]
    if callable(exposure):
        values = np.array(
            [
                _total(exposure, float(time), covariates[(risk.first <= k) & (k < risk.past)])
                for k, time in enumerate(risk.times)
            ]
        )
    elif isinstance(exposure, str):
        rates = columns.numbers(covariates[columns.find(covariates, exposure, "exposure")])
        if (bad := ~(np.isfinite(rates) & (rates >= 0))).any():
            raise ValueError(
                f"Column {exposure!r} is missing, infinite or negative for subjects "
                f"{listed(rows.ids[np.unique(rows.subject[member][bad])])}. Correct those rates."
            )
        values = risk.total(rates)
    else:
        raise TypeError("exposure= takes a column's name, or a function of (time, rows at risk).")
    if (bad := ~(np.isfinite(values) & (values > 0))).any():
        raise ValueError(
            f"The exposure is not a positive number at the event times {listed(risk.times[bad])}. "
            "An event needs Y(t) > 0, taken just before it, and no rate may be missing or negative."
        )
    return values


def _total(exposure: Callable[..., Any], time: float, at_risk: pd.DataFrame) -> float:
    # As an array: pandas would skip a rate that is missing.
    values = np.asarray(exposure(time, at_risk), dtype=float)
    if values.shape not in ((), (len(at_risk),)):
        raise ValueError(
            f"At time {time:g} exposure= returned shape {values.shape}. Return one number, or one "
            f"for each of the {len(at_risk):,} rows at risk."
        )
    return float(values.sum()) if (values >= 0).all() else np.nan
