"""The numbers at risk in each state."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..._times import align
from ...results.request import numbers
from ...results.schema import describe
from ..core.risk_sets import RiskSets
from ..core.sample import Sample


def at_risk(sample: Sample, attributes: Mapping[str, str], times: Any) -> xr.Dataset:
    asked, strata, states = numbers("times", times), sample.strata, sample.histories.states
    moments = align(asked, np.union1d(sample.start, sample.stop))
    # Nobody is at risk at the very first entry, where a table shows those who enter.
    first = sample.start.min()
    moments, order = np.unique(
        np.where(moments == first, np.nextafter(first, np.inf), moments), return_inverse=True
    )
    left, shape = np.unique(sample.ends[:, 0]), [len(own) for own in strata.levels.values()]
    counts = np.zeros((np.prod(shape, dtype=int), len(asked), len(left)), dtype=int)
    for column, state in enumerate(left):
        rows = np.flatnonzero(sample.rows.origin == state)
        for code, own in zip(strata.codes, sample.by_stratum(rows), strict=True):
            sets = RiskSets.at(moments, sample.start[rows[own]], sample.stop[rows[own]])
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
