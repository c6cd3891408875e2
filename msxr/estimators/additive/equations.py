"""The estimating equations of one group of an additive model, which are sums over its events."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import Episodes, ModelData
from ..common.least_squares import invert
from ..common.risk_sets import RiskSets
from ..common.statistics import FitOptions
from ..fitted_model import FittedModel
from .projection import Projection


class AdditiveEquations:
    """One group's estimates, and the independent sources of their errors.

    With model-based errors each event is a source. With robust errors each cluster is one, and
    contributes through its martingale residuals dM = dN - x' dB - z' beta dt.
    """

    def __init__(
        self, data: ModelData, options: FitOptions, episodes: Episodes, projection: Projection
    ) -> None:
        self.episodes, self.projection = episodes, projection
        self.robust = options.variance == "robust"
        self.cluster, self.clusters = data.cluster[episodes.row], data.cluster.max() + 1
        failed = np.flatnonzero(episodes.event)
        failed = failed[np.argsort(projection.sets.past[failed], kind="stable")]
        usable = projection.usable[projection.sets.past[failed] - 1]
        # The episodes whose events count, in order of time, and those whose times are skipped.
        self.failed, self.skipped = failed[usable], failed[~usable]
        self.at = projection.sets.past[self.failed] - 1
        self.weight = projection.weight[self.failed]

        x, z = projection.x[self.failed], projection.z[self.failed]
        self.inverse_spread = invert(projection.spread[None], np.zeros(z.shape[1]))[0][0]
        residual = z - np.einsum("ex,exz->ez", x, projection.mean[self.at])
        # (events, z) what an event of unit weight adds to the constant effects.
        self.influence = residual @ self.inverse_spread
        self.beta = self.weight @ self.influence

    @classmethod
    def of(
        cls, fitted: FittedModel, data: ModelData, group: int, *, every_change: bool = False
    ) -> "AdditiveEquations":
        """Those of a fitted model, made again from its rows."""
        design, options = fitted.design, fitted.statistics.options
        blocks = design.varying[group], design.constant[group]
        x, z = (design.matrix(data, block) for block in blocks)
        projection = Projection.of(data, options, blocks, (x, z), every_change=every_change)
        return cls(data, options, data.episodes(blocks[0].members), projection)

    @cached_property
    def jump(self) -> NDArray:
        """(events, x): what an event of unit weight adds to the local regression functions."""
        projection = self.projection
        return np.einsum("exy,ey->ex", projection.inverse[self.at], projection.x[self.failed])

    @cached_property
    def _jumps_and_drift(self) -> tuple[NDArray, NDArray]:
        """Both (times, x + z). A row expects (x, z) times their sum in each interval."""
        projection = self.projection
        at_own_time = RiskSets(projection.sets.times, self.at, self.at + 1)
        jumps = at_own_time.total(self.jump * self.weight[:, None])
        rates = np.hstack([-projection.mean @ self.beta, np.tile(self.beta, (len(jumps), 1))])
        return np.pad(jumps, ((0, 0), (0, len(self.beta)))), projection.length[:, None] * rates

    @cached_property
    def _columns(self) -> NDArray:
        return np.hstack([self.projection.x, self.projection.z])

    def residual(self, g: NDArray, *, until: float = np.inf) -> NDArray:
        """Each row's weighted ∫ g(t) dM(t) up to a time, for a value of g in each interval."""
        sets, length = self.projection.sets, self.projection.length
        happened = sets.times <= until
        overshoot = np.clip(sets.times - until, 0.0, length)
        passed = 1 - np.divide(overshoot, length, out=np.zeros(len(length)), where=length > 0)
        jumps, drift = self._jumps_and_drift
        expected = sets.along(jumps * (g * happened)[:, None] + drift * (g * passed)[:, None])
        residual = -np.einsum("nc,nc->n", self._columns, expected)
        residual[self.failed] += (g * happened)[self.at]
        return residual * self.projection.weight

    def fitted_residual(self, coefficients: NDArray, *, until: float = np.inf) -> NDArray:
        """Each row's weighted ∫ x' c(t) dM(t), for coefficients (times, x)."""
        total = np.zeros(len(self.cluster))
        for column, g in zip(self.projection.x.T, coefficients.T, strict=True):
            total += column * self.residual(g, until=until)
        return total

    def by_cluster(self, by_row: list[NDArray]) -> NDArray:
        """(clusters, statistics) from each statistic's value in each row."""
        sums = [np.bincount(self.cluster, values, self.clusters) for values in by_row]
        return np.reshape(sums, (len(by_row), self.clusters)).T

    def by_event(self, of_unit_weight: NDArray) -> NDArray:
        """(events, statistics) as sources. An event of weight w is w independent ones."""
        return of_unit_weight * np.sqrt(self.weight)[:, None]

    @cached_property
    def beta_sources(self) -> NDArray:
        """(sources, z): their products are the covariance of the constant effects."""
        if not self.robust:
            return self.by_event(self.influence)
        projection = self.projection
        whole = self.residual(np.ones(len(projection.length)))
        scores = [
            column * whole - self.fitted_residual(projection.mean[:, :, c])
            for c, column in enumerate(projection.z.T)
        ]
        return self.by_cluster(scores) @ self.inverse_spread

    def aalen_statistics(self) -> tuple[NDArray, NDArray]:
        """Aalen's ∫ L dB for each column of x but the first, and its sources (sources, x - 1).

        The weight L is the inverse of the column's diagonal element of (X'WX)⁻¹.
        """
        projection = self.projection
        diagonal = np.einsum("mxx->mx", projection.inverse)[:, 1:]
        weight = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
        drift = np.einsum("mx,mxz->zx", weight * projection.length[:, None], projection.mean[:, 1:])
        of_event = weight[self.at] * self.jump[:, 1:]
        if self.robust:
            functions = projection.inverse[:, :, 1:] * weight[:, None]
            direct = self.by_cluster(
                [self.fitted_residual(g) for g in np.moveaxis(functions, 2, 0)]
            )
        else:
            direct = self.by_event(of_event)
        return self.weight @ of_event - self.beta @ drift, direct - self.beta_sources @ drift
