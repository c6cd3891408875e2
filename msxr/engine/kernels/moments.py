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
from .carrying import carry_gradient, carry_noise, mirror, retire_columns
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
            carry_gradient(wiring, schedule, work, stop)
            carry_noise(wiring, schedule, work, stop)
            gather(wiring, schedule, work, low, high)
            retire_columns(wiring, schedule, work, stop)
            mirror(work.noise, work.future.shape[1])
        if schedule.slots[stop] >= 0:
            _report(wiring, schedule, work, raw, first, stop, results)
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
def _covariance(
    wiring: Wiring, schedule: Schedule, work: Work, stop: int, row: int, a: int, other: int, b: int
) -> Lanes:
    """The covariance of output a of one row with output b of another."""
    gradient, noise, states = work.gradient, work.noise, work.future.shape[1]
    crossed = gradient.shape[1] // 2 if schedule.cross.shape[1] else 0
    there = other * states if noise.shape[0] == noise.shape[1] else 0
    result = everywhere(0.0)
    for i in members(wiring.outputs, a):
        for j in members(wiring.outputs, b):
            left, right = gradient[row * states + i], gradient[other * states + j]
            total, live = noise[row * states + i, there + j], members(wiring.live, row * states + i)
            if not crossed and i == j and row == other:  # a sum of squares, the usual case
                for column in live:
                    if schedule.last_stop[column] > stop:
                        total += left[column] * left[column]
                live = live[:0]
            for column in live:
                if schedule.last_stop[column] <= stop:
                    continue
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
    schedule: Schedule,
    work: Work,
    raw: Work,
    first: int,
    stop: int,
    results: Results,
) -> None:
    (value, variance, covariance), slot = results, schedule.slots[stop]
    lanes, (rows, outputs) = min(WIDTH, len(value) - first), value.shape[2:]
    for row in range(rows):
        for a in range(outputs):
            total = everywhere(0.0)
            for state in members(wiring.outputs, a):
                total += work.p[row, state] * wiring.readout[a, state]
            work.out[0, a] = total
            if variance.size:
                work.out[1, a] = _covariance(wiring, schedule, work, stop, row, a, row, a)
        _unpack(raw.out[0], value, first, lanes, slot, row)
        if variance.size:
            _unpack(raw.out[1], variance, first, lanes, slot, row)
    for cell in range(rows * outputs if covariance.size else 0):
        row, a = divmod(cell, outputs)
        for earlier in range(cell + 1):
            other, b = divmod(earlier, outputs)
            work.out[0, 0] = _covariance(wiring, schedule, work, stop, row, a, other, b)
            for lane in range(lanes):
                covariance[first + lane, slot, row, a, other, b] = raw.out[0, 0, lane]
                covariance[first + lane, slot, other, b, row, a] = raw.out[0, 0, lane]
