"""Tests on an additive fit: of no effect, and of shared baselines."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..common.chi_square import (
    OVERALL,
    ChiSquare,
    Scores,
    quadratic_form,
    summed,
    table_of,
    timed_information,
)
from ..common.risk_sets import RiskSets
from ..common.shared_baselines import Departures, sharing_groups
from ..common.statistics import Label
from ..fitted_model import FittedModel
from .contributions import AdditiveRows


def no_effect(fitted: FittedModel) -> pd.DataFrame:
    data, statistics = fitted.data_for("tests()"), fitted.statistics
    mixed = bool(statistics.effects.labels and statistics.coefficients.labels)
    found: dict[Label, ChiSquare] = {}
    for g, group in enumerate(statistics.groups):
        if not statistics.events[:, list(group.members)].any():
            continue
        rows = AdditiveRows.of(fitted, data, g)
        terms = {"varying": _aalen_terms(rows), "constant": rows.influence}
        if mixed:
            terms["both"] = np.hstack(list(terms.values()))
        for kind, by_event in terms.items():
            if by_event.shape[1]:
                found[group.name, kind] = quadratic_form(by_event.sum(0), by_event.T @ by_event)
    if not found:
        raise ValueError("This model has no effects to test. Give it a formula with some.")
    return table_of(_with_overall(found), "test")


def _aalen_terms(rows: AdditiveRows) -> NDArray:
    """(events, x - 1): what each event adds to ∫ L dB, with L = 1 / diag (X'X)⁻¹."""
    projection = rows.projection
    diagonal = np.einsum("mxx->mx", projection.inverse)[:, 1:]
    weight = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    drift = np.einsum("mx,mxz->zx", weight * projection.length[:, None], projection.mean[:, 1:])
    return weight[rows.at] * rows.jump[:, 1:] - rows.influence @ drift


def _with_overall(tests: dict[Label, ChiSquare]) -> dict[Label, ChiSquare]:
    """Different transitions have orthogonal martingales, so their statistics add."""
    return tests | {
        (OVERALL, kind): summed([test for key, test in tests.items() if key[1] == kind])
        for kind in dict.fromkeys(kind for _, kind in tests)
    }


def shared_baselines(fitted: FittedModel, degree: int) -> pd.DataFrame:
    data, groups = fitted.data_for("shared_baseline_test()"), fitted.statistics.groups
    found: dict[Label, ChiSquare] = {}
    for g in sharing_groups(groups, fitted.statistics.events, degree):
        row, member, event = data.episodes(groups[g].members)
        start, stop = data.start[row], data.stop[row]
        z = fitted.design.matrix(data, fitted.design.constant[g])
        extra = Departures.of(z, member, len(groups[g].members), stop[event], degree)
        scores = _lin_ying_scores(extra, RiskSets.at(np.union1d(start, stop), start, stop), event)
        scores = scores.given(np.arange(extra.width))
        for kind, own in extra.hypotheses().items():
            found[groups[g].name, kind] = scores.test(extra.width + own)
    return table_of(_with_overall(found), "test")


def _lin_ying_scores(extra: Departures, sets: RiskSets, event: NDArray) -> Scores:
    """Lin and Ying's estimating functions at zero. They are linear, so any point would do."""
    sums = sets.moments(np.ones(len(event)), extra.matrix)
    at_risk, length = sums[:, 0], np.diff(sets.times, prepend=sets.times[0])
    mean, terms = sums[:, 1:] / np.maximum(at_risk, 1)[:, None], extra.terms(sets.times)
    information, floor = timed_information(
        extra.matrix, mean, length * at_risk, lambda g: sets.along(length * g), terms
    )
    at = sets.past[event] - 1
    residual = extra.matrix[event] - mean[at]
    by_event = np.hstack([residual[:, columns] * g[at, None] for columns, g in terms])
    return Scores(by_event.sum(axis=0), information, floor, by_event)
