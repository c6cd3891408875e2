"""What changes when every intensity is a smooth curve: it has no event times, and it never ends."""

import numpy as np
from numpy.typing import NDArray

from ..estimators.fitted_model import FittedModel

_DEFAULT_TIMES = 100


def extrapolates(fitted: FittedModel) -> bool:
    """Whether all intensities go on past the last follow-up, being parametric or given."""
    shown, increments = slice(len(fitted.transitions)), fitted.increments
    given = increments.given[shown][increments.group[shown] >= 0]
    return fitted.kind in ("parametric", "panel") or bool(given.any() and given.all())


def even_times(fitted: FittedModel, start: float) -> NDArray:
    """The default times of a model that extrapolates: equal steps up to the last follow-up."""
    last = fitted.follow_up.max()
    if last == np.inf:
        raise ValueError("Given rates have no follow-up to take times from. Give times=.")
    if last <= start:
        raise ValueError(f"Follow-up ends at {last:g}, which is not after {start:g}. Give times=.")
    return np.linspace(start, last, _DEFAULT_TIMES + 1)[1:]
