"""Observed against expected events in groups of subjects: sums of additive martingale residuals."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._times import align
from ..design.covariates import learn_levels, level_codes
from ..design.model_data import ModelData
from ..design.strata import covariate
from ..estimators.additive.contributions import AdditiveRows
from ..estimators.fitted_model import FittedModel
from ..results.schema import COORDINATES, declared, describe
from .request import make_request

_MOST_GROUPS = 50
_VARIABLES = ("observed", "expected", "excess", "excess_se")


def observed_expected(fitted: FittedModel, by: str, bins: Any, times: Any) -> xr.Dataset:
    data, groups = fitted.data_for("observed_expected()"), fitted.statistics.groups
    labels, codes = _groups(data, by, bins)
    request = make_request(fitted, "cumulative_intensity", times=times)
    coords = {
        name: ("time", np.atleast_1d(request.coords[name][1])) for name in ("time", "next_change")
    }
    shape = len(_VARIABLES), len(groups), len(labels), len(coords["time"][1])
    check_limit("Bytes of the result", 8.0 * np.prod(shape), _limits.EAGER_BYTES, "Give times=.")
    values = np.zeros(shape)
    for g, group in enumerate(groups):
        if fitted.statistics.events[:, list(group.members)].any():
            rows = AdditiveRows.of(fitted, data, g)
            wanted = align(coords["time"][1], rows.projection.sets.times)
            for code in range(len(labels)):
                values[:, g, code] = _curves(rows, codes[rows.episodes.row] == code, wanted)
    result = xr.Dataset(
        {name: (("transition", by, "time"), v) for name, v in zip(_VARIABLES, values, strict=True)},
        {"transition": [group.name for group in groups], by: labels, **coords},
    )
    return describe(result if request.dims[1] else result.squeeze("time"), **request.attributes)


def _curves(rows: AdditiveRows, inside: NDArray, times: NDArray) -> tuple[NDArray, ...]:
    """With r the residual of ``inside`` on x in each risk set, the excess is Σ r dN - β' ∫ r z."""
    projection, width = rows.projection, rows.jump.shape[1]
    knots = projection.sets.times
    sums = projection.sets.products(inside[:, None], np.hstack([projection.x, projection.z]))[:, 0]
    x, z = sums[:, :width], sums[:, width:]
    own = inside[rows.failed] - np.einsum("ex,ex->e", x[rows.at], rows.jump)
    rate = z - np.einsum("mx,mxz->mz", x, projection.mean)
    drift = np.zeros((len(times), z.shape[1]))
    for column, total in enumerate(np.cumsum(rate * projection.length[:, None], axis=0).T):
        drift[:, column] = np.interp(times, knots, total)

    def so_far(values: NDArray) -> NDArray:
        running = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
        return running[np.searchsorted(knots[rows.at], times, side="right")]

    influence = rows.influence
    observed = so_far(inside[rows.failed].astype(float))
    excess = so_far(own) - drift @ influence.sum(axis=0)
    cross = so_far(own[:, None] * influence)
    variance = so_far(own**2) + ((drift @ (influence.T @ influence) - 2 * cross) * drift).sum(
        axis=1
    )
    # Where the model holds the group's own term, both are zero but for rounding.
    exact = variance <= 1e-12 * (1 + observed)
    exact &= np.abs(excess) <= 1e-6
    excess[exact] = variance[exact] = 0.0
    return observed, observed - excess, excess, np.sqrt(np.maximum(variance, 0.0))


def _groups(data: ModelData, by: str, bins: Any) -> tuple[list[Any], NDArray]:
    """The groups' labels, and each row's group."""
    if not isinstance(by, str):
        raise TypeError(f"by={by!r} must name one covariate, or be 'from_state'.")
    if by == "from_state":
        values = pd.Series(pd.Categorical.from_codes(data.rows.origin, data.histories.states))
    else:
        values = covariate(data.rows.covariates, by)
        if by in COORDINATES or declared(by):
            raise ValueError(f"The result has its own {by!r}. Rename that covariate.")
    if bins is not None:
        values = _binned(values, by, bins, data)
    remedy = "For a number, give bins=4 or a list of cut points; otherwise merge levels."
    check_limit(f"Groups of {by!r}", values.nunique(), _MOST_GROUPS, remedy)
    levels = learn_levels(by, values, categorical=True) or ()
    codes = level_codes(values, levels)
    if (codes < 0).any():
        return [*map(str, levels), "(missing)"], np.where(codes < 0, len(levels), codes)
    return list(levels), codes


def _binned(values: pd.Series, by: str, bins: Any, data: ModelData) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(values) or values.isna().all():
        raise ValueError(f"bins= cuts numbers, and {by!r} holds none. Leave it out.")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    known = ~np.isnan(numbers)
    if isinstance(bins, int | np.integer) and 2 <= bins <= _MOST_GROUPS:
        # Each subject counts once, however many rows it has.
        first = np.unique(data.rows.subject[known], return_index=True)[1]
        bins = np.quantile(numbers[known][first], np.arange(1, bins) / bins, method="lower")
    cuts = np.asarray(bins)
    if cuts.ndim != 1 or not cuts.size or cuts.dtype.kind not in "iuf" or np.isnan(cuts).any():
        raise ValueError(
            f"bins={bins!r} must be a number of groups from 2 to {_MOST_GROUPS}, or a list of cut "
            "points."
        )
    cuts = np.unique(cuts).astype(float)
    texts = [f"{cut:g}" for cut in cuts]
    texts = texts if len(set(texts)) == len(texts) else [str(cut) for cut in cuts]
    middle = [f"({low}, {high}]" for low, high in pairwise(texts)]
    codes = np.where(known, np.searchsorted(cuts, numbers), -1)
    labels = [f"<= {texts[0]}", *middle, f"> {texts[-1]}"]
    return pd.Series(pd.Categorical.from_codes(codes, labels))
