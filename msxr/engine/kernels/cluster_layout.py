"""The arrays that the kernels for robust errors read and write. ``clusters`` explains them."""

from typing import NamedTuple

from numpy.typing import NDArray

from .layout import Lists
from .legs import Window


class Points(NamedTuple):
    """The points of every term in a window, term after term."""

    entry: NDArray
    leg: NDArray
    change: NDArray  # (points, x)
    cross: NDArray  # (points, coefficients) the sum of size * eta over the rows that hold it
    by_leg: NDArray  # the points in order of leg
    # The terms with a row that holds several points come first. Only they can be steady.
    steady_term: NDArray  # for each of their points


class ClusterVisits(NamedTuple):
    """In order of cluster, then leg. Leg -1 lies before the window, and leg ``legs`` after it."""

    cluster: NDArray
    leg: NDArray
    steady: NDArray  # (visits, 2, steady terms) r throughout this leg, and until the next visit
    # A *part* is a row's points on the leg where it begins or ends.
    parts: NDArray  # (visits + 1,) bounds of each visit's parts
    first: NDArray  # (parts,) of the points
    past: NDArray
    size: NDArray
    channel: NDArray


class ClusterWork(NamedTuple):
    """Arrays of lanes, or of plain numbers. Only lower triangles of sums of squares are kept."""

    # These go on from one window to the next.
    gradient: NDArray  # (2, coefficients, cells): G and C
    carried: NDArray  # (clusters, cells) L; empty if there is only one window
    # These start as zeros in each window.
    covariance: NDArray  # (legs, cells, cells) the result
    departed: NDArray  # (legs, cells, cells) the sum of L L' over those with no rows left
    gain: NDArray  # (nodes of legs, steady terms, cells)
    squares: NDArray  # (nodes of legs, cells + steady terms, likewise) of (L, r) as a node begins
    zero: NDArray  # (1,)
    # These are written before they are read.
    future: NDArray  # (nodes of legs, states, states)
    effect: NDArray  # (nodes of points, a channel's cells) of a unit size, at the end of its leg
    half: NDArray  # (cells + steady terms, cells) a sum of squares with one side moved on
    cells: NDArray  # (cells,)
    spare: NDArray  # (states,)


class Graph(NamedTuple):
    """The little of the wiring that the tree needs."""

    ancestors: Lists
    cells: Lists  # of a channel
    partners: Lists  # the cells, up to itself, whose covariance with a cell reaches some answer
    steady_channel: NDArray  # (steady terms,)


class ClusterPlan(NamedTuple):
    """What the clusters do in one window. It is the same for every profile."""

    window: Window
    points: Points
    visits: ClusterVisits
    graph: Graph
    covariance: NDArray  # (coefficients, coefficients) the sum of eta eta'
