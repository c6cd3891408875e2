"""The Kaplan-Meier curve and what is read from it, as arrays."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import ndtri, xlog1py

from ..._arrays import running
from ...results.intervals import limits, normal_critical
from .life_table import Curve, Steps

_ROUNDING = 1e-10  # a product of fractions that is 1/2 on paper reaches the median


def survival(curve: Curve) -> Steps:
    value = np.concatenate([[1.0], np.cumprod(1 - curve.events / curve.at_risk)])
    variance = running(_greenwood(curve))
    return Steps(value, value * np.sqrt(variance), np.where(value > 0, variance, np.inf), value)


def _greenwood(curve: Curve) -> NDArray:
    """Greenwood's terms. Where everyone at risk fails, the term multiplies a zero."""
    left = curve.at_risk - curve.events
    return np.divide(curve.events, curve.at_risk * left, out=np.zeros(len(left)), where=left > 0)


def restricted_mean(curve: Curve, times: NDArray) -> tuple[NDArray, NDArray]:
    """The area under the curve, and its standard error."""
    value, knots = survival(curve).value, np.append(curve.start, curve.time)
    area = value[:-1] * np.diff(knots)
    # Sums of g, g x and g x² over past jumps, where x is the area since the jump. Updating them
    # as x grows adds only positive numbers, where expanding the square would cancel.
    zeroth = running(_greenwood(curve))
    first = running(zeroth[:-1] * area)
    second = running((2 * first[:-1] + zeroth[:-1] * area) * area)
    at = curve.position(times)
    rest = value[at] * np.maximum(times - knots[at], 0)
    return running(area)[at] + rest, np.sqrt(
        second[at] + (2 * first[at] + zeroth[at] * rest) * rest
    )


def _first_below(curve: Curve, values: NDArray, p: NDArray) -> NDArray:
    """The first jump at which ``values`` is at most 1 - p; NaN if there is none."""
    lowest = np.minimum.accumulate(values[1:])
    return np.append(curve.time, np.nan)[np.searchsorted(-lowest, p - 1 - _ROUNDING)]


def quantile_limits(
    curve: Curve, p: NDArray, level: float, transform: str
) -> tuple[NDArray, NDArray]:
    """Brookmeyer and Crowley's limits: where the pointwise limits reach 1 - p."""
    steps = survival(curve)
    half_width = normal_critical(level) * steps.se
    lower, upper = limits(steps.value, half_width, transform=transform, bounds=(0, 1))
    # A curve that ends at zero has no standard error there, and so rejects nothing.
    upper = np.where(steps.value > 0, upper, 1.0)
    return _first_below(curve, lower, p), _first_below(curve, upper, p)


def quantiles(curve: Curve, p: NDArray, bandwidth: float | None) -> dict[str, NDArray]:
    """The quantiles, their density-based standard errors and their correlations."""
    steps = survival(curve)
    time = _first_below(curve, steps.value, p)
    width = _bandwidth(curve, steps, p, time) if bandwidth is None else np.full(len(p), bandwidth)
    low, high = np.maximum(time - width, curve.first), np.minimum(time + width, curve.last)
    fall = steps.value[curve.position(low)] - steps.value[curve.position(high)]
    spread = np.sqrt(steps.variance[curve.position(time)])
    spread[np.isnan(time) | np.isinf(spread) | ~(fall > 0)] = np.nan
    return {
        "quantile_time": time,
        "quantile_time_se": (1 - p) * spread * (high - low) / fall,
        "correlation": np.minimum.outer(spread, spread) / np.maximum.outer(spread, spread),
        "bandwidth": width,
    }


def _bandwidth(curve: Curve, steps: Steps, p: NDArray, time: NDArray) -> NDArray:
    """Half the distance between the quantiles p ± h, with Hall and Sheather's h."""
    if not len(curve.time):
        return np.full(len(p), np.nan)
    z = ndtri(p)
    shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi * (2 * z**2 + 1))
    h = (ndtri(0.975) ** 2 * shape / curve.events.sum()) ** (1 / 3)
    low = np.where(p > h, _first_below(curve, steps.value, p - h), curve.first)
    high = np.fmin(_first_below(curve, steps.value, p + h), curve.time[-1])
    # Under heavy ties both may be the quantile itself.
    gap = time - np.append(curve.first, curve.time)[curve.position(time) - 1]
    return np.maximum((high - low) / 2, gap)


def likelihood_ratio_limits(curve: Curve, times: NDArray, level: float) -> tuple[NDArray, NDArray]:
    """Thomas and Grunkemeier's limits."""
    counts, inverse = np.unique(curve.position(times), return_inverse=True)
    cut = normal_critical(level) ** 2
    pairs = [_ratio_limits(curve.events[:k], curve.at_risk[:k], cut) for k in counts]
    lower, upper = np.reshape(pairs, (-1, 2))[inverse].T
    return lower, upper


def _ratio_limits(events: NDArray, at_risk: NDArray, cut: float) -> tuple[float, float]:
    """Held to a given survival, the likeliest hazards are d / (r + shift)."""
    if not len(events):
        return 1.0, 1.0
    left = at_risk - events
    divisor = np.maximum(left, 1)

    def excess(shift: float) -> float:
        terms = xlog1py(at_risk, shift / at_risk) - xlog1py(left, shift / divisor)
        return 2 * terms.sum() - cut

    def limit(end: float) -> float:
        return float(np.prod(1 - events / (at_risk + brentq(excess, 0, end, rtol=1e-10))))

    high = at_risk[-1]
    while excess(high) < 0:
        high *= 4
    low = -left.min() * (1 - 1e-15)
    return limit(low) if excess(low) > 0 else 0.0, limit(high)
