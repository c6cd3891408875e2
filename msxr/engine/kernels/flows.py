"""A step by exp(A), as a Taylor series. Those too large for one go to ``large_flows``.

The tape takes A link by link, a zero for any link that is missing, the norm of A, and p.
"""

from math import inf

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .features import amount_of, compounding
from .lanes import Lanes, everywhere, largest, magnitude, where_below
from .large_flows import large_flow_backward, large_flow_forward
from .layout import Schedule, Wiring, Work, members
from .series import RECIPROCAL, SHORT, degree_for, expand_future, expand_row, if_beyond

LARGE_NORM = 4.0  # past it, the terms of the series would cancel
_FOLDED = 5  # up to this degree, an effect is folded into two terms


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
        return at
    degree = degree_for(wiring, norm)
    for row in range(len(p)):
        states = members(wiring.reached, row)
        expand_row(wiring, work.series[row], states, matrix, norms, degree)
        for state in states:
            terms, total = work.series[row, state], everywhere(0.0)
            for k in range(degree, SHORT, -1):  # the smallest first
                total += terms[np.uintp(k)]
            p[row, state] = total + terms[4] + terms[3] + terms[2] + terms[1] + terms[0]
    return at


@inlined
def flow_backward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """A change in A changes p exp(A) future by the sum of p A^k / (k + 1)! * change * Y[k + 1].

    The Y are the partial results of ``expand_future``.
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
    degree, matrix = degree_for(wiring, norm), work.tape[top:]
    expand_future(wiring, work, matrix, norms, degree)
    for row in range(len(work.p)):
        sources = members(wiring.links.sources, row)
        expand_row(wiring, work.series[row], sources, matrix, norms, degree - 1)
        _weigh_terms(wiring, work.series[row], sources, norms, degree)
    terms = degree if degree > _FOLDED else 2
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        if wiring.uncertain[schedule.channel[entry]]:
            _effects(wiring, schedule, work, entry, terms)
    return top


@inlined
def _assemble(wiring: Wiring, schedule: Schedule, work: Work, step: int, matrix: NDArray) -> None:
    """Add up the links of A."""
    of_edge = wiring.links.of_edge
    for link in range(len(wiring.links.ends)):
        matrix[link] = everywhere(0.0)
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        for edge in members(wiring.edges, schedule.channel[entry]):
            amount = amount_of(wiring, schedule, work, entry, edge)
            if len(schedule.squares) and wiring.compounds[edge]:
                amount += compounding(wiring, schedule, work, entry, edge)
            matrix[of_edge[edge, 0]] += amount
            matrix[of_edge[edge, 1]] -= amount
    matrix[len(wiring.links.ends)] = everywhere(0.0)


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
def _weigh_terms(
    wiring: Wiring, series: NDArray, sources: NDArray, norms: Lanes, degree: int
) -> None:
    """Turn each p A^k / k! into the weight of Y[k + 1] in an effect.

    To first order in A, Y[k] is future + A future / (k + 1), so all the Y lie on the line through
    Y[1] and Y[2]. Using those two alone changes an effect by a share of at most norm^4 / 720,
    which is 5e-9 for the longest series that is folded.
    """
    unfolded = if_beyond(wiring, norms, _FOLDED, 1.0)
    for state in sources:
        terms = series[state]
        first, second = terms[0], terms[1] * 0.5
        for k in range(2, degree):
            weight = terms[k] * if_beyond(wiring, norms, k, RECIPROCAL[k])
            if degree > _FOLDED:
                terms[k] = weight * unfolded
                weight -= terms[k]
            beyond_second = 2 - 6 * RECIPROCAL[k + 1]
            first, second = first - weight * beyond_second, second + weight * (1 + beyond_second)
        terms[0], terms[1] = first, second


@inlined
def _effects(wiring: Wiring, schedule: Schedule, work: Work, entry: int, terms: int) -> None:
    channel, horner = schedule.channel[entry], work.horner
    states = members(wiring.states, channel)
    for e, edge in enumerate(members(wiring.edges, channel)):
        ends, effect = wiring.ends[edge], work.effect[schedule.place[entry] + e]
        gains, loses = ends[2], ends[3]
        for r, row in enumerate(members(wiring.rows, channel)):
            source = work.series[row, ends[0]]
            if ends[1] < work.future.shape[1]:
                for k in range(terms):
                    work.change[k] = source[k] - work.series[row, ends[1], k]
                source = work.change
            # There are always two terms and seldom more, so those stay in registers.
            first, second = source[0], source[1]
            for i in range(len(states)):
                state = states[i]
                one, two = horner[0, state], horner[1, state]
                total = first * (one[gains] - one[loses]) + second * (two[gains] - two[loses])
                for k in range(2, terms):
                    total += source[k] * (horner[k, state, gains] - horner[k, state, loses])
                effect[np.uintp(r * len(states) + i)] = total
