"""Observed less expected events among some of the rows: a sum of additive martingale residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import check_limit
from .equations import AdditiveEquations

_MOST_ROBUST_WORK = 2e9  # rows times times times columns, which is some ten seconds


class Excess(NamedTuple):
    observed: NDArray
    expected: NDArray
    excess: NDArray
    excess_se: NDArray


def excess_events(equations: AdditiveEquations, inside: NDArray, times: NDArray) -> Excess:
    """With r the residual of ``inside`` on x in each risk set, the excess is Σ r dN - β' ∫ r z."""
    projection, width = equations.projection, equations.projection.x.shape[1]
    knots, failed, weight = projection.sets.times, equations.failed, equations.weight
    columns = np.hstack([projection.x, projection.z])
    sums = projection.sets.products((inside * projection.weight)[:, None], columns)[:, 0]
    x_sums, z_sums = sums[:, :width], sums[:, width:]
    residual = inside[failed] - np.einsum("ex,ex->e", x_sums[equations.at], equations.jump)
    rate = z_sums - np.einsum("mx,mxz->mz", x_sums, projection.mean)
    drift = np.zeros((len(times), z_sums.shape[1]))
    for column, total in enumerate(np.cumsum(rate * projection.length[:, None], axis=0).T):
        drift[:, column] = np.interp(times, knots, total)

    def so_far(by_event: NDArray) -> NDArray:
        running = np.cumsum(np.insert(by_event, 0, 0, axis=0), axis=0)
        return running[np.searchsorted(knots[equations.at], times, side="right")]

    observed = so_far(weight * inside[failed])
    excess = so_far(weight * residual) - drift @ equations.beta
    if equations.robust:
        regression = np.einsum("mxy,my->mx", projection.inverse, x_sums)
        variance = _robust_variance(equations, inside, regression, drift, times)
    else:
        sources = equations.beta_sources
        cross = so_far((weight * residual)[:, None] * equations.influence)
        variance = so_far(weight * residual**2)
        variance += ((drift @ (sources.T @ sources) - 2 * cross) * drift).sum(axis=1)
    # Where the model holds the group's own term, both are zero but for rounding.
    exact = (variance <= 1e-12 * (1 + observed)) & (np.abs(excess) <= 1e-6)
    excess[exact] = variance[exact] = 0.0
    return Excess(observed, observed - excess, excess, np.sqrt(np.maximum(variance, 0.0)))


def _robust_variance(
    equations: AdditiveEquations,
    inside: NDArray,
    regression: NDArray,
    drift: NDArray,
    times: NDArray,
) -> NDArray:
    """Each time takes a pass over the rows. ``regression`` is that of ``inside`` on x."""
    knots, width = equations.projection.sets.times, regression.shape[1]
    work = float(len(inside)) * len(times) * (width + 1) * (width + drift.shape[1])
    check_limit("Operations for robust errors", work, _MOST_ROBUST_WORK, "Give fewer times=.")
    variance = np.zeros(len(times))
    for i, time in enumerate(times):
        direct = inside * equations.residual(np.ones(len(knots)), until=time)
        direct -= equations.fitted_residual(regression, until=time)
        sources = equations.by_cluster([direct])[:, 0] - equations.beta_sources @ drift[i]
        variance[i] = sources @ sources
    return variance
