"""Which jumps may be pooled into flows, so that a profile's cost stops growing with the cohort.

A *window* is a run of small jumps that becomes one flow. That errs in two ways.

- It forgets the order of the jumps. This error shrinks with the windows, so comparing two levels
  shows it.
- It takes exp(-a - a² / 2) for 1 - a, and leaves out the products of tied jumps. These errors are
  the same at every level that pools the jump, so ``Pooling.admits`` bounds them beforehand.
"""

from functools import cached_property
from itertools import count
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .system import Channel

_WINDOWS = 64  # at level 0 and a tolerance of 1e-4
_FEWEST_WINDOWS = 16
_LARGEST_SHARE = 1 / 16  # of its window's weight; a heavier jump stays single
_SHARE_OF_TIME = 1 / 3  # the weight of the passing of time, beside 1 for all the jumps
_SAVING = 3  # how many times fewer entries a level must have than the exact product


class _Member(NamedTuple):
    """One transition of one of the profiles that the query involves."""

    profile: int
    ends: NDArray  # origin and destination
    features: slice  # its x
    places: NDArray  # (m,) of its jumps among all the times
    sizes: NDArray  # (m, x) their absolute values
    typical: NDArray  # (m,) its amounts at the baseline's own profile
    compounds: bool  # whether its jumps are factors 1 - a, which a flow only approximates
    exponential: bool


class _Bounds(NamedTuple):
    """For the jumps that one level pools, by member and feature."""

    cubes: NDArray  # (members, features) the 3-norm of the jumps
    fourths: NDArray  # likewise the 4-norm
    ties: NDArray  # (features, features) the sums of products of tied jumps that interact


class Pooling:
    """The windows at each level. No window crosses one of the sorted ``fixed`` times."""

    def __init__(
        self,
        increments: Increments,
        channels: list[Channel],
        fixed: NDArray,
        tolerance: float,
        *,
        linear: bool,
    ) -> None:
        self.tolerance, self.linear, self._fixed = tolerance, linear, fixed
        keys = [channel.baseline for channel in channels if channel.baseline is not None]
        baselines = [increments.baselines[stratum][group] for stratum, group in keys]
        changes = np.concatenate([fixed, *(t for b in baselines for t in (b.times, b.breaks))])
        self._times = np.unique(changes[(fixed[0] <= changes) & (changes <= fixed[-1])])
        self._members = _members(increments, channels, self._times)
        self._bounds: dict[int, _Bounds] = {}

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
            gaps = np.diff(self._times)[1:-1]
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

    def admits(self, level: int, features: NDArray) -> NDArray:
        """(n,): whether the errors that refinement cannot see are well within the tolerance.

        A pooled jump a is off by a³ / 3. Its effect is off by a share a, and its noise is at most
        about a, so a standard error is off by at most the root of the sum of a⁴.
        """
        if level not in self._bounds:
            self._bounds[level] = self._sum_pooled(level)
        cubes, fourths, ties = self._bounds[level]
        x = np.abs(np.concatenate([features[:0], *(features[m.features] for m in self._members)]))
        with np.errstate(over="ignore", invalid="ignore"):
            of_estimate = (np.einsum("kf,fn->kn", cubes, x) ** 3).sum(axis=0) / 3
            if ties.any():
                of_estimate += (np.einsum("fg,gn->fn", ties, x) * x).sum(axis=0) / 2
            of_error = np.sqrt((np.einsum("kf,fn->kn", fourths, x) ** 4).sum(axis=0))
        return (of_estimate <= self.tolerance / 3) & (of_error <= self.tolerance / 2)

    def _sum_pooled(self, level: int) -> _Bounds:
        members, pooled = self._members, ~self._is_single(level)
        bounds = np.cumsum([0, *(member.sizes.shape[1] for member in members)])
        cubes, fourths = np.zeros((2, len(members), bounds[-1]))
        ties = np.zeros((bounds[-1], bounds[-1]))
        tied = np.bincount(
            np.concatenate([np.zeros(0, dtype=int), *(member.places for member in members)]),
            minlength=len(pooled),
        )
        for k, member in enumerate(members):
            if not member.compounds or member.exponential:
                continue
            rows, sizes = slice(bounds[k], bounds[k + 1]), member.sizes[pooled[member.places]]
            cubes[k, rows] = np.einsum("mx,mx,mx->x", sizes, sizes, sizes) ** (1 / 3)
            fourths[k, rows] = np.einsum("mx,mx->x", sizes * sizes, sizes * sizes) ** (1 / 4)
            shared = np.flatnonzero(pooled[member.places] & (tied[member.places] > 1))
            for j, other in enumerate(members):
                if j != k and other.profile == member.profile and other.ends[0] in member.ends:
                    _, here, there = np.intersect1d(
                        member.places[shared], other.places, assume_unique=True, return_indices=True
                    )
                    products = np.einsum(
                        "mx,my->xy", member.sizes[shared[here]], other.sizes[there]
                    )
                    ties[rows, bounds[j] : bounds[j + 1]] = products
        return _Bounds(cubes, fourths, ties)


def _members(increments: Increments, channels: list[Channel], times: NDArray) -> list[_Member]:
    members = []
    for key, span, edges in channels:
        if key is None:
            continue
        baseline = increments.baselines[key[0]][key[1]]
        limits = np.clip(span, times[0], times[-1])
        jumps = slice(*np.searchsorted(baseline.times, limits, side="right"))
        places, sizes = np.searchsorted(times, baseline.times[jumps]), np.abs(baseline.jumps[jumps])
        # A transition that is also counted has two edges, with the same features.
        for edge in {edge.feature: edge for edge in edges}.values():
            members.append(
                _Member(
                    edge.profile,
                    increments.transitions[edge.transition],
                    slice(edge.feature + 1, edge.feature + 1 + sizes.shape[1]),
                    places,
                    sizes,
                    sizes[:, increments.component[edge.transition]],
                    edge.compounds,
                    baseline.exponential,
                )
            )
    return members
