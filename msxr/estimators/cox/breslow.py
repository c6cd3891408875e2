"""Breslow's baselines of a Cox fit, and each cluster's influence on the fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import ModelData
from ...engine.increments import Baseline, Increments
from ...engine.jackknife import Exposure, Jackknife
from ..common.stratified import by_stratum
from .newton import Maximum
from .pieces import Piece, offset_columns

# Floats end near exp(±709). Within the first bound there is room for squares and products too.
_COMFORTABLE_LOG, _LARGEST_LOG = 200.0, 690.0


class Breslow:
    """One piece's jumps d / S0 in all strata, for the design's own centre.

    The likelihood centres the columns anew in each stretch of time, whereas a profile has one
    centre for all times. ``block`` has that centre, moved if need be to keep the jumps in range.
    """

    def __init__(self, data: ModelData, piece: Piece, beta: NDArray, *, exponential: bool) -> None:
        likelihood, fixed = piece.likelihood, offset_columns(piece.block)
        self.times, self.events = likelihood.sets.times, likelihood.events
        self.sums, self._exponential = likelihood.sums(beta[piece.coefficients]), exponential
        # Every offset takes the coefficient of one that follows the estimated ones.
        self._columns = np.full(len(fixed), len(beta))
        self._columns[~fixed] = piece.coefficients
        slope = np.append(beta, 1.0)[self._columns]

        shift = np.zeros((len(self.times), len(fixed)))
        shift[:, ~fixed] = likelihood.local.shift
        if likelihood.offset is not None:
            shift[:, np.argmax(fixed)] = likelihood.offset.shift[:, 0]
        self._mean = shift.copy()
        self._mean[:, ~fixed] += self.sums.mean
        move = _better_centre(self.sums.log_total + shift @ slope, self._mean)
        self.block = replace(piece.block, centre=piece.block.centre + move)
        self._mean -= move
        # (times,) what the linear predictors of those at risk gain on going to that centre.
        self.lift = (shift - move) @ slope
        with np.errstate(over="ignore"):
            self.at_risk = self.sums.total * np.exp(self.sums.log_scale + self.lift)

        stratum = np.zeros(len(self.times), dtype=int)
        stratum[likelihood.failed_at] = data.stratum[piece.episodes.row[likelihood.failed]]
        # Stratum s has the times from bounds[s] up to bounds[s + 1].
        self.bounds = np.searchsorted(stratum, np.arange(len(data.strata) + 1))

    def baselines(self) -> "StackedBaselines":
        with np.errstate(over="ignore", divide="ignore"):
            jumps, noise = self.events / self.at_risk, np.sqrt(self.events) / self.at_risk
        stacked = Baseline(
            self.times,
            jumps[:, None],
            np.arange(len(jumps)),
            noise[:, None],
            self._columns,
            mean=self._mean,
            exponential=self._exponential,
        )
        return StackedBaselines(stacked, self.bounds)


def _better_centre(log_total: NDArray, mean: NDArray) -> NDArray:
    """How far to move the centre, given each risk set's log total risk and its mean columns."""
    if np.abs(log_total).max(initial=0) < _COMFORTABLE_LOG:
        return np.zeros(mean.shape[1])
    order = np.argsort(log_total)
    middle = order[len(order) // 2]
    too_far = np.abs(log_total - log_total[middle]).max() > _LARGEST_LOG
    if too_far and np.ptp(log_total) < 2 * _LARGEST_LOG:
        return (mean[order[0]] + mean[order[-1]]) / 2
    # This suits the usual profile even if no centre suits every time. For that profile the jumps
    # that round to zero are negligible, and one that rounds to infinity makes the answer improper.
    return mean[middle].copy()


class StackedBaselines:
    """One piece's baselines end to end. Calling it cuts out one stratum's."""

    def __init__(self, stacked: Baseline, bounds: NDArray) -> None:
        self.stacked, self.bounds = stacked, bounds

    def __call__(self, stratum: int) -> Baseline:
        stacked, (first, past) = self.stacked, self.bounds[stratum : stratum + 2]
        assert stacked.mean is not None
        return Baseline(
            stacked.times[first:past],
            stacked.jumps[first:past],
            stacked.noise_at[: past - first],
            stacked.noise[first:past],
            stacked.columns,
            mean=stacked.mean[first:past],
            exponential=stacked.exponential,
        )


class StackedExposures:
    """The rows behind one piece's baselines, in order of stratum. Calling it cuts out one's."""

    def __init__(self, data: ModelData, piece: Piece, breslow: Breslow) -> None:
        likelihood, sets = piece.likelihood, piece.likelihood.sets
        # A row that is in no risk set has no influence.
        used = np.flatnonzero(sets.first < sets.past)
        used = used[np.argsort(data.stratum[piece.episodes.row[used]], kind="stable")]
        row, first = piece.episodes.row[used], sets.first[used]
        stratum = data.stratum[row]
        # Where a score is too large for floats the jumps are zero, and so is the row's influence.
        with np.errstate(over="ignore"):
            risk = data.weight[row] * np.exp(breslow.sums.predictor[used] + breslow.lift[first])
        self._stacked = Exposure(
            data.cluster[row],
            first - breslow.bounds[stratum],
            sets.past[used] - breslow.bounds[stratum],
            np.where(likelihood.event[used], 0, -1),
            data.weight[row],
            np.minimum(risk, np.finfo(float).max),
            breslow.at_risk,
        )
        self._row_bounds = np.searchsorted(stratum, np.arange(len(data.strata) + 1))
        self._time_bounds = breslow.bounds

    def __call__(self, stratum: int) -> Exposure:
        rows = slice(*self._row_bounds[stratum : stratum + 2])
        times = slice(*self._time_bounds[stratum : stratum + 2])
        cluster, first, past, event, weight, risk = (array[rows] for array in self._stacked[:-1])
        return Exposure(cluster, first, past, event, weight, risk, self._stacked.at_risk[times])


def cox_increments(data: ModelData, breslows: Sequence[Breslow], maximum: Maximum) -> Increments:
    """The model for the engine, in which each piece is a group."""
    blocks = [breslow.block for breslow in breslows]
    size = sum(len(block.members) for block in blocks)
    ends, group = np.zeros((size, 2), dtype=int), np.zeros(size, dtype=int)
    for number, block in enumerate(blocks):
        ends[list(block.engine_transitions)] = data.ends[list(block.members)]
        group[list(block.engine_transitions)] = number
    beta, root = maximum.beta, maximum.root
    if any(offset_columns(block).any() for block in blocks):
        beta, root = np.append(beta, 1.0), np.pad(root, (0, 1))
    event_times = np.unique(np.concatenate([breslow.times for breslow in breslows]))
    baselines = by_stratum(
        [breslow.baselines() for breslow in breslows], len(data.strata), event_times=event_times
    )
    return Increments(
        states=len(data.histories.states),
        transitions=ends,
        group=group,
        baselines=baselines,
        component=np.zeros(size, dtype=int),
        coefficients=beta,
        root=root,
        multiplicative=True,
    )


def cox_jackknife(
    data: ModelData, pieces: Sequence[Piece], breslows: Sequence[Breslow], root: NDArray
) -> Jackknife:
    """Each cluster's influence on the coefficients, and the rows behind each baseline."""
    score = np.zeros((data.cluster.max() + 1, len(root)))
    exposures = []
    for piece, breslow in zip(pieces, breslows, strict=True):
        cluster = data.cluster[piece.episodes.row]
        if len(piece.coefficients):
            by_row = piece.likelihood.score_by_row(breslow.sums)
            for coefficient, values in zip(piece.coefficients, by_row.T, strict=True):
                score[:, coefficient] += np.bincount(cluster, values, len(score))
        exposures.append(StackedExposures(data, piece, breslow))
    return Jackknife(by_stratum(exposures, len(data.strata)), score @ root)
