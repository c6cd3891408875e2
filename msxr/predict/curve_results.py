"""Labelled results that both the Kaplan-Meier and the Nelson-Aalen estimator give."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .. import _times
from .._arrays import running
from .._progress import track
from .._types import Times
from ..estimators.one_event import hazards, product_limit, quantiles
from ..estimators.one_event.life_table import Curve, LifeTable, StepFunction
from ..estimators.one_event.log_rank import log_rank
from ..results import schema
from .at_risk import CENSORED, as_counts, counting_times
from .curve_layout import CurveLayout, at_default_times, curve_attributes, with_follow_up

ESTIMATES = {"kaplan_meier": "survival", "nelson_aalen": "cumulative_hazard"}


def step_function(table: LifeTable, curve: Curve) -> StepFunction:
    if table.kind == "kaplan_meier":
        return product_limit.survival(curve)
    return hazards.cumulative_hazard(curve, tie_corrected=table.variance == "tie-corrected")


def check_bandwidth(bandwidth: float | None) -> None:
    if bandwidth is not None and not 0 < bandwidth < np.inf:
        raise ValueError(f"bandwidth={bandwidth!r} must be a positive length of time.")


def estimate(table: LifeTable, times: Times | None, start: Times | None) -> xr.Dataset:
    """Survival or the cumulative hazard, with its standard error."""
    layout, name = CurveLayout.of(table, start), ESTIMATES[table.kind]
    asked = layout.times(times)

    def read(curve: Curve) -> dict[str, NDArray]:
        steps, at = step_function(table, curve), curve.position(np.atleast_1d(asked))
        return {name: steps.value[at], f"{name}_se": steps.se[at]}

    result = layout.over_time(read, asked, steps=True)
    return at_default_times(result, table) if times is None else result


def smoothed_hazard(
    table: LifeTable, times: Times | None, start: Times | None, *, bandwidth: float | None
) -> xr.Dataset:
    check_bandwidth(bandwidth)
    layout = CurveLayout.of(table, start)
    asked = layout.times(times, past="is NaN")

    def read(curve: Curve) -> dict[str, NDArray]:
        width = hazards.default_bandwidth(curve) if bandwidth is None else float(bandwidth)
        rate, se = hazards.smoothed_hazard(
            curve,
            np.atleast_1d(asked),
            width,
            tie_corrected=table.variance == "tie-corrected",
            advance=advance,
        )
        return {"hazard": rate, "hazard_se": se, "bandwidth": np.array(width)}

    with track("Smoothing", total=layout.size * asked.size) as advance:
        return layout.over_time(read, asked, steps=False).set_coords("bandwidth")


def numbers_at_risk(table: LifeTable, times: Times | None) -> xr.Dataset:
    asked = table.event_times if times is None else _times.shaped_numbers("times", times)
    counted_at = counting_times(np.atleast_1d(asked), table.times)

    def read(curve: Curve) -> dict[str, NDArray]:
        group, events = curve.group, running(curve.event_counts)
        counts = {
            "at_risk": as_counts(group.place(group.at_risk, counted_at)),
            "observed": as_counts(events[curve.position(counted_at)]),
        }
        if table.weights and table.variance == "robust":
            counts["weighted_at_risk"] = group.place(group.weighted_at_risk, counted_at)
        return counts

    result = CurveLayout.of(table, None).along(read, "time", asked)
    if "weighted_at_risk" in result:
        result["weighted_at_risk"].attrs.update(long_name="total weight at risk", units="1")
    result = result.assign_coords(next_change=(result["time"].dims, asked))
    return schema.describe(with_follow_up(result, table), interpolation="continuous")


def censorings(table: LifeTable) -> xr.Dataset:
    times = np.unique(np.concatenate([group.time[group.censored > 0] for group in table.groups]))

    def read(curve: Curve) -> dict[str, NDArray]:
        group, counts = curve.group, np.zeros(len(times))
        is_censoring = group.censored > 0
        counts[np.searchsorted(times, group.time[is_censoring])] = group.censored[is_censoring]
        return {"censored": as_counts(counts)}

    result = CurveLayout.of(table, None).along(read, "time", times)
    result["censored"].attrs.update(CENSORED)
    return with_follow_up(result, table)


def log_rank_test(table: LifeTable, *, rho: float, start: float | None) -> xr.Dataset:
    layout = CurveLayout.of(table, start)
    if layout.starts.size != 1:
        raise ValueError("A log-rank test has one start=. Ask for each in its own call.")
    observed, expected, test = log_rank(table, rho=rho, start=layout.earliest)
    variables = {
        "observed": (table.by, observed),
        "expected": (table.by, expected),
        "statistic": test.statistic,
        "df": test.df,
        "p_value": test.p,
    }
    result = xr.Dataset(variables, {table.by: table.levels}, {"rho": float(rho)})
    schema.describe(result, **curve_attributes(table) | {"model": "log_rank"})
    # Every test of msxr has `p`. The older name stays for the code that uses it.
    return result.assign(p=result["p_value"].copy())


def summary(table: LifeTable) -> pd.DataFrame:
    rows = [
        {"subjects": curve.subjects, "events": curve.event_counts.sum(), "last_time": curve.last}
        | _main_estimate(table, curve)
        for curve in table.curves(table.default_start)
    ]
    frame = pd.DataFrame(rows, pd.Index(table.levels, name=table.by) if table.by else ["all"])
    for name in ("subjects", "events"):
        frame[name] = as_counts(frame[name].to_numpy())
    return table.dropped.add_to(frame)


def _main_estimate(table: LifeTable, curve: Curve) -> dict[str, float]:
    steps = step_function(table, curve)
    if table.kind == "nelson_aalen":
        return {"cumulative_hazard": steps.value[-1], "se": steps.se[-1]}
    half = np.array([0.5])
    median = quantiles.quantile_times(curve, steps.value, half)
    lower, upper = quantiles.quantile_limits(
        curve, steps, half, level=0.95, transform="log-minus-log"
    )
    return {"median": median[0], "median_lower": lower[0], "median_upper": upper[0]}
