"""A Cox fit's likelihoods, made again from its rows when a test or a residual needs them."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.chi_square import Scores, Timed, timed_information
from ..fitted_model import FittedModel
from .newton import Maximum, maximise, total_slopes
from .partial_likelihood import PartialLikelihood, Piece, RiskSums, pieces_of


class Added(NamedTuple):
    """One piece's part in a score test."""

    piece: Piece
    beta: NDArray  # of the piece's matrix
    terms: Sequence[Timed]  # with a value for each of the piece's event times
    places: NDArray  # of the terms' columns among all the scores


class CoxRows:
    def __init__(self, fitted: FittedModel, purpose: str) -> None:
        self.data, self.statistics = fitted.data_for(purpose), fitted.statistics
        self._design = fitted.design
        increments, table = fitted.increments, self.statistics.coefficients
        self.beta = increments.coefficients
        self.labels = [x for x, v in zip(table.labels, table.value, strict=True) if not np.isnan(v)]
        self.columns = [baseline.columns for baseline in increments.baselines[0]]  # by group
        self.blocks = self._design.constant
        self.robust = self.statistics.options.variance == "robust"
        self.infinite = np.isin(np.arange(len(self.beta)), self.statistics.infinite)

    def matrix(self, group: int) -> NDArray:
        return self._design.matrix(self.data, self.blocks[group])

    def pieces(self, group: int, matrix: NDArray | None = None) -> list[Piece]:
        """By stratum, with the group's own matrix or with another."""
        matrix = np.ascontiguousarray(self.matrix(group) if matrix is None else matrix)
        ties = str(self.statistics.options.ties)
        return pieces_of(self.data, self.blocks[group], matrix, self.columns[group], ties=ties)

    def informative(self, group: int, matrix: NDArray | None = None) -> list[Piece]:
        return [piece for piece in self.pieces(group, matrix) if len(piece.likelihood.failed)]

    @cached_property
    def linked_groups(self) -> list[list[int]]:
        """The groups that have coefficients, those linked by common ones together."""
        linked_groups: list[list[int]] = []
        for g, own in enumerate(self.columns):
            if len(own):
                linked = [
                    clan for clan in linked_groups if np.isin(own, self.columns_of(clan)).any()
                ]
                linked_groups = [clan for clan in linked_groups if clan not in linked]
                linked_groups.append(sorted([g, *(other for clan in linked for other in clan)]))
        return linked_groups

    def columns_of(self, groups: Sequence[int]) -> NDArray:
        return np.unique(np.concatenate([self.columns[g] for g in groups]))

    def refit(self, groups: Sequence[int], free: NDArray) -> Maximum:
        """The maximum over the sorted coefficients ``free``, with the others at zero."""
        parts = []
        for g in groups:
            if (kept := np.isin(self.columns[g], free)).any():
                own = np.searchsorted(free, self.columns[g][kept])
                parts += [(p.likelihood, own) for p in self.informative(g, self.matrix(g)[:, kept])]
        return maximise(parts, total_slopes(parts, np.zeros(len(free))))

    def scores(self, parts: Iterable[Added], size: int) -> Scores:
        """With robust errors, the clusters are the independent sources."""
        cluster = self.data.cluster
        sources = np.zeros((cluster.max() + 1, size), order="F") if self.robust else None
        total = Scores(np.zeros(size), np.zeros((size, size)), np.zeros(size), sources)
        for piece, beta, terms, places in parts:
            likelihood = piece.likelihood
            sums = likelihood.sums(beta)
            observed = likelihood.schoenfeld(sums) * likelihood.weight[likelihood.failed, None]
            by_event = np.hstack([observed[:, c] * g[likelihood.failed_at, None] for c, g in terms])
            terms = [(c, g[likelihood.denominators.at]) for c, g in terms]
            information, floor = _information(likelihood, sums, terms)
            total.score[places] += by_event.sum(axis=0)
            total.information[np.ix_(places, places)] += information
            total.floor[places] += floor
            if sources is not None:
                by_row = -np.hstack([_compensator(likelihood, sums, term) for term in terms])
                by_row[likelihood.failed] += by_event
                for place, values in zip(places, by_row.T, strict=True):
                    sources[:, place] += np.bincount(cluster[piece.row], values, len(sources))
        return total


def _information(
    likelihood: PartialLikelihood, sums: RiskSums, terms: Sequence[Timed]
) -> tuple[NDArray, NDArray]:
    events = likelihood.denominators.events

    def by_row(values: NDArray) -> NDArray:
        return sums.risk * likelihood.integrate(values * events / sums.total)

    return timed_information(likelihood.matrix, sums.mean, events, by_row, terms)


def _compensator(likelihood: PartialLikelihood, sums: RiskSums, term: Timed) -> NDArray:
    """Each row's ∫ g(t) (z - mean(t)) dΛ(t)."""
    columns, g = term
    hazard = g * likelihood.denominators.events / sums.total
    own = likelihood.matrix[:, columns] * likelihood.integrate(hazard)[:, None]
    return sums.risk[:, None] * (
        own - likelihood.integrate(hazard[:, None] * sums.mean[:, columns])
    )
