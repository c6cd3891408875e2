"""The log-rank test of equal hazards in several groups."""

import numpy as np
from numpy.typing import NDArray

from ..._limits import WORK_BYTES
from ..._messages import check_limit, listed, warn
from ..common.chi_square import ChiSquare, compare_groups
from ..common.risk_sets import RiskSets
from .life_table import LifeTable


def log_rank(table: LifeTable, *, rho: float, start: float) -> tuple[NDArray, NDArray, ChiSquare]:
    """Each group's observed and expected events, and the test of their differences."""
    groups = len(table.groups)
    if groups < 2:
        raise ValueError("A log-rank test compares groups. Fit with by=, on two or more levels.")
    if table.has_exposure:
        raise ValueError("The log-rank test compares numbers at risk. Fit without exposure=.")
    if not 0 <= rho < np.inf:
        raise ValueError(f"rho={rho!r} must be zero or positive.")
    times = table.event_times[table.event_times > start]
    size = 8 * len(times) * groups
    check_limit("Bytes of groups by event times", size, WORK_BYTES, "Use fewer groups.")
    events, at_risk = np.zeros((2, groups, len(times)))
    for index, curve in enumerate(table.curves(start)):
        events[index, np.searchsorted(times, curve.time)] = curve.events
        at_risk[index] = curve.group.place(curve.group.weighted_at_risk, times)

    all_events, all_at_risk = events.sum(axis=0), at_risk.sum(axis=0)
    hazard, share = all_events / all_at_risk, at_risk / all_at_risk
    weight = np.append(1.0, np.cumprod(1 - hazard))[:-1] ** rho
    observed, expected = events @ weight, share @ (weight * all_events)
    if table.variance == "robust":
        scores = _subject_scores(table, times, weight, hazard, share)
        covariance = scores.T @ scores
        scale = np.trace(covariance) + 1e-12 * (weight @ all_events) ** 2 / len(scores)
    else:
        others = np.where(all_at_risk > 1, all_at_risk - 1, 1)
        hypergeometric = weight**2 * all_events * (all_at_risk - all_events) / others
        covariance = np.diag(share @ hypergeometric) - (share * hypergeometric) @ share.T
        scale = hypergeometric.sum()

    test = compare_groups(observed - expected, covariance, scale=scale)
    if not test.df:
        raise ValueError(
            "There is nothing to test: at no event time are two groups at risk with a survivor."
        )
    if test.df < groups - 1:
        warn(
            f"Not all of the groups {listed(table.levels)} are at risk together at an event time, "
            f"so the test has {test.df} degrees of freedom and not {groups - 1}."
        )
    return observed, expected, test


def _subject_scores(
    table: LifeTable, times: NDArray, weight: NDArray, hazard: NDArray, share: NDArray
) -> NDArray:
    """(subjects, groups): each subject's part of observed minus expected, under one hazard."""
    members = [(group.time, group.rows) for group in table.groups if group.rows is not None]
    shape = 1 + max(rows.subject.max() for _, rows in members), len(members)
    check_limit("Bytes of subjects by groups", 8 * np.prod(shape), WORK_BYTES, "Use fewer groups.")
    scores = np.zeros(shape)
    for index, (group_times, rows) in enumerate(members):
        sets = RiskSets.at(times, group_times[rows.first - 1], group_times[rows.past - 1])
        contrast = ((np.arange(len(members))[:, None] == index) - share).T * weight[:, None]
        by_row = -sets.along(contrast * hazard[:, None])
        counted = rows.event & (sets.first < sets.past)
        by_row[counted] += contrast[sets.past[counted] - 1]
        np.add.at(scores, rows.subject, by_row * rows.weight[:, None])
    return scores
