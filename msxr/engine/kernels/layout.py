"""The arrays that the kernels read and write, and the words for their parts.

The kernels multiply rows p by one matrix for each *step*: I + A for a *jump*, exp(A) for a *flow*.

edge
    One transition's part of A, which is ``amount * source target'``. Source and target are each
    one unit vector minus another.
link
    An element of A that some edge adds to.
channel
    The edges that share a baseline.
entry
    One channel's part in one step.
cell
    One state of one row, numbered ``row * states + state``.
stop
    A place between steps where results are reported, or where the tape is emptied.

An edge has the *features* (rate, x, z), which differ between profiles. An entry has an exposure, a
jump and a mean, which do not. Whatever supplied them,

    amount = exposure * rate + x' jump
    d amount / d coefficient = exposure * z - x' mean
    d amount / d noise = x' noise, for each of the entry's factors

The coefficients are whitened, and each factor has unit variance. A tabulated supplier has fresh
features for each entry, which the entry's ``shift`` finds.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from ..compiling import compiled_as, emit_fields, emit_view

# Indices are unsigned, which spares the kernels a test for negative ones. Where an inner loop
# works one out, it says np.uintp for the same reason.
INDEX = "uint32"

# numba compiles a function again for each constant that it is passed, but not for these.
ZERO: Any = np.intp(0)
NO_EDGE: Any = np.intp(-1)

MOST_TERMS = 30  # of a flow's Taylor series
BATCH = 32  # entries whose products are summed in registers before a sum is stored
SUMS = 4  # kept in registers at once


class Lists(NamedTuple):
    """Lists of indices of unequal length, stored end to end."""

    bounds: NDArray
    items: NDArray


def _emit_members(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (lists, index) = signature.return_type, arguments
    bounds, _, _ = emit_fields(context, builder, kind, builder.extract_value(lists, 0))
    items, _, strides = emit_fields(context, builder, kind, builder.extract_value(lists, 1))
    first, past = (
        builder.zext(builder.load(builder.gep(bounds, [at])), index.type)
        for at in (index, builder.add(index, index.type(1)))
    )
    length = builder.sub(past, first)
    return emit_view(context, builder, kind, builder.gep(items, [first]), [length], strides)


@compiled_as(lambda lists, index: lists[1](lists, types.intp), _emit_members)
def members(lists: Lists, index: int) -> NDArray:
    """One of the lists. Compiled, it leaves out the tests that a slice makes."""
    return lists.items[lists.bounds[index] : lists.bounds[index + 1]].astype(np.intp)


class Links(NamedTuple):
    """The elements of A that can be other than zero, for flows."""

    ends: NDArray  # (links, 2) the row and column; `states` stands for what a discount takes
    of_edge: NDArray  # (edges, 2) the link that its amount is added to, and that it is taken from
    diagonal: NDArray  # (states,) a state's link to itself, or `links` if it has none
    incoming: Lists  # the other links in a state's column
    sources: Lists  # the states with outgoing links that a row can reach
    # (elements, 2) the places in `future` that can be other than zero. Unless there are loops, a
    # state's row comes before the rows of the states that lead to it.
    elements: NDArray
    feeding: Lists  # for each of those, the links off the diagonal by which a flow changes it
    through: NDArray  # for each item of `feeding`, the state that its link leads to
    accumulates: int  # 1 if some state is a running total, and otherwise 0
    # The rest describe A as time runs, even where the kernels are given its transpose.
    leaving: Lists  # the links that move probability out of a state
    onward: Lists  # the states that a state can reach; the last is what a discount takes
    reaches: NDArray  # the same as a mask
    holds: NDArray  # (states + 1,) whether a state holds probability, rather than a running total


class Wiring(NamedTuple):
    """The graph, and which parts of each array can be other than zero."""

    initial: NDArray  # (rows, states)
    transposed: bool  # the steps run back in time
    simple: bool  # one row, and each channel is one edge that moves probability between two states
    ends: NDArray  # (edges, 4): source +, source -, target +, target -; `states` stands for none
    feature: NDArray  # (edges,) where its rate lies among the features; x and z follow
    compounds: NDArray  # (edges,) whether each of its jumps leaves less for the next to move
    links: Links
    clocked: NDArray  # (pairs, 2) between jumps, the second state gathers the time in the first
    widths: NDArray  # (channels,) the length of x
    uncertain: NDArray  # (channels,) whether it has any error, and so needs its effects
    edges: Lists  # of a channel
    columns: Lists  # the coefficients that a channel depends on
    rows: Lists  # the rows that can reach a channel
    states: Lists  # the states that a channel can affect
    cells: Lists  # a channel's rows by its states
    reached: Lists  # the states that a row can reach
    ancestors: Lists  # the states that can reach a state, itself included
    descendants: Lists  # the states that a state can reach, itself included
    live: Lists  # the columns of the gradient that can affect a cell
    alive: NDArray  # (cells, columns) the same as a mask
    triples: NDArray  # (any, 3) columns that affect the same cells; one may repeat
    affected: Lists  # those cells, each before the cells that lead to it unless there are `loops`
    loops: bool  # some state can be entered again
    outputs: Lists  # the states that each output sums
    readout: NDArray  # (outputs, states) their weights


class Schedule(NamedTuple):
    """The steps in order, and where to stop and report."""

    entries: NDArray  # (steps + 1,) bounds of each step's entries
    flows: NDArray  # (steps,) exp(A) rather than I + A
    elapsed: NDArray  # (steps,) the discounted time since the last step, for `Wiring.clocked`
    channel: NDArray  # (entries,)
    shift: NDArray  # (entries,) added to `Wiring.feature`; zero unless the entry is tabulated
    exposure: NDArray  # (entries,)
    jump: NDArray  # (entries, x)
    squares: NDArray  # (entries, x, x) the sum of jump jump' over those pooled; empty if none are
    mean: NDArray  # (entries, x * z)
    factors: NDArray  # (entries + 1,) bounds of each entry's factors
    noise: NDArray  # (factors, x)
    cross: NDArray  # (factors, z) covariance with the coefficients; no columns where it is zero
    # Between two stops, the entries are also taken channel by channel:
    gathered: NDArray  # (entries,) in that order
    slope_terms: NDArray  # (entries, any, SUMS) in that order: the exposure, the mean, then zeros
    place: NDArray  # (entries,) the row of `effect` for an entry's first edge
    stops: NDArray  # the number of steps before each stop
    slots: NDArray  # the place of each stop in the result; -1 only empties the tape
    # The product of the steps since the stop before is the identity, except in these:
    busy_rows: NDArray  # (stops, states)
    busy_columns: NDArray  # (stops, states)
    last_stop: (
        NDArray  # (columns,) at which a column of G goes into M, since nothing more adds to it
    )


class Work(NamedTuple):
    """Scratch arrays of lanes. An extra last state stays zero and stands for none."""

    features: NDArray
    p: NDArray  # (rows, states + 1)
    future: NDArray  # (states + 1, states) the product of the steps from here to the stop
    tape: NDArray  # what the backward steps need from the forward ones
    change: NDArray  # (edges * states,) what a jump is about to add to `future`
    effect: NDArray  # (entries * edges, a channel's cells) d cell at the stop / d amount
    slope: NDArray  # one effect's sums against each of an entry's `slope_terms`
    shock: NDArray  # (batch, a channel's cells) d cell at the stop / d noise
    variance: NDArray  # (batch,) of the noise behind each shock
    # For flows:
    series: NDArray  # (rows, states + 1, terms) p, and what A makes of it
    horner: NDArray  # (terms, states, states + 1) partial results of exp(A) future, transposed
    matrices: NDArray  # (7, states + 1, states + 1) for flows too large for a series
    # For covariances:
    gradient: NDArray  # (cells, columns): G, then C
    carried: NDArray  # (cells, 3) new columns of G, while loops still need the old ones
    noise: NDArray  # M: (cells, states), or (cells, cells) across rows
    square: NDArray  # (states, states)
    out: NDArray  # (2, outputs)
