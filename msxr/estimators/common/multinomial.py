"""The jumps d / r of several outcomes that share one risk set, and the rows behind them."""

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import ModelData
from ...engine.increments import Baseline
from ...engine.jackknife import Exposure
from .risk_sets import RiskSets


def multinomial_baseline(
    sets: RiskSets, component: NDArray, weight: NDArray, *, width: int, greenwood: bool
) -> tuple[Baseline, NDArray]:
    """Jumps d / r for ``width`` outcomes of one risk set, and r.

    Each row ends in the outcome ``component``, or in none if that is -1.
    """
    at_risk, moved = sets.total(weight)[:, None], component >= 0
    flat = (sets.past[moved] - 1) * width + component[moved]
    events = np.bincount(flat, weight[moved], len(sets.times) * width).reshape(-1, width)
    jumps = events / at_risk
    at, outcome = np.nonzero(events)
    noise = np.eye(width)[outcome]
    if greenwood:
        # With a the jumps and A their sum, diag(a) - a a' = R R' for this R.
        left = np.maximum(1 - events.sum(axis=1, keepdims=True) / at_risk, 0.0)
        noise -= (jumps / (1 + np.sqrt(left)))[at]
    noise *= np.sqrt(jumps[at, outcome, None] / at_risk[at])
    return Baseline(sets.times, jumps, at, noise), at_risk[:, 0]


def multinomial_exposure(
    data: ModelData,
    row: NDArray,
    sets: RiskSets,
    component: NDArray,
    at_risk: NDArray,
) -> Exposure:
    """The rows behind one baseline, for robust errors."""
    weight = data.weight[row]
    cluster = data.cluster[row]
    return Exposure(cluster, sets.first, sets.past, component, weight, weight, at_risk)
