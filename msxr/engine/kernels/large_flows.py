"""A step by exp(A) for A of any size: take exp(A / 2^k), and square it k times.

The cost grows with the logarithm of the norm. Each squaring would double the rounding in the rows'
sums, so they are put back to one after each. A slow transition then keeps its digits beside a fast
one, and so does a probability near zero.

The matrices here are the right way round in time, and their last state is what a discount takes.
``work.series[:, :, 0]`` holds p before the step, and the tape holds A from ``top``.
"""

from math import ceil, log2

from numpy.typing import NDArray

from ..compiling import inlined, subroutine
from .lanes import Lanes, everywhere, reciprocal
from .layout import NO_EDGE, ZERO, Links, Schedule, Wiring, Work, members

# At this norm, a series of this degree is exact to rounding.
_SMALL_NORM, _DEGREE = 0.125, 10
# The places in `work.matrices`. DIRECTION is an edge's part of A, and SLOPE the derivative in it.
_SCALED, _STEP, _DIRECTION, _SLOPE, _FIRST, _SECOND, _THIRD = range(7)


@subroutine
def large_flow_forward(wiring: Wiring, work: Work, top: int, norm: float) -> None:
    _exponential(wiring, work, top, norm, NO_EDGE)
    for row in range(len(work.p)):
        for state in members(wiring.reached, row):
            work.p[row, state] = _row_times(wiring, work, row, work.matrices[_STEP], state)


@subroutine
def large_flow_backward(
    wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int, norm: float
) -> None:
    """The effect of an amount is p times the derivative of exp(A) times ``future``."""
    future, scratch = work.future, work.square
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        channel = schedule.channel[entry]
        if not wiring.uncertain[channel]:
            continue
        states = members(wiring.states, channel)
        for e, edge in enumerate(members(wiring.edges, channel)):
            _exponential(wiring, work, top, norm, ZERO + edge)
            effect, moved = work.effect[schedule.place[entry] + e], work.change
            for r, row in enumerate(members(wiring.rows, channel)):
                for state in states:
                    moved[state] = _row_times(wiring, work, row, work.matrices[_SLOPE], state)
                for i, state in enumerate(states):
                    total = everywhere(0.0)
                    for via in states:
                        total += moved[via] * future[via, state]
                    effect[r * len(states) + i] = total
    _exponential(wiring, work, top, norm, NO_EDGE)
    for i in range(future.shape[1]):
        for j in members(wiring.descendants, i):
            total = everywhere(0.0)
            for k in members(wiring.descendants, i):
                total += _element(wiring, work.matrices[_STEP], i, k) * future[k, j]
            scratch[i, j] = total
    for i in range(future.shape[1]):
        for j in members(wiring.descendants, i):
            future[i, j] = scratch[i, j]


@inlined
def _element(wiring: Wiring, matrix: NDArray, i: int, j: int) -> Lanes:
    """Of a matrix here, the way round that the other kernels see it."""
    return matrix[j, i] if wiring.transposed else matrix[i, j]


@inlined
def _row_times(wiring: Wiring, work: Work, row: int, matrix: NDArray, state: int) -> Lanes:
    total = everywhere(0.0)
    for i in members(wiring.ancestors, state):
        total += work.series[row, i, 0] * _element(wiring, matrix, i, state)
    return total


@subroutine
def _exponential(wiring: Wiring, work: Work, top: int, norm: float, edge: int) -> None:
    """Leave exp(A) in STEP and, if there is an ``edge``, its derivative in that amount in SLOPE."""
    links, onward, matrices = wiring.links, wiring.links.onward, work.matrices
    scaled, step, direction = matrices[_SCALED], matrices[_STEP], matrices[_DIRECTION]
    slope, first = matrices[_SLOPE], matrices[_FIRST]
    second, third = matrices[_SECOND], matrices[_THIRD]
    squarings = ceil(log2(norm) - log2(_SMALL_NORM))
    for i in range(len(step)):
        for j in members(onward, i):
            scaled[i, j] = direction[i, j] = slope[i, j] = everywhere(0.0)
            step[i, j] = everywhere(1.0 if i == j else 0.0)
    for link in range(len(links.ends)):
        i, j = links.ends[link, 0], links.ends[link, 1]
        if wiring.transposed:
            i, j = j, i
        scaled[i, j] = work.tape[top + link] * 0.5**squarings
        if edge >= 0 and link == links.of_edge[edge, 0]:
            direction[i, j] = everywhere(1.0)
        elif edge >= 0 and link == links.of_edge[edge, 1]:
            direction[i, j] = everywhere(-1.0)

    # Horner's rule, X <- I + A X / k, and then the squarings, X <- X X. The slope follows each by
    # the product rule. It is kept per unit of the whole amount, so a squaring also halves it.
    for k in range(_DEGREE, -squarings, -1):
        in_series = k > 0
        left, left_slope = (scaled, direction) if in_series else (step, slope)
        if edge >= 0:
            _multiply(links, left, slope, second)
            _multiply(links, left_slope, step, third)
        _multiply(links, left, step, first)
        for i in range(len(step)):
            for j in members(onward, i):
                step[i, j] = first[i, j] * (1.0 / k if in_series else 1.0)
                if edge >= 0:
                    slope[i, j] = (second[i, j] + third[i, j]) * (1.0 / k if in_series else 0.5)
            if in_series:
                step[i, i] += 1.0
            elif links.holds[i]:
                _conserve(members(onward, i), links.holds, step[i], slope[i])


@subroutine
def _multiply(links: Links, left: NDArray, right: NDArray, product: NDArray) -> None:
    for i in range(len(left)):
        for j in members(links.onward, i):
            total = everywhere(0.0)
            for k in members(links.onward, i):
                if links.reaches[k, j]:
                    total += left[i, k] * right[k, j]
            product[i, j] = total


@inlined
def _conserve(states: NDArray, holds: NDArray, row: NDArray, slope: NDArray) -> None:
    """Make a row's probabilities sum to one, and their derivatives to zero."""
    total = excess = everywhere(0.0)
    for j in states:
        if holds[j]:
            total, excess = total + row[j], excess + slope[j]
    scale = reciprocal(total)
    for j in states:
        if holds[j]:
            row[j] *= scale
            slope[j] -= excess * row[j]
