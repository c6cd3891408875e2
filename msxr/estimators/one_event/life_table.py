"""A fitted Kaplan-Meier or Nelson-Aalen estimate as plain data, and one group's part of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _times
from ..._messages import listed
from ..common.dropped import DroppedRows
from .influence import CurveInfluence, SubjectRows

CurveKind: TypeAlias = Literal["kaplan_meier", "nelson_aalen"]
SurvivalVariance: TypeAlias = Literal["greenwood", "robust"]
HazardVariance: TypeAlias = Literal["tie-corrected", "aalen", "robust"]


class GroupTable(NamedTuple):
    """One group's columns, with a row for every time at which someone enters or leaves.

    The counts are of subjects, and a weight that is a count stands for that many of them.
    """

    time: NDArray
    at_risk: NDArray  # just before the time
    events: NDArray
    leaving: NDArray  # subjects last seen at the time, with or without an event
    censored: NDArray  # those of them who do not have an event then
    weighted_at_risk: NDArray  # differs from `at_risk` only under sampling weights
    weighted_events: NDArray
    exposure: NDArray  # Y(t) where there are events
    rows: SubjectRows | None  # kept only for robust errors

    def place(self, column: NDArray, times: NDArray) -> NDArray:
        """A column of those at risk, read at any times."""
        return np.append(column, 0)[np.searchsorted(self.time, times)]


@dataclass(frozen=True)
class LifeTable:
    kind: CurveKind
    groups: tuple[GroupTable, ...]
    by: str  # empty without groups
    levels: NDArray
    variance: SurvivalVariance | HazardVariance
    weights: str | None  # the name of a column
    dropped: DroppedRows
    time_unit: str

    @cached_property
    def times(self) -> NDArray:
        """Every time of entry or exit, in any group."""
        return np.unique(np.concatenate([group.time for group in self.groups]))

    @cached_property
    def event_times(self) -> NDArray:
        return np.unique(np.concatenate([group.time[group.events > 0] for group in self.groups]))

    @property
    def default_start(self) -> float:
        """Time 0, or the first entry if that is earlier, so that no event is left out."""
        return min(0.0, float(self.times[0]))

    @property
    def has_exposure(self) -> bool:
        """Whether Y(t) is something other than the number at risk."""
        return any(
            (group.exposure != group.weighted_at_risk)[group.events > 0].any()
            for group in self.groups
        )

    def whose(self, is_meant: NDArray) -> str:
        """Words that name some of the groups, for a message."""
        return f" for {self.by} {listed(self.levels[is_meant])}" if self.by else ""

    def curves(self, start: float) -> list["Curve"]:
        return [Curve.of(group, start) for group in self.groups]


@dataclass(frozen=True)
class Curve:
    """One group's jumps after ``start``. Its follow-up runs from ``first`` to ``last``."""

    group: GroupTable
    is_jump: NDArray  # by row of the group's table
    start: float
    first: float
    last: float
    subjects: float
    time: NDArray
    event_counts: NDArray
    events: NDArray  # this and the next two are weighted
    at_risk: NDArray
    exposure: NDArray

    @classmethod
    def of(cls, group: GroupTable, start: float) -> "Curve":
        is_jump = (group.events > 0) & (group.time > start)
        return cls(
            group=group,
            is_jump=is_jump,
            start=start,
            first=max(start, group.time[0]),
            last=group.time[-1],
            subjects=group.leaving[group.time > start].sum(),
            time=group.time[is_jump],
            event_counts=group.events[is_jump],
            events=group.weighted_events[is_jump],
            at_risk=group.weighted_at_risk[is_jump],
            exposure=group.exposure[is_jump],
        )

    @property
    def hazard(self) -> NDArray:
        """The jumps of the cumulative hazard."""
        return self.events / self.exposure

    @cached_property
    def influence(self) -> CurveInfluence | None:
        """What robust errors need, or None if the fit's errors are of another kind."""
        if self.group.rows is None:
            return None
        return CurveInfluence.of(self.group.rows, self.is_jump, self.time, self.hazard)

    def position(self, times: ArrayLike) -> NDArray:
        """The number of jumps up to each time: an index into values that begin at ``start``."""
        return _times.jumps_until(np.asarray(times), self.time)


@dataclass(frozen=True)
class StepFunction:
    """An estimate at its start and after each jump."""

    value: NDArray
    se: NDArray
    variance: NDArray  # of the cumulative hazard; infinite once survival is zero
    slope: NDArray  # how far the value moves for a unit change in the cumulative hazard
    coefficient: NDArray  # by jump: how far the cumulative hazard moves for one more event
