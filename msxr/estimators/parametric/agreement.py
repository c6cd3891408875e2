"""Fitted cumulative intensities beside the Nelson-Aalen estimates of the same rows.

Nelson-Aalen adds up the mean hazard of those at risk, who change as the frail leave. So the fitted
curve adds up their mean fitted hazard too, and neither rises while nobody is at risk.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._times import as_shown
from ...design.model_data import ModelData
from ..common.risk_sets import RiskSets
from ..fitted_model import FittedModel
from .model import curves_of

_QUANTILES, _EVEN_TIMES = 150, 50
_MOST_AVERAGED = 2000  # of a larger risk set, evenly spaced rows are enough for a picture


def nelson_aalen_curve(data: ModelData, transition: int) -> pd.Series:
    """By time, from the first entry to the last exit."""
    row, _, event = data.episodes([transition])
    times, place = np.unique(data.stop[row[event]], return_inverse=True)
    at_risk = RiskSets.at(times, data.start[row], data.stop[row]).total(data.weight[row])
    jumps = np.bincount(place, data.weight[row[event]]) / at_risk
    heights = np.cumsum([0.0, *jumps, 0.0])
    return pd.Series(heights, [as_shown(data.start[row].min()), *times, data.stop[row].max()])


def fitted_curve(fitted: FittedModel, data: ModelData, transition: int) -> pd.Series:
    """By time, for a transition that has events."""
    curve, row = curves_of(fitted)[transition], data.rows_by_transition[transition]
    assert curve is not None
    coefficients = fitted.increments.coefficients
    matrix = fitted.design.matrix(data, fitted.design.constant[transition])
    score, values = matrix @ coefficients[curve.columns], coefficients[curve.parameters]
    start, stop, weight = as_shown(data.start[row]), data.stop[row], data.weight[row]
    edges = _edges(start, stop)
    amounts = np.zeros(len(edges))
    for i, middle in enumerate((edges[:-1] + edges[1:]) / 2):
        present = np.flatnonzero((start < middle) & (middle <= stop))
        present = present[:: len(present) // _MOST_AVERAGED + 1]
        if len(present):
            with np.errstate(all="ignore"):
                ends = curve.family.cumulative(edges[i : i + 2, None], values, score[present]).value
            amounts[i + 1] = np.average(ends[1] - ends[0], weights=weight[present])
    return pd.Series(np.cumsum(amounts), edges)


def _edges(start: NDArray, stop: NDArray) -> NDArray:
    """Times between which the risk set changes little, and is never partly empty."""
    order = np.argsort(start)
    reached, entries = np.maximum.accumulate(stop[order])[:-1], start[order][1:]
    is_gap = reached < entries
    times = np.union1d(start, stop)
    quantiles = np.quantile(times, np.linspace(0, 1, _QUANTILES), method="nearest")
    even = np.linspace(times[0], times[-1], _EVEN_TIMES)
    return np.unique(np.concatenate([quantiles, even, reached[is_gap], entries[is_gap]]))
