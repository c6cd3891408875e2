"""Cut a run's legs into windows whose records fit in memory, and record them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jackknife import InfluenceTerm, Jackknife
from .kernels.lanes import WIDTH, allocate
from .kernels.legs import Legs, Window, record_legs
from .runs import Run

_CACHED_BYTES = 2**21  # of a block's record, when only one lane of it is kept


class Route:
    """The legs of a run."""

    def __init__(self, run: Run) -> None:
        wiring, schedule = run.wiring, run.schedule
        self.run, self.states = run, wiring.initial.shape[1]
        self.channel_cells = int(np.diff(wiring.cells.bounds).max(initial=0))
        self.bounds = np.append(0, schedule.entries[schedule.stops]).astype(np.intp)
        edges = np.diff(wiring.edges.bounds).astype(np.intp) * wiring.uncertain
        self._rows = np.append(0, np.cumsum(edges[schedule.channel]))
        self.reaches = np.zeros((self.states, self.states), dtype=bool)  # from a state to a state
        origins, bounds = wiring.ancestors.items, wiring.ancestors.bounds
        for state in range(self.states):
            self.reaches[origins[bounds[state] : bounds[state + 1]], state] = True

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def record_bytes(self, low: int, high: int) -> NDArray:
        """What one profile's record takes for each of these legs."""
        amounts = np.diff(self._rows[self.bounds[low : high + 1]])
        return 8.0 * (self.states**2 + amounts * self.channel_cells)

    def windows(self, sizes: NDArray, most: float, *, low: int = 0) -> Iterator[Window]:
        """The legs from ``low`` on, which have these sizes, in windows of about ``most``."""
        breaks = np.flatnonzero(np.diff((np.cumsum(sizes) - sizes) // most)) + 1
        for first, past in pairwise(low + np.concatenate([[0], breaks, [len(sizes)]])):
            bounds = self.bounds[first : past + 1]
            rows = self._rows[bounds[0] : bounds[-1] + 1]
            yield Window(int(first), bounds, self.run.schedule.slots[first:past], rows - rows[0])

    def shapes(self, window: Window) -> list[tuple[int, ...]]:
        """Of one profile's ``future`` and ``effect``."""
        legs, amounts = len(window.slots), int(window.rows[-1])
        return [(legs, self.states, self.states), (amounts, self.channel_cells)]


class Recorder:
    """Takes one block of profiles along a route, window after window."""

    def __init__(self, route: Route) -> None:
        self.route, self.work = route, route.run.work("variance")
        self._room = allocate((0, 0, 0), (0, 0))

    def block(self, features: NDArray, window: Window) -> Legs:
        """The record in lanes, for up to ``WIDTH`` profiles. The next call overwrites it."""
        shapes, run = self.route.shapes(window), self.route.run
        if any(len(room) < shape[0] for room, shape in zip(self._room, shapes, strict=True)):
            lengths = [max(len(r), s[0]) + 1 for r, s in zip(self._room, shapes, strict=True)]
            self._room = allocate(*((n, *s[1:]) for n, s in zip(lengths, shapes, strict=True)))
        legs = Legs(self.work.features, *self._room)
        features = np.ascontiguousarray(features)
        record_legs(run.wiring, run.schedule, run.flows, self.work, features, window, legs)
        return legs

    def single(self, features: NDArray, window: Window) -> Legs:
        """The record in plain numbers, for the one profile with these features (features, 1)."""
        future, effect = (np.empty(shape) for shape in self.route.shapes(window))
        sizes = WIDTH * self.route.record_bytes(window.first, window.first + len(future))
        leg = row = 0
        for part in self.route.windows(sizes, _CACHED_BYTES, low=window.first):
            block, legs, rows = self.block(features, part), len(part.slots), part.rows[-1]
            future[leg : leg + legs] = block.future[:legs, ..., 0]
            effect[row : row + rows] = block.effect[:rows, ..., 0]
            leg, row = leg + legs, row + rows
        return Legs(features[:, 0].copy(), future, effect)


class PlacedInfluence(NamedTuple):
    """An influence whose points are some of one channel's entries in a schedule."""

    channel: int
    entries: NDArray  # (points,) rising
    influence: InfluenceTerm  # its change is to the entries' jumps, even where they stand for drift


def place_influences(run: Run, jackknife: Jackknife) -> list[PlacedInfluence]:
    """Those that reach a run, which must not pool its jumps."""
    schedule = run.schedule
    jumps = {int(schedule.channel[places.entries[0]]): places for places in run.jumps}
    drifts = {channel: (intervals, entries) for channel, intervals, entries in run.drifts}
    placed = []
    for channel in sorted({*jumps, *drifts}):
        key = run.channels[channel].baseline
        assert key is not None
        for influence in jackknife.influences(run.increments, *key):
            if influence.on_drift and channel in drifts:
                # Stops and other baselines' jumps cut an interval into several entries.
                intervals, entries = drifts[channel]
                cut = influence._replace(
                    first=np.searchsorted(intervals, influence.first),
                    past=np.searchsorted(intervals, influence.past),
                    change=influence.change[intervals] * schedule.exposure[entries, None],
                )
                placed.append(PlacedInfluence(channel, entries, cut.within(0, len(entries))))
            elif not influence.on_drift and channel in jumps:
                places = jumps[channel]
                entries = places.entries[places.entry_of_jump]
                reached = influence.within(places.first, places.first + len(entries))
                placed.append(PlacedInfluence(channel, entries, reached))
    return [term for term in placed if len(term.influence.cluster)]
