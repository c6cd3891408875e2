"""Number a Cox model's coefficients, leave out those that cannot be estimated, and fit the rest."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.formula import Term
from ...design.groups import Group
from ...design.left_out import Relation
from ...design.matrices import DesignBuilder
from ...design.model_data import ModelData
from ..common.fitting import check_coefficients
from ..common.rank import find_dependences
from ..common.statistics import FitOptions, TermLabel
from .newton import Maximum, maximise, total_floor, total_slopes
from .partial_likelihood import Slopes
from .periods import Breaks, aligned, name_in_period, split_by_period
from .pieces import Piece, coefficients_of, linked_pieces, make_piece, offset_columns, parts_of
from .terms import Sharing, refuse_unlike_columns


class CoxEstimates(NamedTuple):
    pieces: list[Piece]  # with only the estimated columns, numbered among those
    estimated: NDArray  # which of the labels have a coefficient
    maximum: Maximum
    relations: list[Relation]
    reasons: dict[TermLabel, str]  # why each column that was left out is so


def lay_out_pieces(
    builder: DesignBuilder,
    options: FitOptions,
    groups: Sequence[Group],
    terms: Sequence[Sequence[Term]],
    sharing: Sequence[Sharing],
    breaks: Sequence[Breaks],
) -> tuple[list[Piece], list[TermLabel]]:
    """Each group's first period and then the later ones, and the label of every coefficient."""
    data = builder.data
    numbers: dict[TermLabel, int] = {}
    first_periods, later_periods, blocks = [], [], []
    engine_transitions = len(data.ends)
    for g, group in enumerate(groups):
        block, matrix = builder.block(group, terms[g])
        blocks.append(block)
        row, _, event = data.episodes(group.members)
        group_breaks = aligned(breaks[g], data.stop[row[event]])
        periods = split_by_period(block, group_breaks)
        columns = [column for column in block.columns if not column.is_offset]
        coefficients = np.zeros((len(periods), len(columns)), dtype=int)
        for c, column in enumerate(columns):
            heading = sharing[g].get(frozenset(column.term), group.name)
            for p, in_period in enumerate(periods):
                label = heading, name_in_period(column, in_period.period, group_breaks)
                coefficients[p, c] = numbers.setdefault(label, len(numbers))
        first_periods.append((g, periods[0], matrix, coefficients[0]))
        for in_period, in_use in zip(periods[1:], coefficients[1:], strict=True):
            repeats = range(engine_transitions, engine_transitions + len(group.members))
            engine_transitions = repeats.stop
            repeated = replace(in_period, repeats=tuple(repeats))
            later_periods.append((g, repeated, matrix, in_use))
    refuse_unlike_columns(groups, blocks, sharing)
    check_coefficients(len(numbers))  # before each piece makes its own copy of a matrix

    # Common coefficients come last, which leaves the root of the covariance block-sparse.
    names = {group.name for group in groups}
    labels = sorted(numbers, key=lambda label: label[0] not in names)
    place = np.argsort([numbers[label] for label in labels])
    pieces = [make_piece(data, options, *period) for period in first_periods + later_periods]
    return [piece._replace(coefficients=place[piece.coefficients]) for piece in pieces], labels


def estimate(data: ModelData, pieces: Sequence[Piece], labels: Sequence[TermLabel]) -> CoxEstimates:
    """Pieces that share no coefficient are fitted apart."""
    size = len(labels)
    estimated, infinite = np.zeros((2, size), dtype=bool)
    beta, root = np.zeros(size), np.zeros((size, size))
    relations, reasons = [], {}
    for linked in linked_pieces(pieces):
        numbers, parts = coefficients_of(linked), parts_of(linked)
        at_zero = total_slopes(parts, np.zeros(len(numbers)))
        kept, dependences = find_dependences(at_zero.information, total_floor(parts, len(numbers)))
        for dependence in dependences:
            label = labels[numbers[dependence.column]]
            reasons[label] = dependence.describe(label)
            for piece, (_, places) in zip(linked, parts, strict=True):
                if dependence.weights[places].any():
                    relations.append(_relation(data, piece, dependence.weights[places]))
        if not kept.any():
            continue
        numbers = numbers[kept]
        estimated[numbers] = True
        information = at_zero.information[np.ix_(kept, kept)]
        maximum = maximise(
            parts_of([piece.only(estimated[piece.coefficients]) for piece in linked]),
            Slopes(at_zero.log_likelihood, at_zero.score[kept], information),
        )
        beta[numbers], infinite[numbers] = maximum.beta, maximum.infinite
        root[np.ix_(numbers, numbers)] = maximum.root

    place = np.cumsum(estimated) - 1
    reduced = [piece.only(estimated[piece.coefficients] & piece.has_events) for piece in pieces]
    return CoxEstimates(
        [piece._replace(coefficients=place[piece.coefficients]) for piece in reduced],
        estimated,
        Maximum(beta[estimated], root[np.ix_(estimated, estimated)], infinite[estimated]),
        relations,
        reasons,
    )


def _relation(data: ModelData, piece: Piece, weights: NDArray) -> Relation:
    local = piece.likelihood.local
    at_risk, matrix = local.original(piece.likelihood.sets)
    return Relation.of(
        piece.block.only(~offset_columns(piece.block)),
        matrix,
        weights,
        typical=local.typical,
        stratum=data.stratum[piece.episodes.row[at_risk]],
        strata=len(data.strata),
    )
