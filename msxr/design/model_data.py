"""Histories made ready for one model: on its clock, with its strata, weights and clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._arrays import places_by_group
from .._labels import transition_ends
from .._messages import Where, check_choice, listed
from .._times import BEFORE_ZERO, snap
from .._types import Clock
from ..histories.histories import Histories, rows_of
from ..histories.panel.panel import refuse_panel
from ..histories.rows import DERIVED, Rows
from . import expressions
from .covariates import conform
from .formula import Term
from .groups import Group, factors_by_transition
from .strata import Strata, covariate, stratifier_names

Missing: TypeAlias = Literal["raise", "drop"]

MISSING_REMEDY = (
    "Fill the values in, or fit with missing='drop', which leaves a row out only of the "
    "transitions that need the value."
)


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
    """The rows that a model uses. Every array has one value for each of ``rows``."""

    histories: Histories
    clock: str
    # Those of the histories, less any that weigh nothing or lack a stratum, weight or cluster.
    rows: Rows
    position: NDArray  # among the histories' rows
    start: NDArray  # on the model's clock; just below zero for those at risk of an event at zero
    stop: NDArray
    strata: Strata
    stratum: NDArray
    weight: NDArray
    cluster: NDArray  # codes from 0; the subject unless a column says otherwise
    missing: Missing = "raise"
    # The positions of the rows that lack a stratum, weight or cluster.
    unusable: NDArray = field(default_factory=lambda: np.zeros(0, dtype=int))
    # With missing="drop", the covariates without which a row is left out of each transition.
    needs: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(
        cls,
        histories: Histories,
        *,
        clock: str = "forward",
        strata: str | Sequence[str] | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        missing: Missing = "raise",
        many_strata: bool = False,
    ) -> "ModelData":
        """The options are those of ``msxr.cox``.

        ``many_strata`` lifts the limit on their number, for estimators that do not loop over them.
        """
        refuse_panel(histories)
        if not isinstance(histories, Histories):
            raise TypeError(
                f"A model takes Histories, not {type(histories).__name__}. Make them with "
                "msxr.Histories.from_long, from_wide, from_msdata or from_survival."
            )
        check_choice("clock", clock, get_args(Clock))
        check_choice("missing", missing, get_args(Missing))
        if not histories.transitions:
            raise ValueError("The histories have no transitions. Declare them with transitions=.")
        every_row = rows_of(histories)
        if cluster == "id" and cluster not in every_row.covariates:
            cluster = None
        stratifiers = stratifier_names(strata)
        names = [name for name in (*stratifiers, weights, cluster) if name is not None]
        table = pd.DataFrame(
            {name: _column(every_row, name) for name in names}, index=every_row.covariates.index
        )
        position, unusable = _usable_rows(every_row, table, weights, missing)
        rows = every_row
        if len(position) < len(table):
            rows, table = every_row.take(position), table.iloc[position]

        start, stop = every_row.risk_start[position], rows.stop
        if clock == "reset":
            start, stop = _durations(rows, before_zero=start == BEFORE_ZERO)
        learnt_strata, stratum = Strata.learn(
            table, stratifiers, in_rows(rows), many=many_strata, remedy=MISSING_REMEDY
        )
        return cls(
            histories=histories,
            clock=clock,
            rows=rows,
            position=position,
            start=start,
            stop=stop,
            strata=learnt_strata,
            stratum=stratum,
            weight=np.ones(len(stop)) if weights is None else table[weights].to_numpy(dtype=float),
            cluster=rows.subject if cluster is None else _cluster_codes(rows, table[cluster]),
            missing=missing,
            unusable=unusable,
        )

    def for_terms(self, groups: Sequence[Group], terms: Sequence[Sequence[Term]]) -> "ModelData":
        """With missing="drop", leave out of each transition the rows that its terms cannot use."""
        if self.missing == "raise":
            return self
        needs = []
        for factors in factors_by_transition(groups, terms, self.histories):
            names = [name for text in factors for name in expressions.variables(text)]
            needs.append(tuple(dict.fromkeys(names)))
        return replace(self, needs=tuple(needs))

    def column(self, name: str) -> pd.Series:
        """A covariate's value in each row, or that of ``entry_time`` or ``earlier_visits``."""
        if name in DERIVED and name not in self.rows.covariates:
            return pd.Series(rows_of(self.histories).derived(name)[self.position])
        return covariate(self.rows.covariates, name)

    @cached_property
    def ends(self) -> NDArray:
        """(transitions, 2): the origin and destination of each, as state numbers."""
        return transition_ends(self.histories.states, self.histories.transitions)

    @cached_property
    def _rows_by_state(self) -> list[NDArray]:
        return [np.flatnonzero(self.rows.origin == s) for s in range(len(self.histories.states))]

    @cached_property
    def rows_by_transition(self) -> list[NDArray]:
        """The rows at risk for each transition. Those with the same rows share one array."""
        by_transition = [self._rows_by_state[origin] for origin in self.ends[:, 0]]
        absent = {name: self.column(name).isna().to_numpy() for name in set().union(*self.needs)}
        for k, names in enumerate(self.needs):
            for name in names:
                incomplete = absent[name][by_transition[k]]
                if incomplete.any():
                    by_transition[k] = by_transition[k][~incomplete]
        return by_transition

    def episodes(self, members: Sequence[int]) -> Episodes:
        """Rows in the order of the members."""
        parts = [self.rows_by_transition[k] for k in members]
        row = parts[0] if len(parts) == 1 else np.concatenate(parts)
        sizes = [len(part) for part in parts]
        event = self.rows.destination[row] == np.repeat(self.ends[list(members), 1], sizes)
        return Episodes(row, np.repeat(np.arange(len(parts)), sizes), event)

    def by_stratum(self, row: NDArray) -> Sequence[NDArray | slice]:
        """For each stratum, its places in ``row``."""
        if len(self.strata) == 1:
            return [slice(None)]
        return places_by_group(self.stratum[row], len(self.strata))

    def follow_up(self) -> NDArray:
        """(strata, states): the last time at which anyone was at risk; -inf if nobody ever was.

        Where missing values leave the ways out of a state different rows, it is the least of these.
        """
        last = np.stack([self._last_stop(rows) for rows in self._rows_by_state], axis=1)
        for origin, rows in zip(self.ends[:, 0], self.rows_by_transition, strict=True):
            if rows is not self._rows_by_state[origin]:
                last[:, origin] = np.minimum(last[:, origin], self._last_stop(rows))
        return last

    def _last_stop(self, row: NDArray) -> NDArray:
        last = np.full(len(self.strata), -np.inf)
        np.maximum.at(last, self.stratum[row], self.stop[row])
        return last

    def events(self, *, weighted: bool = False) -> NDArray:
        """(strata, transitions): how many were observed. ``weighted`` is for whole counts."""
        counts = []
        for destination, row in zip(self.ends[:, 1], self.rows_by_transition, strict=True):
            moved = row[self.rows.destination[row] == destination]
            weights = self.weight[moved] if weighted else None
            counts.append(np.bincount(self.stratum[moved], weights, minlength=len(self.strata)))
        return np.stack(counts, axis=1).astype(int)

    def subjects(self, row: NDArray | None = None, *, weighted: bool = False) -> int:
        """How many subjects have one of some rows, by default a row that any transition uses.

        ``weighted`` is for whole counts.
        """
        if row is None and self.needs:
            row = np.concatenate(self.rows_by_transition)
        if row is None:
            first_rows = np.flatnonzero(self.rows.is_first)
        else:
            first_rows = row[np.unique(self.rows.subject[row], return_index=True)[1]]
        return int(self.weight[first_rows].sum()) if weighted else len(first_rows)

    def dropped(self) -> NDArray:
        """(transitions, 2): the rows that were left out for a missing value, and their events."""
        counts = np.zeros((len(self.ends), 2), dtype=int)
        if self.missing == "raise":
            return counts
        every_row = rows_of(self.histories)
        for k, (origin, destination) in enumerate(self.ends):
            incomplete = np.setdiff1d(
                self._rows_by_state[origin], self.rows_by_transition[k], assume_unique=True
            )
            unusable = self.unusable[every_row.origin[self.unusable] == origin]
            lost = np.append(self.position[incomplete], unusable)
            counts[k] = len(lost), (every_row.destination[lost] == destination).sum()
        return counts


def path_terms(histories: Histories, names: Iterable[str]) -> tuple[str, ...]:
    """Those of some names that describe a subject's path so far, and so change when it moves."""
    rows = rows_of(histories)
    return tuple(name for name in names if name in DERIVED and _follows_path(rows, name))


def _follows_path(rows: Rows, name: str) -> bool:
    if name not in rows.covariates:
        return True
    # A query keeps the count of visits as a column if it leaves some of those visits out.
    codes, _ = pd.factorize(rows.covariates[name])
    return name == "earlier_visits" and bool((np.diff(codes) != 0)[~rows.is_first[1:]].any())


def _column(rows: Rows, name: str) -> pd.Series:
    if name in DERIVED and name not in rows.covariates:
        return pd.Series(rows.derived(name))
    return covariate(rows.covariates, name)


def _usable_rows(
    rows: Rows, table: pd.DataFrame, weights: str | None, missing: Missing
) -> tuple[NDArray, NDArray]:
    """The positions of the rows to use, and of those dropped for a value that ``table`` lacks."""
    counted, complete = np.ones((2, len(table)), dtype=bool)
    if missing == "drop":
        complete = table.notna().all(axis=1).to_numpy()
    if weights is not None:
        given = np.flatnonzero(table[weights].notna() | (missing == "raise"))
        where = in_rows(rows, given)
        weight = conform(weights, table[weights].iloc[given], None, where, remedy=MISSING_REMEDY)
        if (weight < 0).any():
            raise ValueError(
                f"The weight {weights!r} is negative {where(weight < 0)}. Give weights of zero or "
                "more."
            )
        counted[given] = weight > 0
    if not (counted & complete).any():
        raise ValueError(
            f"No row is left: each has a weight of zero or lacks one of {listed(table.columns)}. "
            "Check those columns."
        )
    return np.flatnonzero(counted & complete), np.flatnonzero(counted & ~complete)


def _durations(rows: Rows, *, before_zero: NDArray) -> tuple[NDArray, NDArray]:
    """Start and stop on the reset clock. ``before_zero`` marks the rows at risk at time zero."""
    unknown = ~(rows.entered <= rows.start)
    if unknown.any():
        raise ValueError(
            f"The reset clock needs the time at which each sojourn began, which is unknown "
            f"{in_rows(rows)(unknown)}. Name a column that gives it with entered=."
        )
    start, stop = snap(np.stack([rows.start, rows.stop]) - rows.entered)
    if before_zero.any():
        # A stay that began earlier is at risk at that one duration, from just before it.
        just_before = np.where(start == 0, BEFORE_ZERO, np.nextafter(start, -np.inf))
        start = np.where(before_zero, just_before, start)
    return start, stop


def _cluster_codes(rows: Rows, values: pd.Series) -> NDArray:
    codes, distinct = pd.factorize(values, sort=True)
    if (codes < 0).any():
        raise ValueError(
            f"The cluster {values.name!r} is missing {in_rows(rows)(codes < 0)}. {MISSING_REMEDY}"
        )
    if len(distinct) < 2:
        raise ValueError(
            f"{values.name!r} makes one cluster, and robust errors need many. Leave out cluster=."
        )
    return codes
