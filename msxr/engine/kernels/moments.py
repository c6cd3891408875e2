"""The product integral with its delta-method covariance, M + G G' + C G' + G C'.

Between two stops the steps run forwards and then backwards, so that each one touches only its own
block of G. What earlier steps gave is carried across by one multiplication.
"""

from typing import Any

from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined
from .lanes import WIDTH, as_lanes, everywhere
from .layout import Schedule, Wiring, Work, members
from .steps import backward, begin, dot, find_slope, forward, restart


@bare_kernel
def moments(
    wiring: Wiring,
    schedule: Schedule,
    raw: Work,
    features: NDArray,
    value: NDArray,
    variance: NDArray,
    covariance: NDArray,
) -> None:
    """Fill value and variance (profiles, slots, rows, outputs), and their covariance.

    The covariance has rows and outputs twice. An empty array is not computed.
    """
    work = as_lanes(raw)
    errors = variance.size > 0
    crossed = work.gradient.shape[2] // 2 if schedule.cross.shape[1] else 0
    for first in range(0, features.shape[1], WIDTH):
        begin(wiring, work, raw, features, first)
        done, side = 0, 0
        _clear(wiring, work, side)
        for stop in range(len(schedule.stops)):
            end, top = int(schedule.stops[stop]), 0
            for step in range(done, end):
                top = forward(wiring, schedule, work, step, top if errors else 0)
            if errors and end > done:
                side = 1 - side
                _clear(wiring, work, side)
                restart(work.future)
                for step in range(end - 1, done - 1, -1):
                    top = backward(wiring, schedule, work, step, top)
                    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
                        _gather(wiring, schedule, work, entry, side, crossed)
                _carry(wiring, work, side)
            done = end
            slot = schedule.slots[stop]
            if slot >= 0:
                _report(wiring, work, raw, side, crossed, first, slot, value, variance, covariance)


@inlined
def _clear(wiring: Wiring, work: Work, side: int) -> None:
    for cell in range(work.noise.shape[1]):
        for column in members(wiring.live, cell):
            work.gradient[side, cell, column] = everywhere(0.0)
        for other in range(work.noise.shape[2]):
            work.noise[side, cell, other] = everywhere(0.0)


@inlined
def _gather(
    wiring: Wiring, schedule: Schedule, work: Work, entry: int, side: int, crossed: int
) -> None:
    """Add one entry's part of G, of the lower triangle of M, and of C."""
    gradient, noise, shock = work.gradient[side], work.noise[side], work.shock
    channel = schedule.channel[entry]
    edges, cells = members(wiring.edges, channel), members(wiring.cells, channel)
    columns, states = members(wiring.columns, channel), members(wiring.states, channel)
    if schedule.exposure[entry] != 0.0:
        for edge in edges:
            find_slope(wiring, schedule, work, entry, edge)
            for cell in cells:
                effect = work.effect[edge, cell]
                for c in range(len(columns)):
                    gradient[cell, columns[c]] += effect * work.slope[c]
    across_rows = noise.shape[0] == noise.shape[1]
    for factor in range(schedule.factors[entry], schedule.factors[entry + 1]):
        # Edges that share a baseline share its noise, so their effects add before squaring.
        for e in range(len(edges)):
            first = wiring.feature[edges[e]] + 1
            size = dot(work.features, first, schedule.noise[factor], wiring.widths[channel])
            for i in range(len(cells)):
                effect = size * work.effect[edges[e], cells[i]]
                shock[i] = shock[i] + effect if e else effect
        for base in range(0, len(cells), len(states)):
            for i in range(base, base + len(states)):
                own, line = shock[i], noise[cells[i]]
                if across_rows:
                    for j in range(i + 1):
                        line[cells[j]] += own * shock[j]
                else:
                    for j in range(i + 1 - base):
                        line[states[j]] += own * shock[base + j]
        if crossed:
            for i in range(len(cells)):
                own = shock[i]
                for c in range(len(columns)):
                    gradient[cells[i], crossed + columns[c]] += own * schedule.cross[factor, c]


@inlined
def _carry(wiring: Wiring, work: Work, side: int) -> None:
    """Add what came before the last stop, taken through P(last stop, this stop)."""
    future, square, states = work.future, work.square, work.future.shape[1]
    old, new = work.gradient[1 - side], work.gradient[side]
    for row in range(len(work.p)):
        for j in range(states):
            for column in members(wiring.live, row * states + j):
                total = new[row * states + j, column]
                for i in members(wiring.ancestors, j):
                    total += old[row * states + i, column] * future[i, j]
                new[row * states + j, column] = total
    old, new = work.noise[1 - side], work.noise[side]
    across_rows = new.shape[0] == new.shape[1]
    for row in range(len(work.p)):
        for other in range(0 if across_rows else row, row + 1):
            here, there = row * states, other * states if across_rows else 0
            for i in range(states):
                for j in range(states):
                    total = everywhere(0.0)
                    for k in members(wiring.ancestors, j):
                        total += old[here + i, there + k] * future[k, j]
                    square[i, j] = total
            for i in range(states):
                for j in range(i + 1 if other == row else states):
                    total = new[here + i, there + j]
                    for k in members(wiring.ancestors, i):
                        total += future[k, i] * square[k, j]
                    new[here + i, there + j] = total
                    new[other * states + j, (here if across_rows else 0) + i] = total


@inlined
def _covariance(
    wiring: Wiring, work: Work, side: int, crossed: int, row: int, a: int, other: int, b: int
) -> Any:
    """The covariance of output a of one row with output b of another."""
    gradient, noise, states = work.gradient[side], work.noise[side], work.future.shape[1]
    there = other * states if noise.shape[0] == noise.shape[1] else 0
    result = everywhere(0.0)
    for i in members(wiring.outputs, a):
        for j in members(wiring.outputs, b):
            left, right = gradient[row * states + i], gradient[other * states + j]
            total = noise[row * states + i, there + j]
            for column in members(wiring.live, row * states + i):
                if not crossed:
                    total += left[column] * right[column]
                elif column < crossed:
                    total += left[column] * (right[column] + right[crossed + column])
                else:
                    total += left[column] * right[column - crossed]
            result += total * (wiring.readout[a, i] * wiring.readout[b, j])
    return result


@inlined
def _report(
    wiring: Wiring,
    work: Work,
    raw: Work,
    side: int,
    crossed: int,
    first: int,
    slot: int,
    value: NDArray,
    variance: NDArray,
    covariance: NDArray,
) -> None:
    lanes, (rows, outputs) = min(WIDTH, len(value) - first), value.shape[2:]
    for row in range(rows):
        for a in range(outputs):
            total = everywhere(0.0)
            for state in members(wiring.outputs, a):
                total += work.p[row, state] * wiring.readout[a, state]
            work.out[0, a] = total
            if variance.size:
                work.out[1, a] = _covariance(wiring, work, side, crossed, row, a, row, a)
        for lane in range(lanes):
            for a in range(outputs):
                value[first + lane, slot, row, a] = raw.out[0, a, lane]
            for a in range(outputs if variance.size else 0):
                variance[first + lane, slot, row, a] = raw.out[1, a, lane]
    for cell in range(rows * outputs if covariance.size else 0):
        row, a = divmod(cell, outputs)
        for earlier in range(cell + 1):
            other, b = divmod(earlier, outputs)
            work.out[0, 0] = _covariance(wiring, work, side, crossed, row, a, other, b)
            for lane in range(lanes):
                covariance[first + lane, slot, row, a, other, b] = raw.out[0, 0, lane]
                covariance[first + lane, slot, other, b, row, a] = raw.out[0, 0, lane]
