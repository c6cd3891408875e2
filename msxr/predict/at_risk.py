"""The numbers at risk and the numbers censored, in each state of a multi-state fit."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._limits import EAGER_BYTES
from .._messages import check_limit
from .._times import align, as_shown, numbers
from .._types import Times
from ..design.model_data import ModelData
from ..estimators.common.risk_sets import RiskSets
from ..histories.rows import NO_TRANSITION
from ..results.schema import describe

CENSORED = {"long_name": "number censored", "units": "1"}


def counting_times(times: NDArray, knots: NDArray) -> NDArray:
    """The times at which every family of fit counts those at risk.

    ``knots`` are the sorted times of entry and exit. Nobody is at risk at the very first entry,
    where a risk table shows those who enter then.
    """
    aligned = align(times, knots)
    return np.where(aligned == knots[0], np.nextafter(knots[0], np.inf), aligned)


def as_counts(values: NDArray) -> NDArray:
    """Integers, unless weights that count subjects have fractions."""
    return values.astype(int) if (values == np.round(values)).all() else values


def at_risk(
    data: ModelData, attributes: Mapping[str, str], times: Times, *, counted: bool = False
) -> xr.Dataset:
    """With ``counted``, a weight is a number of identical subjects."""
    asked = numbers("times", times)
    knots = np.union1d(data.start, data.stop)
    distinct, order = np.unique(counting_times(asked, knots), return_inverse=True)
    origins = np.unique(data.ends[:, 0])
    counts = _zeros(data, len(asked), len(origins))
    for column, state in enumerate(origins):
        in_state = np.flatnonzero(data.rows.origin == state)
        for code, in_stratum in zip(data.strata.codes, data.by_stratum(in_state), strict=True):
            rows = in_state[in_stratum]
            sets = RiskSets.at(distinct, data.start[rows], data.stop[rows])
            total = sets.total(data.weight[rows]) if counted else sets.count()
            counts[code, :, column] = total[order]
    result = _labelled("at_risk", counts, asked, data, attributes)
    return result if np.ndim(times) else result.squeeze("time")


def censorings(
    data: ModelData, attributes: Mapping[str, str], *, counted: bool = False
) -> xr.Dataset:
    """Those whose observation ends, or breaks off, in a state that can be left."""
    rows, origins = data.rows, np.unique(data.ends[:, 0])
    goes_on = np.append((np.diff(rows.subject) == 0) & (rows.start[1:] == rows.stop[:-1]), False)
    censored = ~goes_on & (rows.destination == NO_TRANSITION) & np.isin(rows.origin, origins)
    times, time_index = np.unique(data.stop[censored], return_inverse=True)
    counts = _zeros(data, len(times), len(origins))
    stratum = data.strata.codes[data.stratum[censored]]
    cell = stratum, time_index, np.searchsorted(origins, rows.origin[censored])
    np.add.at(counts, cell, data.weight[censored] if counted else 1)
    result = _labelled("censored", counts, times, data, attributes)
    result["censored"].attrs.update(CENSORED)
    return result


def _strata_shape(data: ModelData) -> tuple[int, ...]:
    return tuple(len(levels) for levels in data.strata.levels.values())


def _zeros(data: ModelData, times: int, states: int) -> NDArray:
    """A count for every combination of the strata's levels, time and state."""
    combinations = np.prod(_strata_shape(data), dtype=float)
    size = 8 * combinations * times * states
    check_limit("Bytes of the counts", size, EAGER_BYTES, "Use fewer strata, or fewer times.")
    return np.zeros((int(combinations), times, states))


def _labelled(
    name: str, counts: NDArray, times: NDArray, data: ModelData, attributes: Mapping[str, str]
) -> xr.Dataset:
    states, shape = data.histories.states, _strata_shape(data)
    coords = {covariate: list(levels) for covariate, levels in data.strata.levels.items()}
    coords["time"] = list(times)
    coords["to_state"] = [states[state] for state in np.unique(data.ends[:, 0])]
    values = as_counts(counts).reshape(*shape, *counts.shape[1:])
    result = xr.Dataset({name: (list(coords), values)}, coords)

    # Both stay NaN for a combination of levels that nobody has.
    first, last = np.full((2, len(counts)), np.nan)
    np.fmin.at(first, data.strata.codes[data.stratum], data.start)
    np.fmax.at(last, data.strata.codes[data.stratum], data.stop)
    result.coords["first_entry"] = list(data.strata.levels), as_shown(first).reshape(shape)
    result.coords["last_follow_up"] = list(data.strata.levels), last.reshape(shape)
    return describe(
        result,
        model=attributes["model"],
        time_unit=attributes["time_unit"],
        states=json.dumps(states, ensure_ascii=False),
    )
