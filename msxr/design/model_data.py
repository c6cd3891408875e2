"""Histories made ready for one model: on its clock, with its strata, weights and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import Transition
from .._messages import Where, check_choice, listed
from .._times import snap
from ..histories.histories import Histories
from ..histories.rows import Rows
from .covariates import conform
from .strata import Strata, covariate


class Episodes(NamedTuple):
    """The rows at risk for a group of transitions: one for each row and member that it can take."""

    row: NDArray
    member: NDArray  # an index into the group's members
    event: NDArray


def in_rows(rows: Rows, index: NDArray | slice = slice(None)) -> Where:
    """Words that place bad values among ``rows[index]`` in the user's table."""

    def where(bad: NDArray) -> str:
        subjects = rows.ids[np.unique(rows.subject[index][bad])]
        source = pd.unique(rows.source[index][bad])
        return f"for {len(subjects):,} subject(s): {listed(subjects)} (rows {listed(source)})"

    return where


@dataclass(frozen=True)
class ModelData:
    histories: Histories
    clock: str
    start: NDArray  # by row, on that clock
    stop: NDArray
    strata: Strata
    stratum: NDArray
    weight: NDArray
    cluster: NDArray  # codes from 0; the subject unless a column says otherwise

    @classmethod
    def of(
        cls,
        histories: Histories,
        *,
        clock: str = "forward",
        strata: str | Sequence[str] | None = None,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> "ModelData":
        if not isinstance(histories, Histories):
            raise TypeError(
                f"A model takes Histories, not {type(histories).__name__}. Make them with "
                "msxr.Histories.from_long, from_wide, from_msdata or from_survival."
            )
        check_choice("clock", clock, ("forward", "reset"))
        if not histories.transitions:
            raise ValueError("The histories have no transitions. Declare them with transitions=.")
        rows = histories._rows
        start, stop = (rows.start, rows.stop) if clock == "forward" else _durations(rows)
        found = Strata.learn(rows.covariates, strata, in_rows(rows))
        return cls(
            histories, clock, start, stop, *found, _weights(rows, weights), _clusters(rows, cluster)
        )

    @property
    def rows(self) -> Rows:
        return self.histories._rows

    @cached_property
    def ends(self) -> NDArray:
        """(transitions, 2): the origin and destination of each, as state numbers."""
        number = self.histories.states.index
        pairs: Sequence[Transition] = self.histories.transitions
        return np.array([(number(origin), number(destination)) for origin, destination in pairs])

    @cached_property
    def _rows_by_state(self) -> list[NDArray]:
        return [np.flatnonzero(self.rows.origin == s) for s in range(len(self.histories.states))]

    def episodes(self, members: Sequence[int]) -> Episodes:
        """Rows in the order of the members."""
        parts = [self._rows_by_state[origin] for origin in self.ends[list(members), 0]]
        row = parts[0] if len(parts) == 1 else np.concatenate(parts)
        sizes = [len(part) for part in parts]
        event = self.rows.destination[row] == np.repeat(self.ends[list(members), 1], sizes)
        return Episodes(row, np.repeat(np.arange(len(parts)), sizes), event)

    def by_stratum(self, row: NDArray) -> Sequence[NDArray | slice]:
        """For each stratum, its places in ``row``."""
        if len(self.strata) == 1:
            return [slice(None)]
        stratum = self.stratum[row]
        bounds = np.cumsum(np.bincount(stratum, minlength=len(self.strata)))
        return np.split(np.argsort(stratum, kind="stable"), bounds[:-1])

    def follow_up(self) -> NDArray:
        """(strata, states): the last time at which anyone was at risk; -inf if nobody ever was."""
        last = np.full(len(self.strata) * len(self.histories.states), -np.inf)
        np.maximum.at(last, self.stratum * len(self.histories.states) + self.rows.origin, self.stop)
        return last.reshape(len(self.strata), -1)

    def events(self) -> NDArray:
        """(strata, transitions): how many were observed."""
        states, moved = len(self.histories.states), self.rows.destination >= 0
        number = np.zeros((states, states), dtype=int)
        number[tuple(self.ends.T)] = np.arange(len(self.ends))
        which = number[self.rows.origin[moved], self.rows.destination[moved]]
        shape = len(self.strata), len(self.ends)
        flat = self.stratum[moved] * shape[1] + which
        return np.bincount(flat, minlength=shape[0] * shape[1]).reshape(shape)


def _durations(rows: Rows) -> NDArray:
    unknown = ~(rows.entered <= rows.start)
    if unknown.any():
        raise ValueError(
            f"The reset clock needs the time at which each sojourn began, which is unknown "
            f"{in_rows(rows)(unknown)}. Name a column that gives it with entered=."
        )
    return snap(np.stack([rows.start, rows.stop]) - rows.entered)


def _weights(rows: Rows, name: str | None) -> NDArray:
    if name is None:
        return np.ones(len(rows.start))
    weight = conform(name, covariate(rows.covariates, name), None, in_rows(rows))
    if (weight <= 0).any():
        raise ValueError(
            f"The weight {name!r} is zero or negative {in_rows(rows)(weight <= 0)}. "
            "Leave those subjects out, or give them positive weights."
        )
    return weight


def _clusters(rows: Rows, name: str | None) -> NDArray:
    if name is None or (name == "id" and name not in rows.covariates):
        return rows.subject
    codes, distinct = pd.factorize(covariate(rows.covariates, name), sort=True)
    if (codes < 0).any():
        raise ValueError(f"The cluster {name!r} is missing {in_rows(rows)(codes < 0)}. Fill it in.")
    if len(distinct) < 2:
        raise ValueError(f"{name!r} makes one cluster, and robust errors need many. Leave it out.")
    return codes
