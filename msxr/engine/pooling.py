"""Which jumps may be pooled into flows, so that a profile's cost stops growing with the cohort.

A *window* is a run of small jumps that becomes one flow. That errs in two ways.

- It forgets the order of the jumps. This error shrinks with the windows, so comparing two levels
  shows it.
- It takes exp(-a - a² / 2) for 1 - a, and leaves out the products of tied jumps. These errors are
  the same at every level that pools the jump, so ``Pooling.admits`` bounds them directly.
"""

from functools import cached_property
from itertools import count
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .amounts import sums_of_products
from .increments import Increments
from .system import Channel, System

_WINDOWS = 64  # at level 0 and a tolerance of 1e-4
_FEWEST_WINDOWS = 16
_LARGEST_SHARE = 1 / 16  # of its window's weight; a heavier jump stays single
_SHARE_OF_TIME = 1 / 3  # the weight of the passing of time, beside 1 for all the jumps
_STRETCHES = 12  # between checkpoints
_SAVING = 3  # how many times fewer entries a level must have than the exact product


class _Member(NamedTuple):
    """One transition of one of the profiles that the query involves."""

    source: int  # the state of the system that it leaves
    states: set[int]  # that one, and the one that it enters
    features: slice  # its x
    places: NDArray  # (m,) of its jumps among all the times
    sizes: NDArray  # (m, x)
    typical: NDArray  # (m,) its amounts at the baseline's own profile
    compounds: bool  # whether its jumps are factors 1 - a, which a flow only approximates
    exponential: bool


class _Bounds(NamedTuple):
    """For one member, the jumps that a level pools in each stretch between checkpoints."""

    member: _Member
    # With a = x' jump, the sum of a² is x' squares x. No a² is more than its jump's leverage times
    # that sum, so the sum of a⁴ is at most that sum times x' levered x.
    squares: NDArray  # (stretches, x, x)
    levered: NDArray  # the same, with each jump weighted by its leverage
    # For each member that it is tied with: its x, and the sums of products (stretches, x, its x).
    ties: list[tuple[slice, NDArray]]


class Pooling:
    """The windows at each level. No window crosses one of the sorted ``fixed`` times."""

    def __init__(
        self,
        increments: Increments,
        system: System,
        fixed: NDArray,
        tolerance: float,
    ) -> None:
        self.tolerance, self.linear, self._fixed = tolerance, system.linear, fixed
        channels, self._backwards = system.channels, system.is_transposed
        keys = [channel.baseline for channel in channels if channel.baseline is not None]
        baselines = [increments.baselines[stratum][group] for stratum, group in keys]
        changes = np.concatenate([fixed, *(t for b in baselines for t in (b.times, b.breaks))])
        self._times = np.unique(changes[(fixed[0] <= changes) & (changes <= fixed[-1])])
        self._members = _members(increments, channels, self._times, transposed=system.is_transposed)
        self._bounds: dict[int, list[_Bounds]] = {}

        drifting = sum(baseline.continuous for baseline in baselines)
        jumps = sum(np.diff(np.searchsorted(b.times, fixed[[0, -1]]))[0] for b in baselines)
        self._channels, self._exact_entries = len(baselines), jumps + drifting * len(self._times)
        self._timed = drifting > 0 or len(baselines) < len(channels)

    @cached_property
    def _weight(self) -> NDArray:
        """Of each time. Windows of equal weight have about equal errors.

        Among jumps of size j that sum to h, the order is worth about h * sqrt(h * j). That is the
        same for all windows with the same sum of j to the power 4/3.
        """
        weight = np.zeros(len(self._times))
        for member in self._members:
            weight[member.places] += member.typical ** (4 / 3)
        if self._timed and len(weight) > 3:
            # The stretches before the first change and after the last can be of any length.
            # Each counts as a share of the time from the origin to the first stop beyond it.
            fixed, after = self._fixed, np.searchsorted(self._fixed, self._times[2:-1])
            spans = fixed[-1] - fixed[after - 1] if self._backwards else fixed[after] - fixed[0]
            gaps = np.diff(self._times)[1:-1] / spans
            weight[2:-1] += gaps / gaps.sum() * _SHARE_OF_TIME * (weight.sum() or 1.0)
        return weight

    @cached_property
    def _coarsest(self) -> tuple[NDArray, float]:
        """The summed weight at the end of each window of level 0, and the weight of a window."""
        windows = max(ceil(_WINDOWS * (1e-4 / self.tolerance) ** 0.5), _FEWEST_WINDOWS)
        summed = np.cumsum(self._weight)
        ends = summed[np.searchsorted(self._times, self._fixed)]
        size = summed[-1] / windows
        parts = np.ceil(np.diff(ends) / size).astype(int).clip(min=1)
        # Every stretch between fixed times has whole windows, so each level halves all of them.
        marks = np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), ends)
        return marks, size

    @cached_property
    def levels(self) -> int:
        """How many levels are worth trying before the exact product."""
        if self.linear:
            return 1
        fewest = _WINDOWS * (1e-4 / self.tolerance) ** 0.5
        if len(self._times) < max(fewest, _FEWEST_WINDOWS) or not self._weight.any():
            return 0
        for level in count():
            edges, single = self.windows(level)
            if _SAVING * (len(edges) * self._channels + len(single)) > self._exact_entries:
                break
        # A level is of no use without the next to check it.
        return level + 1 if level else 0

    def _is_single(self, level: int) -> NDArray:
        single = self._weight > _LARGEST_SHARE * self._coarsest[1] / 2**level
        if self._timed:
            single[[1, -2, -1]] = True  # so that none is spread over a long stretch at either end
        return single

    def windows(self, level: int) -> tuple[NDArray, NDArray]:
        """The edges of the windows, and the times whose jumps stay single."""
        if self.linear:  # nothing is lost by adding up all the jumps between two stops
            return self._fixed, np.zeros(0)
        coarse, _ = self._coarsest
        positions = np.arange((len(coarse) - 1) * 2**level + 1) / 2**level
        marks = np.interp(positions, np.arange(len(coarse)), coarse)
        ends = np.searchsorted(np.cumsum(self._weight), marks).clip(max=len(self._times) - 1)
        single = self._times[self._is_single(level)]
        return np.unique(np.concatenate([self._fixed, self._times[ends], single])), single

    @cached_property
    def checkpoints(self) -> NDArray:
        """Times from the first to the last, which are edges at every level."""
        edges, _ = self.windows(0)
        return np.union1d(edges[:: len(edges) // _STRETCHES + 1], edges[-1:])

    def admits(self, level: int, features: NDArray, occupancy: NDArray | None) -> NDArray:
        """(n,): whether the errors that comparing levels cannot show are well within the tolerance.

        ``occupancy`` (stretches, states, n) bounds each state's probability p between two
        checkpoints; None takes it as 1. A pooled jump a moves an estimate by at most p a³ / 3 too
        little. Its effect is off by a share a, and its noise is at most about p a, so a standard
        error is off by at most the root of the sum of (p a²)².
        """
        if level not in self._bounds:
            self._bounds[level] = self._sum_pooled(level)
        of_estimate, of_variance = np.zeros((2, features.shape[1]))
        for member, squares, levered, ties in self._bounds[level]:
            x = features[member.features]
            p = 1.0 if occupancy is None else occupancy[:, member.source]
            of_squares = np.abs(_bilinear(squares, x, x))
            of_fourths = of_squares * np.abs(_bilinear(levered, x, x))
            missed = np.sqrt(of_squares * of_fourths) / 3
            for other, products in ties:
                missed += _bilinear(products, np.abs(x), np.abs(features[other])) / 2
            of_estimate += (p * missed).sum(axis=0)
            of_variance += (p * p * of_fourths).sum(axis=0)
        return (of_estimate <= self.tolerance / 3) & (np.sqrt(of_variance) <= self.tolerance * 0.75)

    def _sum_pooled(self, level: int) -> list[_Bounds]:
        pooled, stretches = ~self._is_single(level), len(self.checkpoints) - 1
        stretch = np.searchsorted(self.checkpoints, self._times) - 1
        jumps_at = np.zeros(len(self._times), dtype=int)
        for member in self._members:
            jumps_at[member.places] += member.sizes.any(axis=1)
        bounds = []
        for member in self._members:
            if not member.compounds or member.exponential:
                continue
            kept = pooled[member.places]
            places, sizes = member.places[kept], member.sizes[kept]
            squares = sums_of_products(sizes, sizes, stretch[places], stretches)
            leverage = _leverage(sizes, squares, stretch[places])
            levered = sums_of_products(sizes * leverage[:, None], sizes, stretch[places], stretches)
            tied, ties = jumps_at[places] > 1, []
            places, sizes = places[tied], sizes[tied]
            for other in self._members if tied.any() else ():
                # Two jumps interact if the second leaves a state that the first leaves or enters.
                if other is member or other.source not in member.states:
                    continue
                both, here, there = np.intersect1d(
                    places, other.places, assume_unique=True, return_indices=True
                )
                left, right = np.abs(sizes[here]), np.abs(other.sizes[there])
                products = sums_of_products(left, right, stretch[both], stretches)
                if products.any():
                    ties.append((other.features, products))
            bounds.append(_Bounds(member, squares, levered, ties))
        return bounds


def _bilinear(matrices: NDArray, left: NDArray, right: NDArray) -> NDArray:
    """(stretches, n): left' matrix right, for each matrix and each profile."""
    return np.einsum("sxn,xn->sn", np.einsum("sxy,yn->sxn", matrices, right), left)


def _leverage(jumps: NDArray, squares: NDArray, stretch: NDArray) -> NDArray:
    """Of each jump among those of its stretch. Columns are scaled so that units do not matter."""
    scale = np.sqrt(np.einsum("sxx->sx", squares))
    scale[scale == 0] = 1.0
    inverse = np.linalg.pinv(squares / scale[:, :, None] / scale[:, None, :], hermitian=True)
    scaled = jumps / scale[stretch]
    by_stretch = np.split(scaled, np.searchsorted(stretch, np.arange(1, len(squares))))
    pairs = zip(by_stretch, inverse, strict=True)
    return np.concatenate([np.einsum("mx,mx->m", part @ matrix, part) for part, matrix in pairs])


def _members(
    increments: Increments, channels: list[Channel], times: NDArray, *, transposed: bool
) -> list[_Member]:
    members = []
    for key, span, edges in channels:
        if key is None:
            continue
        baseline = increments.baselines[key[0]][key[1]]
        limits = np.clip(span, times[0], times[-1])
        jumps = slice(*np.searchsorted(baseline.times, limits, side="right"))
        places, sizes = np.searchsorted(times, baseline.times[jumps]), baseline.jumps[jumps]
        # A transition that is also counted has two edges, with the same features.
        for edge in {edge.feature: edge for edge in edges}.values():
            source = edge.target[0] if transposed else edge.source[0]
            origin, destination = increments.transitions[edge.transition].tolist()
            members.append(
                _Member(
                    source,
                    {source, source + destination - origin},
                    slice(edge.feature + 1, edge.feature + 1 + sizes.shape[1]),
                    places,
                    sizes,
                    np.abs(sizes[:, increments.component[edge.transition]]),
                    edge.compounds,
                    baseline.exponential,
                )
            )
    return members
