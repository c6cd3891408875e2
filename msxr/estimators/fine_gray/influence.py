"""Each cluster's influence on a Fine-Gray fit, that through the censoring weights included."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import ModelData
from ...engine.increments import Baseline
from ...engine.jackknife import BaselineRows, InfluenceTerm, Jackknife
from ..common.stratified import by_stratum
from ..cox.breslow import Breslow, cox_jackknife
from ..cox.pieces import Piece
from .carried import Carried
from .likelihood import WeightedLikelihood


class CarriedRows:
    """What the carried rows of one piece, and the weights that they have, do to its baselines."""

    def __init__(self, data: ModelData, piece: Piece, breslow: Breslow) -> None:
        assert isinstance(piece.likelihood, WeightedLikelihood) and breslow.sums.risk is not None
        self._carried, self._cluster = piece.likelihood.carried, data.cluster[piece.episodes.row]
        self._risk, self._total, self._bounds = (
            breslow.sums.risk,
            breslow.sums.total,
            breslow.bounds,
        )

    def influences(self, stratum: int, baseline: Baseline) -> Iterator[InfluenceTerm]:
        low, high = self._bounds[stratum : stratum + 2]
        # A jump is d / S0, so this is its derivative in S0.
        slope = -baseline.jumps[:, 0] / self._total[low:high]
        for group in self._carried:
            begins = group.points[group.sets.first]
            inside = np.flatnonzero((low <= begins) & (begins < high))
            if len(inside):
                yield from self._of_group(group, inside, baseline.times, slope)

    def _of_group(
        self, group: Carried, inside: NDArray, times: NDArray, slope: NDArray
    ) -> Iterator[InfluenceTerm]:
        """``inside`` numbers the group's carried rows in the stratum.

        They add K(t) times their ``size`` to S0(t). A member of the group moves that directly if
        it is one of them, and also through each knot before t at which it was under observation.
        While it is observed, that sum over knots is the difference of a running sum between t and
        its entry. Once it has left, the sum is a constant.
        """
        curve, factors, rows = group.curve, group.curve.factors, group.rows[inside]
        size = self._risk[rows] * group.scale[inside]
        first_knot, past_knot = curve.acting(group.members[inside], times)
        moved = np.cumsum(np.bincount(first_knot, size, len(curve.knots) + 1))[:-1]
        running = np.append(0.0, np.cumsum(factors.on_staying * moved))
        at_entry = factors.on_entry[curve.entry] * moved[curve.entry] - running[curve.entry + 1]

        cluster, change = self._cluster[curve.rows], (slope * curve.at(times))[:, None]
        enters, leaves = (past_knot.searchsorted(k, "right") for k in (curve.entry, curve.exit))
        carried_from = times.searchsorted(curve.knots[curve.exit[group.members[inside]]], "right")
        yield InfluenceTerm(
            cluster, enters, leaves, curve.weight, change * running[past_knot, None]
        )
        constant = (
            (cluster, enters, leaves, curve.weight * at_entry),
            (
                cluster,
                leaves,
                np.full(len(cluster), len(times)),
                curve.influence(moved[:, None])[:, 0],
            ),
            (self._cluster[rows], carried_from, np.full(len(rows), len(times)), size),
        )
        cluster, first, past, sizes = map(np.concatenate, zip(*constant, strict=True))
        kept = sizes != 0
        yield InfluenceTerm(cluster[kept], first[kept], past[kept], sizes[kept], change)


class WeightedExposure(NamedTuple):
    """The rows behind one stratum's baseline: those under observation, and the carried."""

    observed: BaselineRows
    carried: CarriedRows
    stratum: int

    def influences(self, baseline: Baseline, beta: NDArray) -> Iterator[InfluenceTerm]:
        yield from self.observed.influences(baseline, beta)
        yield from self.carried.influences(self.stratum, baseline)


def _exposure(observed: Jackknife, piece: int, carried: CarriedRows, stratum: int) -> BaselineRows:
    return WeightedExposure(observed.exposures[stratum][piece], carried, stratum)


def fine_gray_jackknife(
    data: ModelData, pieces: Sequence[Piece], breslows: Sequence[Breslow], root: NDArray
) -> Jackknife:
    """The pieces' scores have the censoring term already, so only the baselines need more."""
    observed = cox_jackknife(data, pieces, breslows, root)
    exposures = [
        partial(_exposure, observed, number, CarriedRows(data, piece, breslow))
        for number, (piece, breslow) in enumerate(zip(pieces, breslows, strict=True))
    ]
    return Jackknife(by_stratum(exposures, len(data.strata)), observed.coefficients)
