"""From a system to the kernels' wiring: what can reach what, so that the rest is skipped."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .kernels.layout import INDEX, Links, Lists, Wiring
from .suppliers import Tabulated
from .system import NONE, Channel, Edge, System


class Influence(NamedTuple):
    """The channels that some row can reach, and which cells each of them can affect."""

    channels: list[Channel]
    rows: NDArray  # (channels, rows)
    states: NDArray  # (channels, states)
    reach: NDArray  # (states, states)


def influence(system: System) -> Influence:
    size, reach = len(system.holds), system.reach()
    # The extra last state takes the ends that are NONE.
    sources, targets = np.zeros((2, len(system.channels), size + 1), dtype=bool)
    for c, channel in enumerate(system.channels):
        sources[c, [state for edge in channel.edges for state in edge.source]] = True
        targets[c, [state for edge in channel.edges for state in edge.target]] = True
    rows = sources[:, :size] @ ((system.initial != 0) @ reach).T
    kept = np.flatnonzero(rows.any(axis=1))
    channels = [system.channels[c] for c in kept]
    return Influence(channels, rows[kept], targets[kept, :size] @ reach, reach)


def wire(increments: Increments, system: System) -> tuple[Wiring, list[Channel]]:
    """The wiring, and the channels that it keeps."""
    channels, rows, states, reach = influence(system)
    cells = (rows[:, :, None] & states[:, None, :]).reshape(len(channels), system.initial.size)

    columns = np.zeros((len(channels), increments.root.shape[1]), dtype=bool)
    widths, uncertain = np.zeros(len(channels), dtype=INDEX), np.zeros(len(channels), dtype=bool)
    crossed = False
    for c, channel in enumerate(channels):
        if channel.baseline is not None:
            stratum, group = channel.baseline
            baseline = increments.baselines[stratum][group]
            columns[c, increments.whitened[group].support] = True
            widths[c] = 0 if isinstance(baseline.smooth, Tabulated) else baseline.jumps.shape[1]
            uncertain[c] = not baseline.given
            crossed |= baseline.cross is not None

    edges = [edge for channel in channels for edge in channel.edges]
    bounds = np.cumsum([0, *(len(channel.edges) for channel in channels)])
    ends = np.array([edge.source + edge.target for edge in edges], dtype=int).reshape(-1, 4)
    alive = np.ascontiguousarray(np.tile(cells.T @ columns, 2 if crossed else 1))
    triples = _triples(alive)
    wiring = Wiring(
        initial=np.array(system.initial, dtype=float, order="C"),
        transposed=system.is_transposed,
        simple=len(system.initial) == 1 and all(map(_is_one_move, channels)),
        ends=(ends % (len(reach) + 1)).astype(INDEX),
        feature=np.array([edge.feature for edge in edges], dtype=INDEX),
        compounds=np.array([edge.compounds for edge in edges], dtype=bool),
        links=_links(system, edges, reach),
        clocked=np.array(system.clocked, dtype=INDEX).reshape(-1, 2),
        widths=widths,
        uncertain=uncertain,
        edges=Lists(bounds.astype(INDEX), np.arange(len(edges), dtype=INDEX)),
        columns=_marked(columns),
        rows=_marked(rows),
        states=_marked(states),
        cells=_marked(cells),
        reached=_ordered((system.initial != 0) @ reach, -reach.sum(axis=1)),
        ancestors=_marked(reach.T),
        descendants=_marked(reach),
        live=_marked(alive),
        alive=alive,
        triples=triples,
        affected=_ordered(alive.T[triples[:, 0]], np.tile(reach.sum(axis=1), len(system.initial))),
        loops=bool((reach & reach.T).sum() > len(reach)),
        outputs=_marked(system.readout != 0),
        readout=np.array(system.readout, dtype=float, order="C"),
    )
    return wiring, channels


def _is_one_move(channel: Channel) -> bool:
    (origin, subtracted), (_, loses) = channel.edges[0].source, channel.edges[0].target
    return len(channel.edges) == 1 and subtracted == NONE and loses == origin


def _triples(alive: NDArray) -> NDArray:
    """The columns in threes that are alike. The last of each kind repeats to fill its three."""
    alike: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(alive.any(axis=0)).tolist():
        alike.setdefault(alive[:, column].tobytes(), []).append(column)
    filled = [columns + columns[-1:] * (-len(columns) % 3) for columns in alike.values()]
    return np.array([*chain(*filled)], dtype=INDEX).reshape(-1, 3)


def _ordered(mask: NDArray, rank: NDArray) -> Lists:
    """As ``_marked``, with the columns in order of rank.

    Without loops, a state reaches more states than any that it leads to, so that count ranks them.
    """
    order = np.argsort(rank, kind="stable")
    bounds, places = _marked(mask[:, order])
    return Lists(bounds, order[places].astype(INDEX))


def _links(system: System, edges: list[Edge], reach: NDArray) -> Links:
    """The elements of A that the edges add to. They are found as time runs, and then transposed."""
    none = len(reach)
    numbers: dict[tuple[int, int], int] = {}
    of_edge = np.full((len(edges), 2), -1)
    for e, edge in enumerate(edges):
        source, target = edge.source, edge.target
        if system.is_transposed:
            source, target = target, source
        gains, loses = (state % (none + 1) for state in target)
        of_edge[e, 0] = numbers.setdefault((source[0], gains), len(numbers))
        if loses != none:
            of_edge[e, 1] = numbers.setdefault((source[0], loses), len(numbers))
    ends = np.array(list(numbers), dtype=int).reshape(-1, 2)
    origin, destination = ends.T

    holds, state = np.append(system.holds, True), np.arange(none)[:, None]
    onward = np.eye(none + 1, dtype=bool)
    onward[:none, :none] = reach.T if system.is_transposed else reach
    onward[origin[destination == none], none] = True
    if system.is_transposed:
        ends = ends[:, ::-1]
    real = np.flatnonzero(destination < none)
    is_source = np.isin(np.arange(none), ends[real, 0])
    elements = np.argwhere(reach)
    elements = elements[np.argsort(reach.sum(axis=1)[elements[:, 0]], kind="stable")]
    place = np.zeros(reach.shape, dtype=int)
    place[*elements.T] = np.arange(len(elements))
    # A link from i to m changes future[i, j] for each j that m can reach.
    between = (destination < none) & (origin != destination)
    which, column = np.nonzero(reach[ends[between, 1]])
    feeding = np.flatnonzero(between)[which]
    element = place[ends[feeding, 0], column]
    order = np.argsort(element, kind="stable")
    bounds = np.searchsorted(element[order], np.arange(len(elements) + 1))
    return Links(
        ends=np.ascontiguousarray(ends, dtype=INDEX),
        of_edge=(of_edge % (len(ends) + 1)).astype(INDEX),
        diagonal=np.array([numbers.get((i, i), len(ends)) for i in range(none)], dtype=INDEX),
        incoming=_marked((ends[:, 1] == state) & between),
        sources=_ordered((system.initial != 0) @ reach & is_source, -reach.sum(axis=1)),
        elements=np.ascontiguousarray(elements, dtype=INDEX),
        feeding=Lists(bounds.astype(INDEX), feeding[order].astype(INDEX)),
        through=ends[feeding[order], 1].astype(INDEX),
        accumulates=int(not holds[destination].all()),
        leaving=_marked((origin == state) & holds[destination]),
        onward=_marked(onward),
        reaches=onward,
        holds=holds,
    )


def _marked(mask: NDArray) -> Lists:
    """For each row of a mask, the columns that are set."""
    bounds = np.zeros(len(mask) + 1, dtype=INDEX)
    bounds[1:] = mask.sum(axis=1).cumsum()
    return Lists(bounds, mask.nonzero()[1].astype(INDEX))
