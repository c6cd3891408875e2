"""The infinitesimal jackknife: how a fit changes with the logarithm of each cluster's weight.

The clusters are the independent sources of a robust error. A model says how they move its
coefficients, as a matrix, and how they move each baseline at fixed coefficients, as a few
``InfluenceTerm`` terms. Nothing else in the engine knows which model it has.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from .increments import Baseline, Increments
from .spans import add_within_by_owner, sum_covering

# Risk scores are taken in bands of this many binary orders, so that their squares stay finite.
_BAND_BITS = 128


class InfluenceTerm(NamedTuple):
    """One term of the clusters' effect on a baseline.

    Row r's cluster adds ``size[r] * change[i]`` to each jump i in ``range(first[r], past[r])``.
    With ``on_drift``, i counts the intervals of drift, and what is added is a rate. A *point* is
    either of these.
    """

    cluster: NDArray  # (rows,)
    first: NDArray  # (rows,)
    past: NDArray  # (rows,)
    size: NDArray  # (rows,)
    change: NDArray  # (points, x)
    on_drift: bool = False

    def within(self, first: int, past: int) -> "InfluenceTerm":
        """The term on ``change[first:past]`` alone, without the rows that do not reach it."""
        low, high = (np.clip(edge, first, past) - first for edge in (self.first, self.past))
        kept = low < high
        rows = self.cluster[kept], low[kept], high[kept], self.size[kept]
        return InfluenceTerm(*rows, self.change[first:past], self.on_drift)

    def add_by_cluster(self, by_point: NDArray, totals: NDArray) -> None:
        """Add to (clusters, k) the sum of ``size * by_point`` (points, k) over each one's rows."""
        add_within_by_owner(self.first, self.past, by_point, self.size, self.cluster, totals)

    def sum_by_point(self, by_cluster: NDArray) -> NDArray:
        """(points, k): the sum of ``size * by_cluster`` (clusters, k) over each one's rows."""
        by_row = by_cluster[self.cluster] * self.size[:, None]
        return sum_covering(self.first, self.past, by_row, len(self.change))


class BaselineRows(Protocol):
    """What a model keeps of the rows behind one baseline."""

    def influences(self, baseline: Baseline, beta: NDArray) -> Iterator[InfluenceTerm]:
        """The terms, which add up. ``beta`` is the baseline's own coefficients."""


class NoRows(NamedTuple):
    """For a baseline that is given, or that depends on the data only through the coefficients."""

    def influences(self, baseline: Baseline, beta: NDArray) -> Iterator[InfluenceTerm]:
        return iter(())


class Exposure(NamedTuple):
    """The rows behind a baseline whose jump is the sum of weight * dN over ``at_risk``."""

    cluster: NDArray  # (rows,)
    first: NDArray  # a row is at risk at the baseline's times[first:past]
    past: NDArray
    event: NDArray  # the component of the jump at past - 1 that it adds to; -1 for none
    weight: NDArray
    risk: NDArray  # weight * risk score
    at_risk: NDArray  # (times,) the sum of `risk`

    def influences(self, baseline: Baseline, beta: NDArray) -> Iterator[InfluenceTerm]:
        """A row adds its event and takes away ``risk * jump``, both divided by ``at_risk``."""
        at_risk = self.at_risk[:, None]
        for component, unit in enumerate(np.eye(baseline.jumps.shape[1])):
            moved = self.event == component
            past = self.past[moved]
            yield InfluenceTerm(
                self.cluster[moved], past - 1, past, self.weight[moved], unit / at_risk
            )

        # Nearly always there is one band, whose scale is 1.
        band = np.rint(np.frexp(self.risk)[1] / _BAND_BITS)
        for number in np.unique(band):
            rows, scale = band == number, 2.0 ** min(_BAND_BITS * number, 1023)
            # Where the whole risk set weighs far less than one of these rows, none is in it.
            present = at_risk >= scale * 2.0**-_BAND_BITS
            change = -baseline.jumps * (scale / np.where(present, at_risk, np.inf))
            ranges = self.cluster[rows], self.first[rows], self.past[rows]
            yield InfluenceTerm(*ranges, self.risk[rows] / scale, change)


class AdditiveExposure(NamedTuple):
    """The rows behind a baseline that is fitted by weighted least squares at each time."""

    cluster: NDArray  # (rows,)
    start: NDArray  # a row is at risk on (start, stop], which cuts no interval of drift
    stop: NDArray
    event: NDArray  # whether it ends in one of the baseline's jumps
    weight: NDArray
    x: NDArray  # (rows, x)
    rate: NDArray  # beta' z
    inverse: NDArray  # (jumps, x, x) of X'WX
    drift_inverse: NDArray  # (intervals of drift, x, x) likewise

    def influences(self, baseline: Baseline, beta: NDArray) -> Iterator[InfluenceTerm]:
        """A row adds ``inverse @ x * weight`` times its residual.

        That is dN - x' jump at a jump, and (x' mean beta - rate) du between the jumps.
        """
        first, past = (np.searchsorted(baseline.times, t, "right") for t in (self.start, self.stop))
        weighted, moved = self.weight[:, None] * self.x, self.event
        for a in range(self.x.shape[1]):
            ranges = self.cluster[moved], past[moved] - 1, past[moved]
            yield InfluenceTerm(*ranges, weighted[moved, a], self.inverse[:, a])
        for size, change in self._fitted(self.inverse, -baseline.jumps):
            yield InfluenceTerm(self.cluster, first, past, size, change)

        if (drift := baseline.drift) is None:
            return
        first = np.searchsorted(drift.starts, self.start, "left")
        past = np.searchsorted(drift.stops, self.stop, "right")
        for size, change in self._fitted(self.drift_inverse, drift.mean @ beta):
            yield InfluenceTerm(self.cluster, first, past, size, change, on_drift=True)
        for a in range(self.x.shape[1]):
            size, change = weighted[:, a] * self.rate, -self.drift_inverse[:, a]
            yield InfluenceTerm(self.cluster, first, past, size, change, on_drift=True)

    def _fitted(self, inverse: NDArray, effects: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
        """``inverse @ x * weight * x' effects`` as a size and a change for each pair in x."""
        for a, b in combinations_with_replacement(range(self.x.shape[1]), 2):
            change = inverse[:, a] * effects[:, b, None]
            if a != b:
                change += inverse[:, b] * effects[:, a, None]
            yield self.weight * self.x[:, a] * self.x[:, b], change


@dataclass(frozen=True)
class Jackknife:
    """Each cluster's influence on a fit."""

    exposures: Sequence[tuple[BaselineRows, ...]]  # like Increments.baselines
    coefficients: NDArray  # (clusters, eta) on the whitened coefficients

    @property
    def clusters(self) -> int:
        return len(self.coefficients)

    @cached_property
    def covariance(self) -> NDArray:
        """The robust covariance of the whitened coefficients."""
        return self.coefficients.T @ self.coefficients

    def influences(
        self, increments: Increments, stratum: int, group: int
    ) -> Iterator[InfluenceTerm]:
        baseline = increments.baselines[stratum][group]
        beta = increments.coefficients[baseline.columns]
        return self.exposures[stratum][group].influences(baseline, beta)
