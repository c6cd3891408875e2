"""Each scored subject's predicted probabilities, at the covariates in force at the start."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _limits
from .._messages import MsxrWarning, check_limit, warn
from .._progress import track
from .._times import BEFORE_ZERO, as_shown
from ..design.model_data import in_rows
from ..estimators.fitted_model import FittedModel
from ..results.schema import MARKS
from . import prediction
from .question import Question
from .request import default_start
from .scored_subjects import ScoredSubjects, ScoreTolerance, distinct_rows

# Exact predictions take a step for each profile at each event time. Past about a second of those,
# tolerance="auto" pools small jumps.
_MOST_EXACT_STEPS = 1e8
_AUTO_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Predicted:
    probability: NDArray  # (times, states, subjects)
    marks: dict[str, NDArray]  # (times, states): whether any subject's prediction has the mark
    tolerance: float | None


def predict_subjects(
    models: Sequence[FittedModel],
    folds: Sequence[NDArray],
    subjects: ScoredSubjects,
    question: Question,
    *,
    states: int,
    tolerance: ScoreTolerance,
) -> Predicted:
    """Each model answers for its fold. ``question`` has an array of times, and ``to_state``."""
    shape = np.asarray(question.times).size, states, len(subjects.row)
    remedy = "Score fewer times, or fewer states with to_state=."
    check_limit("Bytes of the predictions", 8.0 * np.prod(shape), _limits.EAGER_BYTES, remedy)
    profile = distinct_rows(subjects.covariates)
    pooling = _tolerance(models[0], profile.max() + 1, tolerance)
    from_state = subjects.from_states[0] if len(subjects.from_states) == 1 else None
    question = replace(question, from_state=from_state, se=False, tolerance=pooling)

    probability = np.empty(shape)
    marks: dict[str, NDArray] = {}
    with (
        warnings.catch_warnings(record=True) as caught,
        track("Predicting", total=len(profile)) as advance,
    ):
        warnings.simplefilter("always", MsxrWarning)
        for fitted, fold in zip(models, folds, strict=True):
            _check_covariates(fitted, subjects, fold)
            for members, timed in _on_model_clock(fitted, subjects, fold, question):
                # Equal profiles share one prediction, which also keeps their ties exact.
                _, examples, place = np.unique(
                    profile[members], return_index=True, return_inverse=True
                )
                table = subjects.covariates.iloc[members[examples]]
                answers = _answers(fitted, timed, table, shape[:2])
                probability[:, :, members] = answers.pop("probability")[:, :, place]
                for name, marked in answers.items():
                    marks[name] = np.logical_or(marks.get(name, False), marked.any(axis=2))
                advance(len(members))
    _warn_once_each(caught)
    return Predicted(probability, marks, pooling)


def _tolerance(fitted: FittedModel, profiles: int, given: ScoreTolerance) -> float | None:
    if not isinstance(given, str):
        return given
    if given != "auto":
        raise ValueError(f"tolerance={given!r} must be 'auto', None or a number such as 1e-4.")
    steps = profiles * len(fitted.increments.event_times)
    return _AUTO_TOLERANCE if fitted.step is None and steps > _MOST_EXACT_STEPS else None


def _check_covariates(fitted: FittedModel, subjects: ScoredSubjects, fold: NDArray) -> None:
    """Checked here, a bad value is reported with its subject and not with its profile."""
    columns = {name: subjects.covariates[name].iloc[fold] for name in fitted.design.variables}
    fitted.design.check(columns, in_rows(subjects.rows, subjects.row[fold]))  # type: ignore[arg-type]


def _on_model_clock(
    fitted: FittedModel, subjects: ScoredSubjects, fold: NDArray, question: Question
) -> Iterator[tuple[NDArray, Question]]:
    """The subjects who share a question, with that question as the model's clock puts it."""
    start = subjects.start
    if fitted.step is None:
        is_default = start == BEFORE_ZERO and default_start(fitted) >= BEFORE_ZERO
        yield fold, replace(question, start=None if is_default else start)
        return
    # On the reset clock each subject has its own zero, at its entry into the state.
    entered = subjects.rows.entered[subjects.row[fold]]
    for entry, places in pd.Series(entered).groupby(entered).indices.items():
        zero = float(entry)  # type: ignore[arg-type]
        is_default = start == BEFORE_ZERO and zero == 0
        elapsed = None if is_default else max(float(as_shown(np.array(start))) - zero, 0.0)
        times = np.asarray(question.times) - zero
        yield fold[places], replace(question, times=times, elapsed=elapsed)


def _answers(
    fitted: FittedModel, question: Question, table: pd.DataFrame, shape: tuple[int, ...]
) -> dict[str, NDArray]:
    """The probabilities and their marks, each on (times, states, the table's rows)."""
    profiles = table.reset_index(drop=True) if fitted.design.variables else None
    result = prediction.predict(fitted, question, profiles, chunks=None)
    if profiles is None:
        result = result.expand_dims(profile=len(table))
    return {
        name: result[name].transpose("time", ..., "profile").values.reshape(*shape, len(table))
        for name in ("probability", *MARKS)
        if name in result
    }


def _warn_once_each(caught: Sequence[warnings.WarningMessage]) -> None:
    """Every fold, and every time of entry, would repeat a warning with other numbers in it."""
    by_wording: dict[str, warnings.WarningMessage] = {}
    for warning in caught:
        by_wording.setdefault(re.sub(r"[\d.,]+(e[-+]\d+)?", "", str(warning.message)), warning)
    for warning in by_wording.values():
        if issubclass(warning.category, MsxrWarning):
            warn(f"In the predictions that were checked: {warning.message}")
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
