"""Titman and Putter's (2022) log-rank test of the Markov property, as arrays.

In a Markov process the intensity of a transition after a time s does not depend on the state that
was occupied at s. Each landmark time s therefore gives a log-rank test between those states.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._limits import WORK_BYTES
from ..._messages import check_limit
from ..._progress import Advance
from ...design.model_data import Episodes, ModelData
from ...histories.graph import adjacency, reachable
from ..common.centring import centre_locally
from ..common.least_squares import RANK_TOLERANCE, invert
from ..common.risk_sets import RiskSets

_MULTIPLIERS_AT_ONCE = 2**21


class Adjustment(NamedTuple):
    """A Cox model for the transition, at its rows. It may have no columns."""

    episodes: Episodes
    matrix: NDArray
    coefficients: NDArray


class _ColumnsAtRisk(NamedTuple):
    by_row: NDArray
    mean: NDArray  # in each risk set


class _ScoredRiskSets(NamedTuple):
    """Risk sets in which each row counts as much as its risk score."""

    sets: RiskSets
    score: NDArray
    total: NDArray

    def with_means(self, columns: NDArray) -> _ColumnsAtRisk:
        sums = self.sets.moments(self.score, columns)[:, 1:]
        return _ColumnsAtRisk(columns, sums / self.total[:, None])

    def information(self, left: _ColumnsAtRisk, right: _ColumnsAtRisk, events: NDArray) -> NDArray:
        """The covariance of two sets of columns within each risk set, summed over the events."""
        expected = self.score * self.sets.along(events / self.total)
        products = (left.by_row * expected[:, None]).T @ right.by_row
        return products - (left.mean * events[:, None]).T @ right.mean


@dataclass(frozen=True)
class LandmarkScores:
    """The log-rank scores of one transition, for each landmark time and earlier state."""

    by_event: NDArray  # (events, times, states): the terms whose sum is the score
    covariance: NDArray  # (times, states, states)

    @property
    def can_differ(self) -> NDArray:
        """(times, states): whether some later event has both kinds of subject at risk."""
        return np.einsum("tss->ts", self.covariance) > RANK_TOLERANCE

    def z(self, scores: NDArray) -> NDArray:
        """Standardise scores (..., times, states). The result is 0 where nothing can differ."""
        variance = np.einsum("tss->ts", self.covariance)
        return scores / np.sqrt(np.where(self.can_differ, variance, np.inf))

    def chi_square(self, scores: NDArray) -> NDArray:
        """The joint statistic at each time, with the first state as the reference."""
        inverse = invert(self.covariance[:, 1:, 1:], np.ones(1))[0]
        return np.einsum("...ta,tab,...tb->...t", scores[..., 1:], inverse, scores[..., 1:])


class MarkovStatistics(NamedTuple):
    z: NDArray  # (times, states)
    chi_square: NDArray  # (times,)
    statistic: NDArray  # the mean of chi_square, and then the mean of |z| for each state
    p: NDArray  # likewise


def earlier_states(data: ModelData, transition: int) -> NDArray:
    """The states from which a transition's origin can be reached, with that origin itself."""
    reach = reachable(adjacency(data.histories.states, data.histories.transitions))
    return np.flatnonzero(reach[:, data.ends[transition, 0]])


def landmark_scores(
    data: ModelData, transition: int, times: NDArray, adjustment: Adjustment, advance: Advance
) -> LandmarkScores:
    """Score tests for "was in this state just before s, and s is past", given the covariates."""
    episodes, states = adjustment.episodes, earlier_states(data, transition)
    start, stop, event = data.start[episodes.row], data.stop[episodes.row], episodes.event
    sets = RiskSets.at(np.unique(stop[event]), start, stop)
    event_index = sets.past[event] - 1
    size = 8 * len(event_index) * len(times) * len(states)
    check_limit("Bytes of events by landmarks", size, WORK_BYTES, "Use fewer times.")

    covariates = centre_locally(sets, adjustment.matrix).matrix
    risk_score = np.exp(covariates @ adjustment.coefficients)
    events = np.bincount(event_index)
    scored = _ScoredRiskSets(sets, risk_score, sets.total(risk_score))
    adjusted = scored.with_means(covariates)
    covariate_terms = covariates[event] - adjusted.mean[event_index]
    information = scored.information(adjusted, adjusted, events)
    inverse = invert(information[None], np.zeros(len(information)))[0][0]

    by_event = np.empty((len(event_index), len(times), len(states)))
    covariance = np.empty((len(times), len(states), len(states)))
    for index, time in enumerate(times):
        occupied = _state_just_before(data, time)[data.rows.subject[episodes.row]]
        was_in = scored.with_means((occupied[:, None] == states).astype(float))
        is_later = sets.times > time
        # Estimating the coefficients takes from each score its regression on theirs.
        cross = scored.information(was_in, adjusted, events * is_later)
        slope = inverse @ cross.T
        terms = (was_in.by_row[event] - was_in.mean[event_index]) * is_later[event_index, None]
        by_event[:, index] = terms - covariate_terms @ slope
        covariance[index] = scored.information(was_in, was_in, events * is_later) - cross @ slope
        advance(1)
    return LandmarkScores(by_event, covariance)


def _state_just_before(data: ModelData, time: float) -> NDArray:
    """Each subject's state, or -1 if it is not under observation."""
    state = np.full(len(data.rows.ids), -1)
    present = (data.start < time) & (time <= data.stop)
    state[data.rows.subject[present]] = data.rows.origin[present]
    return state


def summarise(
    scores: LandmarkScores, rng: np.random.Generator, draws: int, advance: Advance
) -> MarkovStatistics:
    """Average over the landmarks, and find p-values by a wild bootstrap of the events."""
    events, *shape = scores.by_event.shape

    def averages(totals: NDArray) -> NDArray:
        overall = scores.chi_square(totals).mean(axis=-1, keepdims=True)
        return np.concatenate([overall, np.abs(scores.z(totals)).mean(axis=-2)], axis=-1)

    observed = scores.by_event.sum(axis=0)
    statistic = averages(observed)
    as_large = np.zeros(len(statistic))
    batch = max(_MULTIPLIERS_AT_ONCE // max(events, np.prod(shape)), 1)
    for done in range(0, draws, batch):
        # Centred Poisson multipliers have the skewness of the counts that they stand for.
        multipliers = rng.poisson(1.0, (min(batch, draws - done), events)) - 1.0
        totals = (multipliers @ scores.by_event.reshape(events, -1)).reshape(-1, *shape)
        as_large += (averages(totals) >= statistic * (1 - 1e-9)).sum(axis=0)
        advance(len(multipliers))
    can_differ = scores.can_differ
    joint_can_differ = can_differ[:, 1:].any(axis=1)
    is_tested = np.append(joint_can_differ.any(), can_differ.any(axis=0))
    return MarkovStatistics(
        z=np.where(can_differ, scores.z(observed), np.nan),
        chi_square=np.where(joint_can_differ, scores.chi_square(observed), np.nan),
        statistic=np.where(is_tested, statistic, np.nan),
        p=np.where(is_tested, (1 + as_large) / (1 + draws), np.nan),
    )
