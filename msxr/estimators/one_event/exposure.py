"""Y(t), where it is not the number at risk: from a column of rates, or from a user's function."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..._messages import listed
from ..._progress import Advance
from ...tables import columns
from ..common.risk_sets import RiskSets
from .event_rows import EventRows

ExposureFunction: TypeAlias = Callable[[float, pd.DataFrame], ArrayLike]
HazardExposure: TypeAlias = str | ExposureFunction


def rates_of(rows: EventRows, name: str) -> NDArray:
    rates = columns.numbers(rows.covariates[columns.find(rows.covariates, name, "exposure")])
    if (bad := ~(np.isfinite(rates) & (rates >= 0))).any():
        raise ValueError(
            f"Column {name!r} is not a finite rate of at least 0 {rows.where(bad)}. Correct it."
        )
    return rates


def call_at_each_time(
    function: ExposureFunction,
    sets: RiskSets,
    covariates: pd.DataFrame,
    weight: NDArray | None,
    advance: Advance,
) -> NDArray:
    """Y at each time of ``sets``; NaN where the function gives a missing or negative rate."""
    totals = np.empty(len(sets.times))
    for index, time in enumerate(sets.times):
        at_risk = (sets.first <= index) & (index < sets.past)
        # The result is made an array because a sum in pandas would skip a missing rate.
        rates = np.asarray(function(float(time), covariates[at_risk]), dtype=float)
        _check_shape(rates, time, int(at_risk.sum()), weighted=weight is not None)
        if weight is not None:
            rates = rates * weight[at_risk]
        totals[index] = rates.sum() if (rates >= 0).all() else np.nan
        advance(1)
    return totals


def _check_shape(rates: NDArray, time: float, rows: int, *, weighted: bool) -> None:
    if rates.shape == (rows,) or (rates.shape == () and not weighted):
        return
    choice = "With weights=, return one number" if weighted else "Return one number, or one"
    raise ValueError(
        f"At time {time:g} exposure= returned shape {rates.shape}. {choice} for each of the "
        f"{rows:,} rows at risk."
    )


def check_positive(totals: NDArray, times: NDArray) -> None:
    if (bad := ~(np.isfinite(totals) & (totals > 0))).any():
        raise ValueError(
            f"The exposure is not a positive number at the event times {listed(times[bad])}. "
            "An event needs Y(t) > 0, taken just before it, and no rate may be missing or negative."
        )
