"""Observed against expected events in groups of subjects: sums of additive martingale residuals."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import _limits
from .._arrays import order_statistics
from .._messages import check_limit
from .._times import align
from .._types import Times
from ..design.model_data import ModelData
from ..estimators.additive.equations import AdditiveEquations
from ..estimators.additive.excess import Excess, excess_events
from ..estimators.fitted_model import FittedModel
from ..results.schema import describe
from .request import make_request
from .subject_groups import MOST_GROUPS, check_free_name, groups_of

# How many groups of about equal size to cut a number into, or the cut points.
Bins: TypeAlias = int | Sequence[float] | np.ndarray | None


def observed_expected(fitted: FittedModel, by: str, bins: Bins, times: Times | None) -> xr.Dataset:
    data, groups = fitted.data_for("observed_expected()"), fitted.statistics.groups
    frequency = fitted.statistics.options.frequency(data, np.arange(len(data.weight)))
    labels, codes = _groups(data, by, bins, frequency)
    request = make_request(fitted, "cumulative_intensity", times=times)
    coords = request.time_coords()
    shape = len(Excess._fields), len(groups), len(labels), len(coords["time"][1])
    check_limit("Bytes of the result", 8.0 * np.prod(shape), _limits.EAGER_BYTES, "Give times=.")
    values = np.zeros(shape)
    for g, group in enumerate(groups):
        if fitted.statistics.events[:, list(group.members)].any():
            equations = AdditiveEquations.of(fitted, data, g)
            wanted = align(coords["time"][1], equations.projection.sets.times)
            for code in range(len(labels)):
                inside = codes[equations.episodes.row] == code
                values[:, g, code] = excess_events(equations, inside, wanted)
    result = xr.Dataset(
        {
            name: (("transition", by, "time"), v)
            for name, v in zip(Excess._fields, values, strict=True)
        },
        {"transition": [group.name for group in groups], by: labels, **coords},
    )
    result = result if request.has_time_dim else result.squeeze("time")
    return describe(result, **request.attributes)


def _groups(data: ModelData, by: str, bins: Bins, frequency: NDArray) -> tuple[list[Any], NDArray]:
    """The groups' labels, and each row's group."""
    if not isinstance(by, str):
        raise TypeError(f"by={by!r} must name one covariate, or be 'from_state'.")
    if by == "from_state":
        values = pd.Series(pd.Categorical.from_codes(data.rows.origin, data.histories.states))
    else:
        values = data.column(by)
        check_free_name(by)
    if bins is not None:
        values = _binned(values, by, bins, data, frequency)
    remedy = "For a number, give bins=4 or a list of cut points; otherwise merge levels."
    return groups_of(values, by, remedy=remedy)


def _binned(
    values: pd.Series, by: str, bins: Any, data: ModelData, frequency: NDArray
) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(values) or values.isna().all():
        raise ValueError(f"bins= cuts numbers, and {by!r} holds none. Leave it out.")
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    known = ~np.isnan(numbers)
    if isinstance(bins, int | np.integer) and 2 <= bins <= MOST_GROUPS:
        # Each subject counts once, however many rows it has.
        first = np.unique(data.rows.subject[known], return_index=True)[1]
        counts = frequency[known][first]
        ranks = np.floor((counts.sum() - 1) * np.arange(1, bins) / bins)
        bins = order_statistics(numbers[known][first], counts, ranks)
    cuts = np.asarray(bins)
    if cuts.ndim != 1 or not cuts.size or cuts.dtype.kind not in "iuf" or np.isnan(cuts).any():
        raise ValueError(
            f"bins={bins!r} must be a number of groups from 2 to {MOST_GROUPS}, or a list of cut "
            "points."
        )
    cuts = np.unique(cuts).astype(float)
    texts = [f"{cut:g}" for cut in cuts]
    texts = texts if len(set(texts)) == len(texts) else [str(cut) for cut in cuts]
    middle = [f"({low}, {high}]" for low, high in pairwise(texts)]
    codes = np.where(known, np.searchsorted(cuts, numbers), -1)
    labels = [f"<= {texts[0]}", *middle, f"> {texts[-1]}"]
    return pd.Series(pd.Categorical.from_codes(codes, labels))
