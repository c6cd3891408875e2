"""What each kind of event in a table of events does: change the state, recur, count or flag."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING
from .. import graph
from ..options import Labels, SharedOptions
from .event_paths import RECURS
from .event_tables import EventTables
from .labels import factor_order
from .survival import INITIAL


@dataclass(frozen=True)
class Roles:
    """What each kind of event does. Kinds are indices into the labels of the event column."""

    states: list[str]
    target: NDArray  # by kind: a state, RECURS, or MISSING if it leads to no state of its own
    counted: list[int]
    count_states: list[int]  # the state for a count of 0, 1, 2 and so on
    flagged: list[int]  # the kinds that become covariates


def assign_roles(
    tables: EventTables,
    options: SharedOptions,
    starts: list[str],
    count: Labels | None,
    covariates: Labels | None,
) -> Roles:
    labels, finals = tables.column.labels, tables.final_states
    counted = _named_kinds(tables, "count", count)
    flagged = _named_kinds(tables, "covariates", covariates)
    recurring = _named_kinds(tables, "recurrent", options.recurring)
    occurring = np.unique(tables.events.kind).tolist()
    others = [kind for kind in occurring if kind not in (*counted, *flagged, *recurring)]
    if options.recurrent and not recurring:
        if len(others) > 1:
            raise ValueError(f"{tables.column.holds()}. Name the one that recurs with recurrent=.")
        recurring, others = others, []
    names = [labels[kind] for kind in others]

    states = options.states
    if counted:
        if starts:
            raise ValueError("With count=, a subject's events give its state. Leave out initial=.")
        states = states or [*map(str, range(len(counted) + 1)), *finals]
        names = graph.respelled(names, states)
    elif states is None:
        graph.respelled(names, None)
        order = factor_order(names, tables.column) or sorted(names, key=graph.natural_key)
        states = list(dict.fromkeys([*(starts or [INITIAL]), *order, *finals]))
    else:
        names = _declared_names(names, tables.column.aliases, states)
    target = np.full(len(labels), MISSING)
    target[others] = columns.recoded(np.arange(len(names)), names, states)
    target[recurring] = RECURS
    count_states = [k for k, state in enumerate(states) if state not in (*names, *finals)]
    if counted and len(count_states) != len(counted) + 1:
        raise ValueError(
            f"count= needs {len(counted) + 1} states, for 0 to {len(counted)} events in that "
            f"order, but has {listed(states[k] for k in count_states)}. Correct states=."
        )
    return Roles(states, target, counted, count_states, flagged)


def possible_moves(roles: Roles, final_states: list[str], options: SharedOptions) -> NDArray:
    """The declared graph, or else any move but one out of a state that ends follow-up."""
    size = len(roles.states)
    if options.transitions is None:
        allowed = ~np.eye(size, dtype=bool)
        allowed[[roles.states.index(state) for state in final_states]] = False
    else:
        allowed = graph.adjacency(roles.states, options.transitions)
    if options.recurrent and not allowed.diagonal().any():
        np.fill_diagonal(allowed, ~graph.is_absorbing(allowed) | (size == 1))
    return allowed


def _named_kinds(tables: EventTables, option: str, given: Labels | None) -> list[int]:
    """The kinds that an option names, by their label or their code."""
    column, kinds = tables.column, []
    for value in [] if given is None else columns.label_list(given):
        matches = column.matching(value)
        if not matches:
            raise ValueError(f"{option}= names {value!r}, which no event is. {column.holds()}.")
        kinds += [column.labels.index(text) for text in matches]
    return list(dict.fromkeys(kinds))


def _declared_names(kinds: list[str], aliases: dict[str, str], states: list[str]) -> list[str]:
    """The state of each kind: that of its own name, or else ``states[k]`` for the code k."""
    names = graph.respelled(kinds, states)
    numbered = {str(code): state for code, state in enumerate(states) if code > 0}
    by_code = [numbered.get(text) or numbered.get(aliases.get(text, ""), "") for text in kinds]
    return by_code if all(by_code) and not set(names) & set(states) else names
