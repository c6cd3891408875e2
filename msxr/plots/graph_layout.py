"""Where the boxes, arrows and counts of a state diagram go. Lengths are in inches."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

Edge = tuple[int, int]

_BENDS = (0.0, 0.14, -0.14, 0.24, -0.24, 0.36, -0.36, 0.5, -0.5, 0.7, -0.7)
_ALONG = np.linspace(0, 1, 41)
_GAP = np.array([0.85, 0.85])  # between boxes, across and up


def place_states(count: int, edges: list[Edge], half_sizes: NDArray) -> NDArray:
    """Centres, shape (count, 2): columns from left to right, ordered to keep arrows apart."""
    depth = _depths(count, edges)
    columns = [list(np.flatnonzero(depth == level)) for level in range(depth.max() + 1)]
    pitch = 2 * half_sizes.max(axis=0) + _GAP
    # With one state to a column all would lie on a line, and arrows would pass through boxes.
    skips = any(abs(depth[a] - depth[b]) > 1 for a, b in edges)
    zigzag = skips and len(columns) == count

    def centres(order: list[list]) -> NDArray:
        found = np.zeros((count, 2))
        for level, column in enumerate(order):
            found[column, 0] = level
            found[column, 1] = (len(column) - 1) / 2 - np.arange(len(column)) + zigzag * (level % 2)
        return found * pitch

    for level in [*range(len(columns))] * 2:
        if len(columns[level]) <= 4:
            trials = [
                [*columns[:level], list(order), *columns[level + 1 :]]
                for order in permutations(columns[level])
            ]
            columns = min(trials, key=lambda trial: _tangle(centres(trial), edges))
    return centres(columns)


def _depths(count: int, edges: list[Edge]) -> NDArray:
    """The longest path to each state, without the arrows that close a loop."""
    finished: list[int] = []
    seen: set[int] = set()

    def visit(state: int) -> None:
        if state not in seen:
            seen.add(state)
            for target in sorted(b for a, b in edges if a == state):
                visit(target)
            finished.append(state)

    for state in range(count):
        visit(state)
    rank = {state: place for place, state in enumerate(reversed(finished))}
    depth = np.zeros(count, dtype=int)
    for a, b in sorted(edges, key=lambda edge: rank[edge[0]]):
        if rank[a] < rank[b]:
            depth[b] = max(depth[b], depth[a] + 1)
    return depth


def _tangle(centres: NDArray, edges: list[Edge]) -> float:
    """How many straight arrows cross, with their length to break ties."""
    ends = centres[np.array(edges, dtype=int).reshape(-1, 2)] @ [1, 1j]
    start, step = ends[:, 0], ends[:, 1] - ends[:, 0]
    sides = [(step[:, None].conj() * (end - start[:, None])).imag for end in ends.T]
    straddles = sides[0] * sides[1] < -1e-9
    return round((straddles & straddles.T).sum() / 2 + 0.01 * np.abs(step).sum(), 9)


def arc(ends: NDArray, bend: float) -> NDArray:
    """Points along matplotlib's "arc3" curve."""
    start, end = ends
    step = end - start
    control = (start + end) / 2 + bend * np.array([step[1], -step[0]])
    t = _ALONG[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def _box_distances(points: NDArray, centres: NDArray, half_sizes: NDArray) -> NDArray:
    """Shape (points, boxes); negative inside a box."""
    return (np.abs(points[:, None] - centres) - half_sizes).max(axis=2)


def _distances(points: NDArray, others: NDArray) -> NDArray:
    """From each point to the nearest of the others."""
    return np.abs((points @ [1, 1j])[:, None] - others @ [1, 1j]).min(axis=1, initial=np.inf)


def bend_arrows(centres: NDArray, half_sizes: NDArray, edges: list[Edge]) -> dict[Edge, float]:
    """The least bend with which each arrow misses the other boxes and keeps off other arrows."""
    bends: dict[Edge, float] = {}
    drawn: dict[Edge, NDArray] = {}

    def trouble(edge: Edge, bend: float) -> float:
        points = arc(centres[list(edge)], bend)
        distances = _box_distances(points, centres, half_sizes)
        hits = (np.delete(distances, edge, axis=1) < 0.14).sum()
        free = points[(distances > 0).all(axis=1)]
        others = [path for other, path in drawn.items() if other != edge]
        crowding = (_distances(free, np.vstack([np.empty((0, 2)), *others])) < 0.11).sum()
        return 20 * hits + crowding + 9 * abs(bend)

    by_length = sorted(edges, key=lambda edge: np.hypot(*(centres[edge[0]] - centres[edge[1]])))
    for edge in by_length * 2:
        # An arrow and its reverse bend to the same hand, which parts them.
        choices = [bend for bend in _BENDS if bend or edge[::-1] not in edges]
        bends[edge] = min(choices, key=lambda bend: trouble(edge, bend))
        drawn[edge] = arc(centres[list(edge)], bends[edge])
    return bends


def place_counts(
    centres: NDArray, half_sizes: NDArray, paths: dict[Edge, NDArray]
) -> dict[Edge, NDArray]:
    """A spot on each arrow, near its middle, that no other arrow, count or box comes close to."""
    spots: dict[Edge, NDArray] = {}
    for edge in [*paths] * 2:
        points = paths[edge]
        lines = np.vstack([np.empty((0, 2)), *(p for other, p in paths.items() if other != edge)])
        counts = np.reshape([spot for other, spot in spots.items() if other != edge], (-1, 2))
        room = np.minimum.reduce(
            [
                _distances(points, lines),
                _distances(points, counts) - 0.15,
                _box_distances(points, centres, half_sizes).min(axis=1) - 0.12,
            ]
        )
        spots[edge] = points[np.argmax(np.minimum(room, 0.25) - 0.1 * np.abs(_ALONG - 0.5))]
    return spots
