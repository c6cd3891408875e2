"""Harrell's concordance of a Cox fit, with its infinitesimal-jackknife error, in time n log n.

An event is compared with everyone in its risk set who has no event at that time. The pair is
concordant if the event has the higher linear predictor, and counts a half if the two are equal.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.compiling import kernel
from ..common.chi_square import OVERALL
from ..common.risk_sets import RiskSets
from .fitted_likelihood import FittedLikelihood
from .pieces import Piece


def concordance(model: FittedLikelihood) -> pd.DataFrame:
    data, groups = model.data, model.statistics.groups
    clusters = data.cluster.max() + 1
    # By cluster: the weighted sums of its rows' balances and pairs, and then the same for errors.
    overall, lines = np.zeros((4, clusters)), {}
    for g, group in enumerate(groups):
        sums = np.zeros((4, clusters))
        for piece in model.of_group(g):
            if piece.has_events:
                row = piece.episodes.row
                weighted = _compare(piece, model.beta) * data.weight[row]
                # A row that stands for m independent subjects adds m squares to the variance.
                by_row = np.vstack([weighted, weighted / np.sqrt(model.frequency(row))])
                sums += [np.bincount(data.cluster[row], values, clusters) for values in by_row]
        lines[group.name] = _estimate(*sums)
        overall += sums
    lines[OVERALL] = _estimate(*overall)
    table = pd.DataFrame.from_dict(lines, orient="index", columns=["concordance", "se", "pairs"])
    return table.rename_axis("transition")


def _estimate(
    balance: NDArray, pairs: NDArray, balance_slope: NDArray, pairs_slope: NDArray
) -> tuple[float, float, float]:
    """Every pair is counted for both of its rows."""
    total = pairs.sum() / 2
    if not total:
        return np.nan, np.nan, 0.0
    somers_d = balance.sum() / 2 / total
    influence = (balance_slope - somers_d * pairs_slope) / total
    return (somers_d + 1) / 2, float(np.linalg.norm(influence)) / 2, total


def _compare(piece: Piece, beta: NDArray) -> NDArray:
    """(2, rows): the weight of each row's concordant less its discordant partners, and of all."""
    likelihood = piece.likelihood
    weight, failed, at = likelihood.weight, likelihood.failed, likelihood.failed_at
    rank = np.unique(likelihood.sums(beta[piece.coefficients]).predictor, return_inverse=True)[1]
    # The times at which a row is at risk and has no event.
    first, past = likelihood.sets.first, likelihood.sets.past - likelihood.event
    outliving = RiskSets(likelihood.sets.times, first, past)
    pairs = outliving.along(likelihood.events)
    pairs[failed] += outliving.total(weight)[at]

    # A row that outlives an event is concordant with it if the event ranks higher.
    events = at, rank[failed], weight[failed]
    balance = _balance(first, rank, *events) - _balance(past, rank, *events)
    changes = np.append(first, past), np.tile(rank, 2), np.append(weight, -weight)
    balance[failed] += _balance(at + 1, rank[failed], *changes)
    return np.array([balance, pairs])


def _balance(
    time: NDArray, rank: NDArray, item_time: NDArray, item_rank: NDArray, item_weight: NDArray
) -> NDArray:
    """For each (time, rank), the weight of the earlier items that rank lower, less those higher."""
    order, item_order = np.argsort(time), np.argsort(item_time)
    items = item_time[item_order], item_rank[item_order], item_weight[item_order]
    balance = np.empty(len(time))
    balance[order] = _sweep(time[order], rank[order], *items, max(rank.max(), item_rank.max()) + 1)
    return balance


@kernel
def _sweep(
    time: NDArray,
    rank: NDArray,
    item_time: NDArray,
    item_rank: NDArray,
    item_weight: NDArray,
    ranks: int,
) -> NDArray:
    """Both are in order of time. A Fenwick tree holds the items' weights summed over ranks."""
    tree, at_rank, balance = np.zeros(ranks + 1), np.zeros(ranks), np.empty(len(time))
    item, total = 0, 0.0
    for i in range(len(time)):
        while item < len(item_time) and item_time[item] < time[i]:
            total += item_weight[item]
            at_rank[item_rank[item]] += item_weight[item]
            node = item_rank[item] + 1
            while node <= ranks:
                tree[node] += item_weight[item]
                node += node & -node
            item += 1
        lower, node = 0.0, rank[i]
        while node > 0:
            lower += tree[node]
            node -= node & -node
        balance[i] = lower - (total - lower - at_rank[rank[i]])
    return balance
