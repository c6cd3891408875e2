"""The Brier score, the AUC and calibration, for one state at one time.

Each function takes, for every subject, the ``predicted`` probability of the state, whether the
subject ``is_case`` (is in the state), and a ``weight`` that is zero if that is not known.
``folds`` lists the subjects whom each fit predicted: one list, unless they are cross-validated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Probabilities that are equal in theory can differ by this much through rounding.
_ROUNDING = 1e-13


class Measure(NamedTuple):
    """A statistic, with its derivative in the log of each subject's weight."""

    value: float
    slopes: NDArray


def _undefined(weight: NDArray) -> Measure:
    return Measure(np.nan, np.full(len(weight), np.nan))


def weighted_mean(values: NDArray, weight: NDArray) -> Measure:
    total = weight.sum()
    if total == 0:
        return _undefined(weight)
    mean = (weight * values).sum() / total
    return Measure(mean, weight * (values - mean) / total)


def brier(predicted: NDArray, is_case: NDArray, weight: NDArray) -> Measure:
    return weighted_mean(np.square(is_case - predicted), weight)


def null_brier(is_case: NDArray, weight: NDArray, folds: Sequence[NDArray]) -> Measure:
    """The null model predicts the share of cases, which it too must learn from the other folds."""
    cases = np.array([weight[fold][is_case[fold]].sum() for fold in folds])
    controls = np.array([weight[fold][~is_case[fold]].sum() for fold in folds])
    if len(folds) > 1:
        cases, controls = cases.sum() - cases, controls.sum() - controls
    if not (cases + controls).all():
        return _undefined(weight)
    predicted = np.empty(len(weight))
    for fold, share in zip(folds, cases / (cases + controls), strict=True):
        predicted[fold] = share
    # The share minimises the score, so to first order its own error does not move the score.
    return brier(predicted, is_case, weight)


def scaled_brier(model: Measure, null: Measure) -> Measure:
    """The part of the null model's score that the model removes."""
    if not null.value > 0:
        return _undefined(null.slopes)
    ratio = model.value / null.value
    return Measure(1 - ratio, (ratio * null.slopes - model.slopes) / null.value)


def auc(predicted: NDArray, is_case: NDArray, weight: NDArray, folds: Sequence[NDArray]) -> Measure:
    """The chance that a case has a higher prediction than a control, a tie counting one half.

    Pairs are made within folds. A fit that was denied many cases predicts few, so pairs across
    folds would be biased towards the wrong order.
    """
    if np.isnan(predicted).any():
        return _undefined(weight)
    # For each subject, the weight of all its partners, and of those in the right order with it.
    partners, concordant = np.zeros((2, len(weight)))
    for fold in folds:
        rank, case = _ranks(predicted[fold]), is_case[fold]
        cases = np.bincount(rank, weight[fold] * case)
        controls = np.bincount(rank, weight[fold] * ~case)
        controls_below = np.cumsum(controls) - controls / 2
        cases_above = np.cumsum(cases[::-1])[::-1] - cases / 2
        partners[fold] = np.where(case, controls.sum(), cases.sum())
        concordant[fold] = np.where(case, controls_below[rank], cases_above[rank])
    pairs = (weight * partners)[is_case].sum()
    if pairs == 0:
        return _undefined(weight)
    area = (weight * concordant)[is_case].sum() / pairs
    return Measure(area, weight * (concordant - area * partners) / pairs)


def risk_groups(predicted: NDArray, bins: int) -> NDArray:
    """Numbers from 0 for groups of about equal size. Equal predictions stay together."""
    rank = _ranks(predicted)
    if rank.max() < bins:
        return rank
    cuts = np.quantile(rank, np.arange(1, bins) / bins, method="inverted_cdf")
    return np.searchsorted(np.unique(cuts), rank)


def _ranks(predicted: NDArray) -> NDArray:
    """Each prediction's place among the distinct ones."""
    order = np.argsort(predicted)
    rank = np.zeros(len(order), dtype=np.int64)
    rank[order[1:]] = np.cumsum(np.diff(predicted[order]) > _ROUNDING)
    return rank
