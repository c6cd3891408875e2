"""From a user's options to the subjects who are scored, with their covariates and weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import find_state
from .._messages import Where, arrow, check_choice, listed, warn
from .._times import BEFORE_ZERO, align, as_shown, numbers
from .._types import State, Times, ToState
from ..design.covariates import conform
from ..design.model_data import Missing, in_rows
from ..design.strata import check_name, covariate, stratifier_names
from ..estimators.fitted_model import FittedModel
from ..estimators.scoring.cohort import Cohort, final_states, rows_in_force
from ..estimators.scoring.weights import CensoringWeights
from ..histories.histories import Histories, rows_of
from ..histories.panel.panel import refuse_panel
from ..histories.rows import DERIVED, Rows
from .request import default_start

ScoreTolerance: TypeAlias = float | Literal["auto"] | None

# As in a formula, this name stands for the state that a subject is in at the moment.
_CURRENT_STATE = "from_state"
_MOST_CENSORING_GROUPS = 200


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    """The options that ``Fit.score`` describes, not yet checked."""

    times: Times
    from_state: State | None = None
    start: float | None = None
    to_state: ToState | None = None
    censoring_by: str | Sequence[str] | None = None
    weights: str | None = None
    cluster: str | None = None
    missing: Missing = "raise"
    tolerance: ScoreTolerance = "auto"


@dataclass(frozen=True)
class ScoredSubjects:
    """Those under observation in the starting state just after ``start``."""

    rows: Rows  # all of the histories'
    row: NDArray  # the one in force for each scored subject
    start: float
    from_states: tuple[str, ...]  # one, unless a landmark fit pools several
    covariates: pd.DataFrame  # those of the model, at the start
    cohort: Cohort
    censoring: CensoringWeights
    attributes: dict[str, str]  # which say who was scored, and how


def check_histories(histories: Histories) -> None:
    refuse_panel(histories)
    if not isinstance(histories, Histories):
        raise TypeError(
            f"Predictions are checked against Histories, not {type(histories).__name__}. Make them "
            "with msxr.Histories.from_long, from_wide, from_msdata or from_survival."
        )


def choose_subjects(
    models: Sequence[FittedModel], histories: Histories, options: ScoreOptions
) -> ScoredSubjects:
    """``models`` has one fit, or one for each fold."""
    check_histories(histories)
    check_choice("missing", options.missing, get_args(Missing))
    fitted, rows = models[0], rows_of(histories)
    _check_time_unit(fitted, histories)
    start = _start(fitted, rows, options.start)
    present = rows_in_force(rows, start)
    from_states = _from_states(fitted, histories, present, start, options.from_state)
    row = present[np.isin(np.array(histories.states)[rows.origin[present]], from_states)]
    attributes = _count_late_entries(rows, start, is_default=options.start is None)

    variables = list(dict.fromkeys(name for model in models for name in model.design.variables))
    censoring_by = stratifier_names(options.censoring_by)
    groupers = [name for name in censoring_by if name != _CURRENT_STATE]
    named = [name for name in (options.weights, options.cluster) if name is not None]
    for name in named:
        check_name("weights= or cluster=", name)
    table = columns_at(rows, row, [*variables, *groupers, *named])
    is_complete = _complete(fitted, table, rows, row, options.missing)
    if not is_complete.all():
        attributes["dropped"] = f"{(~is_complete).sum():,} subjects with missing values"
    row, table = row[is_complete], table[is_complete]
    weight = _sampling_weights(table, options.weights, in_rows(rows, row))
    row, table, weight = row[weight > 0], table[weight > 0], weight[weight > 0]
    if not len(row):
        raise ValueError(
            f"Nobody is left to score: each subject has a weight of zero or lacks one of "
            f"{listed(table.columns)}. Check those columns."
        )

    cohort = Cohort.of(rows, row, start, _absorbing(fitted, histories))
    _check_graph(fitted, histories, cohort)
    censoring = CensoringWeights(
        cohort,
        group=_censoring_groups(table, groupers),
        by_state=_CURRENT_STATE in censoring_by,
        sampling_weight=weight,
        cluster=distinct_rows(table[[options.cluster]]) if options.cluster else np.arange(len(row)),
    )
    attributes["scored"] = f"{len(row):,} subjects"
    attributes["censoring"] = f"by {', '.join(censoring_by)}" if censoring_by else "common to all"
    if cohort.returning:
        attributes["gaps"] = f"{cohort.returning:,} subjects censored at their first gap"
    covariates = table[variables].reset_index(drop=True)
    return ScoredSubjects(rows, row, start, from_states, covariates, cohort, censoring, attributes)


def columns_at(rows: Rows, row: NDArray, names: Sequence[str]) -> pd.DataFrame:
    """Covariates at some rows, or what a formula may use in their place, or the subjects' ids."""
    columns = {}
    for name in names:
        if name in DERIVED and name not in rows.covariates:
            columns[name] = pd.Series(rows.derived(name)[row])
        elif name == "id" and name not in rows.covariates:
            columns[name] = pd.Series(rows.ids[rows.subject[row]])
        else:
            columns[name] = covariate(rows.covariates, name).iloc[row].reset_index(drop=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(row)))


def distinct_rows(table: pd.DataFrame) -> NDArray:
    """Numbers from 0, in order of appearance, that are equal where the table's rows are."""
    if not len(table.columns):
        return np.zeros(len(table), dtype=np.int64)
    return table.groupby(list(table.columns), sort=False, observed=True).ngroup().to_numpy()


def _check_time_unit(fitted: FittedModel, histories: Histories) -> None:
    units = fitted.attributes["time_unit"], histories.time_unit
    if "unspecified" not in units and units[0] != units[1]:
        raise ValueError(
            f"The fit counts time in {units[0]}, and these histories in {units[1]}. Convert them "
            f"with histories.shift(0, time_unit={units[0]!r})."
        )


def _start(fitted: FittedModel, rows: Rows, start: float | None) -> float:
    if start is None and fitted.landmark is not None:
        start = fitted.landmark.time
    if start is None:
        # These histories may have events at time 0 although the fitted ones had none.
        start = BEFORE_ZERO if fitted.step is not None else min(default_start(fitted), BEFORE_ZERO)
    if np.ndim(start):
        raise ValueError(
            "start= is one time here, since each start has its own subjects. Score each in turn, "
            "and join the results with xarray.concat(results, 'start')."
        )
    return float(align(numbers("start", start), np.union1d(rows.start, rows.stop))[0])


def _from_states(
    fitted: FittedModel, histories: Histories, present: NDArray, start: float, given: State | None
) -> tuple[str, ...]:
    rows, when = rows_of(histories), f"just after start={as_shown(np.array(start)):g}"
    occupied = tuple(histories.states[state] for state in np.unique(rows.origin[present]))
    if not occupied:
        raise ValueError(
            f"Nobody is under observation {when}. These histories run from {rows.start.min():g} "
            f"to {rows.stop.max():g}. Give a start= at which some subjects are followed."
        )
    if given is not None and np.ndim(given):
        raise ValueError("from_state= is one state here. Score each starting state in turn.")
    if given is not None:
        states: tuple[str, ...] = (fitted.states[find_state(given, fitted.states)],)
    elif fitted.landmark is not None:
        states = fitted.landmark.states
    elif fitted.kind == "fine_gray":
        states = fitted.states[:1]
    elif len(occupied) == 1:
        states = occupied
    else:
        raise ValueError(f"Subjects are in {listed(occupied)} {when}. Choose one with from_state=.")
    if not set(states) & set(occupied):
        raise ValueError(
            f"Nobody is under observation in {listed(states)} {when}. Choose another start=, or "
            f"a from_state= among {listed(occupied)}."
        )
    return states


def _count_late_entries(rows: Rows, start: float, *, is_default: bool) -> dict[str, str]:
    """Someone who chooses a start knows that it selects subjects, and needs no warning."""
    late = int((rows.start[rows.is_first] > as_shown(np.array(start))).sum())
    if late and is_default:
        warn(
            f"{late:,} of {len(rows.ids):,} subjects enter after time "
            f"{as_shown(np.array(start)):g}, and are not scored, since their state then is not "
            "known. Give start= to choose the time at which the predictions are made."
        )
    return {"late_entry": f"{late:,} subjects enter later and are not scored"} if late else {}


def _complete(
    fitted: FittedModel, table: pd.DataFrame, rows: Rows, row: NDArray, missing: Missing
) -> NDArray:
    """Which subjects have all that their predictions and weights need."""
    absent = {f"The covariate {name!r}": table[name].isna().to_numpy() for name in table}
    if fitted.step is not None:
        clock = "The time of entry into the state (entered=), which the reset clock needs,"
        absent[clock] = np.isnan(rows.entered[row])
    is_complete = np.ones(len(row), dtype=bool)
    for what, is_absent in absent.items():
        if missing == "raise" and is_absent.any():
            raise ValueError(
                f"{what} is missing at the start {in_rows(rows, row)(is_absent)}. Fill the values "
                "in, or leave those subjects out of the scores with missing='drop'."
            )
        is_complete &= ~is_absent
    return is_complete


def _sampling_weights(table: pd.DataFrame, name: str | None, where: Where) -> NDArray:
    if name is None:
        return np.ones(len(table))
    weight = conform(name, table[name], None, where)
    if (weight < 0).any():
        raise ValueError(f"The weight {name!r} is negative {where(weight < 0)}. Give 0 or more.")
    return weight


def _censoring_groups(table: pd.DataFrame, names: Sequence[str]) -> NDArray:
    group = distinct_rows(table[list(dict.fromkeys(names))])
    if group.max() >= _MOST_CENSORING_GROUPS:
        raise ValueError(
            f"censoring_by={list(names)!r} makes {group.max() + 1:,} groups, and each needs enough "
            "subjects for a curve of its own. Cut numbers into a few ranges with histories.assign "
            "and pandas.qcut, or merge levels."
        )
    return group


def _absorbing(fitted: FittedModel, histories: Histories) -> list[int]:
    if fitted.kind == "fine_gray":  # An incidence is settled by the first transition.
        return [k for k, state in enumerate(histories.states) if state != fitted.states[0]]
    # A small sample may show no way out of a state that the model knows can be left.
    return final_states(histories.states, {*histories.transitions, *fitted.transitions})


def _check_graph(fitted: FittedModel, histories: Histories, cohort: Cohort) -> None:
    """States are matched by name, so a difference in spelling must not pass for a bad model."""
    states = histories.states
    if fitted.kind == "fine_gray":
        if fitted.states[1] not in states:
            raise ValueError(
                f"The fit is for {fitted.states[1]!r}, and these histories have only "
                f"{listed(states)}. Give the states the same names in both."
            )
        return
    moves = np.unique(cohort.state.astype(np.int64) * len(states) + cohort.next_state)
    pairs = [(states[move // len(states)], states[move % len(states)]) for move in moves]
    if unknown := sorted({state for pair in pairs for state in pair} - set(fitted.states)):
        raise ValueError(
            f"These histories have the state {listed(unknown)}, and the fit has only "
            f"{listed(fitted.states)}. Give the states the same names in both, or fit with every "
            "transition declared in transitions=."
        )
    if new := [pair for pair in pairs if pair[0] != pair[1] and pair not in fitted.transitions]:
        warn(
            f"These histories have the transition {listed(map(arrow, new))}, which the fit lacks. "
            "Subjects are scored by the state that they are in, however they came there."
        )
