"""Design matrices: learnt from the rows at risk, and applied to profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import Where, check_limit, listed
from ..engine.increments import Covariates
from . import expressions
from .covariates import Levels, conform, learn_levels
from .formula import Column, Factor, Parts, Term, expand, on_states
from .groups import Group
from .model_data import Episodes, ModelData, in_rows
from .strata import Strata, covariate

Users = set[tuple[int, str]]


@dataclass(frozen=True)
class GroupColumns:
    """One group's columns. They are centred, which keeps sums of squares and exp() accurate."""

    members: tuple[int, ...]
    columns: tuple[Column, ...]
    centre: NDArray

    @cached_property
    def parts(self) -> tuple[Parts, ...]:
        return tuple(column.parts for column in self.columns)

    @cached_property
    def by_transition(self) -> NDArray:
        """(members, columns)."""
        weights = [column.by_transition for column in self.columns]
        return np.array(weights).reshape(len(self.columns), len(self.members)).T


def _products(
    parts: Sequence[Parts], factors: Mapping[str, Factor], values: Mapping[str, NDArray], size: int
) -> NDArray:
    """(columns, size)."""
    result = np.ones((len(parts), size))
    for column, own in zip(result, parts, strict=True):
        for text, index in own:
            column *= factors[text].column(values[text], index)
    return result


def _matrix(
    block: GroupColumns,
    episodes: Episodes,
    factors: Mapping[str, Factor],
    values: Mapping[str, NDArray],
) -> NDArray:
    """(episodes, columns), not yet centred."""
    size = len(episodes.row)
    remedy = "Merge levels or drop terms."
    check_limit("Bytes of a design", 8.0 * size * len(block.columns), _limits.WORK_BYTES, remedy)
    matrix = np.ascontiguousarray(_products(block.parts, factors, values, size).T)
    if (block.by_transition != 1).any():
        matrix *= block.by_transition[episodes.member]
    return matrix


@dataclass(frozen=True)
class Design:
    """All that a fitted model needs to turn profiles into the engine's covariates."""

    strata: Strata
    kinds: dict[str, Levels | None] = field(default_factory=dict)  # of the factors' covariates
    factors: dict[str, Factor] = field(default_factory=dict)
    varying: tuple[GroupColumns, ...] = ()  # by group, or empty; x is one and then these columns
    constant: tuple[GroupColumns, ...] = ()  # by group, or empty

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.kinds, *self.strata.levels]))

    @property
    def levels(self) -> dict[str, Levels | None]:
        """Those of each covariate and stratifier; None for a number."""
        return self.kinds | self.strata.levels

    def _values(self, columns: Mapping[str, Any], where: Where) -> dict[str, NDArray]:
        known = {
            n: conform(n, columns[n], self.kinds[n], where) for n in self.kinds if n in columns
        }
        return {
            text: factor.values(known, where)
            for text, factor in self.factors.items()
            if all(name in known for name in expressions.variables(text))
        }

    def check(self, columns: Mapping[str, NDArray], where: Where) -> None:
        """Refuse bad values in some of the covariates, as far as they alone can show."""
        for name, levels in (*self.kinds.items(), *self.strata.levels.items()):
            if name in columns:
                conform(name, columns[name], levels, where)
        # The terms of long columns cost too much to check ahead; each chunk checks its own.
        if all(len(values) <= 2**15 for values in columns.values()):
            self._values(columns, where)

    def matrix(self, data: ModelData, block: GroupColumns) -> NDArray:
        """A block's centred columns at its episodes, as they were when it was fitted."""
        episodes, table = data.episodes(block.members), data.rows.covariates
        texts = {text for parts in block.parts for text, _ in parts}
        names = {name for text in texts for name in expressions.variables(text)}
        columns = {name: table[name].iloc[episodes.row] for name in names}
        values = self._values(columns, in_rows(data.rows, episodes.row))
        return _matrix(block, episodes, self.factors, values) - block.centre

    def strata_among(self, columns: Mapping[str, NDArray]) -> NDArray:
        """Which strata have each of their levels among the columns' values."""
        found = np.ones(len(self.strata), dtype=bool)
        for name, labels in self.strata.labels().items():
            found &= pd.Series(labels).isin(pd.unique(columns[name])).to_numpy()
        return found

    def covariates(self, columns: Mapping[str, NDArray], size: int) -> Covariates:
        """The designs of ``size`` profiles, each column having one value for each."""

        def where(bad: NDArray) -> str:
            first = int(np.argmax(bad))
            values = (f"{name}={listed([columns[name][first]])}" for name in self.variables)
            return f"at the profile {', '.join(values)}"

        values = self._values(columns, where)
        products: dict[tuple[Parts, ...], NDArray] = {}
        varying: dict[int, NDArray] = {}
        constant: dict[int, NDArray] = {}
        for blocks, designs in ((self.varying, varying), (self.constant, constant)):
            for block in blocks:
                if block.parts not in products:
                    products[block.parts] = _products(block.parts, self.factors, values, size)
                for k, weights in zip(block.members, block.by_transition, strict=True):
                    designs[k] = products[block.parts] * weights[:, None] - block.centre[:, None]
        varying = {k: np.vstack([np.ones(size), x]) for k, x in varying.items()}
        return Covariates(self.strata.index(columns, size, where), varying, constant)


class DesignBuilder:
    """Learns each factor from the rows that use it, and gives each group its design matrix."""

    def __init__(
        self, data: ModelData, groups: Sequence[Group], terms: Sequence[Sequence[Term]]
    ) -> None:
        """``terms`` has all of each group's terms, varying and constant."""
        self.data, rows = data, data.rows
        # Who uses each factor and each covariate: the groups' names, by the state they leave.
        by_factor: dict[str, Users] = {}
        by_name: dict[str, Users] = {}
        for group, own in zip(groups, terms, strict=True):
            for text in (text for term in own for text in term if not on_states(text)):
                users = {(state, group.name) for state in data.ends[list(group.members), 0]}
                by_factor.setdefault(text, set()).update(users)
                for name in expressions.variables(text):
                    by_name.setdefault(name, set()).update(users)
        self._occupied = set(np.flatnonzero(np.bincount(rows.origin)))
        self.kinds = {
            name: learn_levels(name, covariate(rows.covariates, name).iloc[self._rows_of(users)])
            for name, users in by_name.items()
        }
        self.factors: dict[str, Factor] = {}
        self._values = {text: self._learn(text, users) for text, users in by_factor.items()}
        self._last: tuple[Any, NDArray, NDArray] | None = None

    def _rows_of(self, users: Users) -> NDArray | slice:
        states = {state for state, _ in users}
        if states >= self._occupied or not states & self._occupied:
            return slice(None)
        return np.flatnonzero(np.isin(self.data.rows.origin, list(states)))

    def _learn(self, text: str, users: Users) -> NDArray:
        """Learn a factor, and return its values at every row; zero where nobody uses it."""
        rows, used = self.data.rows, self._rows_of(users)

        def where(bad: NDArray) -> str:
            states = set(rows.origin[used][bad].tolist())
            names = dict.fromkeys(name for state, name in sorted(users) if state in states)
            return f"{in_rows(rows, used)(bad)}, at risk for {listed(names)}"

        columns = {
            name: conform(name, rows.covariates[name].iloc[used], self.kinds[name], where)
            for name in expressions.variables(text)
        }
        self.factors[text] = Factor.learn(text, columns)
        values = self.factors[text].values(columns, where)
        if isinstance(used, slice):
            return values
        everywhere = np.zeros((*values.shape[:-1], len(rows.start)), dtype=values.dtype)
        everywhere[..., used] = values
        return everywhere

    def block(self, group: Group, terms: Sequence[Term]) -> tuple[GroupColumns, NDArray]:
        """A group's block, and its centred matrix (episodes, columns). Do not write to it."""
        histories = self.data.histories
        transitions = [histories.transitions[k] for k in group.members]
        columns = expand(terms, self.factors, transitions, histories.states)
        # Transitions out of one state with one formula have the same matrix.
        key = [origin for origin, _ in transitions], columns
        if self._last is None or self._last[0] != key:
            block = GroupColumns(group.members, columns, np.zeros(len(columns)))
            episodes = self.data.episodes(group.members)
            texts = {text for parts in block.parts for text, _ in parts}
            values = {text: self._values[text].take(episodes.row, axis=-1) for text in texts}
            matrix = _matrix(block, episodes, self.factors, values)
            centre = matrix.sum(axis=0) / max(len(matrix), 1)
            matrix -= centre
            self._last = key, centre, matrix
        return GroupColumns(group.members, columns, self._last[1]), self._last[2]

    def design(
        self, *, varying: Sequence[GroupColumns] = (), constant: Sequence[GroupColumns] = ()
    ) -> Design:
        return Design(self.data.strata, self.kinds, self.factors, tuple(varying), tuple(constant))
