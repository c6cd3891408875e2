"""From one group's estimating equations to what the engine takes: jumps, drift and their errors."""

import numpy as np
from numpy.typing import NDArray

from ...design.model_data import ModelData
from ...engine.increments import Baseline, Drift
from ...engine.jackknife import AdditiveExposure
from ..common.risk_sets import RiskSets
from .equations import AdditiveEquations

# A direction with less than this share of the largest variance among tied events is rounding.
_NEGLIGIBLE = 1e-13


def additive_baseline(equations: AdditiveEquations, columns: NDArray) -> Baseline:
    """``columns`` has the places of the group's constant effects among the model's."""
    projection = equations.projection
    times, x = projection.sets.times, projection.x[equations.failed]
    jump_at, which, counts = np.unique(equations.at, return_inverse=True, return_counts=True)
    at_own_time = RiskSets(times[jump_at], which, which + 1)
    sums = at_own_time.products(x * equations.weight[:, None], np.hstack([x, equations.influence]))
    noise_at, factor, cross = _noise_factors(sums, x.shape[1], counts)
    inverse, drift = projection.inverse[jump_at], None
    if len(columns):
        passing = np.flatnonzero(projection.length)
        drift = Drift(times[passing - 1], times[passing], projection.mean_for_design(passing))
    jumps = np.einsum("mxy,my->mx", inverse, sums[:, 0, : x.shape[1]])
    noise = np.einsum("fxy,fy->fx", inverse[noise_at], factor)
    return Baseline(
        times[jump_at],
        projection.for_design(jumps, jump_at),
        noise_at,
        projection.for_design(noise, jump_at[noise_at]),
        columns,
        drift=drift,
        cross=cross if len(columns) else None,
    )


def _noise_factors(sums: NDArray, width: int, counts: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each event is one source of noise. Tied events reduce to at most ``width`` factors.

    ``sums`` (times, x, x + z) adds weight * x (x, influence)' over each time's events. Returns each
    factor's time, and the x and the influence that it stands for.
    """
    factors, kept = np.zeros_like(sums), np.zeros(sums.shape[:2], dtype=bool)
    # Since x begins with a one, a lone event's first row is its weight times (x, influence).
    factors[:, 0], kept[:, 0] = sums[:, 0] / np.sqrt(sums[:, 0, :1]), True
    tied = np.flatnonzero(counts > 1)
    scale = np.sqrt(np.einsum("mxx->mx", sums[tied, :, :width]))
    scale[scale == 0] = 1.0
    scaled = sums[tied] / scale[:, :, None]
    values, vectors = np.linalg.eigh(scaled[:, :, :width] / scale[:, None])
    kept[tied] = values > _NEGLIGIBLE * values[:, -1:]
    roots = np.sqrt(np.where(kept[tied], values, 1.0))
    factors[tied] = vectors.transpose(0, 2, 1) @ scaled / roots[:, :, None]
    return np.nonzero(kept)[0], factors[kept][:, :width], factors[kept][:, width:]


def coefficient_root(equations: AdditiveEquations) -> NDArray:
    """A root of the constant effects' covariance; with robust errors, just a basis for it."""
    size = len(equations.beta)
    if equations.robust:
        return np.diag(np.sqrt(np.diag(equations.inverse_spread)))
    root = np.zeros((size, size))
    if size:
        root[:, : len(equations.failed)] = np.transpose(
            np.linalg.qr(equations.beta_sources, mode="r")
        )
    return root


def additive_exposure(data: ModelData, equations: AdditiveEquations) -> AdditiveExposure:
    """The rows behind the baseline, for robust errors of predictions."""
    projection = equations.projection
    used, x = projection.local_x.original(projection.sets)
    _, z = projection.local_z.original(projection.sets)
    row, passing = equations.episodes.row[used], np.flatnonzero(projection.length)
    return AdditiveExposure(
        cluster=data.cluster[row],
        start=data.start[row],
        stop=data.stop[row],
        event=np.isin(used, equations.failed),
        weight=data.weight[row],
        x=x,
        rate=z @ equations.beta,
        inverse=projection.inverse_for_design(np.unique(equations.at)),
        drift_inverse=projection.inverse_for_design(passing if z.shape[1] else passing[:0]),
    )
