"""``fit.band``: its options, its interval and its labels."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .._times import as_shown, numbers
from .._types import BandKind, Chunks, Transform
from ..estimators.common.bands import BandRule, Interval
from ..estimators.fitted_model import FittedModel
from ..results.schema import VARIABLES
from . import prediction
from .band_job import EVEN_TIMES, Band
from .band_options import (
    band_interval,
    band_times,
    check_band,
    label_band,
    no_band,
)
from .extrapolation import extrapolates
from .profile_inputs import profiles_for
from .question import Question, prepare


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
    increments, quantity, shown = fitted.increments, question.quantity, len(fitted.transitions)
    given = increments.given[:shown][increments.group[:shown] >= 0]
    if given.any() and given.all():
        raise ValueError(
            "Given rates have no known error, so there is no band. Use predict, and try lower and "
            "higher rates to see how much they matter."
        )
    interval = _interval(fitted, _start_of(fitted, question), between)
    if question.times is None:
        question = replace(question, times=_default_times(fitted, interval))
    fitted, request = prepare(fitted, question)
    if transform is None:
        is_signed = "signed" in request.attributes
        transform = "linear" if is_signed else cast(Transform, VARIABLES[quantity].transform)

    rule = BandRule(
        between=interval,
        may_trim=between is None and not extrapolates(fitted),
        kind=kind,
        level=level,
        transform=transform,
        draws=int(draws),
        seed=int(seed),
    )
    chosen = profiles_for(fitted.design, profiles)
    job = Band(fitted, request, rule, subjects=_subjects(fitted) / len(fitted.follow_up))
    job.sparse = chosen.sparse
    result = prediction.answer(fitted, job, chosen, chunks).set_coords("critical_value")
    label_band(result, quantity, rule, resampled=True, pointwise=True)
    return result


def _subjects(fitted: FittedModel) -> float:
    """Weights that are numbers of identical subjects count as repeated rows would."""
    options, data = fitted.statistics.options, fitted.data
    if options.weights is None or options.variance == "robust" or data is None:
        return fitted.statistics.subjects
    return float(data.weight[data.rows.is_first].sum())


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
    if extrapolates(fitted) and low < high:
        return interval
    if fitted.step is None and low > last:
        raise ValueError(f"There is no band after the last follow-up, {last:g}. Change between=.")
    if not ((start < events) & (events <= high)).any():
        raise no_band(interval, needs=f"an event after {as_shown(np.array(start)):g}")
    return interval


def _default_times(fitted: FittedModel, interval: Interval) -> NDArray:
    if extrapolates(fitted):
        return np.linspace(*interval, EVEN_TIMES)
    return band_times(interval, fitted.increments.event_times)
