"""The product integral with its delta-method covariance, M + G G' + C G' + G C'.

M is the covariance that the baselines' noise gives, G the derivative in the whitened coefficients,
and C the covariance of the noise's part with those coefficients.

Between two stops the steps run forwards and then backwards, so that each one touches only its own
block of G. What earlier steps gave is carried across by one multiplication.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined
from .gathering import gather
from .lanes import WIDTH, Lanes, as_lanes, everywhere
from .layout import ZERO, Schedule, Wiring, Work, members
from .steps import backward, begin, forward, restart

_ENTRIES_PER_STOP = 50  # about what a stop costs


class Results(NamedTuple):
    """What the kernel fills. An empty array is not computed."""

    value: NDArray  # (profiles, slots, rows, outputs)
    variance: NDArray  # the same
    covariance: NDArray  # with rows and outputs twice


@bare_kernel
def moments(
    wiring: Wiring,
    schedule: Schedule,
    flows: NDArray | None,
    raw: Work,
    features: NDArray,
    results: Results,
    position: tuple[int, int],
    allowance: int,
) -> tuple[int, int]:
    """Fill ``results``, going on from ``position`` for about ``allowance`` entries.

    A position is the first profile of a block and its next stop. The new one is returned, so that
    Python can attend to Ctrl-C and call again.
    """
    work = as_lanes(raw)
    first, stop = position
    errors = results.variance.size > 0
    crossed = work.gradient.shape[1] // 2 if schedule.cross.shape[1] else 0
    while first < features.shape[1] and allowance > 0:
        if stop == 0:
            begin(wiring, work, raw, features, first)
            _clear(wiring, work)
        done = ZERO + schedule.stops[stop - 1] if stop else ZERO
        end, top = ZERO + schedule.stops[stop], ZERO
        low, high = ZERO + schedule.entries[done], ZERO + schedule.entries[end]
        for step in range(done, end):
            top = forward(wiring, schedule, flows, work, step, top if errors else 0)
        if errors and end > done:
            restart(work.future)
            for step in range(end - 1, done - 1, -1):
                top = backward(wiring, schedule, flows, work, step, top)
            busy_rows, busy_columns = schedule.busy_rows[stop], schedule.busy_columns[stop]
            _carry_gradient(wiring, work, busy_rows, busy_columns)
            _carry_noise(wiring, work, busy_rows, busy_columns)
            gather(wiring, schedule, work, low, high)
            _mirror(work.noise, work.future.shape[1])
        if schedule.slots[stop] >= 0:
            _report(wiring, work, raw, crossed, first, schedule.slots[stop], results)
        allowance -= high - low + _ENTRIES_PER_STOP
        stop += 1
        if stop == len(schedule.stops):
            first, stop = first + WIDTH, 0
    return first, stop


@inlined
def _clear(wiring: Wiring, work: Work) -> None:
    for cell in range(len(work.noise)):
        for column in members(wiring.live, cell):
            work.gradient[cell, column] = everywhere(0.0)
        for other in range(work.noise.shape[1]):
            work.noise[cell, other] = everywhere(0.0)


@inlined
def _carry_gradient(wiring: Wiring, work: Work, busy_rows: NDArray, busy_columns: NDArray) -> None:
    """Take G and C from the last stop to this one: multiply them by ``future``, in place.

    Three columns go together, so that each weight that is loaded serves three products.
    """
    future, gradient, states = work.future, work.gradient, np.uint32(work.future.shape[1])
    for triple in range(len(wiring.triples)):
        x, y, z = wiring.triples[triple, 0], wiring.triples[triple, 1], wiring.triples[triple, 2]
        cells = members(wiring.affected, triple)
        for cell in cells:
            j = np.uint32(cell) % states
            if not busy_columns[j]:
                continue
            a = b = c = everywhere(0.0)
            for i in members(wiring.ancestors, j):
                origin = np.uintp(cell - j + i)
                if (busy_rows[i] | (i == j)) & wiring.alive[origin, x]:
                    weight, line = future[i, j], gradient[origin]
                    a, b, c = a + weight * line[x], b + weight * line[y], c + weight * line[z]
            if wiring.loops:
                work.carried[cell, 0], work.carried[cell, 1], work.carried[cell, 2] = a, b, c
            else:
                gradient[cell, x], gradient[cell, y], gradient[cell, z] = a, b, c
        if wiring.loops:
            for cell in cells:
                if busy_columns[np.uint32(cell) % states]:
                    line, new = gradient[cell], work.carried[cell]
                    line[x], line[y], line[z] = new[0], new[1], new[2]


@inlined
def _carry_noise(wiring: Wiring, work: Work, busy_rows: NDArray, busy_columns: NDArray) -> None:
    """Take M's lower triangle from the last stop to this one, as future' M future."""
    future, square, noise, states = work.future, work.square, work.noise, work.future.shape[1]
    across_rows = noise.shape[0] == noise.shape[1]
    for row in range(len(work.p)):
        for other in range(0 if across_rows else row, row + 1):
            block, there = noise[row * states :], other * states if across_rows else 0
            for j in range(states):
                for i in range(states):
                    total = block[i, np.uintp(there + j)]
                    if busy_columns[j]:
                        total = everywhere(0.0)
                        for k in members(wiring.ancestors, j):
                            if busy_rows[k] | (k == j):
                                total += block[i, np.uintp(there + k)] * future[k, j]
                    square[i, j] = total
            for i in range(states):
                for j in range(i + 1 if other == row else states):
                    total = square[i, j]
                    if busy_columns[i]:
                        total = everywhere(0.0)
                        for k in members(wiring.ancestors, i):
                            if busy_rows[k] | (k == i):
                                total += future[k, i] * square[k, j]
                    block[i, np.uintp(there + j)] = total


@inlined
def _mirror(noise: NDArray, states: int) -> None:
    """Complete each row's own block of M from its lower triangle."""
    for base in range(0, len(noise), states):
        there = base if len(noise) == noise.shape[1] else 0
        for i in range(states):
            for j in range(i):
                noise[base + j, there + i] = noise[base + i, there + j]


@inlined
def _covariance(
    wiring: Wiring, work: Work, crossed: int, row: int, a: int, other: int, b: int
) -> Lanes:
    """The covariance of output a of one row with output b of another."""
    gradient, noise, states = work.gradient, work.noise, work.future.shape[1]
    there = other * states if noise.shape[0] == noise.shape[1] else 0
    result = everywhere(0.0)
    for i in members(wiring.outputs, a):
        for j in members(wiring.outputs, b):
            left, right = gradient[row * states + i], gradient[other * states + j]
            total, live = noise[row * states + i, there + j], members(wiring.live, row * states + i)
            if not crossed and i == j and row == other:  # a sum of squares, the usual case
                for column in live:
                    total += left[column] * left[column]
                live = live[:0]
            for column in live:
                if not crossed:
                    total += left[column] * right[column]
                elif column < crossed:
                    total += left[column] * (right[column] + right[crossed + column])
                else:
                    total += left[column] * right[column - crossed]
            result += total * (wiring.readout[a, i] * wiring.readout[b, j])
    return result


@inlined
def _unpack(out: NDArray, result: NDArray, first: int, lanes: int, slot: int, row: int) -> None:
    """Give each profile its own lane of the outputs."""
    for lane in range(lanes):
        outputs = result[np.uintp(first + lane), np.uintp(slot), np.uintp(row)]
        for a in range(len(outputs)):
            outputs[a] = out[a, lane]


@inlined
def _report(
    wiring: Wiring,
    work: Work,
    raw: Work,
    crossed: int,
    first: int,
    slot: int,
    results: Results,
) -> None:
    value, variance, covariance = results
    lanes, (rows, outputs) = min(WIDTH, len(value) - first), value.shape[2:]
    for row in range(rows):
        for a in range(outputs):
            total = everywhere(0.0)
            for state in members(wiring.outputs, a):
                total += work.p[row, state] * wiring.readout[a, state]
            work.out[0, a] = total
            if variance.size:
                work.out[1, a] = _covariance(wiring, work, crossed, row, a, row, a)
        _unpack(raw.out[0], value, first, lanes, slot, row)
        if variance.size:
            _unpack(raw.out[1], variance, first, lanes, slot, row)
    for cell in range(rows * outputs if covariance.size else 0):
        row, a = divmod(cell, outputs)
        for earlier in range(cell + 1):
            other, b = divmod(earlier, outputs)
            work.out[0, 0] = _covariance(wiring, work, crossed, row, a, other, b)
            for lane in range(lanes):
                covariance[first + lane, slot, row, a, other, b] = raw.out[0, 0, lane]
                covariance[first + lane, slot, other, b, row, a] = raw.out[0, 0, lane]
