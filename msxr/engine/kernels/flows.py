"""A step by exp(A), as a Taylor series. Those too large for one go to ``large_flows``.

The tape takes A link by link, a spare place for what no link needs, the norm of A, and p.
"""

from math import factorial, inf

import numpy as np

from ..compiling import inlined
from .features import amount_of, compounding
from .lanes import everywhere, largest, magnitude, where_below
from .large_flows import large_flow_backward, large_flow_forward
from .layout import MOST_TERMS, Schedule, Wiring, Work, members

LARGE_NORM = 4.0  # past it, the terms of the series would cancel
_OMITTED = 1e-12  # the bound on the first term that is left out
# The largest norm for which the powers of A up to each degree are enough.
_ENOUGH = np.array([(_OMITTED * factorial(k + 1)) ** (1 / (k + 1)) for k in range(MOST_TERMS)])
_RECIPROCAL = 1 / np.arange(1, MOST_TERMS + 1)
# The integral over (0, 1) of u^a (1 - u)^b.
_BETA = np.array(
    [
        [factorial(a) * factorial(b) / factorial(a + b + 1) for a in range(MOST_TERMS)]
        for b in range(MOST_TERMS)
    ]
)


@inlined
def flow_forward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    p, tape, links = work.p, work.tape, len(wiring.links.ends)
    _assemble(wiring, schedule, work, step, top)
    norm = _norm(wiring, work, top)
    tape[top + links + 1] = everywhere(norm)
    at = top + links + 2
    for row in range(len(p)):
        for state in members(wiring.reached, row):
            tape[at] = work.series[row, state, 0] = p[row, state]
            at += 1
    if norm > LARGE_NORM:
        large_flow_forward(wiring, work, top, norm)
        return at
    degree = _degree(wiring, norm)
    _expand_rows(wiring, work, top, degree)
    for row in range(len(p)):
        for state in members(wiring.reached, row):
            terms, total = work.series[row, state], everywhere(0.0)
            for k in range(degree + 1):
                total += terms[degree - k]
            p[row, state] = total
    return at


@inlined
def flow_backward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """The effect of an amount is the integral of p(u) source * target' future(u) over the step.

    Both factors are polynomials in u, so the integral is a sum of beta functions.
    """
    at = top - len(wiring.reached.items)
    top = at - len(wiring.links.ends) - 2
    norm = largest(work.tape[at - 1])
    for row in range(len(work.p)):
        for state in members(wiring.reached, row):
            work.series[row, state, 0] = work.tape[at]
            at += 1
    if norm > LARGE_NORM:
        large_flow_backward(wiring, schedule, work, step, top, norm)
        return top
    degree = _degree(wiring, norm)
    _expand_rows(wiring, work, top, degree - 1)
    _expand_future(wiring, work, top, degree)
    for row in range(len(work.p)):
        for state in members(wiring.reached, row):
            if not len(members(wiring.links.outgoing, state)):
                continue
            terms, flux = work.series[row, state], work.flux[row, state]
            for b in range(degree):
                total = everywhere(0.0)
                for a in range(degree - b):
                    total += terms[a] * _BETA[b, a]
                flux[b] = total
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        if wiring.uncertain[schedule.channel[entry]]:
            _effects(wiring, schedule, work, entry, degree)
    return top


@inlined
def _assemble(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> None:
    """Write the links of A on the tape."""
    tape, of_edge = work.tape, wiring.links.of_edge
    for link in range(len(wiring.links.ends) + 1):
        tape[top + link] = everywhere(0.0)
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        for edge in members(wiring.edges, schedule.channel[entry]):
            amount = amount_of(wiring, schedule, work, entry, edge)
            if len(schedule.squares) and wiring.compounds[edge]:
                amount += compounding(wiring, schedule, work, entry, edge)
            tape[top + of_edge[edge, 0]] += amount
            tape[top + of_edge[edge, 1]] -= amount


@inlined
def _norm(wiring: Wiring, work: Work, top: int) -> float:
    """The largest row sum of |A| among the profiles. Those that have overflowed are left out."""
    norm = everywhere(0.0)
    for state in range(work.p.shape[1] - 1):
        total = everywhere(0.0)
        for link in members(wiring.links.leaving, state):
            total += magnitude(work.tape[top + link])
        norm = where_below(norm, total, total, norm)
    return largest(where_below(norm, inf, norm, 0.0))


@inlined
def _degree(wiring: Wiring, norm: float) -> int:
    degree = 2
    while _ENOUGH[degree] < norm:
        degree += 1
    # A running total is one power of A behind the states that feed it.
    return degree + wiring.links.accumulates


@inlined
def _expand_rows(wiring: Wiring, work: Work, top: int, degree: int) -> None:
    """From p in the first place of ``series``, fill the rest with p A^k / k!."""
    links = wiring.links
    for row in range(len(work.p)):
        terms = work.series[row]
        for k in range(degree):
            for state in members(wiring.reached, row):
                total = everywhere(0.0)
                for link in members(links.incoming, state):
                    total += terms[links.ends[link, 0], k] * work.tape[top + link]
                terms[state, k + 1] = total * _RECIPROCAL[k]


@inlined
def _expand_future(wiring: Wiring, work: Work, top: int, degree: int) -> None:
    """Multiply ``future`` by exp(A), keeping each term A^k future / k! in ``powers``."""
    future, powers, links = work.future, work.powers, wiring.links
    for i in range(future.shape[1]):
        for j in members(wiring.descendants, i):
            powers[i, j, 0] = future[i, j]
    for k in range(degree):
        for i in links.sources:
            for j in members(wiring.descendants, i):
                total = everywhere(0.0)
                for link in members(links.outgoing, i):
                    total += work.tape[top + link] * powers[links.ends[link, 1], j, k]
                total *= _RECIPROCAL[k]
                powers[i, j, k + 1] = total
                future[i, j] += total


@inlined
def _effects(wiring: Wiring, schedule: Schedule, work: Work, entry: int, degree: int) -> None:
    channel = schedule.channel[entry]
    for e, edge in enumerate(members(wiring.edges, channel)):
        ends, effect, cell = wiring.ends[edge], work.effect[schedule.place[entry] + e], 0
        for row in members(wiring.rows, channel):
            flux = work.flux[row, ends[0]]
            if ends[1] < work.future.shape[1]:
                for b in range(degree):
                    work.change[b] = flux[b] - work.flux[row, ends[1], b]
                flux = work.change
            for state in members(wiring.states, channel):
                gained, lost = work.powers[ends[2], state], work.powers[ends[3], state]
                total = everywhere(0.0)
                for b in range(degree):
                    total += flux[b] * (gained[b] - lost[b])
                effect[cell] = total
                cell += 1
