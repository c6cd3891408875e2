"""Least squares within each risk set, for an additive intensity x' a(t) + z' beta.

Aalen's model has no z, and Lin and Ying's has x = 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._times import as_shown
from ...design.columns import GroupColumns
from ...design.model_data import ModelData
from ...histories.rows import NO_TRANSITION
from ..common.centring import LocalColumns, centre_locally
from ..common.least_squares import invert
from ..common.risk_sets import RiskSets
from ..common.statistics import FitOptions


@dataclass(frozen=True)
class Projection:
    """The regression of z on x in every risk set. The transitions out of a state can share it.

    Both are centred anew in each stretch of risk sets. ``for_design`` undoes that.
    """

    sets: RiskSets  # at the end of each interval over which the risk set stays the same
    weight: NDArray  # (rows,)
    local_x: LocalColumns  # beginning with ones
    local_z: LocalColumns
    at_risk: NDArray
    usable: NDArray  # x has full rank, and enough are at risk
    inverse: NDArray  # (times, x, x) of X'WX; zero where not usable
    mean: NDArray  # (times, x, z)
    length: NDArray  # of each interval; zero where not usable
    spread: NDArray  # (z, z) the time integral of the residuals' sums of squares
    spread_floor: NDArray  # (z,) against which that is judged

    @classmethod
    def of(
        cls,
        data: ModelData,
        options: FitOptions,
        blocks: tuple[GroupColumns, GroupColumns],
        matrices: tuple[NDArray, NDArray],
        *,
        every_change: bool = False,
    ) -> "Projection":
        """``blocks`` and ``matrices`` are those of x, without its ones, and of z.

        Its times are those of events. With z, or ``every_change``, they are every start and stop.
        """
        (x_block, z_block), (x, z) = blocks, matrices
        row = data.episodes(x_block.members).row
        start, stop, weight = data.start[row], data.stop[row], data.weight[row]
        moves = data.rows.destination[row] != NO_TRANSITION
        times = np.union1d(start, stop) if z.shape[1] or every_change else np.unique(stop[moves])
        sets = RiskSets.at(times, start, stop)
        local_x = _with_ones(centre_locally(sets, x, x_block.centre))
        local_z = centre_locally(sets, z, z_block.centre)
        x, z, width = local_x.matrix, local_z.matrix, x.shape[1] + 1

        sums = sets.products(x * weight[:, None], np.hstack([x, z]) if z.shape[1] else x)
        inverse, independent = invert(sums[:, :, :width], local_x.floor * weight.min(initial=1))
        at_risk = sets.count() if options.variance == "robust" else sums[:, 0, 0].copy()
        least = options.min_at_risk or 1
        usable = independent.all(axis=1) & (at_risk >= least if least > 1 else at_risk > 0)
        inverse[~usable] = 0.0
        mixed = sums[:, :, width:]
        mean = inverse @ mixed
        # No time passes before the events at time zero.
        clock = as_shown(times)
        length = np.diff(clock, prepend=clock[:1]) * usable
        exposure = weight * sets.along(length)
        squares = z.T @ (z * exposure[:, None])
        explained = np.tensordot(mixed * length[:, None, None], mean, axes=([0, 1], [0, 1]))
        spread = squares - explained
        # The difference of the two is only known to some 1e-15 of their size.
        floor = np.maximum(local_z.floor * exposure.sum(), 1e-4 * np.diag(squares))
        return cls(
            sets, weight, local_x, local_z, at_risk, usable, inverse, mean, length, spread, floor
        )

    @property
    def x(self) -> NDArray:
        return self.local_x.matrix

    @property
    def z(self) -> NDArray:
        return self.local_z.matrix

    def only(self, kept: NDArray) -> "Projection":
        """With the columns of z that a mask marks."""
        return replace(
            self,
            local_z=self.local_z.only(kept),
            mean=self.mean[:, :, kept],
            spread=self.spread[np.ix_(kept, kept)],
            spread_floor=self.spread_floor[kept],
        )

    def for_design(self, coefficients: NDArray, at: NDArray) -> NDArray:
        """Turn coefficients (len(at), x, ...) of the local x into those of the design's x."""
        moved = coefficients.copy()
        if self.x.shape[1] > 1:
            moved[:, 0] -= np.einsum("mx,mx...->m...", self.local_x.shift[at], coefficients)
        return moved

    def mean_for_design(self, at: NDArray) -> NDArray:
        """The regression of the design's z on its x."""
        mean = self.for_design(self.mean[at], at)
        mean[:, 0] += self.local_z.shift[at]
        return mean

    def inverse_for_design(self, at: NDArray) -> NDArray:
        """The inverse of X'WX for the design's x."""
        return self.for_design(self.for_design(self.inverse[at], at).transpose(0, 2, 1), at)


def _with_ones(local: LocalColumns) -> LocalColumns:
    return LocalColumns(
        np.insert(local.matrix, 0, 1.0, axis=1),
        np.insert(local.shift, 0, 0.0, axis=1),
        np.insert(local.typical, 0, 0.0),
        np.insert(local.floor, 0, 0.0),
    )
