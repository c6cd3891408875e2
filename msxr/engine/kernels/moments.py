"""The product integral with its delta-method covariance, M + G G' + C G' + G C'.

M is the covariance that the baselines' noise gives, G the derivative in the whitened coefficients,
and C the covariance of the noise's part with those coefficients.

Between two stops the steps run forwards and then backwards, so that each one touches only its own
block of G. What earlier steps gave is carried across by one multiplication.
"""

from typing import NamedTuple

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
    raw: Work,
    features: NDArray,
    results: Results,
    position: tuple[int, int, int],
    allowance: int,
) -> tuple[int, int, int]:
    """Fill ``results``, going on from ``position`` for about ``allowance`` entries.

    A position is the first profile of a block, its next stop, and the side of ``Work.gradient``
    in use. The new one is returned, so that Python can attend to Ctrl-C and call again.
    """
    work = as_lanes(raw)
    first, stop, side = position
    errors = results.variance.size > 0
    crossed = work.gradient.shape[2] // 2 if schedule.cross.shape[1] else 0
    while first < features.shape[1] and allowance > 0:
        if stop == 0:
            begin(wiring, work, raw, features, first)
            _clear(wiring, work, side)
        done = ZERO + schedule.stops[stop - 1] if stop else ZERO
        end, top = ZERO + schedule.stops[stop], ZERO
        low, high = ZERO + schedule.entries[done], ZERO + schedule.entries[end]
        for step in range(done, end):
            top = forward(wiring, schedule, work, step, top if errors else 0)
        if errors and end > done:
            restart(work.future)
            for step in range(end - 1, done - 1, -1):
                top = backward(wiring, schedule, work, step, top)
            side = 1 - side
            _carry_gradient(wiring, work, side)
            _carry_noise(wiring, work, side)
            gather(wiring, schedule, work, low, high, side, crossed)
            _mirror(work.noise[side], work.future.shape[1])
        if schedule.slots[stop] >= 0:
            _report(wiring, work, raw, side, crossed, first, schedule.slots[stop], results)
        allowance -= high - low + _ENTRIES_PER_STOP
        stop += 1
        if stop == len(schedule.stops):
            first, stop = first + WIDTH, 0
    return first, stop, side


@inlined
def _clear(wiring: Wiring, work: Work, side: int) -> None:
    for cell in range(work.noise.shape[1]):
        for column in members(wiring.live, cell):
            work.gradient[side, cell, column] = everywhere(0.0)
        for other in range(work.noise.shape[2]):
            work.noise[side, cell, other] = everywhere(0.0)


@inlined
def _carry_gradient(wiring: Wiring, work: Work, side: int) -> None:
    """Take G and C from the last stop to this one: multiply them by ``future``."""
    future, states = work.future, work.future.shape[1]
    old, new = work.gradient[1 - side], work.gradient[side]
    for base in range(0, len(new), states):
        for j in range(states):
            live, out = members(wiring.live, base + j), new[base + j]
            for at in range(0, len(live), 3):  # three columns to each weight that is loaded
                x, y, z = (
                    live[at],
                    live[min(at + 1, len(live) - 1)],
                    live[min(at + 2, len(live) - 1)],
                )
                a = b = c = everywhere(0.0)
                for i in members(wiring.ancestors, j):
                    alive = wiring.alive[base + i]
                    if not (alive[x] | alive[y] | alive[z]):
                        continue
                    weight, line = future[i, j], old[base + i]
                    a, b, c = a + weight * line[x], b + weight * line[y], c + weight * line[z]
                out[x], out[y], out[z] = a, b, c


@inlined
def _carry_noise(wiring: Wiring, work: Work, side: int) -> None:
    """Take M from the last stop to this one, as future' M future."""
    future, square, states = work.future, work.square, work.future.shape[1]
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
                    total = everywhere(0.0)
                    for k in members(wiring.ancestors, i):
                        total += future[k, i] * square[k, j]
                    new[here + i, there + j] = total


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
    wiring: Wiring, work: Work, side: int, crossed: int, row: int, a: int, other: int, b: int
) -> Lanes:
    """The covariance of output a of one row with output b of another."""
    gradient, noise, states = work.gradient[side], work.noise[side], work.future.shape[1]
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
def _report(
    wiring: Wiring,
    work: Work,
    raw: Work,
    side: int,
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
