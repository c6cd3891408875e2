"""Questions to a fitted model, answered as labelled Datasets."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._messages import listed, warn, warn_past_follow_up
from .._times import align, numbers
from .._types import Chunks
from ..estimators.fitted_model import FittedModel
from ..results.schema import describe
from ..tables.reader import as_table
from .chunking import Task, evaluate
from .jobs import Job
from .profiles import Profiles
from .question import Question, prepare, profiles_for
from .request import Request
from .standardizing import Standardization
from .state_axes import Coordinates

# No covariate may have these names, whatever is asked.
_RESERVED = ("time", "start", "from_state", "to_state", "from_state_2", "to_state_2")


def predict(
    fitted: FittedModel, question: Question, given: Any, *, path: Any = None, chunks: Chunks
) -> xr.Dataset:
    """At the ``given`` profiles, with some covariates following a ``path`` if there is one."""
    fitted, request = prepare(fitted, question)
    if path is None:
        profiles = profiles_for(fitted.design, given)
    else:
        profiles = profiles_for(fitted.design, {} if given is None else given)
        request, profiles = _along(fitted, request, profiles, as_table(path))
    job = Job(fitted, request, beyond=True)
    job.sparse = profiles.sparse
    return answer(fitted, job, profiles, chunks)


def contrast(
    fitted: FittedModel, question: Question, given: Any, reference: Any, *, chunks: Chunks
) -> xr.Dataset:
    fitted, request = prepare(fitted, question)
    both = profiles_for(fitted.design, given).against(profiles_for(fitted.design, reference))
    job = Job(fitted, request, compared=True, beyond=True)
    return answer(fitted, job, both, chunks).assign_attrs(quantity=question.quantity)


def standardize(
    fitted: FittedModel,
    question: Question,
    table: Any,
    *,
    settings: Any,
    reference: Any,
    sampling: bool,
    chunks: Chunks,
) -> xr.Dataset:
    """The average over a ``table`` of subjects, with some covariates given other ``settings``."""
    fitted, request = prepare(fitted, question)
    profiles = profiles_for(fitted.design, {} if settings is None else settings)
    if reference is not None:
        if question.covariance:
            raise ValueError("A contrast has no covariance tensor. Sum states with to_state=.")
        profiles = profiles.against(profiles_for(fitted.design, reference))
    population = as_table(table)
    variables = fitted.design.variables
    if unused := [
        n for n in profiles.coords if n.removesuffix("_reference") not in (*variables, "profile")
    ]:
        raise ValueError(f"The model does not use {listed(unused)}, so setting it changes nothing.")
    needed = [name for name in variables if not all(name in side for side in profiles.sides)]
    subjects = Profiles.of(population, needed)
    subjects.require(needed)
    subjects.check(fitted.design.check)
    profiles.check(fitted.design.check)
    if sampling and len(population) < 2:
        raise ValueError("A sampling variance needs a population of two or more.")
    columns = {name: own.values for name, own in subjects.sides[0].items()}
    _check_follow_up(fitted, request, [subjects.sides[0] | side for side in profiles.sides])
    compared = len(profiles.sides) == 2
    job = Standardization(
        fitted, request, columns, len(population), compared=compared, sampling=sampling
    )
    held = "sampled" if sampling else "fixed"
    attributes = request.attributes | {"population": f"{len(population)} subjects, {held}"}
    result = label(job, profiles, request.coords, attributes, chunks)
    return result.assign_attrs(quantity=question.quantity)


def answer(fitted: FittedModel, job: Job, profiles: Profiles, chunks: Chunks) -> xr.Dataset:
    """Check the profiles against the model, and run a job over them."""
    profiles.require(fitted.design.variables)
    profiles.check(fitted.design.check)
    _check_follow_up(fitted, job.request, profiles.sides)
    return label(job, profiles, job.request.coords, job.request.attributes, chunks)


def label(
    job: Task, profiles: Profiles, coords: Coordinates, attributes: dict[str, Any], chunks: Chunks
) -> xr.Dataset:
    """Run a job over checked profiles. ``coords`` label the dimensions of one profile's answer."""
    clash = [name for name in profiles.coords if name in (*coords, *job.variables, *_RESERVED)]
    clash += [n for side in profiles.sides for n in side if n == "profile"]
    if clash:
        raise ValueError(
            f"The covariate {listed(clash)} has the name of a dimension or variable of the "
            "result. Rename that column in the histories, and fit again."
        )
    if unused := profiles.varied_in_vain():
        warn(
            f"The model does not use {listed(unused)}, so its values all give the same result. "
            "Put it in the formula, or in by= or strata=, or leave it out of the profiles."
        )
    # Without fastpath, xarray would make a new string for every row of a table.
    own = {
        name: xr.Variable(dim, values, fastpath=True) if dim else ((), values[0])
        for name, (dim, values) in profiles.coords.items()
    }
    variables = evaluate(job, profiles, chunks)
    _warn_of_flags({name: array for name, (_, array) in variables.items()})
    return describe(xr.Dataset(variables, own | coords), **attributes)


def _warn_of_flags(arrays: dict[str, Any]) -> None:
    """Only of those that are computed already."""
    improper, beyond = arrays.get("improper"), arrays.get("beyond_sojourns")
    if isinstance(improper, np.ndarray) and improper.any():
        warn(
            f"{improper.sum():,} of {improper.size:,} estimates lie outside their possible range, "
            "and `improper` marks them. Predict nearer to the data or at earlier times, smooth "
            "with .msxr.monotone(), or, for a Cox model, fit with jumps='exponential'."
        )
    # A Cox curve never quite reaches zero, so some mass always outlasts the data.
    if isinstance(beyond, np.ndarray) and (beyond > 0.01).any():
        warn(
            f"With a probability of up to {np.nanmax(beyond):.2g}, a sojourn outlasts the longest "
            "observed in its state, where no exit is estimated. `beyond_sojourns` gives it for "
            "each time. Ask for earlier times."
        )


def _check_follow_up(fitted: FittedModel, request: Request, sides: Any) -> None:
    if request.query.step is not None:
        return  # a sum of sojourns may well outlast any one of them
    strata = np.logical_or.reduce(
        [fitted.design.strata_among({n: v.values for n, v in side.items()}) for side in sides]
    )
    last = fitted.follow_up[strata].max(axis=1).min(initial=np.inf)
    if align(request.query.times, np.array([last])).max() > last:
        whose = "" if len(strata) == 1 else " in one of the strata"
        held = "No transition is estimated after that, so probabilities hold their last values."
        warn_past_follow_up(request.query.times.max(), last, held, whose=whose)


def _along(
    fitted: FittedModel, request: Request, profiles: Profiles, path: pd.DataFrame
) -> tuple[Request, Profiles]:
    """Each row of a path gives the covariates in force after its ``start``."""
    if fitted.step is not None:
        raise ValueError(
            "A path of covariates runs on the forward clock, and the renewal equation has none. "
            "Fit with clock='forward'."
        )
    if "start" not in path.columns:
        raise ValueError("A path needs a column 'start': when each row's covariates take over.")
    if unused := [n for n in path.columns if n not in ("start", *fitted.design.variables)]:
        raise ValueError(f"The model does not use the path's {listed(unused)}. Leave it out.")
    starts = numbers("The path's start", path["start"])
    path, starts = path.iloc[np.argsort(starts)], np.sort(starts)
    starts = align(starts, fitted.increments.event_times)
    if starts[0] > request.query.starts.min():
        raise ValueError(f"The path begins at {starts[0]:g}, after start=. Give it an earlier row.")
    request = replace(
        request,
        query=replace(request.query, switches=starts[1:]),
        attributes=request.attributes
        | {"covariate_path": path.to_json(orient="records", force_ascii=False)},
    )
    return request, profiles.along(path.drop(columns="start"))
