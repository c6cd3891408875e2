"""A rough model of run time. It only sizes chunks, and never changes a number."""

from math import prod

from ..engine.solver import Solver


def seconds_per_profile(solver: Solver) -> float:
    increments, query = solver.increments, solver.query
    jumps = sum(len(b.times) for b in increments.baselines[0])
    drift = sum(len(b.drift.starts) for b in increments.baselines[0] if b.drift)
    starts, times, rows, _ = query.shape
    if query.step is not None:
        points = (query.times.max() - query.starts.min()) / query.step
        solving = 1e-7 * starts * points * len(increments.transitions) * (1 + rows / 2)
        if query.errors == "none":
            return 2e-5 + solving
        slow = 1 if solver.jackknife is None and query.errors == "variance" else 4
        return 5e-4 + 2 * solving + slow * 5e-9 * jumps * prod(query.shape)
    if query.quantity == "time_in_state":
        drift += len(increments.event_times) * increments.states // 2
    sweeps = (jumps + 4 * drift) * rows * min(starts, times)
    if query.errors == "none":
        return 1e-9 * (sweeps + 2 * prod(query.shape))
    if not solver.compiled_errors:
        return 5e-3 + 2e-8 * sweeps * times
    return 1.1e-8 * sweeps + 3e-10 * prod(query.shape) * (20 + increments.root.shape[1])
