"""The half-width of a simultaneous band for one curve."""

import numpy as np
from numpy.typing import NDArray

from ..._progress import Advance
from ..common.bands import SETTLED, BandRule
from . import critical_values
from .influence import CurveInfluence
from .life_table import Curve, StepFunction


def half_widths(
    curve: Curve, steps: StepFunction, band: BandRule, advance: Advance
) -> tuple[float, NDArray]:
    """The critical value, and the half-width at each step, which is NaN where there is no band."""
    half_width = np.full(len(steps.value), np.nan)
    inside = _steps_inside(curve, steps, band)
    if not len(inside) or not steps.variance[inside].max() > 0:
        return np.nan, half_width
    variance = steps.variance[inside]
    # This is the number of subjects, on the scale of Y where that is not the number at risk.
    size = curve.subjects * (curve.exposure.sum() / curve.at_risk.sum()) ** 2
    is_equal_precision = band.kind == "equal-precision"
    shape = np.sqrt(variance) if is_equal_precision else (1 + size * variance) / np.sqrt(size)
    if curve.influence is not None:
        critical = _bootstrap_fractile(curve.influence, steps, inside, shape, band, advance)
    elif is_equal_precision:
        critical = critical_values.equal_precision(band.level, variance[0], variance[-1])
    else:
        bridge_time = size * variance / (1 + size * variance)
        critical = critical_values.hall_wellner(band.level, bridge_time[0], bridge_time[-1])
    half_width[inside] = critical * shape * steps.slope[inside]
    return critical, half_width


def _steps_inside(curve: Curve, steps: StepFunction, band: BandRule) -> NDArray:
    low, high = band.between
    if band.trimmed:
        is_settled = np.cumsum(curve.hazard) ** 2 >= SETTLED**2 * steps.variance[1:]
        low = curve.time[is_settled][0] if is_settled.any() else low
    if low > curve.last:
        return np.empty(0, dtype=int)
    usable = np.isfinite(steps.variance)
    if band.needs_error:
        usable &= steps.variance > 0
    first, last = curve.position([low, high])
    return first + np.flatnonzero(usable[first : last + 1])


def _bootstrap_fractile(
    influence: CurveInfluence,
    steps: StepFunction,
    inside: NDArray,
    shape: NDArray,
    band: BandRule,
    advance: Advance,
) -> float:
    """The critical value from a wild bootstrap of the subjects.

    The exact values hold for independent increments, which robust errors do not assume.
    """
    rng = np.random.default_rng(band.seed)
    largest = np.empty(band.draws)
    for draw in range(band.draws):
        error = influence.resampled(steps.coefficient, rng.standard_normal(influence.subjects))
        largest[draw] = (np.abs(error[inside]) / shape).max()
        advance(1)
    return float(np.quantile(largest, band.level))
