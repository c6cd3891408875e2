"""An additive fit's least squares, made again from its rows when a test or a check needs them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import Episodes, ModelData
from ..common.least_squares import invert
from ..fitted_model import FittedModel
from .sums import Projection


class AdditiveRows(NamedTuple):
    """One group. Every estimate is a sum over its events, whose squares give the variance."""

    episodes: Episodes
    projection: Projection
    failed: NDArray  # the episodes whose events were not skipped, in order of time
    at: NDArray  # the projection's time of each
    jump: NDArray  # (events, x) what each adds to the cumulative regression functions
    influence: NDArray  # (events, z) what each adds to the constant effects

    @classmethod
    def of(cls, fitted: FittedModel, data: ModelData, group: int) -> "AdditiveRows":
        x_block, z_block = fitted.design.varying[group], fitted.design.constant[group]
        x, z = (fitted.design.matrix(data, block) for block in (x_block, z_block))
        x, episodes = np.column_stack([np.ones(len(x)), x]), data.episodes(x_block.members)
        start, stop = data.start[episodes.row], data.stop[episodes.row]
        times = np.union1d(start, stop) if z.shape[1] else np.unique(stop[episodes.event])
        least = fitted.statistics.options.min_at_risk or 1
        projection = Projection.of(x, z, start, stop, times, centre=x_block.centre, least=least)

        failed = np.flatnonzero(episodes.event)
        failed = failed[np.argsort(stop[failed], kind="stable")]
        failed = failed[projection.usable[projection.sets.past[failed] - 1]]
        at = projection.sets.past[failed] - 1
        residual = z[failed] - np.einsum("ex,exz->ez", x[failed], projection.mean[at])
        influence = residual @ invert(projection.spread[None], np.zeros(z.shape[1]))[0][0]
        jump = np.einsum("exy,ey->ex", projection.inverse[at], x[failed])
        return cls(episodes, projection, failed, at, jump, influence)
