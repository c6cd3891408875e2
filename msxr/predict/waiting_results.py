"""Labelled results of a waiting-time regression: coefficients, tests, weights and predictions."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .. import _times
from .._messages import check_choice, warn
from .._types import Chunks, Times
from ..estimators.common.statistics import z_test
from ..estimators.waiting.model import WaitingModel
from ..results import schema
from .asked_times import is_past
from .labelling import label
from .profile_inputs import profiles_for
from .profiles import ProfilesLike
from .waiting_curves import WaitingCurves

WaitWeighting: TypeAlias = Literal["constant", "at-risk"] | Callable[[NDArray], ArrayLike]


def cumulative_coefficients(model: WaitingModel, times: Times | None) -> xr.Dataset:
    asked, dims = _checked_times(model, times), ("time", "term")
    jumps = _times.jumps_until(np.atleast_1d(asked), model.time)

    def cumulative(increments: NDArray) -> NDArray:
        return model.by_term(np.insert(np.cumsum(increments, axis=0), 0, 0.0, axis=0)[jumps])

    variables = {"cumulative_coefficient": (dims, cumulative(model.increments))}
    if len(model.draws):
        # Taking one draw at a time keeps the memory small, and lets Ctrl-C through.
        mean = cumulative(model.draws.mean(axis=0))
        squares = sum((cumulative(draw) - mean) ** 2 for draw in model.draws)
        variables["cumulative_coefficient_se"] = dims, np.sqrt(squares / (len(model.draws) - 1))
    coords = {"time": np.atleast_1d(asked), "term": list(model.terms)}
    return _as_steps(xr.Dataset(variables, coords), model, asked)


def predict(
    model: WaitingModel,
    profiles: ProfilesLike | None,
    *,
    times: Times | None,
    se: bool,
    chunks: Chunks,
) -> xr.Dataset:
    asked = _checked_times(model, times)
    chosen = profiles_for(model.design, profiles)
    chosen.check_complete(model.design)
    all_times, draws = np.atleast_1d(asked), model.draws if se else model.draws[:0]
    jumps = _times.jumps_until(all_times, model.time)
    gaps = [
        f"The fit has no effect of {relation.block.columns[0].name!r}, which was constant."
        for relation in model.design.left_out
    ]
    result = label(
        WaitingCurves(model.design, model.increments, draws, jumps),
        chosen,
        {"time": (("time",), all_times)},
        _attributes(model),
        chunks,
        narrows=True,
        gaps=gaps,
    )
    if times is None:
        result.attrs["default_times"] = all_times[[0, -1]]
        result = result.assign_coords(first_entry=0.0, last_follow_up=model.longest)
    return _as_steps(result, model, asked)


def tests(model: WaitingModel, until: float | None, *, weighting: WaitWeighting) -> pd.DataFrame:
    if not len(model.draws):
        raise ValueError("A test needs standard errors. Fit with draws=200 or so.")
    end = _checked_times(model, model.longest if until is None else until)
    if end.ndim:
        raise TypeError("tests() takes one time. For several, use cumulative_coefficients().")
    is_included = np.arange(len(model.time)) < _times.jumps_until(end, model.time)
    weight = _test_weights(model, weighting) * is_included
    estimate = model.by_term(weight @ model.increments)
    se = model.by_term(weight @ model.draws).std(axis=0, ddof=1)
    columns = {"estimate": estimate, "se": se, **z_test(estimate, np.where(se > 0, se, np.nan))}
    return pd.DataFrame(columns, pd.Index(model.terms, name="term"))


def summary(model: WaitingModel) -> pd.DataFrame:
    if len(model.draws):
        weighted = tests(model, None, weighting="at-risk")[["z", "p"]].add_prefix("at_risk_")
        table = tests(model, None, weighting="constant").join(weighted)
    else:
        total = model.by_term(model.increments.sum(axis=0))
        table = pd.DataFrame({"estimate": total}, pd.Index(model.terms, name="term"))
    return model.dropped.add_to(table)


def weights(model: WaitingModel) -> xr.Dataset:
    names = "least_weight", "greatest_weight", "at_risk", "effective_at_risk", "estimable"
    variables = {name: ("time", getattr(model, name).copy()) for name in names}
    result = xr.Dataset(variables, {"time": model.time, "next_change": ("time", model.time.copy())})
    return schema.describe(result, **_attributes(model), interpolation="continuous")


def _test_weights(model: WaitingModel, weighting: WaitWeighting) -> NDArray:
    if not callable(weighting):
        check_choice("weighting", weighting, ("constant", "at-risk"))
        return model.at_risk / model.stays if weighting == "at-risk" else np.ones(len(model.time))
    values = np.asarray(weighting(model.time.copy()), dtype=float)
    if values.shape not in ((), model.time.shape) or not np.isfinite(values).all():
        raise ValueError("weighting= must return one finite number for each wait it is given.")
    return values


def _checked_times(model: WaitingModel, times: Times | None) -> NDArray:
    if times is None:
        return model.time.copy()
    asked = _times.shaped_numbers("times", times)
    if asked.min() < 0:
        raise ValueError(f"times= counts from entry into {model.state!r}, so is never negative.")
    if is_past(asked, model.longest):
        warn(
            f"Time {asked.max():g} is past the longest wait observed, {model.longest:g}. "
            "The estimate there holds its last value."
        )
    return asked


def _attributes(model: WaitingModel) -> dict[str, str | float]:
    attributes: dict[str, str | float] = {
        "model": "waiting_time",
        "time_unit": model.time_unit,
        "state": model.state,
        "formula": model.formula,
        "censoring": model.censoring or "none",
        "draws": len(model.draws),
        **model.dropped.attributes(),
    }
    if np.isfinite(model.max_weight):
        attributes["max_weight"] = model.max_weight
    return attributes


def _as_steps(result: xr.Dataset, model: WaitingModel, times: NDArray) -> xr.Dataset:
    changes = _times.next_change(np.atleast_1d(times), model.time)
    result = result.assign_coords(next_change=("time", changes))
    result = result if times.ndim else result.squeeze("time")
    return schema.describe(result, **_attributes(model), interpolation="step")
