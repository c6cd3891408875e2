"""Record what happens on each *leg*, which is the steps from one stop to the next.

Across a leg, a small change in the fit moves p's error e to ``e @ future`` plus each amount's
``effect`` times that amount's error. Robust errors, bands and averages are all built from these
records, and so never take a step themselves.

The helpers here serve arrays of lanes and arrays of plain numbers alike.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined
from .lanes import Lanes, as_lanes
from .layout import ZERO, Lists, Schedule, Wiring, Work, members
from .steps import backward, begin, forward, restart


class Window(NamedTuple):
    """Some consecutive legs."""

    first: int  # the stop at which the first of them ends
    bounds: NDArray  # (legs + 1,) of their entries in the schedule
    slots: NDArray  # (legs,) where each one's stop is reported; -1 for nowhere
    # (entries + 1,) from the window's first entry: the row of `Legs.effect` for its first edge.
    rows: NDArray


class Legs(NamedTuple):
    """The record of a window, for a block of profiles or for one."""

    features: NDArray
    future: NDArray  # (legs, states, states) the product of each leg's steps
    effect: NDArray  # (amounts, a channel's cells) d cell at the end of its leg / d amount


@bare_kernel
def record_legs(
    wiring: Wiring,
    schedule: Schedule,
    flows: NDArray | None,
    raw: Work,
    features: NDArray,
    window: Window,
    out: Legs,
) -> None:
    """Fill ``out``. A window after the first goes on from where ``raw.p`` stands."""
    work, legs = as_lanes(raw), as_lanes(out)
    if window.first == 0:
        begin(wiring, work, raw, features, ZERO)
    for leg in range(len(window.slots)):
        stop = window.first + leg
        done = ZERO + schedule.stops[stop - 1] if stop else ZERO
        end, top = ZERO + schedule.stops[stop], ZERO
        for step in range(done, end):
            top = forward(wiring, schedule, flows, work, step, top)
        restart(work.future)
        for step in range(end - 1, done - 1, -1):
            top = backward(wiring, schedule, flows, work, step, top)
        for j in range(legs.future.shape[2]):
            for i in members(wiring.ancestors, j):
                legs.future[leg, i, j] = work.future[i, j]
        for entry in range(window.bounds[leg], window.bounds[leg + 1]):
            row, past = amounts_of(window, entry)
            for e in range(past - row):
                for i in range(len(members(wiring.cells, schedule.channel[entry]))):
                    legs.effect[row + e, i] = work.effect[schedule.place[entry] + e, i]


@inlined
def amounts_of(window: Window, entry: int) -> tuple[int, int]:
    """The range of an entry's rows in ``Legs.effect``. It is empty if the entry has no error."""
    place = entry - window.bounds[0]
    return window.rows[place], window.rows[place + 1]


@inlined
def design_place(wiring: Wiring, schedule: Schedule, entry: int, e: int) -> int:
    """Where x, and then z, lie among the features, for an entry's edge number e."""
    edge = members(wiring.edges, schedule.channel[entry])[e]
    return ZERO + wiring.feature[edge] + schedule.shift[entry] + 1


@inlined
def slope_of(
    schedule: Schedule, entry: int, design: NDArray, width: int, columns: int, c: int
) -> Lanes:
    """An amount's derivative in number c of its channel's coefficients."""
    slope = design[width + c] * schedule.exposure[entry]
    for k in range(width):
        slope -= design[k] * schedule.mean[entry, k * columns + c]
    return slope


@inlined
def advance(ancestors: Lists, future: NDArray, cells: NDArray, spare: NDArray) -> None:
    """Multiply each row in ``cells`` by ``future``, in place."""
    states = len(future)
    for base in range(0, len(cells), states):
        for j in range(states):
            origins = members(ancestors, j)
            arrived = cells[base + origins[0]] * future[origins[0], j]
            for n in range(1, len(origins)):
                arrived += cells[base + origins[n]] * future[origins[n], j]
            spare[j] = arrived
        for j in range(states):
            cells[base + j] = spare[j]


@inlined
def advance_gradient(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    legs: Legs,
    leg: int,
    gradient: NDArray,
    spare: NDArray,
) -> None:
    """Take ``gradient`` (coefficients, cells) from the beginning of a leg to its end."""
    for column in range(len(gradient)):
        advance(wiring.ancestors, legs.future[leg], gradient[column], spare)
    for entry in range(window.bounds[leg], window.bounds[leg + 1]):
        channel, (row, past) = schedule.channel[entry], amounts_of(window, entry)
        columns, cells = members(wiring.columns, channel), members(wiring.cells, channel)
        for e in range(past - row):
            design = legs.features[design_place(wiring, schedule, entry, e) :]
            effect = legs.effect[row + e]
            for c, column in enumerate(columns):
                slope = slope_of(schedule, entry, design, wiring.widths[channel], len(columns), c)
                for i, cell in enumerate(cells):
                    gradient[column, cell] += effect[i] * slope
