"""Where flows begin and end. Each *level* of mesh has steps half as long as the level before.

Jumps and intensities that are constant between breaks need one mesh, which is exact. Curved
intensities and pooled jumps do not have one, and ``refinement`` chooses a level for each profile.
"""

from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import Increments
from .pooling import Pooling
from .pooling_errors import HiddenErrors
from .system import System

# An intensity may be infinite at 0, so steps are equal in this root of time until they are as long
# as a share of the whole. That keeps the fourth order down to a Weibull shape of 2 / _ROOT.
_ROOT, _GRADED_STEPS, _EVEN_STEPS = 12, 32, 12
# The finest mesh has about this many flows, but there are always a few levels to compare.
_MOST_FLOWS, _FEWEST_LEVELS = 2**15, 3


class Mesh(NamedTuple):
    edges: NDArray  # rising; a flow lies between each two. Empty where there are only jumps.
    paired: bool = False  # each two flows are the halves of one fourth-order step
    single: NDArray | None = None  # if jumps are pooled, the times of those that are not


class Meshes:
    """The meshes between the least and the greatest of ``stops``, which are all among the edges."""

    def __init__(
        self,
        increments: Increments,
        system: System,
        stops: NDArray,
        *,
        tolerance: float | None,
    ) -> None:
        self.low, self.high = stops.min(), stops.max()
        channels = system.channels
        keys = [channel.baseline for channel in channels if channel.baseline is not None]
        self._baselines = [increments.baselines[stratum][group] for stratum, group in keys]
        self.continuous = any(baseline.continuous for baseline in self._baselines)
        # A plain sum of amounts is exact on any mesh.
        self.curved = not system.linear and any(baseline.curved for baseline in self._baselines)
        smooth_breaks = [b.breaks for b in self._baselines if b.smooth is not None]
        self._fixed = self._inside(stops, *(channel.span for channel in channels), *smooth_breaks)
        self.pooling, self._lock = None, Lock()
        self._hidden_errors: dict[int, HiddenErrors] = {}
        if tolerance:
            self.pooling = Pooling(increments, system, self._fixed, tolerance)

    def _inside(self, *times: NDArray | tuple[float, float]) -> NDArray:
        merged = np.concatenate(times)
        return np.unique(merged[(self.low <= merged) & (merged <= self.high)])

    def pools(self, level: int) -> bool:
        """The first levels pool jumps, for as long as that saves time."""
        return self.pooling is not None and level < self.pooling.levels

    def hidden_errors(self, level: int) -> HiddenErrors:
        """Of a level that pools."""
        assert self.pooling is not None
        with self._lock:
            if level not in self._hidden_errors:
                self._hidden_errors[level] = HiddenErrors(self.pooling, level)
        return self._hidden_errors[level]

    def is_exact(self, level: int) -> bool:
        if self.pooling is not None and self.pools(level):
            return self.pooling.system.linear
        return not self.curved

    def is_too_fine(self, level: int) -> bool:
        if self.pools(level) or self._halvings(level) < _FEWEST_LEVELS:
            return False
        return len(self.mesh(level).edges) > _MOST_FLOWS

    def _halvings(self, level: int) -> int:
        """Once pooling is given up every jump is an edge, and the halving starts afresh."""
        return level if self.pooling is None or self.pools(level) else level - self.pooling.levels

    def mesh(self, level: int, *, flowing: bool = True) -> Mesh:
        if not flowing:
            return Mesh(np.zeros(0))
        if self.pooling is not None and self.pools(level):
            windows, single = self.pooling.windows(level)
            if not self.curved:
                return Mesh(windows, single=single)
            graded = graded_edges(self._fixed, level)
            return Mesh(_subdivide_in_pairs(np.union1d(graded, windows)), True, single)
        changes = [times for b in self._baselines for times in (b.times, b.breaks)]
        knots = self._inside(self._fixed, *changes)
        if not self.curved:
            return Mesh(knots)
        steps = graded_edges(knots, self._halvings(level))
        return Mesh(_subdivide_in_pairs(steps), paired=True)


def graded_edges(knots: NDArray, halvings: int) -> NDArray:
    """The rising knots, with more between them that crowd towards time 0, halved some times."""
    low, high = knots[0], knots[-1]
    longest = (high - low) / _EVEN_STEPS
    graded = max(high, 0.0) * np.linspace(0, 1, _GRADED_STEPS + 1) ** _ROOT
    near_zero = (np.diff(graded) < longest) & (low < graded[:-1]) & (graded[:-1] < high)
    knots = np.union1d(knots, graded[:-1][near_zero])
    gaps = np.diff(knots)
    even = [
        np.linspace(knots[i], knots[i + 1], int(np.ceil(gaps[i] / longest)) + 1)
        for i in np.flatnonzero(gaps > longest)
    ]
    knots, parts = np.unique(np.concatenate([knots, *even])), 2**halvings
    return np.union1d(knots, _between(knots, np.arange(1, parts) / parts))


def _between(knots: NDArray, shares: NDArray) -> NDArray:
    """(intervals, shares): points part of the way along each interval, in the root of time."""
    low, high = knots[:-1, None], knots[1:, None]
    root = np.abs(knots[:, None]) ** (1 / _ROOT)
    graded = (root[:-1] + shares * (root[1:] - root[:-1])) ** _ROOT
    return np.clip(np.where(low >= 0, graded, low + shares * (high - low)), low, high)


def _subdivide_in_pairs(knots: NDArray) -> NDArray:
    """Exactly two halves to each interval, even to one so short that a half has no length."""
    edges = np.repeat(knots, 2)[:-1]
    edges[1::2] = _between(knots, np.array([0.5]))[:, 0]
    return edges
