"""Cox's proportional intensities, for each transition or for groups that share a baseline."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._messages import check_choice, listed, warn
from ...design.groups import Baselines, Formulas, make_groups, terms_by_group
from ...design.matrices import DesignBuilder, GroupColumns
from ...design.model_data import ModelData
from ...engine.increments import Baseline, Increments
from ...engine.loadings import Exposure, Jackknife
from ...histories.histories import Histories
from ..common.fitting import (
    call_text,
    check_coefficients,
    errors_text,
    exposure,
    group_numbers,
    make_model,
    unless,
    warn_of_empty,
)
from ..common.least_squares import refuse_dependent, typical_squares
from ..common.statistics import EstimateTable, FitOptions, FitStatistics, Label
from ..fitted_model import FittedModel
from .newton import maximise, total_slopes
from .partial_likelihood import Piece, pieces_of
from .terms import Common, add_common, number_coefficients


class _Solution(NamedTuple):
    beta: NDArray
    root: NDArray  # of the inverse information
    infinite: NDArray


def fit_cox(
    histories: Histories,
    formula: Formulas,
    *,
    ties: str = "breslow",
    baselines: Baselines = None,
    common: Common = None,
    strata: str | Sequence[str] | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    variance: str | None = None,
    jumps: str = "linear",
    clock: str = "forward",
    step: float | None = None,
) -> FittedModel:
    """The options are those of ``msxr.cox``."""
    if variance is None:
        variance = "model" if weights is None and cluster is None else "robust"
    check_choice("ties", ties, ("breslow", "efron"))
    check_choice("variance", variance, ("model", "robust"))
    check_choice("jumps", jumps, ("linear", "exponential"))
    attributes = {"errors": errors_text(variance, weights, cluster), "jumps": jumps}
    data = ModelData.of(histories, clock=clock, strata=strata, weights=weights, cluster=cluster)
    groups, events = make_groups(histories.transitions, baselines), data.events()
    terms = terms_by_group(formula, groups, histories.transitions)
    terms, sharing = add_common(terms, common, groups, histories.transitions)

    builder = DesignBuilder(data, groups, terms)
    blocks, matrices = zip(*map(builder.block, groups, terms), strict=True)
    seen = [bool(events[:, list(group.members)].any()) for group in groups]
    labels, estimated, columns = number_coefficients(groups, blocks, sharing, seen)
    warn_of_empty(
        list(dict.fromkeys(x[0] for x, e in zip(labels, estimated, strict=True) if not e))
    )
    blocks = tuple(
        b if s else GroupColumns(b.members, (), np.zeros(0))
        for b, s in zip(blocks, seen, strict=True)
    )
    pieces = [
        pieces_of(data, block, matrix[:, : len(own)], own, ties=ties)
        for block, matrix, own in zip(blocks, matrices, columns, strict=True)
    ]
    known = [label for label, e in zip(labels, estimated, strict=True) if e]
    solution = _solve(pieces, blocks, known)
    if solution.infinite.any():
        names = [f"{known[i][1]} for {known[i][0]}" for i in np.flatnonzero(solution.infinite)]
        attributes["caution"] = f"infinite coefficients: {listed(names, most=100)}"
        warn(
            f"The coefficient of {listed(names)} runs to infinity, as when a level has no events "
            "or a value is wildly out of range. Neither it nor its error can be used. Merge "
            "levels, or leave the term out there."
        )

    by_stratum = list(zip(*pieces, strict=True))
    increments = Increments(
        len(histories.states),
        data.ends,
        group_numbers(groups),
        tuple(tuple(_baseline(p, solution.beta, jumps) for p in own) for own in by_stratum),
        np.zeros(len(data.ends), dtype=int),
        solution.beta,
        solution.root,
        multiplicative=True,
    )
    jackknife, root = None, solution.root
    if variance == "robust":
        jackknife = cox_jackknife(data, by_stratum, increments)
        root = root @ jackknife.coefficients.T
    options = {"ties": ties, "variance": variance, "weights": weights, "cluster": cluster}
    attributes["model"] = call_text(
        "cox",
        formula,
        **options | {"variance": unless(variance, "model")},
        baselines=baselines,
        common=common,
        strata=strata,
        jumps=unless(jumps, "linear"),
        clock=unless(clock, "forward"),
    )
    covariance = root @ root.T
    statistics = FitStatistics.of(
        data,
        groups,
        options=FitOptions(variance=variance, ties=ties, weights=weights, cluster=cluster),
        coefficients=EstimateTable.of(labels, estimated, solution.beta, covariance),
        covariance=covariance,
        infinite=tuple(np.flatnonzero(solution.infinite).tolist()),
    )
    return make_model(
        data,
        increments,
        builder.design(constant=blocks),
        statistics,
        kind="cox",
        step=step,
        jackknife=jackknife,
        landmark=None,
        **attributes,
    )


def _solve(
    pieces: Sequence[Sequence[Piece]], blocks: Sequence[GroupColumns], labels: Sequence[Label]
) -> _Solution:
    """Groups that share no coefficient are fitted apart."""
    size = len(labels)
    check_coefficients(size)
    floor, clan = np.zeros(size), np.arange(size)
    for own, block in zip(pieces, blocks, strict=True):
        for piece in own:
            likelihood = piece.likelihood
            squares = typical_squares(likelihood.matrix, block.centre)
            floor[piece.columns] += squares * likelihood.events.sum()
        clan[np.isin(clan, clan[own[0].columns])] = clan[own[0].columns].min(initial=size)

    problems, information = [], np.zeros((size, size))
    for name in np.unique(clan):
        index = np.flatnonzero(clan == name)
        parts = [
            (piece.likelihood, np.searchsorted(index, piece.columns))
            for own in pieces
            for piece in own
            if len(piece.likelihood.failed) and (clan[piece.columns] == name).any()
        ]
        at_zero = total_slopes(parts, np.zeros(len(index)))
        information[np.ix_(index, index)] = at_zero.information
        problems.append((index, parts, at_zero))
    refuse_dependent(information, floor, labels)

    solution = _Solution(np.zeros(size), np.zeros((size, size)), np.zeros(size, dtype=bool))
    for index, parts, at_zero in problems:
        maximum = maximise(parts, at_zero)
        solution.beta[index], solution.infinite[index] = maximum.beta, maximum.infinite
        solution.root[np.ix_(index, index)] = maximum.root
    return solution


def _baseline(piece: Piece, beta: NDArray, jumps: str) -> Baseline:
    likelihood = piece.likelihood
    at_risk = likelihood.sums(beta[piece.columns]).at_risk
    total, events = at_risk[:, :1], likelihood.events[:, None]
    return Baseline(
        likelihood.sets.times,
        events / total,
        np.arange(len(events)),
        np.sqrt(events) / total,
        piece.columns,
        mean=at_risk[:, 1:] / total,
        exponential=jumps == "exponential",
    )


def cox_jackknife(
    data: ModelData, by_stratum: Sequence[Sequence[Piece]], increments: Increments
) -> Jackknife:
    """Each cluster's influence on the coefficients, and the rows behind each baseline."""
    score = np.zeros((data.cluster.max() + 1, len(increments.coefficients)))
    exposures: list[list[Exposure]] = []
    for own in by_stratum:
        exposures.append([])
        for row, _, columns, likelihood in own:
            sums = likelihood.sums(increments.coefficients[columns])
            if len(likelihood.failed):
                for column, values in zip(columns, likelihood.score_by_row(sums).T, strict=True):
                    score[:, column] += np.bincount(data.cluster[row], values, len(score))
            outcome, relative = np.where(likelihood.event, 0, -1), sums.risk / likelihood.weight
            exposures[-1].append(
                exposure(data, row, likelihood.sets, outcome, sums.at_risk[:, 0], relative)
            )
    return Jackknife(tuple(map(tuple, exposures)), score @ increments.root)
