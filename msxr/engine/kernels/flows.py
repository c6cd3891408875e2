"""A step by exp(A), as a Taylor series. Those too large for one go to ``large_flows``.

The tape takes A link by link, a spare place for what no link needs, the norm of A, and p.
"""

from math import factorial, inf

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .features import amount_of, compounding
from .lanes import Lanes, everywhere, largest, magnitude, where_below
from .large_flows import large_flow_backward, large_flow_forward
from .layout import MOST_TERMS, Links, Schedule, Wiring, Work, members

LARGE_NORM = 4.0  # past it, the terms of the series would cancel
_OMITTED = 1e-11  # the bound on the first term that is left out
# The largest norm for which the powers of A up to each degree are enough.
_ENOUGH = np.array([(_OMITTED * factorial(k + 1)) ** (1 / (k + 1)) for k in range(MOST_TERMS)])
_LEAST_DEGREE = 3
_RECIPROCAL = 1 / np.arange(1, MOST_TERMS + 1)


@inlined
def flow_forward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    p, tape, links = work.p, work.tape, len(wiring.links.ends)
    matrix = tape[top:]
    _assemble(wiring, schedule, work, step, matrix)
    norms = matrix[links + 1] = _norms(wiring, matrix)
    norm = largest(norms)
    at = top + links + 2
    for row in range(len(p)):
        for state in members(wiring.reached, row):
            tape[at] = work.series[row, state, 0] = p[row, state]
            at += 1
    if norm > LARGE_NORM:
        large_flow_forward(wiring, work, top, norm)
    else:
        _advance_rows(wiring, work, matrix, norms, _degree(wiring, norm))
    return at


@inlined
def flow_backward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """By Horner's rule, exp(A) future is Y[0], where Y[k] = future + A Y[k + 1] / (k + 1).

    A change in A then changes p Y[0] by the sum over k of p A^k / (k + 1)! * change * Y[k + 1].
    """
    at = top - len(wiring.reached.items)
    top = at - len(wiring.links.ends) - 2
    norms = work.tape[at - 1]
    norm = largest(norms)
    for row in range(len(work.p)):
        for state in members(wiring.reached, row):
            work.series[row, state, 0] = work.tape[at]
            at += 1
    if norm > LARGE_NORM:
        large_flow_backward(wiring, schedule, work, step, top, norm)
        return top
    degree, matrix = _degree(wiring, norm), work.tape[top:]
    _expand_sources(wiring, work, matrix, norms, degree)
    _expand_future(wiring, work, matrix, norms, degree)
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        if wiring.uncertain[schedule.channel[entry]]:
            _effects(wiring, schedule, work, entry, degree)
    return top


@inlined
def _assemble(wiring: Wiring, schedule: Schedule, work: Work, step: int, matrix: NDArray) -> None:
    """Add up the links of A."""
    of_edge = wiring.links.of_edge
    for link in range(len(wiring.links.ends) + 1):
        matrix[link] = everywhere(0.0)
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        for edge in members(wiring.edges, schedule.channel[entry]):
            amount = amount_of(wiring, schedule, work, entry, edge)
            if len(schedule.squares) and wiring.compounds[edge]:
                amount += compounding(wiring, schedule, work, entry, edge)
            matrix[of_edge[edge, 0]] += amount
            matrix[of_edge[edge, 1]] -= amount


@inlined
def _norms(wiring: Wiring, matrix: NDArray) -> Lanes:
    """Each profile's largest row sum of |A|, or zero if it has overflowed."""
    norm = everywhere(0.0)
    for state in range(wiring.initial.shape[1]):
        total = everywhere(0.0)
        for link in members(wiring.links.leaving, state):
            total += magnitude(matrix[link])
        norm = where_below(norm, total, total, norm)
    return where_below(norm, inf, norm, 0.0)


@inlined
def _degree(wiring: Wiring, norm: float) -> int:
    degree = _LEAST_DEGREE
    while _ENOUGH[degree] < norm:
        degree += 1
    # A running total is one power of A behind the states that feed it.
    return degree + wiring.links.accumulates


@inlined
def _column_sum(links: Links, matrix: NDArray, terms: NDArray, state: int, k: int) -> Lanes:
    """One element of terms[:, k] A."""
    total = everywhere(0.0)
    for link in members(links.incoming, state):
        total += terms[links.ends[link, 0], np.uintp(k)] * matrix[link]
    return total


@inlined
def _shrink(wiring: Wiring, norms: Lanes, k: int) -> Lanes:
    """1 / (k + 1), or zero for the profiles whose series needs no power of A beyond the k-th.

    Each profile thus ends its series where it would alone, and chunking cannot change its answer.
    """
    degree = k - wiring.links.accumulates
    enough = _ENOUGH[degree] if degree >= _LEAST_DEGREE else -1.0
    return where_below(everywhere(enough), norms, everywhere(_RECIPROCAL[k]), 0.0)


@inlined
def _advance_rows(wiring: Wiring, work: Work, matrix: NDArray, norms: Lanes, degree: int) -> None:
    """Multiply p by exp(A) by Horner's rule, whose partial results take turns in ``series``."""
    for row in range(len(work.p)):
        p, terms = work.p[row], work.series[row]
        for done in range(degree):
            shrink = _shrink(wiring, norms, degree - 1 - done)
            for state in members(wiring.reached, row):
                total = _column_sum(wiring.links, matrix, terms, state, done & 1)
                total = p[state] + total * shrink
                if done < degree - 1:
                    terms[state, 1 - (done & 1)] = total
                else:
                    p[state] = total


@inlined
def _expand_sources(wiring: Wiring, work: Work, matrix: NDArray, norms: Lanes, degree: int) -> None:
    """After p in ``series``, put each p A^k / (k + 1)!, for the states that edges start from."""
    for row in range(len(work.p)):
        terms = work.series[row]
        for k in range(1, degree):
            shrink = _shrink(wiring, norms, k)
            for state in members(wiring.links.sources, row):
                total = _column_sum(wiring.links, matrix, terms, state, k - 1)
                terms[state, np.uintp(k)] = total * shrink


@inlined
def _expand_future(wiring: Wiring, work: Work, matrix: NDArray, norms: Lanes, degree: int) -> None:
    """Multiply ``future`` by exp(A), keeping each Y[k + 1] in ``horner[k]``."""
    future, links = work.future, wiring.links
    last = work.horner[degree - 1]
    for element in range(len(links.elements)):
        i, j = links.elements[element, 0], links.elements[element, 1]
        last[i, j] = future[i, j]
    for k in range(degree - 1, -1, -1):
        last, following = work.horner[k], work.horner[k - 1] if k else future
        shrink = _shrink(wiring, norms, k)
        for element in range(len(links.elements)):
            i, j = links.elements[element, 0], links.elements[element, 1]
            total = everywhere(0.0)
            for link in members(links.feeding, element):
                total += matrix[link] * last[links.ends[link, 1], j]
            following[i, j] = future[i, j] + total * shrink


@inlined
def _effects(wiring: Wiring, schedule: Schedule, work: Work, entry: int, degree: int) -> None:
    channel, horner = schedule.channel[entry], work.horner
    states = members(wiring.states, channel)
    for e, edge in enumerate(members(wiring.edges, channel)):
        ends, effect = wiring.ends[edge], work.effect[schedule.place[entry] + e]
        gains, loses = ends[2], ends[3]
        for r, row in enumerate(members(wiring.rows, channel)):
            source = work.series[row, ends[0]]
            if ends[1] < work.future.shape[1]:
                for k in range(degree):
                    work.change[k] = source[k] - work.series[row, ends[1], k]
                source = work.change
            # There are always three terms and seldom more, so those stay in registers.
            first, second, third = source[0], source[1], source[2]
            for i, state in enumerate(states):
                total = first * (horner[0, gains, state] - horner[0, loses, state])
                total += second * (horner[1, gains, state] - horner[1, loses, state])
                total += third * (horner[2, gains, state] - horner[2, loses, state])
                for k in range(_LEAST_DEGREE, degree):
                    total += source[k] * (horner[k, gains, state] - horner[k, loses, state])
                effect[np.uintp(r * len(states) + i)] = total
