"""A rough model of run time. It only sizes chunks, and never changes a number."""

from math import prod

from ..engine.solver import Solver


def seconds_per_profile(solver: Solver) -> float:
    increments, query = solver.increments, solver.query
    jumps = sum(len(b.times) for b in increments.baselines[0])
    drift = sum(len(b.drift.starts) for b in increments.baselines[0] if b.drift)
    if query.quantity == "time_in_state":
        drift += len(increments.event_times) * increments.states // 2
    starts, times, rows, _ = query.shape
    sweeps = (jumps + 3 * drift) * rows * min(starts, times)
    if query.step is not None:
        sweeps = 10 * rows * increments.states**2 * query.times.max() / query.step
    if query.errors == "none":
        return 1e-9 * (sweeps + 2 * prod(query.shape))
    if not solver.compiled_errors:
        return 5e-3 + 2e-8 * sweeps * times
    return 6e-9 * sweeps + 2e-10 * prod(query.shape) * (20 + increments.root.shape[1])
