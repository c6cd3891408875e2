"""Aalen's increments for a waiting time, weighted by the inverse probability of no censoring.

A weight belongs to a subject and a waiting time. Each is used as it is made and never stored, so
that memory is linear in the number of subjects.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.compiling import kernel
from ..common.least_squares import invert
from .regressions import Problem, Regression

_CERTAIN = 1 - 1e-9  # a fitted probability of censoring that is 1 but for rounding


class NonPositiveWeights(ValueError):
    """Its argument is a mask of the rows of the exits."""


class Solution(NamedTuple):
    increments: NDArray  # (times, columns), for the centred design
    estimable: NDArray  # (times,)
    weights: NDArray  # (times, 4): least, greatest, sum and sum of squares over the risk set
    peak: NDArray  # each row's greatest weight before truncation; inf where it is not positive


def solve(problem: Problem, counts: NDArray, *, report: bool) -> Solution:
    """Fit both models, with each subject counted ``counts`` times.

    Without ``report`` the weights' summary is left out.
    """
    exits = problem.exits
    size, count = len(exits.risk.times), counts[exits.subject]
    if problem.censoring is None:
        squares, at_exit = _squares(exits, count), np.ones(len(count))
        peak, at_risk = at_exit, squares[:, 0, 0]
        weights = np.column_stack([np.ones((size, 2)), at_risk, at_risk])
    else:
        squares, at_exit, peak, weights = _weighted_squares(problem, counts, report)
        if np.isinf(problem.max_weight) and np.isinf(peak).any():
            raise NonPositiveWeights(np.isinf(peak))
    inverse, independent = invert(squares, exits.floor)
    estimable = np.asarray(independent.all(axis=1))
    increments = _increments(exits, inverse, count * at_exit) * estimable[:, None]
    return Solution(increments, estimable, weights, peak)


def _squares(model: Regression, count: NDArray) -> NDArray:
    return model.risk.products(model.matrix * count[:, None], model.matrix)


def _increments(model: Regression, inverse: NDArray, weight: NDArray) -> NDArray:
    totals, event = np.zeros(inverse.shape[:2]), model.event
    np.add.at(totals, model.risk.past[event] - 1, model.matrix[event] * weight[event, None])
    return np.einsum("tab,tb->ta", inverse, totals)


def _weighted_squares(problem: Problem, counts: NDArray, report: bool) -> tuple[NDArray, ...]:
    exits, censoring = problem.exits, problem.censoring
    assert censoring is not None
    count = counts[censoring.subject]
    # Every generalised inverse gives the same fitted hazards to those who are at risk.
    hazards = _increments(censoring, invert(_squares(censoring, count), censoring.floor)[0], count)
    size, width = len(exits.risk.times), exits.matrix.shape[1]
    upper = np.triu_indices(width)
    sums, (at_exit, peak) = np.zeros((len(upper[0]), size)), np.zeros((2, len(exits.subject)))
    weights = np.tile([np.inf, 0.0, 0.0, 0.0], (size if report else 0, 1))
    _walk(
        (censoring.subject, censoring.risk.first, censoring.risk.past, censoring.matrix),
        (np.ascontiguousarray(hazards.T), problem.passed),
        (problem.place, exits.risk.first, exits.risk.past, problem.entered, exits.matrix),
        (exits.risk.times, counts, problem.max_weight),
        (sums, at_exit, peak, weights),
    )
    squares = np.empty((size, width, width))
    squares[:, upper[0], upper[1]] = squares[:, upper[1], upper[0]] = sums.T
    return squares, at_exit, peak, weights


@kernel
def _walk(followed: tuple, censorings: tuple, waiting: tuple, given: tuple, out: tuple) -> None:
    """Follow each subject through calendar time, adding its weighted rows to the sums of squares.

    Loops run over slices from zero, which lets the compiler vectorise them.
    """
    subject, first, past, z = followed
    hazards, passed = censorings
    place, wait_first, wait_past, entered, x = waiting
    waits, counts, cap = given
    sums, at_exit, peak, report = out
    fitted, kept, weights = np.empty(len(passed)), np.empty(len(passed) + 1), np.empty(len(waits))
    row, uncensored = 0, 1.0
    for stay in range(len(place)):
        who = subject[place[stay]]
        if counts[who] == 0:
            continue
        if stay == 0 or subject[place[stay - 1]] != who:
            row, uncensored = np.searchsorted(subject, who), 1.0
        while row <= place[stay]:
            # kept[c] is the probability of no censoring after c of this row's censoring times.
            hazard = fitted[: past[row] - first[row]]
            hazard[:] = 0.0
            for column in range(z.shape[1]):
                value, slope = z[row, column], hazards[column, first[row] :]
                for c in range(len(hazard)):
                    hazard[c] += value * slope[c]
            kept[0] = uncensored
            for c in range(len(hazard)):
                uncensored *= 1 - hazard[c] if hazard[c] < _CERTAIN else 0.0
                kept[c + 1] = uncensored
            row += 1
        calendar = passed[first[row - 1] : past[row - 1]]
        wait = waits[wait_first[stay] : wait_past[stay]]
        weight, c, least = weights[: len(wait)], 0, np.inf
        for k in range(len(wait)):
            while c < len(calendar) and calendar[c] < entered[stay] + wait[k]:
                c += 1
            weight[k], least = kept[c], min(least, kept[c])
        for k in range(len(wait)):
            weight[k] = min(1 / weight[k], cap)
        if len(wait):
            at_exit[stay], peak[stay] = weight[-1], 1 / least
        pair = 0
        for a in range(x.shape[1]):
            for b in range(a, x.shape[1]):
                value, total = counts[who] * x[stay, a] * x[stay, b], sums[pair, wait_first[stay] :]
                for k in range(len(wait)):
                    total[k] += value * weight[k]
                pair += 1
        summary = report[wait_first[stay] : wait_past[stay]]
        for k in range(len(summary)):
            summary[k, 0] = min(summary[k, 0], weight[k])
            summary[k, 1] = max(summary[k, 1], weight[k])
            summary[k, 2] += weight[k]
            summary[k, 3] += weight[k] ** 2
