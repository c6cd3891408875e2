"""Cox's partial likelihood for one baseline in one stratum, in time linear in the rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.matrices import GroupColumns
from ...design.model_data import ModelData
from ..common.risk_sets import RiskSets

_LARGEST_SUM = 1e140  # of risk scores; variances need its square


class Slopes(NamedTuple):
    log_likelihood: float
    score: NDArray
    information: NDArray


class Denominators(NamedTuple):
    """One for each event time (Breslow), or for each event (Efron)."""

    at: NDArray  # the index of its time
    removed: NDArray  # the share of the tied events' risk that has left the risk set
    events: NDArray  # the weight of events that it stands for


class RiskSums(NamedTuple):
    """The sums over risk sets at one value of the coefficients."""

    risk: NDArray  # (rows,) weight * exp(z' beta)
    at_risk: NDArray  # (times, 1 + z) the sums of risk * (1, z)
    total: NDArray  # (denominators,)
    mean: NDArray  # (denominators, z)


class PartialLikelihood:
    def __init__(
        self,
        matrix: NDArray,
        start: NDArray,
        stop: NDArray,
        event: NDArray,
        weight: NDArray,
        *,
        ties: str,
    ) -> None:
        self.matrix, self.event, self.weight = matrix, event, weight
        self.failed = np.flatnonzero(event)
        self.sets = RiskSets.at(np.unique(stop[self.failed]), start, stop)
        self.failed_at = self.sets.past[self.failed] - 1
        times = len(self.sets.times)
        self.events = np.bincount(self.failed_at, weight[self.failed], times)
        self.observed = weight[self.failed] @ matrix[self.failed]
        self.denominators = Denominators(np.arange(times), np.zeros(times), self.events)
        self._tied = None
        if ties == "efron" and len(self.failed) > times:
            count = np.bincount(self.failed_at)
            at = np.repeat(np.arange(times), count)
            rank = np.arange(len(at)) - np.repeat(np.cumsum(count) - count, count)
            self.denominators = Denominators(at, rank / count[at], (self.events / count)[at])
            self._tied = RiskSets(self.sets.times, self.failed_at, self.failed_at + 1)

    @property
    def reach(self) -> NDArray:
        """Each column's largest absolute value."""
        return np.abs(self.matrix).max(axis=0)

    def sums(self, beta: NDArray) -> RiskSums:
        risk = self.weight * np.exp(np.einsum("nz,z->n", self.matrix, beta))
        sums = at_risk = self.sets.moments(risk, self.matrix)
        if self._tied is not None:
            at, removed, _ = self.denominators
            tied = self._tied.moments(risk[self.failed], self.matrix[self.failed])
            sums = at_risk[at] - removed[:, None] * tied[at]
        return RiskSums(risk, at_risk, sums[:, 0], sums[:, 1:] / sums[:, :1])

    def integrate(self, values: NDArray) -> NDArray:
        """Sum values, one for each denominator, over those of which each row is a part."""
        if self._tied is None:
            return self.sets.along(values)
        at, removed, _ = self.denominators
        firsts = np.flatnonzero(np.diff(at, prepend=-1))
        result = self.sets.along(np.add.reduceat(values, firsts))
        result[self.failed] -= np.add.reduceat((values.T * removed).T, firsts)[self.failed_at]
        return result

    def expected(self, sums: RiskSums) -> NDArray:
        """Each row's weighted expected number of events."""
        return sums.risk * self.integrate(self.denominators.events / sums.total)

    def slopes(self, beta: NDArray) -> Slopes:
        """The log likelihood is NaN where the risk scores leave the range of floats."""
        sums, events = self.sums(beta), self.denominators.events
        if (
            not 1 / _LARGEST_SUM
            < sums.total.min(initial=1)
            <= sums.total.max(initial=1)
            < _LARGEST_SUM
        ):
            return Slopes(np.nan, np.zeros(len(beta)), np.zeros((len(beta),) * 2))
        # The sum of second moments over risk sets, turned into one sum over rows.
        second = self.matrix.T @ (self.matrix * self.expected(sums)[:, None])
        return Slopes(
            float(self.observed @ beta - events @ np.log(sums.total)),
            self.observed - events @ sums.mean,
            second - sums.mean.T @ (sums.mean * events[:, None]),
        )

    def schoenfeld(self, sums: RiskSums) -> NDArray:
        """(events, z), in the order of ``failed``: each event's z less its risk set's mean."""
        at = self.denominators.at
        firsts = np.flatnonzero(np.diff(at, prepend=-1))
        mean = np.add.reduceat(sums.mean, firsts) / np.bincount(at)[:, None]
        return self.matrix[self.failed] - mean[self.failed_at]

    def score_by_row(self, sums: RiskSums) -> NDArray:
        """(rows, z): each row's weighted score residual."""
        hazard = self.denominators.events / sums.total
        result = sums.risk[:, None] * self.integrate(hazard[:, None] * sums.mean)
        result -= self.expected(sums)[:, None] * self.matrix
        result[self.failed] += self.weight[self.failed, None] * self.schoenfeld(sums)
        return result


class Piece(NamedTuple):
    """One group's episodes in one stratum."""

    row: NDArray
    member: NDArray  # which of the group's transitions
    columns: NDArray  # which of the model's coefficients
    likelihood: PartialLikelihood


def pieces_of(
    data: ModelData, block: GroupColumns, matrix: NDArray, columns: NDArray, *, ties: str
) -> list[Piece]:
    """A group's likelihood in each stratum."""
    episodes, pieces = data.episodes(block.members), []
    for own in data.by_stratum(episodes.row):
        row = episodes.row[own]
        times = data.start[row], data.stop[row]
        likelihood = PartialLikelihood(
            matrix[own], *times, episodes.event[own], data.weight[row], ties=ties
        )
        pieces.append(Piece(row, episodes.member[own], columns, likelihood))
    return pieces
