"""Tests on an additive fit: of no effect, and of shared baselines."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..common.centring import centre_locally
from ..common.chi_square import (
    OVERALL,
    ChiSquare,
    Scores,
    Timed,
    chi_square_table,
    information_by_blocks,
    quadratic_form,
    summed,
)
from ..common.shared_baselines import Departures, sharing_groups
from ..common.statistics import TermLabel
from ..fitted_model import FittedModel
from .equations import AdditiveEquations


class _Statistics(NamedTuple):
    """Some sums that have mean zero under a hypothesis."""

    value: NDArray
    sources: NDArray  # (events or clusters, sums) whose products are their covariance

    def test(self) -> ChiSquare:
        return quadratic_form(self.value, self.sources.T @ self.sources)


def _joined(parts: list[_Statistics]) -> _Statistics:
    """The parts must have the same sources."""
    values, sources = zip(*parts, strict=True)
    return _Statistics(np.concatenate(values), np.hstack(sources))


def _table(statistics: dict[TermLabel, _Statistics], *, robust: bool) -> pd.DataFrame:
    """Transitions have orthogonal martingales, so their tests add, unless clusters link them."""
    tests = {label: each.test() for label, each in statistics.items()}
    for kind in dict.fromkeys(kind for _, kind in statistics):
        labels = [label for label in statistics if label[1] == kind]
        if robust:
            tests[OVERALL, kind] = _joined([statistics[label] for label in labels]).test()
        else:
            tests[OVERALL, kind] = summed([tests[label] for label in labels])
    return chi_square_table(tests, "test")


def no_effect(fitted: FittedModel) -> pd.DataFrame:
    data, fit = fitted.data_for("tests()"), fitted.statistics
    statistics: dict[TermLabel, _Statistics] = {}
    for g, group in enumerate(fit.groups):
        if not fit.events[:, list(group.members)].any():
            continue
        equations = AdditiveEquations.of(fitted, data, g)
        kinds = {
            "varying": _Statistics(*equations.aalen_statistics()),
            "constant": _Statistics(equations.beta, equations.beta_sources),
        }
        if fit.effects.labels and fit.coefficients.labels:
            kinds["both"] = _joined(list(kinds.values()))
        statistics |= {(group.name, kind): each for kind, each in kinds.items() if len(each.value)}
    if not statistics:
        raise ValueError("This model has no effects to test. Give it a formula with some.")
    return _table(statistics, robust=fit.options.variance == "robust")


def shared_baselines(fitted: FittedModel, degree: int) -> pd.DataFrame:
    data, groups = fitted.data_for("shared_baseline_test()"), fitted.statistics.groups
    statistics: dict[TermLabel, _Statistics] = {}
    for g in sharing_groups(groups, fitted.statistics.events, degree):
        equations = AdditiveEquations.of(fitted, data, g, every_change=True)
        row, member, event = equations.episodes
        z = fitted.design.matrix(data, fitted.design.constant[g])
        frequency = fitted.statistics.options.frequency(data, row[event])
        members, width = len(groups[g].members), z.shape[1]
        departures = Departures.of(z, member, members, data.stop[row[event]], frequency, degree)
        terms = departures.terms(equations.projection.sets.times, after=width)
        scores = _lin_ying_scores(equations, np.hstack([z, departures.matrix]), terms)
        scores = scores.given(np.arange(width))
        assert scores.sources is not None
        for kind, added in departures.hypotheses().items():
            tested = scores.independent(width + added)
            statistics[groups[g].name, kind] = _Statistics(
                scores.score[tested], scores.sources[:, tested]
            )
    return _table(statistics, robust=fitted.statistics.options.variance == "robust")


def _lin_ying_scores(equations: AdditiveEquations, matrix: NDArray, terms: list[Timed]) -> Scores:
    """Lin and Ying's estimating functions at zero. They are linear, so any point would do."""
    projection = equations.projection
    sets, weight, length = projection.sets, projection.weight, projection.length
    matrix = centre_locally(sets, matrix).matrix
    sums = sets.moments(weight, matrix)
    at_risk = sums[:, 0]
    mean = sums[:, 1:] / np.where(at_risk > 0, at_risk, 1.0)[:, None]

    def second_moments(g: NDArray, left: NDArray, right: NDArray) -> NDArray:
        return matrix[:, left].T @ (matrix[:, right] * (weight * sets.along(length * g))[:, None])

    def squared_means(g: NDArray, left: NDArray, right: NDArray) -> NDArray:
        return mean[:, left].T @ (mean[:, right] * (length * at_risk * g)[:, None])

    second = information_by_blocks(second_moments, terms)
    information = second - information_by_blocks(squared_means, terms)
    deviation = matrix[equations.failed] - mean[equations.at]
    of_event = np.hstack([deviation[:, columns] * g[equations.at, None] for columns, g in terms])
    if equations.robust:
        sources = equations.by_cluster(
            [
                matrix[:, c] * equations.residual(g) - equations.residual(g * mean[:, c])
                for columns, g in terms
                for c in columns
            ]
        )
    else:
        sources = equations.by_event(of_event)
    return Scores(equations.weight @ of_event, information, np.diag(second), sources)
