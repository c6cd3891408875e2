"""Run the kernels that differentiate a weighted sum of profiles' results."""

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._progress import track
from .kernels.lanes import WIDTH, allocate
from .kernels.layout import INDEX, Lists
from .kernels.onward import (
    WAITING,
    DerivativeWork,
    JumpSums,
    add_coefficient_derivatives,
    add_jump_derivatives,
)
from .legs import Recorder, Route
from .runs import ASK_FOR_LESS, Batch, Run

_WINDOW_BYTES = 2**24  # of a block's record, which should stay in the processor's cache


def sum_derivatives(run: Run, batch: Batch, weights: NDArray) -> tuple[NDArray, NDArray]:
    """The derivatives by jump (slots, cells, entries, x) and by coefficient (slots, cells, eta)."""
    sums = _Sums(run)
    with track("Derivatives", total=batch.size) as advance:
        for places, features, _ in run.blocks(batch):
            in_order = weights[places]
            for first in range(0, len(in_order), WIDTH):
                block = slice(first, first + WIDTH)
                sums.add(features[:, block], in_order[block])
                advance(len(in_order[block]))
    by_jump = sums.jumps.by_jump[:-1].reshape(
        *run.schedule.jump.shape, *sums.jumps.by_jump.shape[1:]
    )
    return by_jump.transpose(3, 2, 0, 1), sums.by_coefficient


def _feeders(route: Route) -> Lists:
    bounds, items = route.run.wiring.states
    places = [
        np.flatnonzero(route.reaches[states, state])
        for states in np.split(items, bounds[1:-1])
        for state in states
    ]
    ends = np.cumsum([0, *map(len, places)])
    return Lists(ends.astype(INDEX), np.concatenate([ends[:0], *places]).astype(INDEX))


class _Sums:
    """The derivatives of the blocks that have been added so far."""

    def __init__(self, run: Run) -> None:
        wiring, schedule, route = run.wiring, run.schedule, Route(run)
        states, cells, columns = route.states, wiring.initial.size, run.increments.root.shape[1]
        size = 8.0 * run.stops * max(cells * schedule.jump.size, WIDTH * states**2)
        check_limit("Bytes of derivatives", size, _limits.WORK_BYTES, ASK_FOR_LESS)
        self.run, self.recorder = run, Recorder(route)
        self.windows = list(route.windows(WIDTH * route.record_bytes(0, len(route)), _WINDOW_BYTES))
        self.work = DerivativeWork(
            *allocate(
                (1,),
                (columns, cells),
                (run.stops, states, states),
                (route.channel_cells, WAITING),
                (states,),
            )
        )
        self.by_coefficient = np.zeros((run.stops, cells, columns))
        self.jumps = JumpSums(
            by_jump=np.zeros((schedule.jump.size + 1, cells, run.stops)),
            slots=schedule.slots[schedule.slots >= 0][::-1].astype(INDEX),
            reaches=route.reaches,
            feeders=_feeders(route),
            targets=np.zeros(WAITING, dtype=np.intp),
        )

    def add(self, features: NDArray, weights: NDArray) -> None:
        """Add one block of profiles."""
        wiring, schedule, work = self.run.wiring, self.run.schedule, self.work
        work.weight[0], work.gradient[...] = 0.0, 0.0
        work.weight[0, : len(weights)] = weights
        p, beginnings = self.recorder.work.p, []
        for window in self.windows:
            beginnings.append(p.copy())
            legs = self.recorder.block(features, window)
            add_coefficient_derivatives(wiring, schedule, window, legs, work, self.by_coefficient)
        later = 0
        for window in reversed(self.windows):
            p[...] = beginnings.pop()
            if window is not self.windows[-1]:  # whose record is still at hand
                legs = self.recorder.block(features, window)
            later = add_jump_derivatives(wiring, schedule, window, legs, work, self.jumps, later)
