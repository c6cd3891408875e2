"""The options, the interval and the labels of a simultaneous band, for every family of fit."""

from math import ceil
from typing import get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._messages import check_choice, check_level, check_seed, check_whole_number
from .._times import align, as_shown, numbers
from .._types import BandKind
from ..estimators.common.bands import BandRule, Interval


def check_band(kind: BandKind, *, level: float, draws: int | None, seed: int) -> None:
    """``draws`` is None for a band whose critical value needs no bootstrap."""
    check_choice("kind", kind, get_args(BandKind))
    check_level(level)
    if draws is None:
        return
    least = ceil(1 / (1 - level) - 1e-9)
    check_whole_number("draws", draws, least, because=f" for level={level}")
    check_seed(seed)


def band_interval(between: Interval | None, *, whole: Interval, knots: NDArray) -> Interval:
    """The first and last time of a band. ``whole`` runs from the start to the last follow-up.

    An end that differs from one of the ``knots`` only by rounding is moved onto it.
    """
    first = float(as_shown(np.array(whole[0])))
    if between is None:
        return first, float(whole[1])
    ends = align(numbers("between", between), np.union1d(knots, [first, whole[1]]))
    if ends.shape != (2,) or not first <= ends[0] < ends[1]:
        raise ValueError(f"between={between!r} must be two rising times from {first:g} on.")
    return float(ends[0]), float(ends[1])


def band_times(interval: Interval, event_times: NDArray) -> NDArray:
    """The default times of a band: its beginning, and every later event time in it."""
    low, high = interval
    return np.append(low, event_times[(low < event_times) & (event_times <= high)])


def no_band(interval: Interval, needs: str) -> ValueError:
    """The error for an interval in which no curve has the events that a band ``needs``."""
    low, high = interval
    return ValueError(
        f"There is no band from {low:g} to {high:g}: it needs {needs}, in or before that "
        "interval. Change between=."
    )


def label_limits(result: xr.Dataset, name: str, **attributes: str | float | NDArray) -> None:
    """Record on ``{name}_lower`` and ``{name}_upper`` how they were made."""
    for side in ("lower", "upper"):
        result[f"{name}_{side}"].attrs.update(attributes)


def label_band(
    result: xr.Dataset, name: str, rule: BandRule, *, resampled: bool, pointwise: bool = False
) -> None:
    """Record how the band of a variable was made, and any pointwise limits that came with it."""
    shared: dict[str, str | float] = {"level": float(rule.level), "transform": rule.transform}
    if resampled:
        shared |= bootstrap_attributes(rule.draws, rule.seed)
    if pointwise:
        label_limits(result, name, **shared)
    label_limits(result, f"{name}_band", **shared, kind=rule.kind, between=np.array(rule.between))


def bootstrap_attributes(draws: int, seed: int) -> dict[str, int | str]:
    # The seed is text, because netCDF holds no integer of more than 64 bits.
    return {"draws": int(draws), "seed": str(seed)}
