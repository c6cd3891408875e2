"""``fit.band``: its options, its interval and its labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._times import numbers
from .._types import BandKind, Chunks, Transform
from ..estimators.fitted_model import FittedModel
from ..results.schema import VARIABLES
from . import prediction
from .asked_times import shown_time
from .band_job import EVEN_TIMES, Band, BandOptions, is_smooth
from .band_options import (
    Interval,
    band_interval,
    band_times,
    bootstrap_attributes,
    check_band,
    label_limits,
    no_band,
)
from .question import Question, prepare, profiles_for


def band(
    fitted: FittedModel,
    question: Question,
    profiles: Any,
    *,
    between: Interval | None,
    kind: BandKind,
    level: float,
    transform: Transform | None,
    draws: int,
    seed: int,
    chunks: Chunks,
) -> xr.Dataset:
    """The options are those of ``Fit.band``."""
    check_band(kind, level=level, draws=draws, seed=seed)
    increments, quantity = fitted.increments, question.quantity
    if increments.given[increments.group >= 0].all() and increments.given.any():
        raise ValueError(
            "Every rate of this model was given, so its curves have no known error and no band. "
            "To see how much the rates matter, predict again with lower and higher ones."
        )
    interval = _interval(fitted, _start_of(fitted, question), between)
    if question.times is None:
        question = replace(question, times=_default_times(fitted, interval))
    fitted, request = prepare(fitted, question)
    if transform is None:
        is_signed = request.query.readout.min() < 0
        transform = "linear" if is_signed else VARIABLES[quantity].transform

    options = BandOptions(
        between=interval,
        trimmed=between is None and kind == "equal-precision",
        kind=kind,
        level=level,
        transform=transform,
        draws=int(draws),
        seed=int(seed),
        subjects=fitted.statistics.subjects / len(fitted.follow_up),
    )
    chosen, job = profiles_for(fitted.design, profiles), Band(fitted, request, options)
    job.sparse = chosen.sparse
    result = prediction.answer(fitted, job, chosen, chunks).set_coords("critical_value")
    shared = {"level": float(level), "transform": transform, **bootstrap_attributes(draws, seed)}
    label_limits(result, quantity, **shared)
    label_limits(result, f"{quantity}_band", **shared, kind=kind, between=np.array(interval))
    return result


def _start_of(fitted: FittedModel, question: Question) -> float:
    """The fit decides where its curves begin: a landmark is not at start=0."""
    origins = [origin for origin in (question.start, question.elapsed) if origin is not None]
    if any(np.ndim(origin) for origin in origins):
        raise ValueError("A band has one start= or elapsed=. Ask for each in its own call.")
    latest = max([fitted.follow_up.max(), *(numbers("start", origin)[0] for origin in origins)])
    _, request = prepare(fitted, replace(question, times=latest))
    return float(request.query.starts[0])


def _interval(fitted: FittedModel, start: float, between: Interval | None) -> Interval:
    events, last = fitted.increments.event_times, float(fitted.follow_up.max())
    low, high = interval = band_interval(between, whole=(start, last), knots=events)
    if is_smooth(fitted.increments) and low < high:
        return interval
    if fitted.step is None and low > last:
        raise ValueError(f"There is no band after the last follow-up, {last:g}. Change between=.")
    if not ((start < events) & (events <= high)).any():
        raise no_band(interval, needs=f"an event after {shown_time(start):g}")
    return interval


def _default_times(fitted: FittedModel, interval: Interval) -> NDArray:
    if is_smooth(fitted.increments):
        return np.linspace(*interval, EVEN_TIMES)
    return band_times(interval, fitted.increments.event_times)
