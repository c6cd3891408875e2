"""Effects that differ between periods of time: the option ``varying=`` of ``cox``.

Each period is fitted to its own events with the same rows and columns, so no row is split. To the
engine it is one more transition between the same states, whose baseline jumps only in that period.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._labels import Transition
from ..._messages import check_limit, listed
from ..._times import align, numbers
from ..._types import Times
from ...design import expressions
from ...design.columns import GroupColumns
from ...design.formula import Column, Term, parse_terms, term_name
from ...design.groups import Group, find_group

# From terms to the times at which their effects change, or from transitions to such mappings.
Varying: TypeAlias = Mapping[str, Times] | Mapping[Any, Mapping[str, Times]] | None
# One group's varying terms, as sets of factors, each with its sorted breaks.
Breaks: TypeAlias = dict[frozenset[str], NDArray]

_MOST_PERIODS = 100


def breaks_by_group(
    varying: Varying,
    terms: Sequence[Sequence[Term]],
    groups: Sequence[Group],
    transitions: Sequence[Transition],
) -> list[Breaks]:
    if varying is not None and not isinstance(varying, Mapping):
        raise TypeError(
            f"varying={varying!r} must map each term to the times at which its effect changes, "
            "such as {'age': [365, 730]}."
        )
    breaks: list[Breaks] = [{} for _ in groups]
    for key, value in (varying or {}).items():
        if isinstance(value, Mapping):
            chosen, by_formula = [find_group(key, groups, transitions)], value
        else:
            chosen, by_formula = list(range(len(groups))), {key: value}
        for formula, times in by_formula.items():
            given = np.sort(numbers(f"varying= for {formula!r}", times))
            for term in parse_terms(formula):
                for g in _groups_with(term, chosen, terms):
                    breaks[g][frozenset(term)] = np.union1d(
                        breaks[g].get(frozenset(term), []), given
                    )
    return breaks


def _groups_with(term: Term, chosen: list[int], terms: Sequence[Sequence[Term]]) -> list[int]:
    if expressions.is_offset(term[0]):
        raise ValueError(f"{term[0]!r} has no coefficient to vary. Leave it out of varying=.")
    having = [g for g in chosen if set(term) in map(set, terms[g])]
    if not having:
        known = dict.fromkeys(term_name(other) for g in chosen for other in terms[g])
        raise ValueError(
            f"varying= names {term_name(term)!r}, which is not a term of the formula. Write it as "
            f"the formula does, whose terms are {listed(known) or 'none'}."
        )
    return having


def split_by_period(block: GroupColumns, breaks: Breaks) -> list[GroupColumns]:
    """A copy of the block for each period between the breaks of any of its terms."""
    edges = np.unique(np.concatenate([[-np.inf, np.inf], *breaks.values()]))
    check_limit("Periods of varying=", len(edges) - 1, _MOST_PERIODS, "Give fewer times.")
    return [replace(block, period=period) for period in pairwise(edges.tolist())]


def aligned(breaks: Breaks, event_times: NDArray) -> Breaks:
    """An event at a break belongs to the earlier period, even if rounding has put it just after."""
    if not breaks:
        return breaks
    knots = np.unique(event_times)
    return {term: np.unique(align(times, knots)) for term, times in breaks.items()}


def name_in_period(column: Column, period: tuple[float, float], breaks: Breaks) -> str:
    """The name of the coefficient that a column has in one of its group's periods."""
    times = breaks.get(frozenset(column.term))
    if times is None:
        return column.name
    earlier = int(np.searchsorted(times, period[0], side="right"))
    if earlier == 0:
        return f"{column.name} (t <= {times[0]:.10g})"
    if earlier == len(times):
        return f"{column.name} (t > {times[-1]:.10g})"
    return f"{column.name} ({times[earlier - 1]:.10g} < t <= {times[earlier]:.10g})"
