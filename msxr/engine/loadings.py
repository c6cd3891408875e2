"""An answer's error as a sum over independent sources of unit variance.

Its covariance is then ``loadings @ loadings.T``, and a wild bootstrap draw is
``loadings @ normals``. A source has the same place for every answer from one fit.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .jackknife import Jackknife
from .query import Derivative


class ModelSources:
    """The sources of a model-based error.

    They are every baseline's noise factors, by stratum and group, and then one for each whitened
    coefficient: the part of it that those factors leave unexplained.
    """

    def __init__(self, increments: Increments) -> None:
        self.increments = increments
        sizes = np.array([[len(b.noise) for b in stratum] for stratum in increments.baselines])
        self.first_factor = sizes.cumsum().reshape(sizes.shape) - sizes  # by stratum and group
        self.factors = int(sizes.sum())
        self.count = self.factors + increments.root.shape[1]

    def crosses(self) -> Iterator[tuple[int, NDArray, NDArray]]:
        """For each baseline whose factors also move the coefficients, as in an additive model.

        Yields its first source, those coefficients, and the covariance (factors, coefficients).
        """
        increments = self.increments
        for group, baseline in enumerate(increments.baselines[0]):
            if baseline.cross is None:
                continue
            for stratum in range(len(increments.baselines)):
                cross = increments.whitened_cross(stratum, group)
                assert cross is not None
                support = increments.whitened[group].support
                yield int(self.first_factor[stratum, group]), support, cross

    @cached_property
    def unexplained_root(self) -> NDArray:
        """The whitened coefficients' loadings on the last sources."""
        covariance, crosses = np.eye(self.count - self.factors), list(self.crosses())
        if not crosses:
            return covariance
        for _, support, cross in crosses:
            covariance[np.ix_(support, support)] -= cross.T @ cross
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0.0))

    def loadings(self, derivative: Derivative) -> NDArray:
        """(answers, sources)."""
        gradient = derivative.coefficients
        loadings = np.zeros((len(gradient), self.count))
        for (stratum, group), (first, by_jump) in derivative.jumps.items():
            baseline = self.increments.baselines[stratum][group]
            factors = slice(*np.searchsorted(baseline.noise_at, [first, first + by_jump.shape[1]]))
            by_factor = by_jump[:, baseline.noise_at[factors] - first]
            of_baseline = loadings[:, self.first_factor[stratum, group] :]
            of_baseline[:, factors] = np.einsum("afx,fx->af", by_factor, baseline.noise[factors])
        for first, support, cross in self.crosses():
            loadings[:, first : first + len(cross)] += gradient[:, support] @ cross.T
        loadings[:, self.factors :] = gradient @ self.unexplained_root
        return loadings


def robust_loadings(
    increments: Increments, jackknife: Jackknife, derivative: Derivative
) -> NDArray:
    """(answers, clusters)."""
    loadings = jackknife.coefficients @ derivative.coefficients.T
    for key in sorted({*derivative.jumps, *derivative.drifts}):
        for influence in jackknife.influences(increments, *key):
            slopes = derivative.drifts if influence.on_drift else derivative.jumps
            if key not in slopes:
                continue
            first, by_point = slopes[key]
            reached = influence.within(first, first + by_point.shape[1])
            effects = np.einsum("apx,px->pa", by_point, reached.change)
            reached.add_by_cluster(effects, loadings)
    return loadings.T
