"""A column of states or statuses, and the labels in it that an option names."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING, NO, YES, folded
from .. import graph


@dataclass(frozen=True)
class LabelColumn:
    name: Hashable
    index: NDArray  # per row, an index into `labels`, or MISSING where the cell is empty
    labels: list[str]
    # A file may give a value both a code and a value label. The cell holds one, and this the other.
    aliases: dict[str, str]
    levels: list[str] | None  # the order of a factor, unless it is just the alphabet's

    @classmethod
    def read(cls, table: pd.DataFrame, header: Hashable) -> "LabelColumn":
        index, labels = columns.coded(table[header])
        graph.check_state_count(len(labels) - 1)  # One label may mean censoring.
        aliases = {}
        for pair in table.attrs.get("value_labels", {}).get(header, {}).items():
            code, text = columns.label_list(pair)
            if text in labels:
                aliases[text] = code
            elif code in labels:
                aliases[code] = text
        return cls(header, index, labels, aliases, _levels(table[header]))

    @classmethod
    def constant(cls, label: str, size: int) -> "LabelColumn":
        return cls(None, np.zeros(size, dtype=int), [label], {}, [label])

    @property
    def has_blanks(self) -> bool:
        return bool((self.index == MISSING).any())

    def matching(self, wanted: str, *, states: Sequence[str] = ()) -> list[str]:
        """The labels that one value of an option names, by their text or by their code.

        Letter case is forgiven, except in a label that is one of ``states``.
        """
        word = folded(wanted)
        matches = [
            text
            for text in self.labels
            if text == wanted or (folded(text) == word and text not in states)
        ]
        if not matches:
            matches = [text for text, alias in self.aliases.items() if folded(alias) == word]
        if not matches and {word, *map(folded, self.labels)} <= YES | NO:
            matches = [text for text in self.labels if (folded(text) in YES) == (word in YES)]
        return matches

    def rows_with(self, labels: Iterable[str]) -> NDArray:
        return np.isin(self.index, [self.labels.index(text) for text in labels])

    def spelled_as(self, states: Sequence[str] | None) -> "LabelColumn":
        """The column with codes for value labels, or the reverse, if ``states`` are named so."""
        declared = set(map(folded, states or ()))
        swapped = {
            text: alias
            for text, alias in self.aliases.items()
            if folded(text) not in declared and folded(alias) in declared
        }
        labels = [swapped.get(text, text) for text in self.labels]
        aliases = {text: alias for text, alias in self.aliases.items() if text not in swapped}
        aliases |= {alias: text for text, alias in swapped.items()}
        return replace(self, labels=labels, aliases=aliases)

    def recoded(self, names: dict[str, str], states: Sequence[str]) -> NDArray:
        """Each row's index into ``states``, or MISSING if ``names`` gives its label no state."""
        return columns.recoded(self.index, [names.get(text, "") for text in self.labels], states)

    def holds(self) -> str:
        """The start of a message."""
        return f"Column {self.name!r} holds {listed(self.labels) or 'nothing'}"


def _levels(column: pd.Series) -> list[str] | None:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    levels = columns.label_list(column.cat.categories)
    # R and pandas sort levels unless they are told an order, so a sorted one says nothing.
    is_sorted = levels in (sorted(levels), sorted(levels, key=graph.natural_key))
    return None if is_sorted and not column.cat.ordered else levels


def factor_order(states: Sequence[str], *factors: LabelColumn) -> list[str] | None:
    """The states in the order of the columns' levels, if those cover them all."""
    orders = [factor.levels or [] for factor in factors]
    joint = [level for levels in orders for level in levels]
    for levels in (*orders, joint):
        if set(states) <= set(levels):
            return [level for level in dict.fromkeys(levels) if level in states]
    return None


def initial_column(table: pd.DataFrame, initial: object, states: Iterable[str]) -> Hashable | None:
    """The header that ``initial=`` names, or None if it names a state."""
    if not isinstance(initial, str | int) or columns.label(initial) in states:
        return None
    return columns.find(table, initial, "initial") if columns.has(table, initial) else None


def initial_states(
    table: pd.DataFrame, initial: object, header: Hashable | None, states: Sequence[str] | None
) -> LabelColumn:
    """The state in which each row's subject starts: from the column ``header``, or ``initial``."""
    if header is not None:
        return LabelColumn.read(table, header).spelled_as(states)
    if not np.isscalar(initial):
        raise TypeError("initial= takes a state, or the name of a column that holds one.")
    return LabelColumn.constant(columns.label(initial), len(table))


def initial_indices(
    table: pd.DataFrame,
    initial: object,
    header: Hashable | None,
    states: list[str],
    allowed: NDArray,
) -> NDArray:
    """Each row's initial state, as an index. By default it is the one that nothing leads to."""
    if initial is None:
        moves = allowed & ~np.eye(len(states), dtype=bool)
        roots = np.flatnonzero(moves.any(axis=1) & ~moves.any(axis=0))
        if len(roots) > 1:
            raise ValueError(
                f"Subjects could start in any of {listed(states[k] for k in roots)}. "
                "Name with initial= the column that holds each subject's first state."
            )
        return np.full(len(table), roots[0] if len(roots) else 0)
    column = initial_states(table, initial, header, states)
    indices = columns.recoded(column.index, graph.respelled(column.labels, states), states)
    if (indices == MISSING).any():
        if header is None:
            raise ValueError(
                f"initial={initial!r} is neither one of the states {listed(states)} nor one of "
                f"the columns {listed(table.columns, most=30)}."
            )
        raise ValueError(
            f"Column {header!r} must hold one of {listed(states)}, but does not in "
            f"{columns.rows_where(table[header], indices == MISSING)}."
        )
    return indices
