"""Maximise a sum of partial likelihoods by Newton's method with step halving."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.least_squares import invert
from .partial_likelihood import PartialLikelihood, Slopes

Part = tuple[PartialLikelihood, NDArray]  # a likelihood, and which coefficients its columns are

_ITERATIONS, _HALVINGS = 100, 60
_STALLED = 50  # halvings, after which a step no longer moves anything
# Twice the gain in log likelihood that the last step may promise, for events of unit weight.
_LAST_GAIN = 1e-9
# Keeps the information invertible where a coefficient on its way to infinity has drained it.
_RIDGE = 1e-13


class Maximum(NamedTuple):
    beta: NDArray
    root: NDArray  # L, with L L' the inverse of the information
    infinite: NDArray  # which coefficients were still on the move when the likelihood went flat


def total_slopes(parts: Sequence[Part], beta: NDArray) -> Slopes:
    log_likelihood, score, information = 0.0, np.zeros(len(beta)), np.zeros((len(beta),) * 2)
    for likelihood, columns in parts:
        slopes = likelihood.slopes(beta[columns])
        log_likelihood += slopes.log_likelihood
        score[columns] += slopes.score
        information[np.ix_(columns, columns)] += slopes.information
    return Slopes(log_likelihood, score, information)


def total_floor(parts: Sequence[Part], size: int) -> NDArray:
    """The information against which each coefficient's is judged."""
    floor = np.zeros(size)
    for likelihood, columns in parts:
        floor[columns] += likelihood.floor
    return floor


def maximise(parts: Sequence[Part], at_zero: Slopes) -> Maximum:
    """Start from zero, where the information must have full rank."""
    size = len(at_zero.score)
    weight = np.mean([likelihood.weight[likelihood.failed].mean() for likelihood, _ in parts])
    # A wild value swells the information at zero, though not at the maximum.
    scale = np.minimum(np.diag(at_zero.information), total_floor(parts, size))
    ridge = _RIDGE * np.diag(scale)

    def newton_step(slopes: Slopes) -> NDArray:
        inverse, _ = invert((slopes.information + ridge)[None], np.zeros(size), tolerance=0.0)
        return inverse[0] @ slopes.score

    beta, slopes = np.zeros(size), at_zero
    step = previous_step = newton_step(slopes)
    for _ in range(_ITERATIONS):
        is_last = step @ slopes.score < _LAST_GAIN * weight
        uphill = _halve_until_uphill(parts, beta, slopes, step, any_gain=is_last)
        if uphill is None:
            break
        beta, slopes, halvings = uphill
        previous_step, step = step, newton_step(slopes)
        if is_last or halvings > _STALLED:
            break

    # At a finite maximum the steps shrink to nothing; towards infinity they keep their size.
    reach = np.zeros(size)
    for likelihood, columns in parts:
        reach[columns] = np.maximum(reach[columns], likelihood.reach)
    moving = (np.abs(step) * reach > 0.02) & (np.abs(step) > 0.01 * np.abs(previous_step))
    root, flat = _inverse_root(slopes.information + ridge, np.sqrt(scale))
    return Maximum(beta, root, flat | moving)


def _halve_until_uphill(
    parts: Sequence[Part], beta: NDArray, slopes: Slopes, step: NDArray, *, any_gain: bool
) -> tuple[NDArray, Slopes, int] | None:
    """The next coefficients, their slopes and the halvings that it took; None if none will do."""
    for halvings in range(_HALVINGS):
        trial = beta + step / 2**halvings
        with np.errstate(all="ignore"):
            at_trial = total_slopes(parts, trial)
        gain = at_trial.log_likelihood - slopes.log_likelihood
        finite = np.isfinite(gain) and np.isfinite(at_trial.information).all()
        if finite and (any_gain or gain >= -1e-13 * abs(slopes.log_likelihood)):
            return trial, at_trial, halvings
    return None


def _inverse_root(information: NDArray, scale: NDArray) -> tuple[NDArray, NDArray]:
    """The root, and the coefficients whose information is lost to rounding."""
    from scipy.linalg import solve_triangular

    try:
        upper = np.linalg.cholesky(information).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        root = vectors / scale[:, None] / np.sqrt(np.maximum(values, _RIDGE))
        return root, (vectors[:, values < 1e3 * _RIDGE] ** 2).sum(axis=1) > 1e-3 / len(scale)
    # A triangular root keeps the zeros between groups.
    return solve_triangular(upper, np.eye(len(scale))), np.zeros(len(scale), dtype=bool)
