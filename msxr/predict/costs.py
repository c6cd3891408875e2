"""A rough model of run time. It only sizes chunks, and never changes a number."""

from math import prod

import numpy as np

from ..engine.increments import Increments, Tabulated
from ..engine.query import Query
from ..engine.solver import Solver

# Seconds for one transition's part in one step, from one starting state: without and with errors.
_JUMP, _FLOW = np.array([1.2e-9, 1.1e-8]), np.array([2e-9, 1.3e-8])
_TABULATED = np.array([3e-8, 1e-7])
_CURVED_FLOWS = 80  # besides those that end at a stop, a break or a jump
_POOLED_FLOWS = 150  # at a tolerance of 1e-4
_CHECKING = 3  # runs without errors that the choice of a mesh is worth


def seconds_per_profile(solver: Solver) -> float:
    increments, query = solver.increments, solver.query
    jumps = sum(len(baseline.times) for baseline in increments.baselines[0])
    starts, times, rows, _ = query.shape
    if query.step is not None:
        points = (query.times.max() - query.starts.min()) / query.step
        solving = 1e-7 * starts * points * len(increments.transitions) * (1 + rows / 2)
        if query.errors == "none":
            return 2e-5 + solving
        slow = 1 if solver.jackknife is None and query.errors == "variance" else 4
        return 5e-4 + 2 * solving + slow * 5e-9 * jumps * prod(query.shape)
    without_errors, with_errors = _seconds_per_pass(increments, query) * rows * min(starts, times)
    if query.errors == "none":
        return without_errors + 2e-9 * prod(query.shape)
    if not solver.compiled_errors:
        return 5e-3 + 2 * with_errors * times
    return with_errors + 3e-10 * prod(query.shape) * (20 + increments.root.shape[1])


def _seconds_per_pass(increments: Increments, query: Query) -> np.ndarray:
    """From one start and one state: without errors, and with them."""
    groups = increments.group[increments.group >= 0]
    baselines = [increments.baselines[0][group] for group in groups]
    stops = max(len(query.starts), len(query.times))
    jumping = sum(len(b.times) * (4 if b.exponential else 1) for b in baselines) * _JUMP
    flowing = sum(
        (_TABULATED if isinstance(b.smooth, Tabulated) else 0) + _FLOW
        for b in baselines
        if b.continuous
    )
    seconds, curved = jumping, any(baseline.curved for baseline in baselines)
    if increments.drifts:
        # Every jump and every break ends a flow. Those of one origin mostly share their breaks.
        breaks = max(len(b.breaks) // (2 if b.drift else 1) for b in baselines) if baselines else 0
        flows = stops + breaks + len(increments.event_times)
        flowing = np.maximum(flowing, _FLOW * len(baselines) / 2)
        seconds = jumping + flowing * (2 * (flows + _CURVED_FLOWS / 2) if curved else flows)
        seconds = seconds + curved * _CHECKING * seconds[0]
    if query.tolerance:
        flows = stops + _POOLED_FLOWS * (1e-4 / query.tolerance) ** 0.5
        pooled = 1.5 * _FLOW * len(baselines) * flows
        seconds = np.minimum(seconds, pooled + _CHECKING * pooled[0])
    return seconds * (3 if query.quantity in ("time_in_state", "expected_transitions") else 1)
