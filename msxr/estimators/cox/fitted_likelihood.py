"""A Cox fit's likelihood, made again from its rows when a test or a residual needs it."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.chi_square import Scores, Timed, information_by_blocks
from ..fitted_model import FittedModel
from .newton import maximise, total_slopes
from .pieces import Piece, coefficients_of, linked_pieces, make_piece, offset_columns, parts_of


class ScoreTerms(NamedTuple):
    """One piece's part in a score test."""

    piece: Piece
    beta: NDArray  # of the piece's matrix
    terms: Sequence[Timed]  # with a value for each of the piece's event times
    places: NDArray  # of the terms' columns among all the scores

    @classmethod
    def of(cls, piece: Piece, beta: NDArray, places: NDArray) -> "ScoreTerms":
        """The piece's own columns and nothing else. ``beta`` has every coefficient of the model."""
        term = np.arange(len(piece.coefficients)), np.ones(len(piece.likelihood.events))
        return cls(piece, beta[piece.coefficients], [term], places)


class FittedLikelihood:
    """The pieces of a Cox fit, and its estimates. ``purpose`` is named if the rows are lacking."""

    def __init__(self, fitted: FittedModel, purpose: str) -> None:
        self.data, self.statistics = fitted.data_for(purpose), fitted.statistics
        self.design, self._fitted = fitted.design, fitted
        self.labels, self.beta = self.statistics.coefficients.estimated()
        self.robust = self.statistics.options.variance == "robust"
        self.infinite = np.isin(np.arange(len(self.beta)), self.statistics.infinite)

    @cached_property
    def pieces(self) -> list[Piece]:
        group_of = {group.members: g for g, group in enumerate(self.statistics.groups)}
        baselines, pieces = self._fitted.increments.baselines[0], []
        for block, baseline in zip(self.design.constant, baselines, strict=False):
            matrix = self.design.matrix(self.data, block)
            coefficients, group = baseline.columns[~offset_columns(block)], group_of[block.members]
            pieces.append(
                make_piece(self.data, self.statistics.options, group, block, matrix, coefficients)
            )
        return pieces

    @cached_property
    def linked(self) -> list[list[Piece]]:
        """The pieces that have coefficients, those linked by common ones together."""
        return linked_pieces(self.pieces)

    def of_group(self, group: int) -> list[Piece]:
        """A group's pieces, in order of time."""
        return [piece for piece in self.pieces if piece.group == group]

    def frequency(self, row: NDArray) -> NDArray:
        """How many identical rows each row stands for."""
        return self.statistics.options.frequency(self.data, row)

    def refit(self, pieces: Sequence[Piece], free: NDArray) -> NDArray:
        """Every coefficient of the model, with those in ``free`` fitted and the others at zero."""
        beta = np.zeros(len(self.beta))
        smaller = [piece.only(np.isin(piece.coefficients, free)) for piece in pieces]
        for linked in linked_pieces(smaller):
            numbers, parts = coefficients_of(linked), parts_of(linked)
            beta[numbers] = maximise(parts, total_slopes(parts, np.zeros(len(numbers)))).beta
        return beta

    def scores(self, parts: Iterable[ScoreTerms], size: int) -> Scores:
        """With robust errors, the clusters are the independent sources."""
        cluster = self.data.cluster
        sources = np.zeros((cluster.max() + 1, size), order="F") if self.robust else None
        total = Scores(np.zeros(size), np.zeros((size, size)), np.zeros(size), sources)
        for piece, beta, terms, places in parts:
            likelihood = piece.likelihood
            sums = likelihood.sums(beta)
            observed = likelihood.schoenfeld(sums) * likelihood.weight[likelihood.failed, None]
            scores = [g[likelihood.failed_at] @ observed[:, columns] for columns, g in terms]
            information = information_by_blocks(partial(likelihood.information, sums), terms)
            floors = [likelihood.local.floor[c] * (likelihood.events @ g**2) for c, g in terms]
            total.score[places] += np.concatenate(scores)
            total.information[np.ix_(places, places)] += information
            total.floor[places] += np.maximum(np.concatenate(floors), np.diag(information))
            if sources is not None:
                by_row = np.hstack([likelihood.score_by_row(sums, g, c) for c, g in terms])
                owner = cluster[piece.episodes.row]
                for place, values in zip(places, by_row.T, strict=True):
                    sources[:, place] += np.bincount(owner, values, len(sources))
        return total
