"""The Taylor series of exp(A), applied to the rows p and to ``future``.

Most flows need the same few powers of A. Without loops in the graph, those are all found together,
one state after another, which halves the loads. Any other power takes a pass of its own.
"""

from math import factorial

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .lanes import Lanes, everywhere, where_below
from .layout import MOST_TERMS, Links, Wiring, Work, members

SHORT = 4  # the least degree; the functions for short series spell out this many terms
_OMITTED = 1e-11  # the bound on the first term that is left out
# The largest norm for which the powers of A up to each degree are enough.
_ENOUGH = np.array([(_OMITTED * factorial(k + 1)) ** (1 / (k + 1)) for k in range(MOST_TERMS)])
RECIPROCAL = 1 / np.arange(1, MOST_TERMS + 1)


@inlined
def degree_for(wiring: Wiring, norm: float) -> int:
    # A running total is one power of A behind the states that feed it.
    degree = SHORT
    while _ENOUGH[degree - wiring.links.accumulates] < norm:
        degree += 1
    return degree


@inlined
def if_beyond(wiring: Wiring, norms: Lanes, k: int, value: float) -> Lanes:
    """``value``, or zero for the profiles whose series needs no power of A beyond the k-th.

    Each profile thus ends its series where it would alone, and chunking cannot change its answer.
    """
    enough = _ENOUGH[k - wiring.links.accumulates] if k >= SHORT else -1.0
    return where_below(everywhere(enough), norms, everywhere(value), 0.0)


@inlined
def expand_row(
    wiring: Wiring, terms: NDArray, states: NDArray, matrix: NDArray, norms: Lanes, degree: int
) -> None:
    """After p in ``terms`` (states, k), put each p A^k / k!, for some states and their origins."""
    links = wiring.links
    if not wiring.loops:
        _begin_row(links, terms, states, matrix)
    for k in range(0 if wiring.loops else SHORT, degree):
        shrink = if_beyond(wiring, norms, k, RECIPROCAL[k])
        for state in states:
            total = terms[state, k] * matrix[links.diagonal[state]]
            for link in members(links.incoming, state):
                total += terms[links.ends[link, 0], k] * matrix[link]
            terms[state, k + 1] = total * shrink


@inlined
def _begin_row(links: Links, terms: NDArray, states: NDArray, matrix: NDArray) -> None:
    """The first four powers. Each state comes after those that lead to it."""
    for state in states:
        sum1 = sum2 = sum3 = sum4 = everywhere(0.0)
        for link in members(links.incoming, state):
            weight, origin = matrix[link], terms[links.ends[link, 0]]
            sum1, sum2 = sum1 + weight * origin[0], sum2 + weight * origin[1]
            sum3, sum4 = sum3 + weight * origin[2], sum4 + weight * origin[3]
        diagonal, powers = matrix[links.diagonal[state]], terms[state]
        term = powers[1] = sum1 + diagonal * powers[0]
        term = powers[2] = (sum2 + diagonal * term) * (1 / 2)
        term = powers[3] = (sum3 + diagonal * term) * (1 / 3)
        powers[4] = (sum4 + diagonal * term) * (1 / 4)


@inlined
def expand_future(wiring: Wiring, work: Work, matrix: NDArray, norms: Lanes, degree: int) -> None:
    """Multiply ``future`` by exp(A), keeping the transpose of each Y[k + 1] in ``horner[k]``.

    By Horner's rule the product is Y[0], where Y[k] = future + A Y[k + 1] / (k + 1).
    """
    future, links = work.future, wiring.links
    last = work.horner[degree - 1]
    for element in range(len(links.elements)):
        i, j = links.elements[element, 0], links.elements[element, 1]
        last[j, i] = future[i, j]
    for k in range(degree - 1, -1 if wiring.loops else SHORT - 1, -1):
        last, following = work.horner[k], work.horner[max(k - 1, 0)]
        shrink = if_beyond(wiring, norms, k, RECIPROCAL[k])
        for element in range(len(links.elements)):
            i, j = links.elements[element, 0], links.elements[element, 1]
            column = last[j]
            total = matrix[links.diagonal[i]] * column[i]
            for at in range(links.feeding.bounds[element], links.feeding.bounds[element + 1]):
                total += matrix[links.feeding.items[at]] * column[links.through[at]]
            if k:
                following[j, i] = future[i, j] + total * shrink
            else:
                future[i, j] += total
    if not wiring.loops:
        _finish_future(links, work, matrix)


@inlined
def _finish_future(links: Links, work: Work, matrix: NDArray) -> None:
    """From Y[4] to Y[0]. Each element comes after those that it needs."""
    future, horner = work.future, work.horner
    for element in range(len(links.elements)):
        i, j = links.elements[element, 0], links.elements[element, 1]
        y1, y2, y3, y4 = horner[0, j], horner[1, j], horner[2, j], horner[3, j]
        sum1 = sum2 = sum3 = sum4 = everywhere(0.0)
        for at in range(links.feeding.bounds[element], links.feeding.bounds[element + 1]):
            weight, state = matrix[links.feeding.items[at]], links.through[at]
            sum1, sum2 = sum1 + weight * y1[state], sum2 + weight * y2[state]
            sum3, sum4 = sum3 + weight * y3[state], sum4 + weight * y4[state]
        diagonal, before = matrix[links.diagonal[i]], future[i, j]
        y = y3[i] = before + (sum4 + diagonal * y4[i]) * (1 / 4)
        y = y2[i] = before + (sum3 + diagonal * y) * (1 / 3)
        y = y1[i] = before + (sum2 + diagonal * y) * (1 / 2)
        future[i, j] = before + (sum1 + diagonal * y)
