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
        own = likelihood.slopes(beta[columns])
        log_likelihood += own.log_likelihood
        score[columns] += own.score
        information[np.ix_(columns, columns)] += own.information
    return Slopes(log_likelihood, score, information)


def maximise(parts: Sequence[Part], at_zero: Slopes) -> Maximum:
    """Start from zero, where the information must have full rank."""
    beta, slopes, reach = np.zeros(len(at_zero.score)), at_zero, np.zeros(len(at_zero.score))
    for likelihood, columns in parts:
        np.maximum.at(reach, columns, likelihood.reach)
    weight = np.mean([likelihood.weight[likelihood.failed].mean() for likelihood, _ in parts])
    ridge = _RIDGE * np.diag(np.diag(at_zero.information))

    def newton_step() -> NDArray:
        inverse, _ = invert((slopes.information + ridge)[None], np.zeros(len(beta)), tolerance=0.0)
        return inverse[0] @ slopes.score

    step = newton_step()
    for _ in range(_ITERATIONS):
        last = step @ slopes.score < _LAST_GAIN * weight
        for halving in range(_HALVINGS):
            trial = beta + step / 2**halving
            with np.errstate(all="ignore"):
                found = total_slopes(parts, trial)
            gain = found.log_likelihood - slopes.log_likelihood
            finite = np.isfinite(gain) and np.isfinite(found.information).all()
            if finite and (last or gain >= -1e-13 * abs(slopes.log_likelihood)):
                break
        else:
            break
        beta, slopes = trial, found
        step = newton_step()
        if last or halving > _STALLED:
            break
    # At a finite maximum the steps shrink to nothing; towards infinity they keep their size.
    root, flat = _inverse_root(slopes.information + ridge, np.sqrt(np.diag(at_zero.information)))
    return Maximum(beta, root, flat | (np.abs(step) * reach > 0.02))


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
