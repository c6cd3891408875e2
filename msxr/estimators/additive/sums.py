"""Least squares for an additive intensity x' a(t) + z' beta, by running sums over sorted times.

Aalen's model has no z, and Lin and Ying's has x = 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.increments import Baseline, Drift
from ..common.least_squares import invert, typical_squares
from ..common.risk_sets import RiskSets


@dataclass(frozen=True)
class Projection:
    """The regression of z on x in every risk set. The transitions out of a state share it."""

    x: NDArray  # (rows, x), beginning with ones
    z: NDArray  # (rows, z)
    sets: RiskSets  # at the end of each interval over which the risk set stays the same
    at_risk: NDArray
    usable: NDArray  # x has full rank, and enough are at risk
    inverse: NDArray  # (times, x, x) of X'X; zero where not usable
    mean: NDArray  # (times, x, z)
    length: NDArray  # of each interval; zero where not usable
    spread: NDArray  # (z, z) the time integral of the residuals' sums of squares
    exposure: float  # the usable time at risk

    @classmethod
    def of(
        cls,
        x: NDArray,
        z: NDArray,
        start: NDArray,
        stop: NDArray,
        times: NDArray,
        *,
        centre: NDArray,
        least: int,
    ) -> "Projection":
        """``times`` has every event time, and with z every start and stop."""
        sets = RiskSets.at(times, start, stop)
        at_risk, sums = sets.count(), sets.products(x, np.hstack([x, z]) if z.shape[1] else x)
        inverse, independent = invert(
            sums[:, :, : x.shape[1]], typical_squares(x, np.append(0, centre))
        )
        usable = independent.all(axis=1) & (at_risk >= least)
        inverse[~usable] = 0.0
        mixed = sums[:, :, x.shape[1] :]
        mean, length = inverse @ mixed, np.diff(times, prepend=times[:1]) * usable
        time_at_risk = sets.along(length)
        explained = np.tensordot(mixed * length[:, None, None], mean, axes=([0, 1], [0, 1]))
        spread = z.T @ (z * time_at_risk[:, None]) - explained
        return cls(x, z, sets, at_risk, usable, inverse, mean, length, spread, time_at_risk.sum())


class AdditiveEstimate(NamedTuple):
    baseline: Baseline
    beta: NDArray
    root: NDArray  # of beta's covariance
    at: NDArray  # the projection's time of each jump
    skipped: NDArray  # columns: time, events, at risk


def solve(projection: Projection, event: NDArray, columns: NDArray) -> AdditiveEstimate:
    """With no ``columns`` the constant effects are left out."""
    times, size = projection.sets.times, len(columns)
    failed = np.flatnonzero(event)
    at = projection.sets.past[failed] - 1
    lost, counts = np.unique(at[~projection.usable[at]], return_counts=True)
    skipped = np.column_stack([times[lost], counts, projection.at_risk[lost]])
    failed, at = failed[projection.usable[at]], at[projection.usable[at]]

    x, mean = projection.x[failed], projection.mean[:, :, :size]
    residual = projection.z[failed, :size] - np.einsum("ex,exz->ez", x, mean[at])
    influence = residual @ invert(projection.spread[None, :size, :size], np.zeros(size))[0][0]
    jump_at, which, counts = np.unique(at, return_inverse=True, return_counts=True)
    tied = RiskSets(times[jump_at], which, which + 1)
    sums = tied.products(x, np.hstack([x, influence]))
    noise_at, factor, cross = _factors(sums, x.shape[1], counts)
    inverse, drift = projection.inverse[jump_at], None
    if size:
        own = np.flatnonzero(projection.length)
        drift = Drift(times[own - 1], times[own], mean[own])
    baseline = Baseline(
        times[jump_at],
        np.einsum("mxy,my->mx", inverse, sums[:, 0, : x.shape[1]]),
        noise_at,
        np.einsum("fxy,fy->fx", inverse[noise_at], factor),
        columns,
        drift=drift,
        cross=cross if size else None,
    )
    root = np.zeros((size, size))
    if size:
        root[:, : len(influence)] = np.transpose(np.linalg.qr(influence, mode="r"))
    return AdditiveEstimate(baseline, influence.sum(axis=0), root, jump_at, skipped)


def _factors(sums: NDArray, width: int, counts: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each event is one source of noise. Tied events reduce to at most ``width`` factors.

    ``sums`` (times, x, x + z) adds x (x, influence)' over each time's events. Returns each
    factor's time, and the x and the influence that it stands for.
    """
    found = np.zeros_like(sums)
    found[:, 0] = sums[:, 0]  # x begins with a one, so this is a lone event itself
    kept = np.zeros(sums.shape[:2], dtype=bool)
    kept[:, 0] = True
    tied = np.flatnonzero(counts > 1)
    scale = np.sqrt(np.einsum("mxx->x", sums[:, :, :width]))
    scale[scale == 0] = 1.0
    scaled = sums[tied] / scale[:, None]
    values, vectors = np.linalg.eigh(scaled[:, :, :width] / scale)
    kept[tied] = values > 1e-13 * values[:, -1:]
    roots = np.sqrt(np.where(kept[tied], values, 1.0))
    found[tied] = vectors.transpose(0, 2, 1) @ scaled / roots[:, :, None]
    return np.nonzero(kept)[0], found[kept][:, :width], found[kept][:, width:]


def effect_statistics(
    projection: Projection, estimate: AdditiveEstimate
) -> tuple[NDArray, NDArray]:
    """Aalen's statistic ∫ L dB for each column of x but the first, and its standard error.

    The weight L is the inverse of the column's diagonal element of (X'X)⁻¹.
    """
    diagonal, baseline = np.einsum("mxx->mx", projection.inverse)[:, 1:], estimate.baseline
    weight = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    noise = weight[estimate.at][baseline.noise_at] * baseline.noise[:, 1:]
    value = (weight[estimate.at] * baseline.jumps[:, 1:]).sum(axis=0)
    variance = (noise**2).sum(axis=0)
    if baseline.cross is not None:
        slope = -np.einsum(
            "mx,mxz->xz", weight * projection.length[:, None], projection.mean[:, 1:]
        )
        value += slope @ estimate.beta
        variance += ((slope @ estimate.root) ** 2).sum(axis=1)
        variance += 2 * np.einsum("xz,xz->x", slope, noise.T @ baseline.cross)
    return value, np.sqrt(np.maximum(variance, 0.0))
