"""The cumulative regression functions of an additive model."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .._types import Times
from ..design.formula import INTERCEPT
from ..engine.increments import Covariates
from ..engine.solver import Solver
from ..estimators.fitted_model import FittedModel
from ..results.schema import describe
from .request import make_request


def cumulative_coefficients(fitted: FittedModel, times: Times | None) -> xr.Dataset:
    design, groups = fitted.design, fitted.statistics.groups
    request = make_request(fitted, "cumulative_intensity", times=times)
    names = [[INTERCEPT, *(column.name for column in b.columns)] for b in design.varying]
    terms = list(dict.fromkeys(name for own in names for name in own))
    value, se = np.full((2, len(groups), len(request.query.times), len(terms)), np.nan)
    identity = np.eye(len(fitted.states))
    # From the first row at risk, even where that is before time zero.
    earliest = min(
        (b.drift.starts[0] for b in fitted.increments.baselines[0] if b.drift), default=0.0
    )
    earliest = min(earliest, fitted.increments.event_times.min(initial=1.0) - 1.0, 0.0)
    for g, (x_block, z_block) in enumerate(zip(design.varying, design.constant, strict=True)):
        # Each function is the cumulative intensity of a made-up profile.
        k, size = groups[g].members[0], len(names[g])
        x, z = np.eye(size), np.zeros((len(z_block.columns), size))
        x[1:, 0], z[:, 0] = -x_block.centre, -z_block.centre
        only = np.where(np.arange(len(fitted.transitions)) == k, g, -1)
        origin, destination = fitted.increments.transitions[k]
        query = replace(
            request.query,
            starts=np.array([earliest]),
            initial=identity[[origin]],
            readout=identity[[destination]],
        )
        solver = Solver(replace(fitted.increments, group=only), query)
        found = solver.moments([Covariates(np.zeros(size, dtype=int), {k: x}, {k: z})])
        assert found.variance is not None
        where = [terms.index(name) for name in names[g]]
        value[g][:, where] = found.value.reshape(size, -1).T
        se[g][:, where] = np.sqrt(np.maximum(found.variance, 0)).reshape(size, -1).T
    dims = ["transition", "time", "term"]
    coords = {
        name: ("time", np.atleast_1d(request.coords[name][1])) for name in ("time", "next_change")
    }
    result = xr.Dataset(
        {"cumulative_coefficient": (dims, value), "cumulative_coefficient_se": (dims, se)},
        {"transition": [group.name for group in groups], "term": terms, **coords},
    )
    return describe(result if request.dims[1] else result.squeeze("time"), **request.attributes)
