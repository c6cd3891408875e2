"""Quantiles of the time to an event, read from the Kaplan-Meier curve."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._types import Transform
from ...results.intervals import limits, normal_critical
from .life_table import Curve, StepFunction

_ROUNDING = 1e-10  # A product of fractions that is 1/2 on paper must reach the median.


class Quantiles(NamedTuple):
    time: NDArray
    se: NDArray
    bandwidth: NDArray


def quantile_times(curve: Curve, values: NDArray, p: NDArray) -> NDArray:
    """The first jump at which ``values`` is at most 1 - p; NaN if there is none."""
    lowest = np.minimum.accumulate(values[1:])
    return np.append(curve.time, np.nan)[np.searchsorted(-lowest, p - 1 - _ROUNDING)]


def quantile_limits(
    curve: Curve, steps: StepFunction, p: NDArray, *, level: float, transform: Transform
) -> tuple[NDArray, NDArray]:
    """Brookmeyer and Crowley's limits: where the pointwise limits reach 1 - p."""
    half_width = normal_critical(level) * steps.se
    lower, upper = limits(steps.value, half_width, transform=transform, bounds=(0, 1))
    # A curve that ends at zero has no standard error there, and so rejects nothing.
    upper = np.where(steps.value > 0, upper, 1.0)
    return quantile_times(curve, lower, p), quantile_times(curve, upper, p)


def quantiles(curve: Curve, steps: StepFunction, p: NDArray, bandwidth: float | None) -> Quantiles:
    """The quantiles, with standard errors from the density around each."""
    time = quantile_times(curve, steps.value, p)
    if bandwidth is None:
        width = _default_bandwidth(curve, steps, p, time)
    else:
        width = np.full(len(p), bandwidth)
    low, high = np.maximum(time - width, curve.first), np.minimum(time + width, curve.last)
    # At the start of follow-up the curve is still 1, even if there are events at time 0.
    before = np.where(low > curve.first, steps.value[curve.position(low)], 1.0)
    fall = before - steps.value[curve.position(high)]
    relative_se = np.sqrt(steps.variance[curve.position(time)])
    relative_se[np.isnan(time) | np.isinf(relative_se) | ~(fall > 0)] = np.nan
    return Quantiles(time, (1 - p) * relative_se * (high - low) / fall, width)


def quantile_correlation(curve: Curve, steps: StepFunction, estimates: Quantiles) -> NDArray:
    """That of the cumulative hazard at the quantiles; NaN where they have no standard error."""
    position = curve.position(estimates.time)
    variance = np.where(np.isnan(estimates.se), np.nan, steps.variance[position])
    if curve.influence is None:
        covariance = np.minimum.outer(variance, variance)
    else:
        jump = np.arange(len(curve.time))
        by_subject = np.array(
            [curve.influence.by_subject(steps.coefficient * (jump < end)) for end in position]
        )
        covariance = by_subject @ by_subject.T
    return covariance / np.sqrt(np.outer(variance, variance))


def _default_bandwidth(curve: Curve, steps: StepFunction, p: NDArray, time: NDArray) -> NDArray:
    """Half the distance between the quantiles p ± h, with Hall and Sheather's h."""
    if not len(curve.time):
        return np.full(len(p), np.nan)
    z = ndtri(p)
    shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi * (2 * z**2 + 1))
    h = (normal_critical(0.95) ** 2 * shape / curve.event_counts.sum()) ** (1 / 3)
    low = np.where(p > h, quantile_times(curve, steps.value, p - h), curve.first)
    high = np.fmin(quantile_times(curve, steps.value, p + h), curve.time[-1])
    # Under heavy ties both of those may be the quantile itself.
    since_last_event = time - np.append(curve.first, curve.time)[curve.position(time) - 1]
    return np.maximum((high - low) / 2, since_last_event)
