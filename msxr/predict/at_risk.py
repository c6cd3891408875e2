"""The numbers at risk in each state."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._times import align, numbers
from ..design.model_data import ModelData
from ..estimators.common.risk_sets import RiskSets
from ..results.schema import describe


def at_risk(data: ModelData, attributes: Mapping[str, str], times: Any) -> xr.Dataset:
    asked, strata, states = numbers("times", times), data.strata, data.histories.states
    moments = align(asked, np.union1d(data.start, data.stop))
    # Nobody is at risk at the very first entry, where a table shows those who enter.
    first = data.start.min()
    moments, order = np.unique(
        np.where(moments == first, np.nextafter(first, np.inf), moments), return_inverse=True
    )
    left, shape = np.unique(data.ends[:, 0]), [len(own) for own in strata.levels.values()]
    counts = np.zeros((np.prod(shape, dtype=int), len(asked), len(left)), dtype=int)
    for column, state in enumerate(left):
        rows = np.flatnonzero(data.rows.origin == state)
        for code, own in zip(strata.codes, data.by_stratum(rows), strict=True):
            sets = RiskSets.at(moments, data.start[rows[own]], data.stop[rows[own]])
            counts[code, :, column] = sets.count()[order]
    coords = {name: list(levels) for name, levels in strata.levels.items()}
    coords |= {"time": list(asked), "to_state": [states[state] for state in left]}
    result = xr.Dataset({"at_risk": (list(coords), counts.reshape(*shape, len(asked), -1))}, coords)
    return describe(
        result if np.ndim(times) else result.squeeze("time"),
        model=attributes["model"],
        time_unit=attributes["time_unit"],
        states=json.dumps(states, ensure_ascii=False),
    )
