"""A rough model of run time. It only sizes chunks, and never changes a number."""

from math import prod

import numpy as np
from numpy.typing import NDArray

from ..engine.increments import Increments, Tabulated
from ..engine.query import Query
from ..engine.solver import Solver

# Seconds for one transition's part in one step, from one starting state: without and with errors.
_JUMP, _FLOW = np.array([1.2e-9, 1.1e-8]), np.array([2e-9, 1.1e-8])
_TABULATED = np.array([3e-8, 1e-7])
_CURVED_FLOWS = 80  # besides those that end at a stop, a break or a jump
_POOLED_FLOWS = 150  # at a tolerance of 1e-4
_CHECKING = 3  # runs without errors that the choice of a mesh is worth


def seconds_per_profile(solver: Solver) -> float:
    increments, query, jackknife = solver.increments, solver.query, solver.jackknife
    jumps = sum(len(baseline.times) for baseline in increments.baselines[0])
    starts, times, rows, _ = query.shape
    if query.step is not None:
        points = (query.times.max() - query.starts.min()) / query.step
        solving = 2e-5 + 2.5e-8 * starts * points * (1 + rows) * (10 if _loops(increments) else 1)
        if query.errors == "none":
            return solving
        per_answer = jumps * (2e-8 if query.errors == "covariance" else 5e-9)
        if jackknife is not None:
            per_answer += 2e-8 * jackknife.clusters
        return 2 * solving + per_answer * prod(query.shape)
    without_errors, with_errors = _seconds_per_pass(increments, query) * rows * min(starts, times)
    if query.errors == "none":
        return without_errors + 2e-9 * prod(query.shape)
    columns = increments.root.shape[1]
    if jackknife is not None:  # every cluster is followed, whatever the tolerance
        totals = 0 if query.quantity == "probability" else query.readout.shape[1]
        cells = starts * rows * (increments.states + totals)
        following = 3e-8 * (jackknife.clusters + jumps) + 2e-10 * times * (500 + columns**2)
        return with_errors + cells * following
    return with_errors + 3e-10 * prod(query.shape) * (20 + columns)


def _loops(increments: Increments) -> bool:
    """Whether some state can be entered again."""
    allowed = np.zeros((increments.states, increments.states), dtype=bool)
    allowed[tuple(increments.transitions[increments.group >= 0].T)] = True
    return bool(np.linalg.matrix_power(allowed, increments.states).any())


def _seconds_per_pass(increments: Increments, query: Query) -> NDArray:
    """From one start and one state: without errors, and with them."""
    groups = increments.group[increments.group >= 0]
    baselines = [increments.baselines[0][group] for group in groups]
    stops = max(len(query.starts), len(query.times))
    seconds = _JUMP * sum(len(b.times) * (3 if b.exponential else 1) for b in baselines)
    if continuous := [baseline for baseline in baselines if baseline.continuous]:
        # A flow costs something for every transition, and more for those that act in it.
        tabulated = sum(isinstance(baseline.smooth, Tabulated) for baseline in continuous)
        per_flow = _FLOW * (len(baselines) + len(continuous)) / 2 + _TABULATED * tabulated
        # Every break and every jump ends a flow. Transitions mostly share their breaks.
        breaks = max(len(b.drift.stops if b.drift else b.breaks) for b in continuous)
        flows = stops + breaks + len(increments.event_times)
        if any(baseline.curved for baseline in continuous):
            seconds = seconds + per_flow * (2 * flows + _CURVED_FLOWS)
            seconds = seconds + _CHECKING * seconds[0]
        else:
            seconds = seconds + per_flow * flows
    if query.tolerance:
        flows = stops + _POOLED_FLOWS * (1e-4 / query.tolerance) ** 0.5
        # This is low for Aalen's model, on purpose: in a small block, the few profiles that need
        # each finer level would leave most of the lanes empty.
        pooled = 1.5 * _FLOW * len(baselines) * flows
        seconds = np.minimum(seconds, pooled + _CHECKING * pooled[0])
    return seconds * (2.5 if query.quantity in ("time_in_state", "expected_transitions") else 1)
