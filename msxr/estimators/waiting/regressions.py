"""From histories to the two regressions of a waiting time: of exits, and of censoring."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ..._times import TOLERANCE
from ...design import expressions
from ...design.formula import STATE_VARIABLES, parse_terms
from ...design.groups import Group
from ...design.matrices import Design, DesignBuilder
from ...design.model_data import ModelData, in_rows
from ...histories.histories import Histories
from ...histories.rows import NO_TRANSITION, Rows
from ..common.least_squares import refuse_dependent, typical_squares
from ..common.risk_sets import RiskSets
from ..one_event.event_rows import absorbing_states

ENTRY_TIME = "entry_time"


@dataclass(frozen=True)
class Regression:
    """Aalen's model for one kind of event, on rows sorted by subject and time."""

    subject: NDArray
    matrix: NDArray  # ones, then the centred columns
    floor: NDArray  # each column's typical square
    risk: RiskSets
    event: NDArray  # at the last of the row's times at risk


@dataclass(frozen=True)
class Problem:
    """All that a fit, or a bootstrap refit, reads."""

    subjects: int
    exits: Regression  # on the time since entry into the state
    entered: NDArray  # by row of the exits
    censoring: Regression | None  # on calendar time
    place: NDArray  # each row of the exits among the rows of the censoring
    passed: NDArray  # a calendar time after this is after the censoring time, rounding aside
    max_weight: float


def _variables(formula: str) -> set[str]:
    terms = parse_terms(formula)
    return {name for term in terms for text in term for name in expressions.variables(text)}


def _take(rows: Rows, keep: NDArray, formula: str) -> Rows:
    """Some rows, with the covariates that a formula can use."""
    by_row = ("subject", "start", "stop", "origin", "destination", "entered", "source")
    covariates, entered = rows.covariates[keep].reset_index(drop=True), rows.entered[keep]
    if ENTRY_TIME in _variables(formula):
        if ENTRY_TIME in covariates and not np.array_equal(covariates[ENTRY_TIME], entered):
            raise ValueError(
                f"In a formula {ENTRY_TIME!r} is the time of entry into the current state, but the "
                "histories have a covariate of that name with other values. Rename it."
            )
        covariates = covariates.assign(**{ENTRY_TIME: entered})
    return replace(rows, covariates=covariates, **{n: getattr(rows, n)[keep] for n in by_row})


def _design(data: ModelData, formula: str) -> tuple[Design, NDArray, NDArray]:
    """One set of coefficients for all the sample's transitions: the design, matrix and floor."""
    group, terms = Group("", tuple(range(len(data.ends)))), parse_terms(formula)
    builder = DesignBuilder(data, [group], [terms])
    block, centred = builder.block(group, terms)
    matrix = np.ones((len(centred), 1 + len(block.columns)))
    matrix[data.episodes(group.members).row, 1:] = centred
    floor = np.append(1.0, typical_squares(centred, block.centre))
    return builder.design(varying=[block]), matrix, floor


def exit_model(
    histories: Histories, state: int, formula: str
) -> tuple[Regression, Design, ModelData]:
    name = histories.states[state]
    if used := _variables(formula) & set(STATE_VARIABLES):
        raise ValueError(
            f"formula= cannot use {listed(sorted(used))}: it models any exit from {name!r}. "
            "from_state belongs in censoring=."
        )
    inside = histories._rows.origin == state
    if not (histories._rows.destination[inside] != NO_TRANSITION).any():
        raise ValueError(f"Nobody is seen to leave {name!r}, so it has no waiting time to model.")
    rows = _take(histories._rows, inside, formula)
    # The destination only fills the pair: every exit is the event.
    data = ModelData.of(Histories(rows, histories.states, [(name, name)]), clock="reset")
    design, matrix, floor = _design(data, formula)
    labels = [(f"leaving {name}", column.name) for column in design.varying[0].columns]
    refuse_dependent(matrix[:, 1:].T @ matrix[:, 1:], floor[1:], labels)
    event = rows.destination != NO_TRANSITION
    risk = RiskSets.at(np.unique(data.stop[event]), data.start, data.stop)
    if (instant := event & (data.start == data.stop)).any():
        raise ValueError(
            f"A stay in {name!r} is too short to tell from rounding {in_rows(rows)(instant)}. "
            "Lengthen it or merge it with the row before."
        )
    return Regression(rows.subject, matrix, floor, risk, event), design, data


def _censoring_model(histories: Histories, formula: str) -> tuple[Regression, Rows]:
    if "to_state" in _variables(formula):
        raise ValueError("censoring= cannot use to_state, which lies in the future. Leave it out.")
    final = absorbing_states(histories)
    rows = _take(histories._rows, ~np.isin(histories._rows.origin, final), formula)
    occupied = [histories.states[state] for state in np.unique(rows.origin)]
    data = ModelData.of(Histories(rows, histories.states, [(name, name) for name in occupied]))
    _, matrix, floor = _design(data, formula)
    last = np.append(rows.subject[1:] != rows.subject[:-1], True)
    _warn_of_truncation(rows, last)
    absorbed = np.isin(rows.destination, final)
    censored = last & ~absorbed
    risk = RiskSets.at(np.unique(rows.stop[censored]), rows.start, rows.stop)
    # A transition comes before a censoring at the same time, so the absorbed cannot be censored.
    past = np.where(absorbed, np.searchsorted(risk.times, rows.stop), risk.past)
    return Regression(rows.subject, matrix, floor, replace(risk, past=past), censored), rows


def _warn_of_truncation(rows: Rows, last: NDArray) -> None:
    first = np.roll(last, 1)
    unseen = rows.start > np.where(first, rows.entered, np.roll(rows.stop, 1))
    if unseen.any():
        warn(
            f"Follow-up starts late or has a gap {in_rows(rows)(unseen)}. The weights correct for "
            "the end of follow-up only. If a wait depends on when it began, put entry_time in "
            "formula= and use censoring=None."
        )


def problem_of(
    histories: Histories, data: ModelData, exits: Regression, censoring: str | None, cap: float
) -> Problem:
    subjects, entered = len(data.rows.ids), data.rows.entered
    if censoring is None:
        return Problem(subjects, exits, entered, None, np.empty(0, dtype=int), np.empty(0), cap)
    model, rows = _censoring_model(histories, censoring)
    times = model.risk.times
    passed = times + TOLERANCE * np.maximum(np.abs(times), np.median(np.abs(rows.stop)))
    place = np.flatnonzero(rows.origin == data.rows.origin[0])
    return Problem(subjects, exits, entered, model, place, passed, cap)
