"""Coordinates that say where a curve begins and where the data end, for plots to draw by."""

from math import prod

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..estimators.fitted_model import FittedModel
from .extrapolation import extrapolates
from .jobs import Job
from .observed_start import observed_distribution
from .profiles import Profiles
from .state_axes import Coordinates, coordinate


def extent_coordinates(
    fitted: FittedModel, job: Job, profiles: Profiles, last: float
) -> Coordinates:
    """``last`` is the earliest end of follow-up among the strata of the profiles."""
    request, coords = job.request, {}
    _, time_dim, _, output_dim = request.dims
    if extrapolates(fitted) and last < np.inf:  # Given rates alone have no follow-up to pass.
        coords["extrapolated"] = coordinate(time_dim, request.query.times > last)
    if "default_times" not in request.attributes:
        return coords

    strata = _strata_of(fitted, profiles)
    if fitted.step is None and not extrapolates(fitted):
        coords["last_follow_up"] = (), last
        if strata is not None:
            ends = fitted.follow_up.max(axis=1)
            coords["last_follow_up"] = _by_stratum(strata, ends[strata.values])
    query = request.query
    if query.quantity == "probability" and "initial" in request.attributes and not job.compared:
        if request.attributes["initial"] != "observed":
            coords["at_start"] = coordinate(output_dim, query.readout @ query.initial[0])
        elif strata is not None:
            shares = observed_distribution(fitted.increments, np.maximum(strata.values.ravel(), 0))
            values = (shares @ query.readout.T).reshape(*strata.shape, -1)
            coords["at_start"] = (
                _by_stratum(strata, values, output_dim)
                if output_dim
                else _by_stratum(strata, values[..., 0])
            )
    return coords


def _strata_of(fitted: FittedModel, profiles: Profiles) -> xr.Variable | None:
    """Each profile's stratum, along only the dimensions that decide it. None if it is not one."""
    strata, (side, *other_sides) = fitted.design.strata, profiles.sides
    if not strata.levels:
        return xr.Variable((), 0)
    is_known = all(name in side and not side[name].is_lazy for name in strata.levels)
    if other_sides or profiles.masked or not is_known:
        return None
    sizes = {dim: profiles.sizes[dim] for name in strata.levels for dim in side[name].dims}
    columns = {name: side[name].variable().set_dims(sizes).values.ravel() for name in strata.levels}
    index = strata.index(columns, prod(sizes.values()), lambda _: "in the profiles")
    return xr.Variable(tuple(sizes), index.reshape(tuple(sizes.values())))


def _by_stratum(strata: xr.Variable, values: NDArray, *last_dims: str) -> tuple:
    """A coordinate that is NaN for a combination of levels that never occurred."""
    occurs = (strata.values >= 0).reshape(strata.shape + (1,) * len(last_dims))
    return (*strata.dims, *last_dims), np.where(occurs, values, np.nan)
