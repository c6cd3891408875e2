"""The Kaplan-Meier curve, its area and its likelihood-ratio limits, as arrays."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import xlog1py

from ..._arrays import running
from ..._progress import Advance
from ...results.intervals import normal_critical
from .influence import CurveInfluence
from .life_table import Curve, StepFunction


def survival(curve: Curve) -> StepFunction:
    value = np.append(1.0, np.cumprod(1 - curve.hazard))
    # Where all at risk have the event the curve falls to zero, and so does its error.
    survivors = curve.at_risk - curve.events
    coefficient = np.divide(1, survivors, out=np.zeros(len(survivors)), where=survivors > 0)
    if curve.influence is None:
        variance = running(curve.hazard * coefficient)  # Greenwood's formula
    else:
        variance = curve.influence.running_variance(coefficient)
    se = value * np.sqrt(variance)
    return StepFunction(value, se, np.where(value > 0, variance, np.inf), value, coefficient)


def restricted_mean(curve: Curve, times: NDArray) -> tuple[NDArray, NDArray]:
    """The area under the curve, and its standard error.

    The variance is a quadratic in the area since the last jump. Its three coefficients are
    sums over the past jumps of g, g x and g x², where g is a jump's variance and x the area from
    that jump to the last.
    """
    steps, knots = survival(curve), np.append(curve.start, curve.time)
    areas = steps.value[:-1] * np.diff(knots)
    if curve.influence is None:
        # Updating the sums as x grows adds only positive numbers, which cannot cancel.
        zeroth = running(curve.hazard * steps.coefficient)
        first = running(zeroth[:-1] * areas)
        second = running((2 * first[:-1] + zeroth[:-1] * areas) * areas)
    else:
        zeroth, first, second = _robust_moments(curve.influence, steps.coefficient, areas)
    at = curve.position(times)
    last_area = steps.value[at] * np.maximum(times - knots[at], 0)
    variance = second[at] + (2 * first[at] + zeroth[at] * last_area) * last_area
    return running(areas)[at] + last_area, np.sqrt(np.maximum(variance, 0))


def _robust_moments(
    influence: CurveInfluence, coefficient: NDArray, areas: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The three sums of ``restricted_mean``, with the covariances between jumps."""
    # The area before the first jump has no error. Leaving it out keeps the differences small.
    area = running(np.where(np.arange(len(areas)) > 0, areas, 0.0))
    by_area = coefficient * area[1:]
    plain = influence.running_variance(coefficient)
    mixed = influence.running_covariance(coefficient, by_area)
    squared = influence.running_variance(by_area)
    return plain, area * plain - mixed, area**2 * plain - 2 * area * mixed + squared


def likelihood_ratio_limits(
    curve: Curve, times: NDArray, level: float, advance: Advance
) -> tuple[NDArray, NDArray]:
    """Thomas and Grunkemeier's limits. ``advance`` is told of every time that is done."""
    positions, inverse, repeats = np.unique(
        curve.position(times), return_inverse=True, return_counts=True
    )
    fractile = normal_critical(level) ** 2
    limits = np.empty((len(positions), 2))
    for index, jumps in enumerate(positions):
        limits[index] = _ratio_limits(curve.events[:jumps], curve.at_risk[:jumps], fractile)
        advance(repeats[index])
    return limits[inverse, 0], limits[inverse, 1]


def _ratio_limits(events: NDArray, at_risk: NDArray, fractile: float) -> tuple[float, float]:
    """When survival is held to a given value, the likeliest hazards are d / (r + shift)."""
    if not len(events):
        return 1.0, 1.0
    survivors = at_risk - events
    divisor = np.where(survivors > 0, survivors, 1)

    def excess(shift: float) -> float:
        terms = xlog1py(at_risk, shift / at_risk) - xlog1py(survivors, shift / divisor)
        return 2 * terms.sum() - fractile

    def limit(farthest_shift: float) -> float:
        shift = brentq(excess, 0, farthest_shift, rtol=1e-10)
        return float(np.prod(1 - events / (at_risk + shift)))

    greatest = at_risk[-1]
    while excess(greatest) < 0:
        greatest *= 4
    least = -survivors.min() * (1 - 1e-15)
    lower = limit(least) if excess(least) > 0 else 0.0
    return lower, limit(greatest)
