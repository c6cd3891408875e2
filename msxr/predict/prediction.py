"""Questions to a fitted model, answered as labelled Datasets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed, warn
from .._times import align, numbers
from .._types import Chunks, Table
from ..design.matrices import Design
from ..estimators.fitted_model import FittedModel
from ..estimators.rates.model import attained_covariates
from ..results.schema import describe
from ..tables.reader import as_table
from .chunking import Task
from .extent import extent_coordinates
from .extrapolation import extrapolates
from .follow_up import check_follow_up, last_follow_up
from .gaps import GapMarker, has_gaps
from .jobs import Job
from .labelling import label
from .profile_inputs import id_columns, profiles_for
from .profiles import Columns, Profiles, ProfilesLike, Values, from_table
from .question import Question, prepare
from .request import Request
from .standardizing import Standardization


def predict(
    fitted: FittedModel,
    question: Question,
    given: ProfilesLike | None,
    *,
    path: Table | None = None,
    chunks: Chunks,
) -> xr.Dataset:
    """At the ``given`` profiles, with some covariates following a ``path`` if there is one."""
    fitted, request = prepare(fitted, question)
    if path is None:
        profiles = profiles_for(fitted.design, given, id=question.id)
    else:
        profiles = profiles_for(fitted.design, {} if given is None else given, id=question.id)
        request, profiles = _along(fitted, request, profiles, as_table(path))
    job = Job(fitted, request, beyond=True)
    job.sparse = profiles.sparse
    return answer(fitted, job, profiles, chunks, narrows=True)


def contrast(
    fitted: FittedModel,
    question: Question,
    given: ProfilesLike,
    reference: ProfilesLike,
    *,
    chunks: Chunks,
) -> xr.Dataset:
    fitted, request = prepare(fitted, question)
    profiles = profiles_for(fitted.design, given, id=question.id)
    both = profiles.against(profiles_for(fitted.design, reference))
    job = Job(fitted, request, compared=True, beyond=True)
    return describe(answer(fitted, job, both, chunks, narrows=True), quantity=question.quantity)


def standardize(
    fitted: FittedModel,
    question: Question,
    table: Table,
    *,
    settings: ProfilesLike | None,
    reference: ProfilesLike | None,
    sampling: bool,
    chunks: Chunks,
) -> xr.Dataset:
    """The average over a ``table`` of subjects, with some covariates given other ``settings``."""
    fitted, request = prepare(fitted, question)
    design = fitted.design
    profiles = profiles_for(design, {} if settings is None else settings)
    if reference is not None:
        if question.covariance:
            raise ValueError(
                "A contrast has no covariance tensor. Leave out covariance=, and sum states with "
                "to_state={'name': [...]}."
            )
        profiles = profiles.against(profiles_for(design, reference))
    if unused := [name for name in profiles.settings() if name not in design.variables]:
        raise ValueError(f"The model does not use {listed(unused)}, so setting it changes nothing.")
    profiles.check(design.check)

    population = _cells(table) if isinstance(table, xr.Dataset) else as_table(table)
    needed = [name for name in design.variables if not all(name in s for s in profiles.sides)]
    subjects = from_table(population, needed)
    subjects.require(needed)
    subjects.check(design.check)
    _warn_of_repeated_subjects(population, design)
    if sampling and len(population) < 2:
        raise ValueError("A sampling variance needs a population of two or more.")
    columns = {name: covariate.values for name, covariate in subjects.sides[0].items()}
    job = Standardization(
        fitted, request, columns, len(population), compared=reference is not None, sampling=sampling
    )
    strata = _strata_among(design, [subjects.sides[0] | side for side in profiles.sides])
    result = _run(fitted, job, profiles, chunks, strata, narrows=True, population=columns)
    held = "sampled" if sampling else "fixed"
    return describe(
        result, population=f"{len(population)} subjects, {held}", quantity=question.quantity
    )


def _cells(dataset: xr.Dataset) -> pd.DataFrame:
    """A row for each cell. The labels of a dimension may be a covariate, so they are columns."""
    table = dataset.to_dataframe()
    for dim in table.index.names:
        table[dim] = table.index.get_level_values(dim)
    return table


def _warn_of_repeated_subjects(population: pd.DataFrame, design: Design) -> None:
    """A long table has a row for each stay. A resampled one repeats whole rows, which is fine."""
    for header in id_columns(population, design, None):
        ids = population[header]
        if not ids.dropna().duplicated().any():
            continue
        rows = population.select_dtypes("number").assign(**{str(header): ids})[ids.notna()]
        if len(rows.drop_duplicates()) > ids.nunique():
            warn(
                f"The population has {len(ids):,} rows for {ids.nunique():,} values of {header!r}, "
                "and each row counts as a subject. To count each subject once, pass "
                f"table.drop_duplicates({header!r}). If the rows are meant, drop that column."
            )
            return


def warn_of_gaps_in_paths(
    fitted: FittedModel, question: Question, given: ProfilesLike | None
) -> None:
    """Simulated paths have no variable to mark, so they get only the warning."""
    if not has_gaps(fitted):
        return
    fitted, request = prepare(fitted, question)
    sides = profiles_for(fitted.design, {} if given is None else given).sides
    marker = GapMarker(fitted, Job(fitted, request))
    columns = {name: covariate.values.ravel() for name, covariate in sides[0].items()}
    if marker([columns], 1)["not_estimable"].any():
        reasons = " ".join(marker.reasons(_strata_among(fitted.design, sides)))
        warn(f"These paths pass through intensities that are not estimable. {reasons}")


def answer(
    fitted: FittedModel, job: Job, profiles: Profiles, chunks: Chunks, *, narrows: bool = False
) -> xr.Dataset:
    """Check the profiles against the model, and run a job over them.

    With ``narrows``, a slice along times or states runs the job that ``job.narrowed`` gives.
    """
    profiles.check_complete(fitted.design)
    strata = _strata_among(fitted.design, profiles.sides)
    return _run(fitted, job, profiles, chunks, strata, narrows=narrows)


def _run(
    fitted: FittedModel,
    job: Job,
    profiles: Profiles,
    chunks: Chunks,
    strata: NDArray,
    *,
    narrows: bool,
    population: Columns | None = None,
) -> xr.Dataset:
    """``strata`` is a mask of those that the profiles can be in."""
    request = job.request
    check_follow_up(fitted, request, strata)
    last = last_follow_up(fitted, strata)
    coords = request.coords | extent_coordinates(fitted, job, profiles, last)
    task: Task = job
    gaps: list[str] = []
    if has_gaps(fitted):
        marker = GapMarker(fitted, job, population)
        task, gaps = marker, marker.reasons(strata)
    return label(
        task,
        profiles,
        coords,
        request.attributes,
        chunks,
        narrows=narrows,
        gaps=gaps,
        extrapolates=extrapolates(fitted),
    )


def _strata_among(design: Design, sides: Sequence[Mapping[str, Values]]) -> NDArray:
    """A mask of the strata that profiles can be in. A lazy covariate may have any level."""
    masks = []
    for side in sides:
        columns = {
            name: np.array(levels, object) if side[name].is_lazy else side[name].values.ravel()
            for name, levels in design.strata.levels.items()
        }
        masks.append(design.strata_among(columns))
    return np.logical_or.reduce(masks)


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
    if attained := [name for name in attained_covariates(fitted) if name in path.columns]:
        raise ValueError(
            f"A table of rates already advances {listed(attained)} with time, so a path would "
            "count that time twice. Take it out of the path, and give its value at time 0 in the "
            "profiles."
        )
    starts = numbers("The path's start", path["start"])
    path, starts = path.iloc[np.argsort(starts)], np.sort(starts)
    starts = align(starts, fitted.increments.event_times)
    if starts[0] > (first := np.min(request.coords["start"][1])):
        raise ValueError(
            f"The path begins at {starts[0]:g}, after start={first:g}. Give it an earlier row."
        )
    record = {"covariate_path": path.to_json(orient="records", force_ascii=False)}
    query = replace(request.query, switches=starts[1:])
    request = replace(request, query=query, attributes=request.attributes | record)
    return request, profiles.along(path.drop(columns="start"))
