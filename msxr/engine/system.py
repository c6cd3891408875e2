"""Every quantity as the product integral of a larger linear system.

Expected counts and times are extra states that accumulate; profiles side by side are copies of
the states; many starts are the transposed system run backwards. None needs a recursion of its own.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .amounts import Key
from .increments import Increments
from .query import Query

NONE = -1
# The features of every profile begin with the rates of the edges that no model estimates.
CLOCK_FEATURE, DISCOUNT_FEATURE, FIXED_FEATURES = 0, 1, 2


class Edge(NamedTuple):
    """Adds ``amount * (p[source[0]] - p[source[1]])`` to target[0], and takes it from target[1]."""

    source: tuple[int, int]
    target: tuple[int, int]
    feature: int
    profile: int = NONE  # among those that the query involves
    transition: int = NONE
    compounds: bool = False  # its transition moves probability, so jumps multiply rather than add


class Channel(NamedTuple):
    baseline: Key | None  # None is the passing of time
    span: tuple[float, float]
    edges: list[Edge]


@dataclass(frozen=True)
class System:
    channels: list[Channel]
    initial: NDArray  # (rows, states)
    readout: NDArray  # (outputs, states)
    holds: NDArray  # (states,) whether each holds probability, rather than a running total
    linear: bool  # sources never change, so exp(A) is I + A
    # Pairs of a state and the total of the time spent in it, where that needs no channel.
    clocked: list[tuple[int, int]]
    discount: float
    features: int  # how many each profile has, besides tabulated ones
    is_transposed: bool = False

    def transposed(self) -> "System":
        """The system whose product, in reverse order, is the transpose of this one's."""
        channels = [
            channel._replace(
                edges=[e._replace(source=e.target, target=e.source) for e in channel.edges]
            )
            for channel in self.channels
        ]
        return replace(
            self,
            channels=channels,
            initial=self.readout,
            readout=self.initial,
            clocked=[(target, source) for source, target in self.clocked],
            is_transposed=not self.is_transposed,
        )

    def reach(self) -> NDArray:
        """(states, states): whether the first can affect the second. Each can affect itself."""
        size = len(self.holds)
        reach = np.eye(size + 1, dtype=bool)  # the extra last state takes the ends that are NONE
        for source, target in self.clocked:
            reach[source, target] = True
        for edge in (edge for channel in self.channels for edge in channel.edges):
            for source in edge.source:
                reach[source, edge.target[0]] = reach[source, edge.target[1]] = True
        reach = reach[:size, :size]
        for state in range(size):
            reach |= reach[:, state, None] & reach[state]
        return reach


def build_system(
    increments: Increments, query: Query, strata: tuple[int, ...], *, flowing: bool = True
) -> System:
    """The system for a query, given the stratum of each of the profiles that it involves.

    Unless it is ``flowing``, probabilities are constant between jumps, and the time in a state is
    a plain sum that needs no matrix exponential.
    """
    states = increments.states
    columns = len(increments.transitions) if query.quantity == "expected_transitions" else states
    size = states if query.quantity == "probability" else states + columns
    in_turn = len(query.switches) > 0
    copies = 1 if in_turn else len(strata)
    bounds = [-inf, *query.switches, inf]

    edges_of: dict[tuple[Key, tuple[float, float]], list[Edge]] = {}
    for profile, stratum in enumerate(strata):
        span = (bounds[profile], bounds[profile + 1]) if in_turn else (-inf, inf)
        first = 0 if in_turn else profile * size
        for k in np.flatnonzero(increments.group >= 0).tolist():
            feature = FIXED_FEATURES + profile * increments.offsets[-1] + increments.offsets[k]
            origin, destination = increments.transitions[k].tolist()
            compounds = origin != destination or query.quantity == "kernel"
            edges = edges_of.setdefault(((stratum, int(increments.group[k])), span), [])
            for target in _targets(increments, query, k, first):
                edges.append(Edge((first + origin, NONE), target, feature, profile, k, compounds))
    channels = [Channel(baseline, span, edges) for (baseline, span), edges in edges_of.items()]

    holds = np.tile((np.arange(size) < states) | (query.quantity == "kernel"), copies)
    clocked = []
    if query.quantity == "time_in_state":
        clocked = [(state, state + states) for state in np.flatnonzero(holds).tolist()]
    if clocked and flowing:
        edges = [Edge((state, NONE), (total, NONE), CLOCK_FEATURE) for state, total in clocked]
        if query.discount:
            edges += [Edge((state, NONE), (NONE, state), DISCOUNT_FEATURE) for state, _ in clocked]
        channels.append(Channel(None, (-inf, inf), edges))
        clocked = []

    initial = np.zeros((len(query.initial), copies, size))
    initial[:, :, :states] = query.initial[:, None]
    readout = np.zeros((len(query.readout), copies, size))
    readout[:, :, size - columns :] = query.readout.reshape(len(readout), copies, columns)
    return System(
        channels,
        initial.reshape(len(initial), -1),
        readout.reshape(len(readout), -1),
        holds,
        linear=query.quantity == "cumulative_intensity",
        clocked=clocked,
        discount=query.discount,
        features=FIXED_FEATURES + len(strata) * int(increments.offsets[-1]),
    )


def _targets(increments: Increments, query: Query, k: int, first: int) -> list[tuple[int, int]]:
    """For each edge of transition k, the state that gains and the state that loses."""
    ends, extra = increments.transitions, increments.states
    origin, destination = (first + int(state) for state in ends[k])
    if query.quantity == "cumulative_intensity":
        # The diagonal is minus its row's sum, unless it is needed for a recurrent intensity.
        recurs = (ends == ends[k, 0]).all(axis=1).any()
        return [(destination + extra, NONE if recurs else origin + extra)]
    if query.quantity == "kernel":
        return [(destination + extra, origin)]
    targets = [] if origin == destination else [(destination, origin)]
    if query.quantity == "expected_transitions":
        targets.append((first + extra + k, NONE))
    return targets
