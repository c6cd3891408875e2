"""``fit.band``: its options, its interval and its labels."""

from dataclasses import replace
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from .._messages import check_choice, check_level, check_seed
from .._times import align, numbers
from .._types import Chunks
from ..estimators.fitted_model import FittedModel
from ..results.schema import VARIABLES
from . import prediction
from .band_job import Band, Options
from .question import Question, prepare, profiles_for


def band(
    fitted: FittedModel,
    question: Question,
    profiles: Any,
    *,
    between: Any,
    kind: str,
    level: float,
    transform: str | None,
    draws: int,
    seed: int,
    chunks: Chunks,
) -> xr.Dataset:
    quantity, times = question.quantity, question.times
    check_choice("kind", kind, ("equal-precision", "hall-wellner"))
    check_level(level)
    _check_draws(draws, seed, level)
    origins = question.start, question.elapsed
    if any(np.ndim(origin) for origin in origins):
        raise ValueError("A band has one start= or elapsed=. Ask for each in its own call.")
    # The fit decides where its curves begin: a landmark is not at start=0.
    latest = max(fitted.follow_up.max(), *(numbers("start", x)[0] for x in origins))
    _, request = prepare(fitted, replace(question, times=latest))
    low, high = ends = _interval(fitted, between, float(request.query.starts[0]))
    if times is None:
        events = fitted.increments.event_times
        times = np.append(low, events[(low < events) & (events <= high)])
    fitted, request = prepare(fitted, replace(question, times=times))
    if transform is None:
        signed = request.query.readout.min() < 0
        transform = "linear" if signed else VARIABLES[quantity].transform

    subjects = fitted.statistics.subjects / len(fitted.follow_up)
    trimmed = between is None and kind == "equal-precision"
    options = Options(ends, trimmed, kind, level, transform, int(draws), int(seed), subjects)
    chosen, job = profiles_for(fitted.design, profiles), Band(fitted, request, options)
    job.sparse = chosen.sparse
    result = prediction.answer(fitted, job, chosen, chunks).set_coords("critical_value")
    # As text, because netCDF holds no integer of more than 64 bits.
    shared = {"level": float(level), "transform": transform, "draws": int(draws), "seed": str(seed)}
    for side in ("lower", "upper"):
        result[f"{quantity}_{side}"].attrs.update(shared)
        result[f"{quantity}_band_{side}"].attrs.update(shared, kind=kind, between=np.array(ends))
    return result


def _check_draws(draws: Any, seed: Any, level: float) -> None:
    least = ceil(1 / (1 - level) - 1e-9)
    if not isinstance(draws, Integral) or draws < least:
        raise ValueError(
            f"draws={draws!r} must be a whole number, and at least {least:,} for level={level}."
        )
    check_seed(seed)


def _interval(fitted: FittedModel, between: Any, first: float) -> tuple[float, float]:
    events, last = fitted.increments.event_times, float(fitted.follow_up.max())
    low, high = first, last
    if between is not None:
        ends = align(numbers("between", between), np.union1d(events, [first, last]))
        if ends.shape != (2,) or not first <= ends[0] < ends[1]:
            raise ValueError(f"between={between!r} must be two rising times from {first:g} on.")
        low, high = float(ends[0]), float(ends[1])
    if fitted.step is None and low > last:
        raise ValueError(f"There is no band after the last follow-up, {last:g}. Change between=.")
    if not ((first < events) & (events <= high)).any():
        raise ValueError(
            f"There is no band from {low:g} to {high:g}: it needs an event after {first:g}, in or "
            "before that interval. Change between=."
        )
    return low, high
