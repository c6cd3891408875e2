"""Confidence limits on a transformed scale."""

from functools import partial
from math import inf
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .._messages import check_choice, check_level, listed
from . import schema
from .contents import declaration_in, estimates, recurrent_states
from .derived import derive
from .disk_chunks import lazy_if_large, set_encoding
from .tampering import warn_if_tampered

# An estimate this little past a bound got there by rounding, and is not improper.
ROUNDING = 1e-9


def _log(value: NDArray, half: NDArray) -> tuple[NDArray, NDArray]:
    factor = np.exp(half / value)
    return value / factor, value * factor


def _log_minus_log(value: NDArray, half: NDArray) -> tuple[NDArray, NDArray]:
    power = np.exp(half / (value * -np.log(value)))
    return value**power, value ** (1 / power)


def _cloglog(value: NDArray, half: NDArray) -> tuple[NDArray, NDArray]:
    """The scale log(-log(1 - p)), on which an incidence has the limits of one minus a survival."""
    hazard = -np.log1p(-value)
    factor = np.exp(half / ((1 - value) * hazard))
    return -np.expm1(-hazard / factor), -np.expm1(-hazard * factor)


def _logit(value: NDArray, half: NDArray) -> tuple[NDArray, NDArray]:
    odds_against, factor = (1 - value) / value, np.exp(half / (value * (1 - value)))
    return 1 / (1 + odds_against * factor), 1 / (1 + odds_against / factor)


def _arcsine(value: NDArray, half: NDArray) -> tuple[NDArray, NDArray]:
    angle, step = np.arcsin(np.sqrt(value)), half / (2 * np.sqrt(value * (1 - value)))
    low, high = np.maximum(angle - step, 0), np.minimum(angle + step, np.pi / 2)
    return np.sin(low) ** 2, np.sin(high) ** 2


_SCALES = {
    "log": _log,
    "log-minus-log": _log_minus_log,
    "logit": _logit,
    "arcsine": _arcsine,
    "cloglog": _cloglog,
}
TRANSFORMS = ("linear", *_SCALES)


def check_transform(transform: str, bounds: tuple[float, float], name: str) -> None:
    """Refuse a scale that does not cover the range of the variable ``name``."""
    check_choice("transform", transform, TRANSFORMS)
    suited: tuple[str, ...] = ("linear", "log") if bounds[0] == 0 else ("linear",)
    if tuple(bounds) == (0, 1):
        suited = TRANSFORMS
    if transform not in suited:
        raise ValueError(
            f"transform={transform!r} does not suit {name}, which can range from {bounds[0]} to "
            f"{bounds[1]}. Choose from {listed(suited)}."
        )


def _rounding(dtype: np.dtype) -> float:
    return 1e-6 if dtype == np.float32 else ROUNDING


def outside(estimate: Any, bounds: tuple[float, float]) -> Any:
    """Where an array of estimates is improper."""
    slack = _rounding(estimate.dtype)
    return (estimate < bounds[0] - slack) | (estimate > bounds[1] + slack)


def limits(
    estimate: ArrayLike, half_width: ArrayLike, *, transform: str, bounds: tuple[float, float]
) -> tuple[NDArray, NDArray]:
    """The limits g⁻¹(g(estimate) ± g'(estimate) half_width), cut at ``bounds``.

    ``half_width`` is the critical value times the standard error, on the natural scale. On a
    bound, where g is undefined, the limits are linear: a single point if the error is zero. An
    estimate outside ``bounds``, or not finite, has NaN limits.
    """
    check_transform(transform, bounds, "this estimate")
    given, half = np.broadcast_arrays(np.asarray(estimate), np.asarray(half_width, float))
    proper = np.isfinite(given) & ~outside(given, bounds)
    value = np.where(proper, np.clip(given.astype(float, copy=False), *bounds), np.nan)
    # Overflow to infinity gives the right limit, and the bounds' own cells are not used.
    with np.errstate(all="ignore"):
        lower, upper = value - half, value + half
        if transform != "linear":
            # Next to a bound, g' would blow rounding in the error up into an interval of [0, 1].
            inside = (value > (ROUNDING if bounds[1] == 1 else np.finfo(float).eps)) & (half > 0)
            if transform != "log":
                inside &= value < 1 - _rounding(given.dtype)
            low, high = _SCALES[transform](value, half)
            lower, upper = np.where(inside, low, lower), np.where(inside, high, upper)
    return np.clip(lower, bounds[0], value), np.clip(upper, value, bounds[1])


def interval(result: xr.Dataset, *, level: float, transform: str | None) -> xr.Dataset:
    check_level(level)
    names = [name for name in estimates(result) if f"{name}_se" in result]
    if not names:
        raise ValueError(
            f"An interval needs a variable X beside its X_se, and this result has only "
            f"{listed(result.data_vars)}. Compute it with se=True."
        )
    warn_if_tampered(result)
    return _with_pointwise(lazy_if_large(result), names, level, transform)


def with_limits(result: xr.Dataset, *, level: float | None, transform: str | None) -> xr.Dataset:
    """Add the limits that a table or plot shows. Those already there stay unless others are asked.

    Estimates without a standard error are passed over.
    """
    warn_if_tampered(result)
    is_asked, names = level is not None or transform is not None, []
    for name in estimates(result):
        has_limits = f"{name}_lower" in result
        if f"{name}_se" in result and (is_asked or not has_limits):
            names.append(name)
        elif has_limits and is_asked:
            raise ValueError(
                f"The limits of {name} cannot be recomputed without {name}_se. Leave level and "
                "transform out to show the limits that it has."
            )
    level = 0.95 if level is None else level
    check_level(level)
    return _with_pointwise(result, names, level, transform) if names else result


def normal_critical(level: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def _with_pointwise(
    result: xr.Dataset, names: list[str], level: float, transform: str | None
) -> xr.Dataset:
    added = {}
    for name in names:
        scale = declaration_in(result, name).transform if transform is None else transform
        pair = _pointwise(result, name, level, scale)
        for side, limit in zip(("lower", "upper"), pair, strict=True):
            limit.attrs = {"level": float(level), "transform": scale}
            added[f"{name}_{side}"] = limit
    return set_encoding(schema.describe(result.copy().assign(added)))


def _pointwise(result: xr.Dataset, name: str, level: float, transform: str) -> list[xr.Variable]:
    bounds, mirrored = declaration_in(result, name).bounds, xr.Variable((), False)
    if name == "cumulative_intensity" and transform == "log":
        # This is the usual scale for a Nelson-Aalen curve. The diagonal is minus such a curve.
        bounds = (0, inf)
        if {"from_state", "to_state"} <= set(result.coords):
            origin = result["from_state"]
            recurs = origin.isin(recurrent_states(result)).variable
            mirrored = (origin.variable == result["to_state"].variable) & ~recurs
    check_transform(transform, bounds, name)
    estimate, errors = result.variables[name], result.variables[f"{name}_se"]
    df = result.variables.get(f"{name}_df", xr.Variable((), inf))
    dtype = np.result_type(estimate.dtype, np.float32)
    function = partial(_block_limits, level=level, transform=transform, bounds=bounds)
    return derive(function, estimate, errors, df, mirrored, dtypes={"lower": dtype, "upper": dtype})


def _block_limits(
    estimate: NDArray,
    se: NDArray,
    df: NDArray,
    mirrored: NDArray,
    *,
    level: float,
    transform: str,
    bounds: tuple[float, float],
) -> tuple[NDArray, NDArray]:
    critical: NDArray | float = normal_critical(level)
    if np.isfinite(df).any():  # A few imputations give a variance that is itself uncertain.
        from scipy.special import stdtrit

        critical = np.where(np.isinf(df), critical, stdtrit(df, (1 + level) / 2))
    if not mirrored.any():
        return limits(estimate, critical * se, transform=transform, bounds=bounds)
    rising = np.where(mirrored, -estimate, estimate)
    lower, upper = limits(rising, critical * se, transform=transform, bounds=bounds)
    return np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper)
