"""An answer's error as a sum over independent sources of unit variance.

Its covariance is then ``loadings @ loadings.T``, and a wild bootstrap draw is
``loadings @ normals``. A source has the same place for every answer from one fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import Baseline, Increments
from .query import Derivative


def count_factors(increments: Increments) -> int:
    return sum(len(b.noise) for stratum in increments.baselines for b in stratum)


def factor_loadings(baseline: Baseline, first: int, by_jump: NDArray) -> tuple[slice, NDArray]:
    """The noise factors of the jumps from ``first`` on, and the loadings (answers, factors)."""
    own = slice(*np.searchsorted(baseline.noise_at, [first, first + by_jump.shape[1]]))
    by_factor = by_jump[:, baseline.noise_at[own] - first]
    return own, np.einsum("afx,fx->af", by_factor, baseline.noise[own])


def model_loadings(increments: Increments, derivative: Derivative) -> NDArray:
    """(answers, sources): every baseline's factors, then what they leave of the coefficients."""
    gradient = derivative.coefficients
    factors = count_factors(increments)
    loadings = np.zeros((len(gradient), factors + gradient.shape[1]))
    left, at = None, 0
    for stratum, baselines in enumerate(increments.baselines):
        for group, baseline in enumerate(baselines):
            own = loadings[:, at : at + len(baseline.noise)]
            at += len(baseline.noise)
            if (stratum, group) in derivative.jumps:
                f, found = factor_loadings(baseline, *derivative.jumps[stratum, group])
                own[:, f] = found
            cross = increments.whitened_cross(stratum, group)
            if cross is not None:
                support = increments.whitened[group].support
                own += gradient[:, support] @ cross.T
                left = np.eye(gradient.shape[1]) if left is None else left
                left[np.ix_(support, support)] -= cross.T @ cross
    if left is not None:
        values, vectors = np.linalg.eigh(left)
        gradient = gradient @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    loadings[:, factors:] = gradient
    return loadings


class Exposure(NamedTuple):
    """The rows behind one baseline, whose jump is the sum of weight * dN over ``at_risk``."""

    cluster: NDArray  # (rows,)
    first: NDArray  # a row is at risk at the baseline's times[first:past]
    past: NDArray
    event: NDArray  # the component of the jump at past - 1 that it adds to; -1 for none
    weight: NDArray
    risk: NDArray  # weight * risk score
    at_risk: NDArray  # (times,) the sum of `risk`


@dataclass(frozen=True)
class Jackknife:
    """The infinitesimal jackknife: the derivative of the fit in each cluster's weight."""

    exposures: tuple[tuple[Exposure, ...], ...]  # like Increments.baselines
    coefficients: NDArray  # (clusters, eta) of the whitened coefficients

    def loadings(self, increments: Increments, derivative: Derivative) -> NDArray:
        """(answers, clusters)."""
        from scipy.sparse import coo_array

        loadings = self.coefficients @ derivative.coefficients.T
        for (stratum, group), (first, by_jump) in derivative.jumps.items():
            rows = self.exposures[stratum][group]
            answers, size, width = by_jump.shape
            own = slice(first, first + size)
            by_jump = by_jump.transpose(1, 2, 0) / rows.at_risk[own, None, None]
            jumps = increments.baselines[stratum][group].jumps[own]
            expected = np.zeros((size + 1, answers))
            np.cumsum(np.einsum("mxa,mx->ma", by_jump, jumps), axis=0, out=expected[1:])
            for edge, sign in ((rows.past, -1.0), (rows.first, 1.0)):
                where = rows.cluster, np.clip(edge - first, 0, size)
                risk = coo_array((sign * rows.risk, where), shape=(len(loadings), size + 1))
                loadings += risk.tocsr() @ expected
            seen = (rows.event >= 0) & (rows.past > first) & (rows.past <= first + size)
            where = rows.cluster[seen], (rows.past[seen] - 1 - first) * width + rows.event[seen]
            events = coo_array((rows.weight[seen], where), shape=(len(loadings), size * width))
            loadings += events.tocsr() @ by_jump.reshape(size * width, answers)
        return loadings.T
