"""Gray's (1988) test that groups have the same cumulative incidence of a cause."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._labels import find_state
from ..._limits import WORK_BYTES
from ..._messages import check_limit, listed, warn
from ..._types import State
from ...design.model_data import ModelData, in_rows
from ...design.strata import Strata
from ...histories.rows import NO_TRANSITION
from ..common.chi_square import compare_groups
from ..common.risk_sets import RiskSets
from ..fitted_model import FittedModel


class FirstExits(NamedTuple):
    """Competing-risks data, with one value for each subject."""

    time: NDArray
    destination: NDArray
    weight: NDArray  # a number of identical subjects
    group: NDArray
    stratum: NDArray


def gray_test(
    fitted: FittedModel, *, rho: float, from_state: State | None, strata: str | None
) -> pd.DataFrame:
    """The options are those of ``AalenJohansenFit.gray_test``."""
    if not np.isfinite(rho):
        raise ValueError(f"rho={rho!r} must be a finite number.")
    data = fitted.data_for("gray_test")
    _check_fit(fitted)
    origin = _origin(data, from_state)
    exits, groups = _first_exits(data, origin, strata), len(data.strata)
    tests = {}
    for cause in data.ends[data.ends[:, 0] == origin, 1]:
        score, covariance = np.zeros(groups), np.zeros((groups, groups))
        for stratum in np.unique(exits.stratum):
            members = FirstExits(*(values[exits.stratum == stratum] for values in exits))
            stratum_score, stratum_covariance = gray_score(members, cause, groups, rho)
            score += stratum_score
            covariance += stratum_covariance
        events = exits.weight[exits.destination == cause].sum()
        tests[fitted.states[cause]] = compare_groups(score, covariance, scale=events)
    if short := [cause for cause, test in tests.items() if test.df < groups - 1]:
        warn(
            f"The tests of {listed(short)} have fewer than {groups - 1} degree(s) of freedom: the "
            "cause has no events, or a group is never at risk together with another at one of them."
        )
    rows = [(t.statistic, t.df, t.p) if t.df else (np.nan, 0, np.nan) for t in tests.values()]
    return pd.DataFrame(rows, pd.Index(tests, name="to_state"), ["statistic", "df", "p"])


def _check_fit(fitted: FittedModel) -> None:
    options = fitted.statistics.options
    if len(fitted.design.strata) < 2:
        raise ValueError("Gray's test compares groups. Fit with by=, on two or more levels.")
    if options.cluster is not None or (options.weights and options.variance == "robust"):
        raise ValueError(
            "Gray's test needs independent subjects of equal weight. Test the groups' coefficient "
            "in a regression with robust errors. If the weights count identical subjects, fit "
            "with variance='greenwood'."
        )
    if "without" in fitted.attributes or "given" in fitted.attributes:
        raise ValueError("Gray's test compares the incidences as observed. Test the whole fit.")


def _origin(data: ModelData, from_state: State | None) -> int:
    """The state whose ways out are the causes."""
    states = data.histories.states
    origins = np.unique(data.ends[:, 0])
    if from_state is None and len(origins) > 1:
        raise ValueError(
            f"Gray's test is for competing risks, but here {listed(states[s] for s in origins)} "
            "can all be left. To compare the first transitions out of the state in which everyone "
            "starts, name it with from_state=."
        )
    origin = int(origins[0]) if from_state is None else find_state(from_state, states)
    if (data.ends == origin).all(axis=1).any():
        raise ValueError(
            f"Gray's test has no place for the recurrent event in {states[origin]!r}. Compare its "
            "rates with the log_rank() of msxr.nelson_aalen."
        )
    return origin


def _first_exits(data: ModelData, origin: int, strata: str | None) -> FirstExits:
    rows, where = data.rows, in_rows(data.rows)
    if (elsewhere := rows.is_first & (rows.origin != origin)).any():
        raise ValueError(
            f"Gray's test needs everyone to start in {data.histories.states[origin]!r}, which is "
            f"not so {where(elsewhere)}. Fit with landmark= to follow those in it at one time."
        )
    first_row = np.flatnonzero(rows.is_first)[rows.subject]
    moves = rows.destination != NO_TRANSITION
    moves_before: NDArray = np.cumsum(moves) - moves
    in_first_stay = moves_before == moves_before[first_row]
    expected_start = np.where(rows.is_first, rows.start.min(), np.roll(rows.stop, 1))
    if (unseen := in_first_stay & (rows.start > expected_start)).any():
        raise ValueError(
            f"Gray's test does not allow delayed entry or gaps, as there are {where(unseen)}. "
            "Use msxr.fine_gray, or fit with landmark= to follow those who are present at one time."
        )
    stratum = Strata.learn(rows.covariates, strata, where)[1]
    for values, name in ((data.stratum, "group"), (data.weight, "weight"), (stratum, "stratum")):
        if (changes := in_first_stay & (values != values[first_row])).any():
            raise ValueError(
                f"Gray's test needs one {name} for each subject, but it changes {where(changes)}. "
                "Use its value at entry."
            )
    stay_goes_on = np.append(in_first_stay[1:] & ~rows.is_first[1:], False)
    last = in_first_stay & ~stay_goes_on
    return FirstExits(
        rows.stop[last],
        rows.destination[last],
        data.weight[last],
        data.stratum[last],
        stratum[last],
    )


def _counts(exits: FirstExits, cause: int, groups: int) -> tuple[NDArray, NDArray, NDArray]:
    """(groups, event times): those at risk, the events of the cause, and the other events."""
    moves = exits.destination != NO_TRANSITION
    times = np.unique(exits.time[moves])
    size = 8 * len(times) * groups
    check_limit("Bytes of groups by event times", size, WORK_BYTES / 16, "Use fewer groups.")
    at_risk, events, others = np.zeros((3, groups, len(times)))
    for group in range(groups):
        time, weight = exits.time[exits.group == group], exits.weight[exits.group == group]
        at_risk[group] = RiskSets.at(times, np.full(len(time), -np.inf), time).total(weight)
    of_cause = exits.destination == cause
    for counts, counted in ((events, of_cause), (others, moves & ~of_cause)):
        cell = exits.group[counted], np.searchsorted(times, exits.time[counted])
        np.add.at(counts, cell, exits.weight[counted])
    return at_risk, events, others


def gray_score(exits: FirstExits, cause: int, groups: int, rho: float) -> tuple[NDArray, NDArray]:
    """Each group's observed minus expected events, and their covariance under equal incidences."""
    at_risk, events, others = _counts(exits, cause, groups)
    survival = np.cumprod(1 - _ratio(events + others, at_risk), axis=1)
    survival_before = _just_before(survival, 1.0)
    # This is the size of each group as it would be had only censoring reduced it.
    uncensored = _ratio(at_risk, survival_before)
    incidence = np.cumsum(_ratio(events, uncensored), axis=1)
    # Those who have had another cause stay in the risk set of the subdistribution hazard.
    free_of_cause = uncensored * (1 - _just_before(incidence, 0.0))

    all_events, all_uncensored = events.sum(axis=0), uncensored.sum(axis=0)
    pooled_jump = all_events / all_uncensored
    pooled_free = 1 - np.cumsum(pooled_jump)
    pooled_free_before = _just_before(pooled_free, 1.0)
    # With heavy ties the pooled incidence can pass 1. Nothing is left to compare after that.
    is_open = pooled_free_before > 0
    weight = np.power(pooled_free_before, rho, out=np.zeros(len(is_open)), where=is_open)
    score = (events - all_events * free_of_cause / free_of_cause.sum(axis=0)) @ weight

    # An event in a group moves the scores at once, and again through every later risk set.
    pooled_hazard = _ratio(pooled_jump, pooled_free_before)
    covariance = np.zeros((groups, groups))
    for group in range(groups):
        is_group = np.arange(groups)[:, None] == group
        at_once = weight * uncensored * (is_group - uncensored[group] / all_uncensored)
        so_far = np.cumsum(at_once * pooled_hazard, axis=1)
        later = so_far[:, -1:] - so_far
        free_over_surviving = _ratio(pooled_free, survival[group])

        effect = at_once + (1 - free_over_surviving) * later
        ties = _tie_factor(all_events, all_uncensored * survival_before[group])
        covariance += (effect * ties * _ratio(pooled_jump, uncensored[group])) @ effect.T

        effect = free_over_surviving * later
        ties = _tie_factor(others[group], at_risk[group])
        covariance += (effect * ties * _ratio(others[group], uncensored[group] ** 2)) @ effect.T
    return score, covariance


def _ratio(numerator: NDArray, denominator: NDArray) -> NDArray:
    """Zero where a group has nobody left."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)


def _just_before(steps: NDArray, first: float) -> NDArray:
    """A step function's values before its jumps, along the last axis."""
    return np.insert(steps, 0, first, axis=-1)[..., :-1]


def _tie_factor(events: NDArray, at_risk: NDArray) -> NDArray:
    """The share of the Poisson variance that tied events keep: (r - d) / (r - 1)."""
    return 1 - _ratio(np.maximum(events - 1, 0), at_risk - 1)
