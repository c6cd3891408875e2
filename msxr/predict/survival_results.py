"""Labelled results that are read from a Kaplan-Meier curve."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .._messages import check_level
from .._progress import track
from .._times import shaped_numbers
from .._types import Times, Transform
from ..estimators.one_event import product_limit, quantiles
from ..estimators.one_event.life_table import Curve, LifeTable
from ..results import schema
from ..results.intervals import check_transform
from .band_options import label_limits
from .curve_layout import CurveLayout
from .curve_results import check_bandwidth


def likelihood_ratio_interval(
    table: LifeTable, times: Times | None, start: Times | None, *, level: float
) -> xr.Dataset:
    if table.variance == "robust":
        raise ValueError(
            "Likelihood-ratio limits need subjects of equal weight, and this fit has robust "
            "errors. Use survival().msxr.interval(). If the weights count identical subjects, "
            "fit with variance='greenwood'."
        )
    check_level(level)
    layout = CurveLayout.of(table, start)
    asked = layout.times(times)
    all_times = np.atleast_1d(asked)

    def read(curve: Curve) -> dict[str, NDArray]:
        steps, at = product_limit.survival(curve), curve.position(all_times)
        lower, upper = product_limit.likelihood_ratio_limits(curve, all_times, level, advance)
        return {
            "survival": steps.value[at],
            "survival_se": steps.se[at],
            "survival_lower": lower,
            "survival_upper": upper,
        }

    with track("Likelihood-ratio limits", total=layout.size * asked.size) as advance:
        result = layout.over_time(read, asked, steps=True)
    label_limits(result, "survival", level=float(level), transform="likelihood-ratio")
    return result


def quantile(
    table: LifeTable,
    p: ArrayLike,
    start: Times | None,
    *,
    level: float = 0.95,
    transform: Transform | None = None,
    bandwidth: float | None,
    covariance: bool,
) -> xr.Dataset:
    scale: Transform = "log-minus-log" if transform is None else transform
    check_level(level)
    check_transform(scale, (0, 1), "survival")
    check_bandwidth(bandwidth)
    asked = shaped_numbers("p", p)
    fractions = np.atleast_1d(asked)
    if not ((fractions > 0) & (fractions < 1)).all():
        raise ValueError(f"p={p!r} must lie between 0 and 1, such as 0.5 for the median.")

    def read(curve: Curve) -> dict[str, NDArray]:
        steps = product_limit.survival(curve)
        estimates = quantiles.quantiles(curve, steps, fractions, bandwidth)
        lower, upper = quantiles.quantile_limits(
            curve, steps, fractions, level=level, transform=scale
        )
        variables = {
            "quantile_time": estimates.time,
            "quantile_time_se": estimates.se,
            "bandwidth": estimates.bandwidth,
            "quantile_time_lower": lower,
            "quantile_time_upper": upper,
        }
        if covariance:
            correlation = quantiles.quantile_correlation(curve, steps, estimates)
            variables["quantile_time_cov"] = correlation * np.outer(estimates.se, estimates.se)
            variables["correlation"] = correlation
        return variables

    result = CurveLayout.of(table, start).along(read, "p", asked).set_coords("bandwidth")
    result["p"].attrs.update(long_name="fraction that has had the event", units="1")
    label_limits(result, "quantile_time", level=float(level), transform=scale)
    return result


def interquartile_range(
    table: LifeTable, start: Times | None, *, bandwidth: float | None
) -> xr.Dataset:
    quartiles = quantile(table, [0.25, 0.75], start, bandwidth=bandwidth, covariance=True)
    sign = xr.DataArray([-1.0, 1.0], dims="p")
    distance = xr.dot(quartiles["quantile_time"], sign, dim="p")
    variance = xr.dot(quartiles["quantile_time_cov"], sign, sign.rename(p="p_2"), dim=["p", "p_2"])
    variables = {
        "interquartile_range": distance.drop_attrs(),
        "interquartile_range_se": np.sqrt(variance.clip(min=0)).drop_attrs(),
    }
    if "not_estimable" in quartiles:
        variables["not_estimable"] = quartiles["not_estimable"].any("p")
    return schema.describe(xr.Dataset(variables), **quartiles.attrs)


def restricted_mean(table: LifeTable, times: Times | None, start: Times | None) -> xr.Dataset:
    layout = CurveLayout.of(table, start)
    asked = layout.times(times, past="takes survival to hold its last value")

    def read(curve: Curve) -> dict[str, NDArray]:
        mean, se = product_limit.restricted_mean(curve, np.atleast_1d(asked))
        return {"restricted_mean": mean, "restricted_mean_se": se}

    return layout.over_time(read, asked, steps=False)
