"""The log-likelihood of one transition, with its exact score and information.

A row at risk on (start, stop] adds log h(stop) if it ends in the transition, and takes away
H(stop) - H(start). So delayed entry needs nothing more, and splitting a row changes nothing.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .family import Expansion, Family, Rough
from .newton import Optimum, Quadratic, maximise_within

_BLOCK_ROWS = 2**14  # so that the derivatives of a large cohort need little memory


class TransitionRows(NamedTuple):
    """The rows at risk for one transition."""

    start: NDArray
    stop: NDArray
    event: NDArray
    weight: NDArray

    def rough(self) -> Rough:
        rate = self.weight @ self.event / (self.weight @ (self.stop - self.start))
        timed = self.event & (self.stop > 0)
        if not timed.any():
            return Rough(np.log(rate), 0.0, 0.0)
        log_time, weight = np.log(self.stop[timed]), self.weight[timed]
        mean = np.average(log_time, weights=weight)
        variance = np.average((log_time - mean) ** 2, weights=weight)
        return Rough(np.log(rate), mean, np.sqrt(variance))


class _Summand(NamedTuple):
    """A weighted sum of one function over some of the rows."""

    function: Callable[[NDArray, NDArray, NDArray], Expansion]
    row: NDArray
    times: NDArray
    weights: NDArray
    z: NDArray


class TransitionLikelihood:
    """A function of the family's values followed by the coefficients of ``z`` (columns, rows)."""

    def __init__(self, family: Family, rows: TransitionRows, z: NDArray) -> None:
        self.family, self.rows, self.size = family, rows, family.size + len(z)
        self._summands = []
        for function, times, sign, included in (
            (family.log_hazard, rows.stop, 1, rows.event),
            (family.cumulative, rows.stop, -1, rows.stop > 0),
            (family.cumulative, rows.start, 1, rows.start > 0),
        ):
            places = np.flatnonzero(included)
            for first in range(0, len(places), _BLOCK_ROWS):
                row = places[first : first + _BLOCK_ROWS]
                weights = sign * rows.weight[row]
                self._summands.append(_Summand(function, row, times[row], weights, z[:, row]))

    def _expansions(self, parameters: NDArray) -> Iterator[tuple[_Summand, Expansion]]:
        values, beta = parameters[: self.family.size], parameters[self.family.size :]
        for summand in self._summands:
            yield summand, summand.function(summand.times, values, beta @ summand.z)

    def __call__(self, parameters: NDArray) -> Quadratic:
        curve, beta = slice(self.family.size), slice(self.family.size, None)
        level, total = self.family.level, 0.0
        score, second = np.zeros(self.size), np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for (_, _, _, weights, z), expansion in self._expansions(parameters):
                total += expansion.value @ weights
                score[curve] += expansion.gradient @ weights
                score[beta] += z @ (level @ expansion.gradient * weights)
                curvature = expansion.curvature(weights)
                second[curve, curve] += curvature.total
                second[curve, beta] += curvature.with_score @ z.T
                second[beta, beta] += z * (level @ curvature.with_score) @ z.T
        second[beta, curve] = second[curve, beta].T
        return Quadratic(float(total), score, -second)

    def cluster_scores(self, parameters: NDArray, cluster: NDArray, clusters: int) -> NDArray:
        """(clusters, parameters): each one's part of the score, given each row's cluster."""
        scores = np.zeros((self.size, clusters))
        with np.errstate(all="ignore"):
            for (_, row, _, weights, z), expansion in self._expansions(parameters):
                by_curve = expansion.gradient * weights
                by_row = np.vstack([by_curve, z * (self.family.level @ by_curve)])
                for total, parts in zip(scores, by_row, strict=True):
                    np.add.at(total, cluster[row], parts)
        return scores.T

    def maximum(self) -> Optimum:
        """The first regular maximum from the family's starts, or else the highest point."""
        columns = self.size - self.family.size
        least, greatest = self.family.bounds
        lower = np.append(least, np.full(columns, -np.inf))
        upper = np.append(greatest, np.full(columns, np.inf))
        best = None
        for start in self.family.starts(self.rows.rough()):
            optimum = maximise_within(self, np.append(start, np.zeros(columns)), lower, upper)
            if best is None or optimum.log_likelihood > best.log_likelihood:
                best = optimum
            if best.is_regular:
                break
        assert best is not None
        return best
