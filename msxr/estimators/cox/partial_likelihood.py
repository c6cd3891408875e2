"""Cox's partial likelihood for one baseline, over all its strata, in time linear in the rows."""

from copy import copy
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..common.centring import centre_locally
from ..common.risk_sets import RiskSets
from .efron import EventTies, TieCorrection
from .wide_sums import means_along, means_at_times

Ties: TypeAlias = Literal["breslow", "efron"]
Selection: TypeAlias = NDArray | slice  # some of the columns

# Up to this size of a linear predictor, a risk score over a sum of them fits in a float.
_LARGEST_PLAIN_PREDICTOR = 300.0
# A second moment less a squared mean may lose this factor of accuracy, which leaves ten digits.
_MOST_CANCELLATION = 1e6


class Slopes(NamedTuple):
    log_likelihood: float
    score: NDArray
    information: NDArray


class RiskSums(NamedTuple):
    """The sums over risk sets at one value of the coefficients, for the locally centred columns."""

    predictor: NDArray  # (rows,) z' beta, plus any offset
    risk: NDArray | None  # (rows,) weight * exp(predictor); None if floats cannot hold it
    # (times,) the sum of the risks is total * exp(log_scale).
    total: NDArray
    log_scale: NDArray
    mean: NDArray  # (times, z) weighted by risk
    ties: TieCorrection | None = None

    @property
    def log_total(self) -> NDArray:
        return np.log(self.total) + self.log_scale


class PartialLikelihood:
    """The product over events of each one's share of the risk in its risk set.

    Parameters
    ----------
    matrix, start, stop, event, weight
        For each row: its columns z, its time at risk (start, stop], whether it ends in the
        event, and its weight, which is positive.
    ties
        The rule for tied events.
    stratum, offset
        Optionally each row's stratum, and a part of its linear predictor that has no coefficient.
    counts
        Whether each weight is a whole number of identical rows, which matters to Efron's rule.
    centre
        What has been taken from the columns, to judge rounding by.
    """

    def __init__(
        self,
        matrix: NDArray,
        start: NDArray,
        stop: NDArray,
        event: NDArray,
        weight: NDArray,
        *,
        ties: str,
        stratum: NDArray | None = None,
        offset: NDArray | None = None,
        counts: bool = False,
        centre: NDArray | float = 0.0,
    ) -> None:
        self.event, self.weight = event, weight
        self.sets = RiskSets.at_events(start, stop, event, stratum)
        self.failed = np.flatnonzero(event)
        self.failed_at = self.sets.past[self.failed] - 1
        self.local = centre_locally(self.sets, matrix, centre)
        self.offset = None if offset is None else centre_locally(self.sets, offset[:, None])
        at_own_time = RiskSets(self.sets.times, self.failed_at, self.failed_at + 1)
        observed = at_own_time.moments(weight[self.failed], self.matrix[self.failed])
        self.events, self._observed = observed[:, 0], observed[:, 1:]
        self._last: tuple[NDArray, RiskSums] | None = None
        self._ties = None
        if ties == "efron":
            tied = EventTies(at_own_time, weight[self.failed], counts=counts)
            self._ties = tied if (tied.number > 1).any() else None

    @property
    def matrix(self) -> NDArray:
        """The columns, centred within each stretch of risk sets."""
        return self.local.matrix

    @property
    def reach(self) -> NDArray:
        """Each column's largest absolute value."""
        return np.maximum(self.matrix.max(axis=0), -self.matrix.min(axis=0))

    @property
    def floor(self) -> NDArray:
        """The information that each column would carry if its typical spread were all there is."""
        return self.local.floor * self.events.sum()

    def only(self, kept: NDArray) -> "PartialLikelihood":
        """The likelihood with the columns that a mask marks."""
        if kept.all():
            return self
        smaller = copy(self)
        smaller._last = None
        smaller.local, smaller._observed = self.local.only(kept), self._observed[:, kept]
        return smaller

    def sums(self, beta: NDArray) -> RiskSums:
        """The last are kept, since the baseline needs those of Newton's final step again."""
        if self._last is None or not np.array_equal(self._last[0], beta):
            self._last = beta.copy(), self._sums_at(beta)
        return self._last[1]

    def predictor(self, beta: NDArray) -> NDArray:
        """Each row's z' beta, plus any offset."""
        predictor = np.einsum("nz,z->n", self.matrix, beta)
        if self.offset is not None:
            predictor += self.offset.matrix[:, 0]
        return predictor

    def _sums_at(self, beta: NDArray) -> RiskSums:
        predictor = self.predictor(beta)
        if np.abs(predictor).max(initial=0) < _LARGEST_PLAIN_PREDICTOR:
            risk = self.weight * np.exp(predictor)
            moments = self.sets.moments(risk, self.matrix)
            total, mean = moments[:, 0].copy(), moments[:, 1:] / moments[:, :1]
            sums = RiskSums(predictor, risk, total, np.zeros(len(total)), mean)
        else:
            means = means_at_times(self.sets, predictor + np.log(self.weight), self.matrix)
            sums = RiskSums(predictor, None, np.ones(len(means.mean)), means.log_total, means.mean)
        if self._ties is None:
            return sums
        share = self.weight[self.failed] * np.exp(self._log_chances(sums))
        return sums._replace(ties=self._ties.correction(self.matrix[self.failed], share, sums.mean))

    def _log_chances(self, sums: RiskSums) -> NDArray:
        return sums.predictor[self.failed] - sums.log_total[self.failed_at]

    def log_likelihood(self, sums: RiskSums) -> float:
        breslow = self.weight[self.failed] @ self._log_chances(sums)
        return float(breslow if sums.ties is None else breslow - sums.ties.log_factor.sum())

    def slopes(self, beta: NDArray) -> Slopes:
        sums = self.sums(beta)
        score = np.einsum("mz->z", self._observed - self.events[:, None] * self._expected_z(sums))
        return Slopes(self.log_likelihood(sums), score, self.information(sums))

    def _expected_z(self, sums: RiskSums) -> NDArray:
        """(times, z): the mean with which an event at each time is compared."""
        if sums.ties is None:
            return sums.mean
        return sums.mean + sums.ties.gap * (sums.ties.first_order / self.events)[:, None]

    def _mass(self, sums: RiskSums) -> NDArray:
        """(times,): the weight that each whole risk set has in the sums over events."""
        return self.events if sums.ties is None else self.events + sums.ties.first_order

    def _shared_out(self, sums: RiskSums, values: NDArray) -> NDArray:
        """(rows, columns): the sum over time of each row's share of the risk, times some values."""
        if sums.risk is not None:
            return sums.risk[:, None] * self.sets.along(values / sums.total[:, None])
        means = means_along(self.sets, -sums.log_total, values)
        return (self.weight * np.exp(sums.predictor + means.log_total))[:, None] * means.mean

    def information(
        self,
        sums: RiskSums,
        g: NDArray | float = 1.0,
        left: Selection = slice(None),
        right: Selection = slice(None),
    ) -> NDArray:
        """The sum over events of g(t) times the covariance of two sets of columns at risk."""
        mass = g * self._mass(sums)
        # Second moments summed over risk sets are one sum over rows.
        by_row = self._shared_out(sums, mass[:, None])
        information = self.matrix[:, left].T @ (self.matrix[:, right] * by_row)
        information -= sums.mean[:, left].T @ (sums.mean[:, right] * mass[:, None])
        self._mend_cancelled(information, sums, mass, left, right)
        if (ties := sums.ties) is not None:
            of_event = (g * ties.first_order)[self.failed_at] * ties.share
            information -= ties.deviation[:, left].T @ (
                ties.deviation[:, right] * of_event[:, None]
            )
            of_time = g * ties.second_order
            information -= ties.gap[:, left].T @ (ties.gap[:, right] * of_time[:, None])
        return information

    def _mend_cancelled(
        self, information: NDArray, sums: RiskSums, mass: NDArray, left: Selection, right: Selection
    ) -> None:
        """Work out again the covariances of the columns whose means dwarf their spread."""
        squared_means = self.events @ np.square(sums.mean)
        wild = np.flatnonzero(squared_means > _MOST_CANCELLATION * self.floor)
        if not len(wild):
            return
        log_risk = sums.predictor + np.log(self.weight)
        means = means_at_times(self.sets, log_risk, self.matrix[:, wild], covariance=True)
        exact = np.full((self.matrix.shape[1],) * 2, np.nan)
        exact[np.ix_(wild, wild)] = np.tensordot(mass, means.covariance, axes=1)
        exact = exact[left][:, right]
        np.copyto(information, exact, where=~np.isnan(exact))

    def expected(self, sums: RiskSums) -> NDArray:
        """Each row's weighted expected number of events."""
        expected = self._shared_out(sums, self._mass(sums)[:, None])[:, 0]
        if sums.ties is not None:
            expected[self.failed] -= sums.ties.share * sums.ties.first_order[self.failed_at]
        return expected

    def schoenfeld(self, sums: RiskSums) -> NDArray:
        """(events, z), in the order of ``failed``: each event's z less its risk set's mean."""
        return self.matrix[self.failed] - self._expected_z(sums)[self.failed_at]

    def score_by_row(
        self, sums: RiskSums, g: NDArray | float = 1.0, columns: Selection = slice(None)
    ) -> NDArray:
        """(rows, columns): each row's weighted score residual, ∫ g(t) (z - mean(t)) dM(t)."""
        z, mean, at = self.matrix[:, columns], sums.mean[:, columns], self.failed_at
        g = np.broadcast_to(g, self.events.shape)[:, None]
        mass = self._mass(sums)[:, None]
        centres = mass * mean
        of_event = self.weight[self.failed, None] * self.schoenfeld(sums)[:, columns]
        if (ties := sums.ties) is not None:
            first, second = ties.first_order[:, None], ties.second_order[:, None]
            gap = ties.gap[:, columns]
            centres += second * gap
            spared = first[at] * (z[self.failed] - mean[at]) - ((second - first) * gap)[at]
            of_event += ties.share[:, None] * spared
        residual = self._shared_out(sums, g * centres) - z * self._shared_out(sums, g * mass)
        residual[self.failed] += g[at] * of_event
        return residual
