"""The arrays that the kernels read and write.

The kernels multiply rows p by matrices I + A (a jump) or exp(A) (a flow), where A is a sum over
*edges* of ``amount * source target'``. Source and target are each one unit vector minus another.
A *channel* is the edges that share a baseline, and an *entry* is one channel's part in one step.
With an edge's features (rate, x, z) and an entry's exposure, jump and mean:

    amount = exposure * rate + x' jump
    d amount / d coefficient = exposure * z - x' mean
    d amount / d noise = x' noise, for each of the entry's factors

The coefficients are whitened, and each factor has unit variance. A *cell* is one state of one
row, numbered ``row * states + state``.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from .lanes import intrinsic, keep_loops_rolled

# Indices are unsigned, which spares the kernels a test for negative ones.
INDEX = "uint32"

# numba compiles a function again for each constant that it is passed, but not for this one.
ZERO: Any = np.intp(0)

MOST_TERMS = 24  # of a flow's Taylor series
BATCH = 8  # products summed in registers before a sum is stored
SUMS = 6  # that the registers hold at once


class Lists(NamedTuple):
    """Lists of indices of unequal length, stored end to end."""

    bounds: NDArray
    items: NDArray


@intrinsic
def members(typing: Any, lists: Any, index: Any) -> Any:
    """``items[bounds[index] : bounds[index + 1]]``, without the tests that a slice makes."""
    kind = lists[1]

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        keep_loops_rolled(builder)
        bounds, items = (
            context.make_array(kind)(context, builder, builder.extract_value(arguments[0], i))
            for i in (0, 1)
        )
        at = builder.gep(bounds.data, [arguments[1]])
        first, past = (
            builder.zext(builder.load(cgutils.gep_inbounds(builder, at, i)), cgutils.intp_t)
            for i in (0, 1)
        )
        items.data = builder.gep(items.data, [first])
        items.nitems = builder.sub(past, first)
        items.shape = cgutils.pack_array(builder, [items.nitems])
        return items._getvalue()

    return kind(lists, types.intp), lower


class Wiring(NamedTuple):
    """The graph, and which parts of each array can be other than zero."""

    initial: NDArray  # (rows, states)
    ends: NDArray  # (edges, 4): source +, source -, target +, target -; `states` stands for none
    feature: NDArray  # (edges,) where its rate lies among the features; x and z follow
    norm: NDArray  # (edges,) what a unit amount adds to the norm of A
    widths: NDArray  # (channels,) the length of x
    edges: Lists  # of a channel
    columns: Lists  # the coefficients that a channel depends on
    rows: Lists  # the rows that can reach a channel
    states: Lists  # the states that a channel can affect
    cells: Lists  # a channel's rows by its states
    ancestors: Lists  # the states that can reach a state, itself included
    live: Lists  # the columns of the gradient that can affect a cell
    alive: NDArray  # (cells, columns) the same as a mask
    outputs: Lists  # the states that each output sums
    readout: NDArray  # (outputs, states) their weights


class Schedule(NamedTuple):
    """The steps in order, and where to stop and report."""

    entries: NDArray  # (steps + 1,) bounds of each step's entries
    flows: NDArray  # (steps,) exp(A) rather than I + A
    channel: NDArray  # (entries,)
    exposure: NDArray  # (entries,)
    jump: NDArray  # (entries, x)
    mean: NDArray  # (entries, x * z), padded to a multiple of SUMS
    factors: NDArray  # (entries + 1,) bounds of each entry's factors
    noise: NDArray  # (factors, x)
    cross: NDArray  # (factors, z) covariance with the coefficients; no columns where it is zero
    # Between two stops, the entries are also taken channel by channel:
    gathered: NDArray  # (entries,) in that order
    place: NDArray  # (entries,) the row of `effect` for an entry's first edge
    stops: NDArray  # the number of steps before each stop
    slots: NDArray  # the place of each stop in the result; -1 only empties the tape


class Work(NamedTuple):
    """Scratch arrays of lanes. An extra last state stays zero and stands for none."""

    features: NDArray
    p: NDArray  # (rows, states + 1)
    future: NDArray  # (states + 1, states) the product of the steps from here to the stop
    tape: NDArray  # what the backward steps need from the forward ones
    amount: NDArray  # (edges,)
    change: NDArray  # (edges * states,) what a jump is about to add to `future`
    effect: NDArray  # (entries * edges, a channel's cells) d cell at the stop / d amount
    slope: NDArray  # (as long as a row of `mean`,) for the coefficients' part of one effect
    shock: NDArray  # (batch, a channel's cells) d cell at the stop / d noise
    # For flows:
    trail: NDArray  # (parts, rows, states + 1) p before each part of a step
    series: NDArray  # (terms, *p.shape) of p exp(A)
    powers: NDArray  # (terms, *future.shape) of exp(A) future
    flux: NDArray  # (terms,) what each of `powers` is weighted by, for one edge and row
    # For covariances, each at the last stop and at this one:
    gradient: NDArray  # (2, cells, columns): G, then C
    noise: NDArray  # (2, cells, states), or (2, cells, cells) across rows
    square: NDArray  # (states, states)
    out: NDArray  # (2, outputs)
