"""The states and transitions of a model: declared, or inferred from the data."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._labels import Transition
from .._messages import check_limit, listed
from ..tables.columns import folded, label, label_list


def check_state_count(count: int) -> None:
    remedy = "Check that the state columns hold states, not times or ids, or merge states."
    check_limit("Number of states", count, _limits.STATES, remedy)


def declared_states(states: Iterable[object]) -> list[str]:
    if isinstance(states, str | set | frozenset | Mapping) or not isinstance(states, Iterable):
        raise TypeError("states= takes a list of state names, in order.")
    labels = label_list(states)
    check_state_count(len(labels))
    if "" in labels or len(set(labels)) < len(labels):
        raise ValueError(f"states= must name each state once, but is {listed(labels)}.")
    return labels


def _pairs(graph: object) -> list[Transition]:
    if isinstance(graph, Mapping):
        return [(label(key), to) for key, targets in graph.items() for to in label_list(targets)]
    pairs = [label_list(pair) for pair in graph] if isinstance(graph, Iterable) else [[]]
    if any(len(pair) != 2 for pair in pairs):
        raise TypeError(
            "transitions= takes a mapping such as {'well': ['ill', 'dead'], 'ill': ['dead']}, "
            "or a list of (from, to) pairs."
        )
    return [(pair[0], pair[1]) for pair in pairs]


def declare(
    states: Iterable[object] | None, graph: object, *, recurrent: bool = False
) -> tuple[list[str] | None, list[Transition] | None]:
    """The states, in order, and the transitions that the user's options fix."""
    order = None if states is None else declared_states(states)
    if graph is None:
        return order, None
    pairs = list(dict.fromkeys(_pairs(graph)))
    for origin, destination in pairs:
        if "" in (origin, destination):
            raise ValueError(f"A transition joins two states, unlike {(origin, destination)!r}.")
        if origin == destination and not recurrent:
            raise ValueError(
                f"A transition joins two different states, unlike {(origin, destination)!r}, "
                "unless it is an event that can happen again and recurrent= says so."
            )
    origins = label_list(graph) if isinstance(graph, Mapping) else [pair[0] for pair in pairs]
    named = list(dict.fromkeys([*origins, *(pair[1] for pair in pairs)]))
    check_state_count(len(named))
    if order is not None and (unknown := [state for state in named if state not in order]):
        raise ValueError(f"transitions= names {listed(unknown)}, which states= does not list.")
    return order or named, pairs


def respelled(labels: Sequence[str], declared: Sequence[str] | None) -> list[str]:
    """The data's labels in the declared spelling, where they differ only by letter case."""
    spellings: dict[str, list[str]] = {}
    for text in labels if declared is None else declared:
        spellings.setdefault(folded(text), []).append(text)
    if declared is None:
        for group in spellings.values():
            if len(group) > 1:
                raise ValueError(
                    f"The states {listed(group)} differ only by letter case or typing. Pass "
                    "states= with one spelling to merge them, or with each to keep them apart."
                )
    unambiguous = {word: group[0] for word, group in spellings.items() if len(group) == 1}
    return [unambiguous.get(folded(text), text) for text in labels]


def adjacency(states: Sequence[str], transitions: Iterable[Transition]) -> NDArray:
    position = {state: index for index, state in enumerate(states)}
    allowed = np.zeros((len(states), len(states)), dtype=bool)
    for origin, destination in transitions:
        allowed[position[origin], position[destination]] = True
    return allowed


def transitions_of(states: Sequence[str], allowed: NDArray) -> tuple[Transition, ...]:
    return tuple((states[i], states[j]) for i, j in np.argwhere(allowed))


def is_absorbing(allowed: NDArray) -> NDArray:
    return allowed.sum(axis=1) == 0


def reachable(allowed: NDArray) -> NDArray:
    """Whether some path, perhaps an empty one, leads from each state to each other."""
    reach = allowed | np.eye(len(allowed), dtype=bool)
    for via in range(len(allowed)):
        reach |= reach[:, [via]] & reach[via]
    return reach


def natural_key(text: str) -> list[Any]:
    """Sorts "2" before "10"."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [[int(part) if index % 2 else part for index, part in enumerate(parts)], text]


def natural_order(states: Sequence[str], allowed: NDArray, starters: NDArray) -> list[int]:
    """States in the order that subjects pass through them, with absorbing states last.

    A loop is opened at the state in which most subjects start, as counted in ``starters``.
    """
    by_name = sorted(range(len(states)), key=lambda index: natural_key(states[index]))
    waiting = [index for index in by_name if allowed[index].any() or starters[index]]
    waiting.sort(key=lambda index: not allowed[index].any())
    reach, order = reachable(allowed), list[int]()
    while waiting:
        among = np.ix_(waiting, waiting)
        # A state is behind another if that one leads to it and there is no way back.
        behind = (reach[among] & ~reach[among].T).any(axis=0)
        entered = allowed[np.ix_(order, waiting)].any(axis=0)
        absorbing = ~allowed[waiting].any(axis=1)
        opening = np.zeros(len(waiting)) if order else starters[waiting]
        # The last key counts most: absorbing states wait, and then those behind another.
        best = np.lexsort((~entered, -opening, behind, absorbing))[0]
        order.append(waiting.pop(best))
    return order + [index for index in by_name if index not in order]


def precedence(allowed: NDArray) -> NDArray:
    """Each state's rank: in state order, except that none comes before one that leads to it."""
    reach = reachable(allowed)
    before = reach & ~reach.T
    rank = np.full(len(allowed), -1)
    for position in range(len(allowed)):
        unranked = rank < 0
        ready = unranked & ~before[unranked].any(axis=0)
        rank[np.argmax(ready)] = position
    return rank
