"""What pooling can miss even though two levels agree.

- It takes exp(-a - a² / 2) for 1 - a, and leaves out the products of tied jumps. That error is the
  same at every level that pools the jump.
- It forgets the order of the jumps. That error halves with each level, but it is random. Where
  most of it arises in one place, as it does at an extreme profile, two levels can agree by chance.

Both are worked out here for each profile, from sums over each stretch between two checkpoints.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .amounts import continuous_terms, sum_by_step, sums_of_products
from .pooling import Mover, Pooling

# The shares of the tolerance that are allowed for the bias of an estimate, the bias of a standard
# error, and the standard deviation from one transition's order in one stretch. The last is twice
# what is wanted, since the estimate comes from the next level.
_FOR_ESTIMATE, _FOR_ERROR, _FOR_ORDER = 1 / 3, 3 / 4, 1 / 3


class _StretchSums(NamedTuple):
    """For one mover, by stretch. With a = x' jump and f = (rate, x):"""

    total: NDArray  # the sum of all its amounts is f' total
    window: NDArray  # the mean square of its amount in a window is f' window f
    squares: NDArray  # the sum of a² over the pooled jumps is x' squares x
    # No a² is more than its jump's leverage times that sum, so the sum of a⁴ is at most that sum
    # times x' levered x.
    levered: NDArray
    ties: list[tuple[Mover, NDArray]]  # the sums of |jump| |jump|' with each mover that it meets


class HiddenErrors:
    """For one level of pooling."""

    def __init__(self, pooling: Pooling, level: int) -> None:
        self._pooling, movers = pooling, pooling.movers
        self._pooled = ~pooling.is_single(level)
        self._edges, _ = pooling.windows(level)
        self._stretches = len(pooling.checkpoints) - 1
        self._stretch_of_time = np.searchsorted(pooling.checkpoints, pooling.times) - 1
        self._stretch_of_window = np.searchsorted(pooling.checkpoints, self._edges[1:]) - 1
        self._window_of_time = np.searchsorted(self._edges, pooling.times) - 1
        self._movers_at = np.zeros(len(pooling.times), dtype=int)
        for mover in movers:
            self._movers_at[mover.places] += mover.jumps.any(axis=1)

        # A window counts for its share of the pooled weight in its stretch.
        weights = (pooling.weight * self._pooled)[1:]
        of_window = sum_by_step(weights, self._window_of_time[1:], len(self._edges) - 1)
        of_stretch = self._by_stretch(of_window)[self._stretch_of_window]
        self._share = of_window / np.where(of_stretch > 0, of_stretch, 1.0)
        time = pooling.shares_of_time(self._edges) * pooling.clocked
        self._time_in_window = np.sqrt(self._by_stretch(self._share * time**2))[:, None]
        self._sums = [self._sum(mover) for mover in movers]

        self._sources = np.array([mover.source for mover in movers])
        destinations = np.array([mover.destination for mover in movers])
        others = ~np.eye(len(movers), dtype=bool) & (self._sources != destinations)
        competes = self._sources == self._sources[:, None]
        self._follows = others & (competes | (self._sources == destinations[:, None]))
        self._feeds = others & (destinations == self._sources[:, None])

    def are_small(self, features: NDArray, at_checkpoints: NDArray) -> NDArray:
        """(n,): whether they are well within the tolerance.

        ``at_checkpoints`` is (n, checkpoints, rows, states). Let p be the probability of a source.
        A pooled jump a moves an estimate by at most p a³ / 3 too little. Its effect is off by a
        share a and its noise is at most about p a, so a standard error is off by at most the root
        of the sum of (p a²)². Put at a random place in a window over which another transition's
        amount is h, it moves an estimate with a standard deviation of at most p a h / sqrt(12).
        """
        movers, n = self._pooling.movers, features.shape[1]
        shape = len(movers), self._stretches, n
        amount, of_squares, in_window = np.empty((3, *shape))
        for k, (mover, sums) in enumerate(zip(movers, self._sums, strict=True)):
            f = _features(mover, features)
            amount[k] = np.einsum("sf,fn->sn", sums.total, f)
            in_window[k] = np.sqrt(np.abs(_bilinear(sums.window, f, f)))
            of_squares[k] = np.abs(_bilinear(sums.squares, f[1:], f[1:]))
        p = self._most_at_sources(at_checkpoints, amount)
        of_estimate, of_variance = np.zeros((2, n))
        for k, (mover, sums) in enumerate(zip(movers, self._sums, strict=True)):
            if not mover.compounds:
                continue
            x = _features(mover, features)[1:]
            of_fourths = of_squares[k] * np.abs(_bilinear(sums.levered, x, x))
            missed = np.sqrt(of_squares[k] * of_fourths) / 3
            for other, products in sums.ties:
                missed += _bilinear(products, np.abs(x), np.abs(_features(other, features)[1:])) / 2
            of_estimate += (p[k] * missed).sum(axis=0)
            of_variance += (p[k] * p[k] * of_fourths).sum(axis=0)
        of_order, arriving = np.zeros(n), p * in_window
        for k in range(len(movers)):
            met = p[k] * (in_window[self._follows[k]].sum(axis=0) + self._time_in_window)
            met += arriving[self._feeds[k]].sum(axis=0)
            of_order = np.maximum(of_order, (of_squares[k] * met * met).max(axis=0) / 12)
        # Where an additive model's intensities are negative, what was missed grows afterwards.
        tolerance = self._pooling.tolerance * np.exp(np.minimum(amount, 0.0).sum(axis=(0, 1)))
        return (
            (of_estimate <= _FOR_ESTIMATE * tolerance)
            & (np.sqrt(of_variance) <= _FOR_ERROR * tolerance)
            & (np.sqrt(of_order) <= _FOR_ORDER * tolerance)
        )

    def _most_at_sources(self, at_checkpoints: NDArray, amount: NDArray) -> NDArray:
        """(movers, stretches, n): the most probability that each one's source has in a stretch.

        It was in a state that leads there when the stretch began. Unless it is discounted, all but
        the share that the exits' amounts sum to is still there at the end.
        """
        system = self._pooling.system
        if system.is_transposed:
            return np.ones_like(amount)
        mass = np.ascontiguousarray(np.abs(at_checkpoints).transpose(3, 2, 1, 0))
        leads, most = system.reach(), np.empty_like(amount)
        for source in np.unique(self._sources):
            exits = self._sources == source
            bound = mass[leads[:, source], :, :-1].sum(axis=0).max(axis=0)
            if not system.discount:
                leaving = np.abs(amount[exits]).sum(axis=0)
                remaining = mass[source, :, 1:].max(axis=0) / np.maximum(1 - leaving, 0.0)
                bound = np.fmin(bound, remaining)
            most[exits] = bound
        return most

    def _by_stretch(self, by_window: NDArray) -> NDArray:
        return sum_by_step(by_window, self._stretch_of_window, self._stretches)

    def _sum(self, mover: Mover) -> _StretchSums:
        kept, stretches = self._pooled[mover.places], self._stretches
        places, jumps = mover.places[kept], mover.jumps[kept]
        edges = np.clip(self._edges, *mover.span)
        exposure, amounts, _ = continuous_terms(self._pooling.increments, mover.baseline, edges)
        amounts = amounts + sum_by_step(jumps, self._window_of_time[places], len(amounts))
        terms = np.column_stack([exposure, amounts])
        total = self._by_stretch(terms)
        single = self._stretch_of_time[mover.places[~kept]]
        total[:, 1:] += sum_by_step(mover.jumps[~kept], single, stretches)
        weighted = terms * self._share[:, None]
        window = sums_of_products(weighted, terms, self._stretch_of_window, stretches)

        stretch = self._stretch_of_time[places]
        squares = sums_of_products(jumps, jumps, stretch, stretches)
        weighted = jumps * _leverage(jumps, squares, stretch)[:, None]
        levered = sums_of_products(weighted, jumps, stretch, stretches)
        tied = self._movers_at[places] > 1
        ties = self._ties(mover, places[tied], jumps[tied]) if tied.any() else []
        return _StretchSums(total, window, squares, levered, ties)

    def _ties(self, mover: Mover, places: NDArray, jumps: NDArray) -> list[tuple[Mover, NDArray]]:
        """Two jumps interact if the second leaves a state that the first leaves or enters."""
        ties = []
        for other in self._pooling.movers:
            if other is mover or other.source not in (mover.source, mover.destination):
                continue
            both, here, there = np.intersect1d(
                places, other.places, assume_unique=True, return_indices=True
            )
            left, right = np.abs(jumps[here]), np.abs(other.jumps[there])
            products = sums_of_products(left, right, self._stretch_of_time[both], self._stretches)
            if products.any():
                ties.append((other, products))
        return ties


def _features(mover: Mover, features: NDArray) -> NDArray:
    """Its rate and x."""
    return features[mover.feature : mover.feature + 1 + mover.jumps.shape[1]]


def _bilinear(matrices: NDArray, left: NDArray, right: NDArray) -> NDArray:
    """(stretches, n): left' matrix right, for each matrix and each profile."""
    products = (left[:, None] * right).reshape(-1, left.shape[1])
    # einsum, because BLAS would start threads of its own under dask's.
    return np.einsum("sq,qn->sn", matrices.reshape(len(matrices), -1), products)


def _leverage(jumps: NDArray, squares: NDArray, stretch: NDArray) -> NDArray:
    """Of each jump among those of its stretch. Columns are scaled so that units do not matter."""
    scale = np.sqrt(np.einsum("sxx->sx", squares))
    scale[scale == 0] = 1.0
    inverse = np.linalg.pinv(squares / scale[:, :, None] / scale[:, None, :], hermitian=True)
    by_stretch = np.split(jumps / scale[stretch], np.searchsorted(stretch, range(1, len(squares))))
    pairs = zip(by_stretch, inverse, strict=True)
    return np.concatenate([np.einsum("mx,mx->m", part @ matrix, part) for part, matrix in pairs])
