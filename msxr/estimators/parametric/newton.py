"""Newton's method within bounds, for a log-likelihood that need not be concave."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_MOST_STEPS, _MOST_HALVINGS = 300, 40
_FIRST_REACH = 2.0  # the furthest that the first step may move any parameter
_SETTLED_GAIN = 1e-10  # twice the gain in log-likelihood that the last step promises
_FLAT = 1e-14  # a curvature below this share of the greatest is rounding
# The parameters have natural scales near one, so an error this large says that the data do not
# hold one in place. It is what remains when a coefficient runs to infinity.
_UNDETERMINED_ERROR = 1e3


class Quadratic(NamedTuple):
    """A log-likelihood near one point."""

    log_likelihood: float
    score: NDArray
    information: NDArray

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in self)


class Optimum(NamedTuple):
    values: NDArray
    log_likelihood: float
    root: NDArray  # of the inverse information; zero in the rows that are at a bound
    converged: bool
    at_bound: NDArray  # which parameters the likelihood presses against a bound

    @property
    def undetermined(self) -> NDArray:
        """Which parameters run to infinity, or cannot be told from others."""
        return np.linalg.norm(self.root, axis=1) > _UNDETERMINED_ERROR

    @property
    def is_regular(self) -> bool:
        return self.converged and not self.at_bound.any() and not self.undetermined.any()


def maximise_within(
    objective: Callable[[NDArray], Quadratic], start: NDArray, lower: NDArray, upper: NDArray
) -> Optimum:
    """Climb from ``start``. Outside its domain the objective may give NaN or infinities."""
    values, here = start, objective(start)
    if not here.is_finite:
        nowhere = np.zeros(len(start), dtype=bool)
        return Optimum(start, -np.inf, np.zeros((len(start),) * 2), False, nowhere)
    reach, settled = _FIRST_REACH, False
    for _ in range(_MOST_STEPS):
        step = _newton_step(here, values, lower, upper)
        settled = bool(here.score @ step < _SETTLED_GAIN)
        length = np.abs(step).max()
        share = min(1.0, reach / length) if length else 1.0
        rounding = 1e-12 * (1 + abs(here.log_likelihood))
        for _halving in range(_MOST_HALVINGS):
            trial = np.clip(values + share * step, lower, upper)
            there = objective(trial)
            if there.is_finite and there.log_likelihood >= here.log_likelihood - rounding:
                values, here = trial, there
                break
            share /= 2
        else:
            break
        if settled:
            break
        reach = max(2 * share * length, _FIRST_REACH)

    at_bound = _pressing(here.score, values, lower, upper)
    root, is_peak = _inverse_root(here.information, ~at_bound)
    return Optimum(values, here.log_likelihood, root, settled and is_peak, at_bound)


def _pressing(direction: NDArray, values: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    """Which parameters are at a bound that a move in this direction would cross."""
    return ((values <= lower) & (direction < 0)) | ((values >= upper) & (direction > 0))


def _newton_step(here: Quadratic, values: NDArray, lower: NDArray, upper: NDArray) -> NDArray:
    held = _pressing(here.score, values, lower, upper)
    while True:
        root, _ = _inverse_root(here.information, ~held)
        step = root @ (root.T @ here.score)
        crossing = _pressing(step, values, lower, upper)
        if not crossing.any():
            return step
        held |= crossing


def _inverse_root(information: NDArray, free: NDArray) -> tuple[NDArray, bool]:
    """A root of the inverse over the free parameters, and whether no direction curves upwards.

    One that does is taken to curve downwards as much, so that a step still climbs.
    """
    curvatures, directions = np.linalg.eigh(information[np.ix_(free, free)])
    flat = _FLAT * max(np.abs(curvatures).max(), 1.0)
    root = np.zeros(information.shape)
    root[np.ix_(free, free)] = directions / np.sqrt(np.maximum(np.abs(curvatures), flat))
    return root, bool(curvatures.min() > -(_UNDETERMINED_ERROR**-2))
