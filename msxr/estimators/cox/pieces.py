"""A Cox model's likelihood is a product of pieces: one for each baseline in each period of time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.columns import GroupColumns
from ...design.model_data import Episodes, ModelData
from ..common.statistics import FitOptions
from .newton import Part
from .partial_likelihood import PartialLikelihood


class Piece(NamedTuple):
    """One group's events in one period, with the rows at risk for them."""

    group: int
    block: GroupColumns
    episodes: Episodes  # whose events are those of all periods
    coefficients: NDArray  # the number of each column's coefficient; offsets have none
    likelihood: PartialLikelihood

    @property
    def has_events(self) -> bool:
        return len(self.likelihood.failed) > 0

    def only(self, kept: NDArray) -> "Piece":
        """With the offsets, and the other columns that a mask over ``coefficients`` marks."""
        in_block = offset_columns(self.block)
        in_block[~in_block] = kept
        return self._replace(
            block=self.block.only(in_block),
            coefficients=self.coefficients[kept],
            likelihood=self.likelihood.only(kept),
        )


def offset_columns(block: GroupColumns) -> NDArray:
    """Which of a block's columns have a coefficient that is fixed at one."""
    return np.array([column.is_offset for column in block.columns], dtype=bool)


def make_piece(
    data: ModelData,
    options: FitOptions,
    group: int,
    block: GroupColumns,
    matrix: NDArray,
    coefficients: NDArray,
) -> Piece:
    """``matrix`` has the block's columns, offsets included. Any further ones follow them."""
    episodes = data.episodes(block.members)
    row, (opens, closes) = episodes.row, block.period
    stop, fixed = data.stop[row], np.flatnonzero(offset_columns(block))
    centre = np.pad(block.centre, (0, matrix.shape[1] - len(block.columns)))
    likelihood = PartialLikelihood(
        np.delete(matrix, fixed, axis=1) if len(fixed) else matrix,
        data.start[row],
        stop,
        episodes.event & (opens < stop) & (stop <= closes),
        data.weight[row],
        ties=str(options.ties),
        stratum=data.stratum[row],
        offset=matrix[:, fixed].sum(axis=1) if len(fixed) else None,
        counts=options.has_counts(data),
        centre=np.delete(centre, fixed),
    )
    return Piece(group, block, episodes, coefficients, likelihood)


def linked_pieces(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """The pieces with events and coefficients, in sets between which no coefficient is shared."""
    useful = [piece for piece in pieces if piece.has_events and len(piece.coefficients)]
    # Each coefficient points to the lowest one that it is linked to.
    lowest = np.arange(coefficients_of(useful).max(initial=-1) + 1)
    for piece in useful:
        joined = lowest[piece.coefficients]
        lowest[np.isin(lowest, joined)] = joined.min()
    sets: dict[int, list[Piece]] = {}
    for piece in useful:
        sets.setdefault(lowest[piece.coefficients[0]], []).append(piece)
    return list(sets.values())


def coefficients_of(pieces: Sequence[Piece]) -> NDArray:
    """The sorted numbers of the coefficients that some pieces have."""
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *(p.coefficients for p in pieces)]))


def parts_of(pieces: Sequence[Piece]) -> list[Part]:
    """Their likelihoods, as functions of just ``coefficients_of(pieces)``."""
    numbers = coefficients_of(pieces)
    return [(piece.likelihood, np.searchsorted(numbers, piece.coefficients)) for piece in pieces]
