"""Aalen's increments for a waiting time, weighted by the inverse probability of no censoring.

A weight belongs to a subject and a waiting time. Each is used as it is made and never stored, so
that memory is linear in the number of subjects.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._progress import Advance
from ...engine.compiling import kernel
from ..common.least_squares import invert
from .regressions import Regression, WaitingData

_CERTAIN = 1 - 1e-9  # A fitted probability of censoring above this is 1 but for rounding.
# Compiled code cannot be interrupted, so it returns after about a tenth of a second's work.
OPERATIONS_PER_CALL = 2 * 10**8


class NonPositiveWeights(ValueError):
    """Its argument is a mask of the rows of the exits."""


class WeightedSums(NamedTuple):
    """What the weights add up to. The compiled loop fills these arrays."""

    squares: NDArray  # (pairs of columns, times), for the upper triangle
    at_exit: NDArray  # each row's weight at its last time at risk
    peak: NDArray  # each row's greatest weight before truncation; inf where it is not positive
    summary: NDArray  # (times, 4): least, greatest, sum and sum of squares over the risk set


class WaitingSolution(NamedTuple):
    increments: NDArray  # (times, columns), for the centred design
    estimable: NDArray  # (times,)
    peak: NDArray  # this and the next are as in WeightedSums
    summary: NDArray


def operations(data: WaitingData) -> NDArray:
    """Roughly how many multiplications each row of the exits costs in one fit."""
    exits, censoring = data.exits, data.censoring
    width = exits.matrix.shape[1]
    if censoring is None:
        return np.full(len(exits.subject), 10.0 * width**2)
    spans = (censoring.sets.past - censoring.sets.first) * (censoring.matrix.shape[1] + 4)
    per_row = np.bincount(censoring.subject, spans)[exits.subject]
    per_row /= np.bincount(exits.subject)[exits.subject]
    return 1 + per_row + (exits.sets.past - exits.sets.first) * (width * (width + 1) / 2 + 8)


def solve(
    data: WaitingData, counts: NDArray, advance: Advance, *, summarise: bool
) -> WaitingSolution:
    """Fit both models, with each subject counted ``counts`` times.

    ``advance`` is told of the ``operations`` as they are done.
    """
    exits = data.exits
    count = counts[exits.subject]
    if data.censoring is None:
        squares = _squares(exits, count)
        at_exit = peak = np.ones(len(count))
        at_risk = squares[:, 0, 0]
        summary = np.column_stack([np.ones((len(at_risk), 2)), at_risk, at_risk])
        advance(operations(data).sum())
    else:
        triangle, at_exit, peak, summary = _weigh(data, data.censoring, counts, advance, summarise)
        if np.isinf(data.max_weight) and np.isinf(peak).any():
            raise NonPositiveWeights(np.isinf(peak))
        row, column = np.triu_indices(len(exits.floor))
        squares = np.empty((len(exits.sets.times), len(exits.floor), len(exits.floor)))
        squares[:, row, column] = squares[:, column, row] = triangle.T
    inverse, is_independent = invert(squares, exits.floor)
    estimable = np.asarray(is_independent.all(axis=1))
    increments = _increments(exits, inverse, count * at_exit) * estimable[:, None]
    increments[:, 0] -= np.einsum("tc,tc->t", increments[:, 1:], exits.shift)
    return WaitingSolution(increments, estimable, peak, summary)


def _squares(model: Regression, count: NDArray) -> NDArray:
    return model.sets.products(model.matrix * count[:, None], model.matrix)


def _increments(model: Regression, inverse: NDArray, weight: NDArray) -> NDArray:
    totals, event = np.zeros(inverse.shape[:2]), model.event
    np.add.at(totals, model.sets.past[event] - 1, model.matrix[event] * weight[event, None])
    return np.einsum("tab,tb->ta", inverse, totals)


def _weigh(
    data: WaitingData, censoring: Regression, counts: NDArray, advance: Advance, summarise: bool
) -> WeightedSums:
    exits, count = data.exits, counts[censoring.subject]
    # Every generalised inverse gives the same fitted hazards to those who are at risk.
    inverse = invert(_squares(censoring, count), censoring.floor)[0]
    slopes = np.ascontiguousarray(_increments(censoring, inverse, count).T)
    times, (rows, width) = len(exits.sets.times), exits.matrix.shape
    sums = WeightedSums(
        squares=np.zeros((width * (width + 1) // 2, times)),
        at_exit=np.zeros(rows),
        peak=np.zeros(rows),
        summary=np.tile([np.inf, 0.0, 0.0, 0.0], (times if summarise else 0, 1)),
    )
    place = np.searchsorted(censoring.position, exits.position)
    work = operations(data)
    calls = np.cumsum(work) // OPERATIONS_PER_CALL
    for stays in np.split(np.arange(rows), np.flatnonzero(np.diff(calls)) + 1):
        _walk(
            stays,
            (censoring.subject, censoring.sets.first, censoring.sets.past, censoring.matrix),
            (slopes, data.passed),
            (place, exits.sets.first, exits.sets.past, data.entered, exits.matrix),
            (exits.sets.times, counts, data.max_weight),
            tuple(sums),
        )
        advance(work[stays].sum())
    return sums


@kernel
def _walk(
    stays: NDArray, followed: tuple, censorings: tuple, waiting: tuple, given: tuple, out: tuple
) -> None:
    """Follow subjects through calendar time, adding the rows ``stays`` to the sums of squares.

    ``followed`` describes the rows of the censoring model, and ``waiting`` those of the exits,
    each with its ``place`` among the former. The inner loops run over slices from zero, which
    lets the compiler vectorise them.
    """
    subject, first, past, z = followed
    slopes, passed = censorings
    place, wait_first, wait_past, entered, x = waiting
    waits, counts, max_weight = given
    squares, at_exit, peak, summary = out
    # uncensored[c] is the probability of no censoring after c of a row's censoring times.
    uncensored, hazards = np.empty(len(passed) + 1), np.empty(len(passed))
    weights = np.empty(len(waits))
    current_subject, row, so_far = -1, 0, 1.0
    for stay in stays:
        who = subject[place[stay]]
        if counts[who] == 0:
            continue
        if who != current_subject:
            current_subject, row, so_far = who, np.searchsorted(subject, who), 1.0
        while row <= place[stay]:
            hazard = hazards[: past[row] - first[row]]
            so_far = _stay_uncensored(z[row], slopes, first[row], so_far, hazard, uncensored)
            row += 1

        # A weight is taken just before the calendar time at which the wait reaches its length.
        calendar = passed[first[row - 1] : past[row - 1]]
        wait = waits[wait_first[stay] : wait_past[stay]]
        weight, c, least = weights[: len(wait)], 0, np.inf
        for k in range(len(wait)):
            while c < len(calendar) and calendar[c] < entered[stay] + wait[k]:
                c += 1
            weight[k], least = uncensored[c], min(least, uncensored[c])
        for k in range(len(wait)):
            weight[k] = min(1 / weight[k], max_weight)
        if len(wait):
            at_exit[stay], peak[stay] = weight[-1], 1 / least
        _add_squares(x[stay], counts[who], weight, wait_first[stay], squares)
        _add_to_summary(weight, summary[wait_first[stay] : wait_past[stay]])


@kernel
def _stay_uncensored(
    z: NDArray, slopes: NDArray, first: int, so_far: float, hazard: NDArray, uncensored: NDArray
) -> float:
    """Fill in one row's ``hazard`` of censoring and ``uncensored``, and return its last value."""
    hazard[:] = 0.0
    for column in range(len(z)):
        value, slope = z[column], slopes[column, first:]
        for c in range(len(hazard)):
            hazard[c] += value * slope[c]
    uncensored[0] = so_far
    for c in range(len(hazard)):
        so_far *= 1 - hazard[c] if hazard[c] < _CERTAIN else 0.0
        uncensored[c + 1] = so_far
    return so_far


@kernel
def _add_squares(x: NDArray, count: float, weight: NDArray, first: int, squares: NDArray) -> None:
    pair = 0
    for a in range(len(x)):
        for b in range(a, len(x)):
            product, total = count * x[a] * x[b], squares[pair, first:]
            for k in range(len(weight)):
                total[k] += product * weight[k]
            pair += 1


@kernel
def _add_to_summary(weight: NDArray, summary: NDArray) -> None:
    for k in range(len(summary)):
        summary[k, 0] = min(summary[k, 0], weight[k])
        summary[k, 1] = max(summary[k, 1], weight[k])
        summary[k, 2] += weight[k]
        summary[k, 3] += weight[k] ** 2
