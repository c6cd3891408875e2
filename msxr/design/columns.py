"""The columns of one group of transitions, and their values at rows or profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .formula import Column, Factor, Parts

ALL_TIME = (-np.inf, np.inf)


@dataclass(frozen=True)
class GroupColumns:
    """One group's columns. They are centred, which keeps exp() within range.

    Where effects differ between periods of time, the group has one of these for each period. The
    engine knows every period but the first as further transitions, whose numbers are ``repeats``.
    """

    members: tuple[int, ...]
    columns: tuple[Column, ...]
    centre: NDArray
    period: tuple[float, float] = ALL_TIME  # it holds on (period[0], period[1]]
    repeats: tuple[int, ...] = ()

    @property
    def engine_transitions(self) -> tuple[int, ...]:
        """The members' numbers in ``Increments.transitions``."""
        return self.repeats or self.members

    @cached_property
    def parts(self) -> tuple[Parts, ...]:
        return tuple(column.parts for column in self.columns)

    @cached_property
    def by_transition(self) -> NDArray:
        """(members, columns)."""
        weights = [column.by_transition for column in self.columns]
        return np.array(weights).reshape(len(self.columns), len(self.members)).T

    @cached_property
    def users(self) -> dict[str, NDArray]:
        """For each factor, which members have a column that it changes."""
        users: dict[str, NDArray] = {}
        for parts, weights in zip(self.parts, self.by_transition.T, strict=True):
            for text, _ in parts:
                users[text] = users.get(text, False) | (weights != 0)
        return users

    def only(self, kept: NDArray) -> "GroupColumns":
        """With the columns that a mask marks."""
        columns = tuple(self.columns[c] for c in np.flatnonzero(kept))
        return replace(self, columns=columns, centre=self.centre[kept])

    def emptied(self) -> "GroupColumns":
        """With no columns, as for a transition without events."""
        return replace(self, columns=(), centre=np.zeros(0))


def column_products(
    parts: Sequence[Parts], factors: Mapping[str, Factor], values: Mapping[str, NDArray], size: int
) -> NDArray:
    """(columns, size): the product of each column's parts, given each factor's values."""
    products = np.ones((len(parts), size))
    for product, column_parts in zip(products, parts, strict=True):
        for text, index in column_parts:
            product *= factors[text].column(values[text], index)
    return products


def uncentred_matrix(
    block: GroupColumns,
    member: NDArray,
    factors: Mapping[str, Factor],
    values: Mapping[str, NDArray],
) -> NDArray:
    """(episodes, columns), given each episode's place among the members and its factors' values."""
    size = 8.0 * len(member) * len(block.columns)
    check_limit("Bytes of a design", size, _limits.WORK_BYTES, "Merge levels or drop terms.")
    matrix = np.ascontiguousarray(column_products(block.parts, factors, values, len(member)).T)
    if (block.by_transition != 1).any():
        matrix *= block.by_transition[member]
    return matrix


def spread_out(values: NDArray, places: NDArray | slice, size: int) -> NDArray:
    """A factor's values at some places, with zero at the others."""
    if isinstance(places, slice):
        return values
    everywhere = np.zeros((*values.shape[:-1], size), dtype=values.dtype)
    everywhere[..., places] = values
    return everywhere
