"""Which jumps may be pooled into flows, so that a profile's cost stops growing with the cohort.

A *window* is a run of small jumps that becomes one flow. Each level has windows half as large as
the level before, and leaves more of the jumps single.
"""

from functools import cached_property
from itertools import count
from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .amounts import Key
from .increments import Increments
from .system import System

_WINDOWS = 64  # at level 0 and a tolerance of 1e-4
_FEWEST_WINDOWS = 16
_LARGEST_SHARE = 1 / 16  # of its window's weight; a heavier jump stays single
_SHARE_OF_TIME = 1 / 3  # the weight of the passing of time, beside 1 for all the jumps
_STRETCHES = 12  # between checkpoints
_SAVING = 3  # how many times fewer entries a level must have than the exact product


class Mover(NamedTuple):
    """One transition of one of the profiles that the query involves."""

    baseline: Key
    span: NDArray  # when it is in force
    source: int  # the state of the system that it leaves
    destination: int
    feature: int  # its rate; x follows
    places: NDArray  # (m,) of its jumps among all the times
    jumps: NDArray  # (m, x)
    typical: NDArray  # (m,) the size of its amounts at the baseline's own profile
    compounds: bool  # whether its jumps are factors 1 - a, which a flow only approximates


class Pooling:
    """The windows at each level. No window crosses one of the sorted ``fixed`` times."""

    def __init__(
        self, increments: Increments, system: System, fixed: NDArray, tolerance: float
    ) -> None:
        self.increments, self.system, self.tolerance = increments, system, tolerance
        self._fixed = fixed
        keys = [channel.baseline for channel in system.channels if channel.baseline is not None]
        baselines = [increments.baselines[stratum][group] for stratum, group in keys]
        changes = np.concatenate([fixed, *(t for b in baselines for t in (b.times, b.breaks))])
        self.times = np.unique(changes[(fixed[0] <= changes) & (changes <= fixed[-1])])
        self.movers = _movers(increments, system, self.times)
        self.clocked = len(keys) < len(system.channels)

        drifting = sum(baseline.continuous for baseline in baselines)
        jumps = sum(np.diff(np.searchsorted(b.times, fixed[[0, -1]]))[0] for b in baselines)
        self._channels, self._exact_entries = len(baselines), jumps + drifting * len(self.times)
        self._time_matters = drifting > 0 or self.clocked
        self._windows = max(ceil(_WINDOWS * (1e-4 / tolerance) ** 0.5), _FEWEST_WINDOWS)
        self._ends_by_level: dict[int, NDArray] = {}

    def shares_of_time(self, edges: NDArray) -> NDArray:
        """The length of each interval, over that from the origin to the first stop beyond it."""
        fixed, after = self._fixed, np.searchsorted(self._fixed, edges[1:])
        if self.system.is_transposed:
            return np.diff(edges) / (fixed[-1] - fixed[after - 1])
        return np.diff(edges) / (fixed[after] - fixed[0])

    @cached_property
    def weight(self) -> NDArray:
        """Of each time. Windows of equal weight have about equal errors.

        Among jumps of size j that sum to h, the order is worth about h * sqrt(h * j). That is the
        same for all windows with the same sum of j to the power 4/3.
        """
        weight = np.zeros(len(self.times))
        for mover in self.movers:
            weight[mover.places] += mover.typical ** (4 / 3)
        if self._time_matters:
            # The gaps before the first change and after the last can be of any length.
            gaps = self.shares_of_time(self.times)[1:-1]
            weight[2:-1] += gaps / gaps.sum() * _SHARE_OF_TIME * (weight.sum() or 1.0)
        return weight

    @cached_property
    def _summed(self) -> NDArray:
        return np.cumsum(self.weight)

    def _ends(self, level: int) -> NDArray:
        """The places among the times of a level's edges.

        Every window of the level before is halved, or its error would not show in comparing them.
        """
        if level not in self._ends_by_level:
            summed = self._summed
            if level == 0:
                ends = np.searchsorted(self.times, self._fixed)
                parts = np.ceil(np.diff(summed[ends]) / summed[-1] * self._windows).clip(min=1)
            else:
                ends = self._ends(level - 1)
                parts = np.full(len(ends) - 1, 2.0)
            marks = np.interp(np.arange(parts.sum()), np.append(0, np.cumsum(parts)), summed[ends])
            new = np.searchsorted(summed, marks), np.flatnonzero(self.is_single(level))
            self._ends_by_level[level] = np.unique(np.concatenate([ends, *new]))
        return self._ends_by_level[level]

    @cached_property
    def levels(self) -> int:
        """How many levels are worth trying before the exact product."""
        if self.system.linear:
            return 1
        if len(self.times) < self._windows or not 0 < self.weight.sum() < np.inf:
            return 0
        for level in count():
            edges, single = self.windows(level)
            entries = len(edges) * self._channels + len(single)
            if _SAVING * entries > self._exact_entries or self._windows << level > len(self.times):
                break
        # A level is of no use without the next to check it.
        return level + 1 if level else 0

    def is_single(self, level: int) -> NDArray:
        """For each time."""
        single = self.weight > _LARGEST_SHARE * self._summed[-1] / self._windows / 2**level
        if self._time_matters:
            single[[1, -2, -1]] = True  # so that none is spread over a long gap at either end
        return single

    def windows(self, level: int) -> tuple[NDArray, NDArray]:
        """The edges of the windows, and the times whose jumps stay single."""
        if self.system.linear:  # nothing is lost by adding up all the jumps between two stops
            return self._fixed, np.zeros(0)
        return self.times[self._ends(level)], self.times[self.is_single(level)]

    @cached_property
    def checkpoints(self) -> NDArray:
        """Edges of every level, which cut the time into a few *stretches* of about equal weight."""
        edges, summed = self.times[self._ends(0)], self._summed[self._ends(0)]
        ends = np.searchsorted(summed, np.linspace(0, summed[-1], _STRETCHES + 1)[:-1])
        return np.union1d(edges[ends], edges[-1:])


def _movers(increments: Increments, system: System, times: NDArray) -> list[Mover]:
    movers = []
    for key, span, edges in system.channels:
        if key is None:
            continue
        baseline = increments.baselines[key[0]][key[1]]
        limits = np.clip(span, times[0], times[-1])
        inside = slice(*np.searchsorted(baseline.times, limits, side="right"))
        places, jumps = np.searchsorted(times, baseline.times[inside]), baseline.jumps[inside]
        # A transition that is also counted has two edges, with the same features.
        for edge in {edge.feature: edge for edge in edges}.values():
            source = edge.target[0] if system.is_transposed else edge.source[0]
            origin, destination = increments.transitions[edge.transition].tolist()
            mover = Mover(
                key,
                limits,
                source,
                source + destination - origin,
                edge.feature,
                places,
                jumps,
                typical=np.abs(jumps[:, increments.component[edge.transition]]),
                compounds=edge.compounds and not baseline.exponential,
            )
            movers.append(mover)
    return movers
