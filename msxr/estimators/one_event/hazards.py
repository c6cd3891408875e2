"""The Nelson-Aalen curve and the hazard rate smoothed from it, as arrays."""

import numpy as np
from numpy.typing import NDArray

from ... import _times
from ..._arrays import repeated_quantiles, running
from ..._progress import Advance
from .life_table import Curve, StepFunction


def cumulative_hazard(curve: Curve, *, tie_corrected: bool) -> StepFunction:
    value, coefficient = running(curve.hazard), 1 / curve.exposure
    if curve.influence is None:
        variance = running(_jump_variances(curve, tie_corrected=tie_corrected))
    else:
        variance = curve.influence.running_variance(coefficient)
    return StepFunction(value, np.sqrt(variance), variance, np.ones(len(value)), coefficient)


def _jump_variances(curve: Curve, *, tie_corrected: bool) -> NDArray:
    poisson = curve.events / curve.exposure**2
    if not tie_corrected:
        return poisson
    survivors, others = curve.at_risk - curve.events, curve.at_risk - 1
    return poisson * np.divide(survivors, others, out=np.ones(len(others)), where=others > 0)


def default_bandwidth(curve: Curve) -> float:
    """Silverman's rule on the times of the events, scaled for Epanechnikov's kernel."""
    if len(curve.time) < 2:
        return (curve.last - curve.first) / 2
    counts = curve.event_counts
    mean = np.average(curve.time, weights=counts)
    deviation = np.sqrt(np.average((curve.time - mean) ** 2, weights=counts))
    lower, upper = repeated_quantiles(curve.time, counts, np.array([0.25, 0.75]))
    spread = min(deviation, (upper - lower) / 1.349) if upper > lower else deviation
    # The window is never so narrow as to fall between the values of coarsely recorded times.
    return max(2.34 * spread * counts.sum() ** -0.2, 2 * np.median(np.diff(curve.time)))


def smoothed_hazard(
    curve: Curve, times: NDArray, bandwidth: float, *, tie_corrected: bool, advance: Advance
) -> tuple[NDArray, NDArray]:
    """The rate and its standard error; NaN outside the follow-up."""
    rate, variance = np.full((2, len(times)), np.nan)
    times = _times.align(times, np.unique([curve.first, curve.last]))
    jumps, jump_variances = curve.hazard, _jump_variances(curve, tie_corrected=tie_corrected)
    for index, time in enumerate(times):
        advance(1)
        if not curve.first <= time <= curve.last or not bandwidth > 0:
            continue
        low = max((curve.first - time) / bandwidth, -1)
        high = min((curve.last - time) / bandwidth, 1)
        mass_inside = (high - low) - (high**3 - low**3) / 3
        if not mass_inside > 0:
            continue
        near = slice(*np.searchsorted(curve.time, [time - bandwidth, time + bandwidth]))
        distance = (curve.time[near] - time) / bandwidth
        kernel = np.maximum(1 - distance**2, 0) / (mass_inside * bandwidth)
        rate[index] = kernel @ jumps[near]
        if curve.influence is None:
            variance[index] = kernel**2 @ jump_variances[near]
        else:
            coefficient = np.zeros(len(jumps))
            coefficient[near] = kernel / curve.exposure[near]
            variance[index] = (curve.influence.by_subject(coefficient) ** 2).sum()
    return rate, np.sqrt(variance)
