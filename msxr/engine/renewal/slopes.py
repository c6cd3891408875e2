"""An answer's derivatives in the fit, and the errors that they give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..amounts import Key
from ..compiling import kernel
from ..increments import Increments
from ..jackknife import Jackknife
from ..loadings import robust_loadings
from ..query import Derivative

# By baseline, or under None for all other sources: (sources, times, profiles).
Loadings = dict[Key | None, NDArray]


class ExitSlopes(NamedTuple):
    """One exit's part of the derivative in its baseline's first jumps, as two factors."""

    x: NDArray  # (x, profiles)
    by_amount: NDArray  # (jumps, times, profiles)


class OutputSlopes(NamedTuple):
    """The derivatives of one row's output at some times."""

    exits: dict[Key, list[ExitSlopes]]
    coefficients: NDArray  # (whitened coefficients, times, profiles)

    def by_jump(self, key: Key) -> NDArray:
        """(jumps, x, times, profiles)."""
        first, *others = (by_amount[:, None] * x[:, None] for x, by_amount in self.exits[key])
        return sum(others, start=first)

    def variance(self, increments: Increments) -> NDArray:
        """(profiles, times), as from ``model_loadings``, but quicker."""
        variance = np.einsum("ctn,ctn->tn", self.coefficients, self.coefficients)
        for key, parts in self.exits.items():
            if len(parts) == 1:
                baseline = increments.baselines[key[0]][key[1]]
                _add_squares(baseline.noise_at, baseline.noise, *parts[0], variance)
            else:  # Exits that share a baseline share its noise.
                loadings = self._on_noise(increments, key)
                variance += np.einsum("ftn,ftn->tn", loadings, loadings)
        return variance.T

    def model_loadings(self, increments: Increments) -> Loadings:
        """On the coefficients, and on the independent sources of each baseline."""
        loadings: Loadings = {None: self.coefficients}
        return loadings | {key: self._on_noise(increments, key) for key in self.exits}

    def _on_noise(self, increments: Increments, key: Key) -> NDArray:
        baseline, by_jump = increments.baselines[key[0]][key[1]], self.by_jump(key)
        factors = slice(np.searchsorted(baseline.noise_at, len(by_jump)))
        by_factor = by_jump[baseline.noise_at[factors]]
        return np.einsum("fx,fxtn->ftn", baseline.noise[factors], by_factor)

    def cluster_loadings(self, increments: Increments, jackknife: Jackknife) -> Loadings:
        """On the clusters. Each time of each profile counts as one answer."""
        columns, times, profiles = self.coefficients.shape
        derivative = Derivative({}, self.coefficients.reshape(columns, times * profiles).T)
        for key in self.exits:
            by_jump = self.by_jump(key)
            by_answer = by_jump.reshape(*by_jump.shape[:2], times * profiles).transpose(2, 0, 1)
            derivative.add_jumps(key, 0, by_answer)
        loadings = robust_loadings(increments, jackknife, derivative)
        return {None: loadings.T.reshape(jackknife.clusters, times, profiles)}


def inner_product(left: Loadings, right: Loadings) -> NDArray:
    """(profiles, times): the covariance of two answers."""
    shared = (key for key in left if key in right)
    return np.transpose(sum(np.einsum("ftn,ftn->tn", left[key], right[key]) for key in shared))


@kernel
def _add_squares(
    noise_at: NDArray, noise: NDArray, x: NDArray, by_amount: NDArray, variance: NDArray
) -> None:
    size = np.empty(x.shape[1])
    for factor in range(np.searchsorted(noise_at, len(by_amount))):
        for n in range(len(size)):
            size[n] = 0.0
        for k in range(len(x)):
            for n in range(len(size)):
                size[n] += noise[factor, k] * x[k, n]
        slope = by_amount[noise_at[factor]]
        for t in range(len(variance)):
            for n in range(len(size)):
                variance[t, n] += (size[n] * slope[t, n]) ** 2
