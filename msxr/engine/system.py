"""Every quantity as the product integral of a larger linear system.

Expected counts and times are extra states that accumulate; profiles side by side are copies of
the states; many starts are the transposed system run backwards. None needs a recursion of its own.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    norm: float = 2.0  # what a unit amount adds to the norm of A; 0 where it only accumulates


class Channel(NamedTuple):
    baseline: tuple[int, int] | None  # (stratum, group); None is the passing of time
    span: tuple[float, float]
    edges: list[Edge]


@dataclass(frozen=True)
class System:
    channels: list[Channel]
    initial: NDArray  # (rows, states)
    readout: NDArray  # (outputs, states)
    linear: bool  # sources never change, so exp(A) is I + A

    def transposed(self) -> "System":
        """The system whose product, in reverse order, is the transpose of this one's."""
        channels = [
            channel._replace(
                edges=[e._replace(source=e.target, target=e.source) for e in channel.edges]
            )
            for channel in self.channels
        ]
        return replace(self, channels=channels, initial=self.readout, readout=self.initial)


def build_system(increments: Increments, query: Query, strata: tuple[int, ...]) -> System:
    """The system for a query, given the stratum of each of the profiles that it involves."""
    states = increments.states
    columns = len(increments.transitions) if query.quantity == "expected_transitions" else states
    size = states if query.quantity == "probability" else states + columns
    in_turn = len(query.switches) > 0
    copies = 1 if in_turn else len(strata)
    bounds = [-inf, *query.switches, inf]

    found: dict[tuple[tuple[int, int] | None, tuple[float, float]], list[Edge]] = {}
    for profile, stratum in enumerate(strata):
        span = (bounds[profile], bounds[profile + 1]) if in_turn else (-inf, inf)
        first = 0 if in_turn else profile * size
        for k in np.flatnonzero(increments.group >= 0):
            feature = FIXED_FEATURES + profile * increments.offsets[-1] + increments.offsets[k]
            edges = found.setdefault(((stratum, int(increments.group[k])), span), [])
            edges += _transition_edges(increments, query, int(k), first, feature)
    if query.quantity == "time_in_state":
        edges = found[None, (-inf, inf)] = []
        for state in (copy * size + j for copy in range(copies) for j in range(states)):
            edges.append(Edge((state, NONE), (state + states, NONE), CLOCK_FEATURE, 0.0))
            if query.discount:
                share = 1 / (copies * states)  # together these edges are a multiple of I
                edges.append(Edge((state, NONE), (state, NONE), DISCOUNT_FEATURE, share))

    initial = np.zeros((len(query.initial), copies, size))
    initial[:, :, :states] = query.initial[:, None]
    readout = np.zeros((len(query.readout), copies, size))
    readout[:, :, size - columns :] = query.readout.reshape(len(readout), copies, columns)
    return System(
        [Channel(baseline, span, edges) for (baseline, span), edges in found.items()],
        initial.reshape(len(initial), -1),
        readout.reshape(len(readout), -1),
        linear=query.quantity == "cumulative_intensity",
    )


def _transition_edges(
    increments: Increments, query: Query, k: int, first: int, feature: int
) -> list[Edge]:
    origin, destination = (first + int(state) for state in increments.transitions[k])
    source, extra = (origin, NONE), increments.states
    if query.quantity == "cumulative_intensity":
        return [Edge(source, (destination + extra, origin + extra), feature)]
    if query.quantity == "kernel":
        return [Edge(source, (destination + extra, origin), feature)]
    edges = [Edge(source, (destination, origin), feature)]
    if query.quantity == "expected_transitions":
        edges.append(Edge(source, (first + extra + k, NONE), feature, 0.0))
    return edges
