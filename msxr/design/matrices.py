"""Design matrices: learnt from the rows at risk, and applied to profiles."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import Where, arrow, listed
from ..engine.increments import Covariates
from . import expressions
from .columns import GroupColumns, column_products, spread_out, uncentred_matrix
from .covariates import Levels, conform, learn_levels, level_codes
from .formula import STATE_VARIABLES, Factor, Parts, Term, covariate_factors, expand
from .groups import Group, factors_by_transition
from .left_out import Relation
from .model_data import MISSING_REMEDY, ModelData, in_rows, path_terms
from .strata import Strata

# The terms of longer columns cost too much to check ahead, so each chunk checks its own.
_MOST_CHECKED_AHEAD = 2**15


@dataclass(frozen=True)
class Design:
    """All that a fitted model needs to turn profiles into the engine's covariates."""

    strata: Strata
    kinds: dict[str, Levels | None] = field(default_factory=dict)  # of the factors' covariates
    factors: dict[str, Factor] = field(default_factory=dict)
    varying: tuple[GroupColumns, ...] = ()  # by group, or empty; x is one and then these columns
    constant: tuple[GroupColumns, ...] = ()  # by group and then for any later periods, or empty
    left_out: tuple[Relation, ...] = ()
    derived: tuple[str, ...] = ()  # the variables that describe a subject's path so far

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.kinds, *self.strata.levels]))

    @property
    def levels(self) -> dict[str, Levels | None]:
        """Those of each covariate and stratifier; None for a number."""
        return self.kinds | self.strata.levels

    def _factor_values(self, columns: Mapping[str, Any], where: Where) -> dict[str, NDArray]:
        """The values of each factor whose covariates are all given."""
        given = {
            name: conform(name, columns[name], levels, where)
            for name, levels in self.kinds.items()
            if name in columns
        }
        return {
            text: factor.values(given, where)
            for text, factor in self.factors.items()
            if all(name in given for name in expressions.variables(text))
        }

    def check(self, columns: Mapping[str, NDArray], where: Where) -> None:
        """Refuse bad values in some of the covariates, as far as they alone can show."""
        for name, levels in (*self.kinds.items(), *self.strata.levels.items()):
            if name in columns:
                conform(name, columns[name], levels, where)
        if all(len(values) <= _MOST_CHECKED_AHEAD for values in columns.values()):
            self._factor_values(columns, where)

    def matrix(self, data: ModelData, block: GroupColumns) -> NDArray:
        """A block's centred columns at its episodes, as they were when it was fitted."""
        episodes, values = data.episodes(block.members), {}
        for text, users in block.users.items():
            places = np.flatnonzero(users[episodes.member])
            row = episodes.row[places]
            where = in_rows(data.rows, row)
            columns = {
                name: conform(name, data.column(name).iloc[row], self.kinds[name], where)
                for name in expressions.variables(text)
            }
            at_places = self.factors[text].values(columns, where)
            values[text] = spread_out(at_places, places, len(episodes.row))
        return uncentred_matrix(block, episodes.member, self.factors, values) - block.centre

    def strata_among(self, columns: Mapping[str, NDArray]) -> NDArray:
        """Which strata have each of their levels among the columns' values."""
        among = np.ones(len(self.strata), dtype=bool)
        for name, labels in self.strata.labels().items():
            among &= pd.Series(labels).isin(pd.unique(columns[name])).to_numpy()
        return among

    def _in_profiles(self, columns: Mapping[str, NDArray]) -> Where:
        def where(bad: NDArray) -> str:
            first = int(np.argmax(bad))
            values = (f"{name}={listed([columns[name][first]])}" for name in self.variables)
            return f"at the profile {', '.join(values)}"

        return where

    def covariates(self, columns: Mapping[str, NDArray], size: int) -> Covariates:
        """The designs of ``size`` profiles, each column having one value for each."""
        where = self._in_profiles(columns)
        values = self._factor_values(columns, where)
        varying = {
            k: np.vstack([np.ones(size), x])
            for k, x in self._by_transition(self.varying, values, size).items()
        }
        constant = self._by_transition(self.constant, values, size)
        return Covariates(self.strata.index(columns, size, where), varying, constant)

    def _by_transition(
        self, blocks: Sequence[GroupColumns], values: Mapping[str, NDArray], size: int
    ) -> dict[int, NDArray]:
        """Each transition's centred columns. Those with the same terms are made together."""
        alike: dict[tuple[Parts, ...], list[GroupColumns]] = {}
        for block in blocks:
            alike.setdefault(block.parts, []).append(block)
        designs: dict[int, NDArray] = {}
        for parts, group in alike.items():
            weights = np.vstack([block.by_transition for block in group])
            centres = np.array([block.centre for block in group for _ in block.members])
            stacked = column_products(parts, self.factors, values, size) * weights[:, :, None]
            stacked -= centres[:, :, None]
            numbers = [k for block in group for k in block.engine_transitions]
            designs.update(zip(numbers, stacked, strict=True))
        return designs

    def unsupported(self, columns: Mapping[str, NDArray], size: int) -> dict[int, NDArray]:
        """For each transition that had a column left out, the profiles that lean on its effect."""
        if not self.left_out:
            return {}
        where = self._in_profiles(columns)
        values = self._factor_values(columns, where)
        stratum = self.strata.index(columns, size, where)
        leaning: dict[int, NDArray] = {}
        for relation in self.left_out:
            products = column_products(relation.block.parts, self.factors, values, size)
            broken = relation.broken(products, stratum)
            for k, profiles in zip(relation.block.members, broken, strict=True):
                leaning[k] = leaning.get(k, False) | profiles
        return leaning

    def variables_of(self, transition: int) -> set[str]:
        """The covariates and stratifiers on which one transition's intensity depends."""
        names = set(self.strata.levels)
        for block in (*self.varying, *self.constant):
            if transition in block.members:
                for text, users in block.users.items():
                    if users[block.members.index(transition)]:
                        names.update(expressions.variables(text))
        return names


class DesignBuilder:
    """Learns each factor from the rows that use it, and gives each group its design matrix."""

    def __init__(
        self,
        data: ModelData,
        groups: Sequence[Group],
        terms: Sequence[Sequence[Term]],
        *,
        offsets: bool = False,
    ) -> None:
        """``terms`` has all of each group's terms. ``offsets`` says that the model takes them."""
        self.data = data
        _check_terms(data, terms, offsets=offsets)
        users_of_factor: dict[str, set[int]] = {}
        users_of_name: dict[str, set[int]] = {}
        for k, texts in enumerate(factors_by_transition(groups, terms, data.histories)):
            for text in texts:
                users_of_factor.setdefault(text, set()).add(k)
                for name in expressions.variables(text):
                    users_of_name.setdefault(name, set()).add(k)
        # A factor that no transition needs, such as x in x:I(from_state == 'ill') where nobody
        # is ill, is still part of its term.
        for text in covariate_factors(term for group in terms for term in group):
            users_of_factor.setdefault(text, set())
            for name in expressions.variables(text):
                users_of_name.setdefault(name, set())
        self._columns = {name: data.column(name) for name in users_of_name}
        self.kinds = {name: self._learn_kind(name, users) for name, users in users_of_name.items()}
        self.factors: dict[str, Factor] = {}
        self._values = {text: self._learn(text, users) for text, users in users_of_factor.items()}
        self._last: tuple[Any, NDArray, NDArray] | None = None

    def _rows_of(self, users: Collection[int]) -> NDArray | slice:
        used = np.zeros(len(self.data.stop), dtype=bool)
        distinct = {id(rows): rows for rows in (self.data.rows_by_transition[k] for k in users)}
        for rows in distinct.values():
            used[rows] = True
        return slice(None) if used.all() else np.flatnonzero(used)

    def _learn_kind(self, name: str, users: Collection[int]) -> Levels | None:
        column = self._columns[name]
        used = column.iloc[self._rows_of(users)]
        levels = learn_levels(name, used)
        # With one level there would be no column to report as constant in those transitions, and
        # with no values there is nothing to tell numbers from text by.
        too_few = used.isna().all() if levels is None else len(levels) < 2
        return learn_levels(name, column) if too_few else levels

    def _learn(self, text: str, users: Collection[int]) -> NDArray:
        """Learn a factor, and return its values at every row; zero where nobody uses it."""
        data, used = self.data, self._rows_of(users)

        def where(bad: NDArray) -> str:
            states = data.rows.origin[used][bad]
            affected = [k for k in sorted(users) if data.ends[k, 0] in states]
            names = listed(arrow(data.histories.transitions[k]) for k in affected)
            return f"{in_rows(data.rows, used)(bad)}, at risk for {names}"

        columns = self._conformed(text, used, where)
        has_rows = isinstance(used, slice) or len(used) > 0
        factor = Factor.learn(text, columns) if has_rows else None
        if factor is None or (factor.levels is not None and len(factor.levels) < 2):
            factor = self._learn_from_every_row(text)
        self.factors[text] = factor
        return spread_out(factor.values(columns, where), used, len(data.stop))

    def _learn_from_every_row(self, text: str) -> Factor:
        usable = np.ones(len(self.data.stop), dtype=bool)
        for name in expressions.variables(text):
            column, levels = self._columns[name], self.kinds[name]
            usable &= column.notna().to_numpy()
            if levels is not None:
                usable &= level_codes(column, levels) >= 0
        if not usable.any():
            raise ValueError(f"No row has a value of {text!r}. Leave it out of the formula.")
        row = np.flatnonzero(usable)
        return Factor.learn(text, self._conformed(text, row, in_rows(self.data.rows, row)))

    def _conformed(self, text: str, row: NDArray | slice, where: Where) -> dict[str, Any]:
        columns = {name: self._columns[name].iloc[row] for name in expressions.variables(text)}
        return {
            name: conform(name, values, self.kinds[name], where, remedy=MISSING_REMEDY)
            for name, values in columns.items()
        }

    def block(self, group: Group, terms: Sequence[Term]) -> tuple[GroupColumns, NDArray]:
        """A group's block, and its centred matrix (episodes, columns). Do not write to it."""
        data = self.data
        transitions = [data.histories.transitions[k] for k in group.members]
        columns = expand(terms, self.factors, transitions, data.histories.states)
        # Transitions with the same rows and the same columns have the same matrix.
        key = [id(data.rows_by_transition[k]) for k in group.members], columns
        if self._last is None or self._last[0] != key:
            block = GroupColumns(group.members, columns, np.zeros(len(columns)))
            episodes = data.episodes(group.members)
            values = {text: self._values[text].take(episodes.row, axis=-1) for text in block.users}
            matrix = uncentred_matrix(block, episodes.member, self.factors, values)
            centre = matrix.sum(axis=0) / max(len(matrix), 1)
            matrix -= centre
            self._last = key, centre, matrix
        _, centre, matrix = self._last
        return GroupColumns(group.members, columns, centre), matrix

    def design(
        self,
        *,
        varying: Sequence[GroupColumns] = (),
        constant: Sequence[GroupColumns] = (),
        left_out: Sequence[Relation] = (),
    ) -> Design:
        """The design of a model with these blocks."""
        variables = dict.fromkeys([*self.kinds, *self.data.strata.levels])
        return Design(
            self.data.strata,
            self.kinds,
            self.factors,
            tuple(varying),
            tuple(constant),
            tuple(left_out),
            derived=path_terms(self.data.histories, variables),
        )


def _check_terms(data: ModelData, terms: Sequence[Sequence[Term]], *, offsets: bool) -> None:
    for text in {text for group_terms in terms for term in group_terms for text in term}:
        if expressions.is_offset(text) and not offsets:
            raise ValueError(
                f"Only cox and fine_gray take an offset, such as {text!r}. Give it a coefficient."
            )
        for name in set(expressions.variables(text)) & set(STATE_VARIABLES):
            if name in data.rows.covariates:
                raise ValueError(
                    f"In a formula {name!r} is a state of the transition, but the histories also "
                    "have a covariate of that name. Rename that column."
                )
