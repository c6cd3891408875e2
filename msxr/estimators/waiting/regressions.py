"""From histories to the two regressions of a waiting time: of exits, and of censoring."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ..._times import TOLERANCE
from ...design import expressions
from ...design.columns import GroupColumns
from ...design.formula import INTERCEPT, STATE_VARIABLES, parse_terms
from ...design.groups import Group
from ...design.left_out import Relation
from ...design.matrices import Design, DesignBuilder
from ...design.model_data import Missing, ModelData, in_rows
from ...histories.histories import Histories, absorbing_states, histories_from_rows, rows_of
from ...histories.rows import NO_TRANSITION, Rows
from ..common.centring import LocalColumns, centre_locally
from ..common.least_squares import invert
from ..common.risk_sets import RiskSets


@dataclass(frozen=True)
class Regression:
    """Aalen's model for one kind of event, on rows sorted by subject and time."""

    position: NDArray  # of each row among the histories' rows
    subject: NDArray
    matrix: NDArray  # ones, and then the columns less their `shift`
    shift: NDArray  # (times, columns), as in LocalColumns
    floor: NDArray  # each column's typical square
    sets: RiskSets
    event: NDArray  # whether one happens at the last of the row's times at risk

    @classmethod
    def of(
        cls, rows: Rows, position: NDArray, columns: LocalColumns, sets: RiskSets, event: NDArray
    ) -> "Regression":
        matrix = np.column_stack([np.ones(len(position)), columns.matrix])
        floor = np.append(1.0, columns.floor)
        return cls(position, rows.subject[position], matrix, columns.shift, floor, sets, event)


class ExitModel(NamedTuple):
    regression: Regression  # on the time since entry into the state
    design: Design
    terms: tuple[str, ...]  # the intercept and every column, with any that are left out
    longest: float


def _variables(formula: str) -> set[str]:
    terms = parse_terms(formula)
    return {name for term in terms for text in term for name in expressions.variables(text)}


def _in_states(
    histories: Histories, states: list[int], formula: str, missing: Missing
) -> ModelData:
    """Data whose episodes are the rows in some states that have the formula's covariates."""
    # Each state gets one stand-in transition, since these models do not tell destinations apart.
    pairs = [(histories.states[state],) * 2 for state in states]
    stand_in = histories_from_rows(rows_of(histories), histories.states, pairs)
    data = ModelData.of(stand_in, missing=missing)
    return data.for_terms([_whole(data)], [parse_terms(formula)])


def _whole(data: ModelData) -> Group:
    return Group("", tuple(range(len(data.ends))))


def _positions(data: ModelData) -> NDArray:
    return np.sort(data.episodes(_whole(data).members).row)


def _columns(data: ModelData, formula: str) -> tuple[DesignBuilder, GroupColumns, NDArray]:
    """One set of columns for all the episodes, and their centred values in the rows' order."""
    group, terms = _whole(data), parse_terms(formula)
    builder = DesignBuilder(data, [group], [terms])
    block, matrix = builder.block(group, terms)
    return builder, block, matrix[np.argsort(data.episodes(group.members).row)]


def _followed_states(histories: Histories) -> list[int]:
    return np.setdiff1d(rows_of(histories).origin, absorbing_states(histories)).tolist()


def with_known_weights(histories: Histories, censoring: str) -> Histories:
    """Without the subjects who lack a covariate of censoring, since they can have no weight."""
    rows, states = rows_of(histories), _followed_states(histories)
    is_incomplete = np.isin(rows.origin, states)
    is_incomplete[_positions(_in_states(histories, states, censoring, "drop"))] = False
    keep = ~np.isin(rows.subject, rows.subject[is_incomplete])
    if not keep.any():
        raise ValueError("Every subject lacks a covariate of censoring=. Use other covariates.")
    kept = rows.take(keep)
    return histories_from_rows(kept, histories.states, histories.transitions, histories.time_unit)


def exit_model(histories: Histories, state: int, formula: str, missing: Missing) -> ExitModel:
    rows, name = rows_of(histories), histories.states[state]
    if used := _variables(formula) & set(STATE_VARIABLES):
        raise ValueError(
            f"formula= cannot use {listed(sorted(used))}: it models any exit from {name!r}. "
            "from_state belongs in censoring=."
        )
    data = _in_states(histories, [state], formula, missing)
    position = _positions(data)
    event = rows.destination[position] != NO_TRANSITION
    if not event.any():
        raise ValueError(f"Nobody is seen to leave {name!r}, so it has no waiting time to model.")
    stays = histories_from_rows(rows.take(position), histories.states, [(name, name)])
    waits = ModelData.of(stays, clock="reset")
    if (instant := event & (waits.start == waits.stop)).any():
        raise ValueError(
            f"A stay in {name!r} is too short to tell from rounding "
            f"{in_rows(waits.rows)(instant)}. Lengthen it or merge it with the row before."
        )
    sets = RiskSets.at(np.unique(waits.stop[event]), waits.start, waits.stop)

    builder, block, matrix = _columns(data, formula)
    at_risk = matrix[sets.first < sets.past]
    varies = np.ptp(at_risk, axis=0) > 0
    left_out = _leave_out(block, at_risk, ~varies, name)
    columns = centre_locally(sets, matrix, block.centre).only(varies)
    _refuse_collinear(columns, sets, block.only(varies), name)
    return ExitModel(
        regression=Regression.of(rows, position, columns, sets, event),
        design=builder.design(varying=[block.only(varies)], left_out=left_out),
        terms=(INTERCEPT, *(column.name for column in block.columns)),
        longest=float(waits.stop.max()),
    )


def _leave_out(
    block: GroupColumns, matrix: NDArray, is_constant: NDArray, state: str
) -> list[Relation]:
    """What predictions must know of the columns that are the same for everyone at risk."""
    if is_constant.any():
        warn(
            f"{listed(column.name for column in block.only(is_constant).columns)} is constant "
            f"among those at risk of leaving {state!r}, and is left out. Its coefficient is NaN, "
            "and `not_estimable` marks the predictions at any other value."
        )
    width, stratum = len(block.columns), np.zeros(len(matrix), dtype=int)
    return [
        Relation.of(block, matrix, unit, typical=np.zeros(width), stratum=stratum, strata=1)
        for unit in np.eye(width)[is_constant]
    ]


def _refuse_collinear(
    columns: LocalColumns, sets: RiskSets, block: GroupColumns, state: str
) -> None:
    at_risk = columns.matrix[sets.first < sets.past]
    centred = at_risk - at_risk.mean(axis=0)
    is_independent = invert((centred.T @ centred)[None], columns.floor)[1][0]
    if not is_independent.all():
        raise ValueError(
            f"{listed(column.name for column in block.only(~is_independent).columns)} is collinear "
            f"with earlier columns, or with the wait, among those at risk of leaving {state!r}. "
            "Leave it out of formula=, or merge levels."
        )


def censoring_model(histories: Histories, formula: str) -> Regression:
    """The regression of censoring on calendar time, among those who are not yet absorbed."""
    if "to_state" in _variables(formula):
        raise ValueError("censoring= cannot use to_state, which lies in the future. Leave it out.")
    data = _in_states(histories, _followed_states(histories), formula, "raise")
    position = _positions(data)
    rows = data.rows.take(position)
    _warn_of_truncation(rows)
    absorbed = np.isin(rows.destination, absorbing_states(histories))
    censored = np.roll(rows.is_first, -1) & ~absorbed
    sets = RiskSets.at(np.unique(rows.stop[censored]), data.start[position], rows.stop)
    # A transition comes before a censoring at the same time, so the absorbed cannot be censored.
    sets = replace(sets, past=np.where(absorbed, np.searchsorted(sets.times, rows.stop), sets.past))
    _, block, matrix = _columns(data, formula)
    columns = centre_locally(sets, matrix, block.centre)
    return Regression.of(data.rows, position, columns, sets, censored)


def _warn_of_truncation(rows: Rows) -> None:
    unseen = rows.start > np.where(rows.is_first, rows.entered, np.roll(rows.stop, 1))
    if unseen.any():
        warn(
            f"Follow-up starts late or has a gap {in_rows(rows)(unseen)}. The weights correct for "
            "the end of follow-up only. If a wait depends on when it began, put entry_time in "
            "formula= and use censoring=None."
        )


@dataclass(frozen=True)
class WaitingData:
    """All that a fit, or a bootstrap refit, reads."""

    subjects: int
    exits: Regression
    entered: NDArray  # by row of the exits
    censoring: Regression | None
    passed: NDArray  # each censoring time, moved on by as much as rounding can explain
    max_weight: float

    @classmethod
    def of(
        cls, rows: Rows, exits: Regression, censoring: Regression | None, max_weight: float
    ) -> "WaitingData":
        passed = np.empty(0)
        if censoring is not None:
            times, typical = censoring.sets.times, np.median(np.abs(rows.stop[censoring.position]))
            passed = times + TOLERANCE * np.maximum(np.abs(times), typical)
        entered = rows.entered[exits.position]
        return cls(len(rows.ids), exits, entered, censoring, passed, max_weight)
