"""The cumulative regression functions of an additive model."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._types import Times
from ..design.formula import INTERCEPT
from ..engine.increments import Covariates, Increments
from ..engine.query import Query
from ..engine.solver import Solver
from ..estimators.fitted_model import FittedModel
from ..results.schema import describe
from .request import make_request


def cumulative_coefficients(fitted: FittedModel, times: Times | None) -> xr.Dataset:
    groups, blocks = fitted.statistics.groups, fitted.design.varying
    request = make_request(fitted, "cumulative_intensity", times=times)
    # A column that was left out keeps its place, as NaN.
    terms = list(
        dict.fromkeys([INTERCEPT, *(term for _, term in fitted.statistics.effects.labels)])
    )
    value, se = np.full((2, len(groups), len(request.query.times), len(terms)), np.nan)
    for g, block in enumerate(blocks):
        places = [0, *(terms.index(column.name) for column in block.columns)]
        value[g][:, places], se[g][:, places] = _regression_functions(fitted, g, request.query)
    dims = ["transition", "time", "term"]
    coords = request.time_coords()
    result = xr.Dataset(
        {"cumulative_coefficient": (dims, value), "cumulative_coefficient_se": (dims, se)},
        {"transition": [group.name for group in groups], "term": terms, **coords},
    )
    result = result if request.has_time_dim else result.squeeze("time")
    return describe(result, **request.attributes)


def _regression_functions(fitted: FittedModel, group: int, query: Query) -> tuple[NDArray, NDArray]:
    """A group's functions and errors (times, x). Each is the intensity of a made-up profile."""
    increments, design = fitted.increments, fitted.design
    x_block, z_block = design.varying[group], design.constant[group]
    k, size = x_block.members[0], 1 + len(x_block.columns)
    # The first profile has every column at zero, and each other one has a single unit of x.
    x, z = np.eye(size), np.zeros((len(z_block.columns), size))
    x[1:, 0], z[:, 0] = -x_block.centre, -z_block.centre

    # The transition alone is sent to a state of its own, since a recurrent one leads nowhere.
    origin, target = increments.transitions[k, 0], increments.states
    ends = increments.transitions.copy()
    ends[k, 1] = target
    alone = np.where(np.arange(len(ends)) == k, group, -1)
    increments = replace(increments, states=target + 1, transitions=ends, group=alone)
    identity = np.eye(increments.states)
    query = replace(
        query,
        starts=np.array([_before_everything(increments)]),
        initial=identity[[origin]],
        readout=identity[[target]],
    )
    profiles = Covariates(np.zeros(size, dtype=int), {k: x}, {k: z})
    moments = Solver(increments, query, fitted.jackknife).moments([profiles])
    assert moments.variance is not None
    se = np.sqrt(np.maximum(moments.variance, 0))
    return moments.value.reshape(size, -1).T, se.reshape(size, -1).T


def _before_everything(increments: Increments) -> float:
    """A start that misses no jump and no drift, even where those come before time zero."""
    drift_starts = [b.drift.starts[0] for b in increments.baselines[0] if b.drift]
    return min([0.0, increments.event_times.min(initial=1.0) - 1.0, *drift_starts])
