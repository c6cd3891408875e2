"""How near the Cox kernel comes to this machine's limits, on one thread and on all.

The kernel's inner operation is ``a += b * c`` on arrays in the cache. The limits are that
operation alone, with ``a`` and ``b`` in the nearest cache, and with everything in registers.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numba
import numpy as np
from measuring import seconds
from workload import FORMULA, STATES, TIMES, cohort, profiles

import msxr
from msxr.engine.kernels.lanes import WIDTH, allocate, as_lanes
from msxr.engine.kernels.layout import members
from msxr.engine.query import Query
from msxr.engine.solver import Solver

ROUNDS, SIZE = 200_000, 32
THREADS = os.cpu_count() or 1


class Arrays(NamedTuple):
    a: np.ndarray
    b: np.ndarray


@numba.njit(nogil=True)
def in_memory(raw):
    a, b = as_lanes(raw)
    for step in range(ROUNDS):
        c = b[step % SIZE]
        for i in range(len(a)):
            a[i] += b[i] * c


@numba.njit(nogil=True)
def in_registers(raw):
    a, b = as_lanes(raw)
    first, second, third, c = a[0], a[1], a[2], b[0]
    for _ in range(ROUNDS * SIZE // 3):
        first, second, third = first * c + c, second * c + c, third * c + c
    a[0] = first + second + third


def operations(solver):
    """The additions and multiply-adds that one profile needs, counted from the kernel's plan."""
    run = solver.method((0,)).passage().run(0)
    wiring, schedule = run.wiring, run.schedule
    cells, columns = (np.diff(x.bounds)[schedule.channel] for x in (wiring.cells, wiring.columns))
    jumps = 4 + 4 * cells + cells * (1 + columns) + cells * (cells + 1) // 2
    # At a stop, G and M are multiplied by the elements of `future` that have changed.
    states = np.arange(len(STATES))
    reach = np.array([np.isin(states, members(wiring.descendants, i)) for i in states])
    rows = schedule.busy_rows[:, :-1, None] | np.eye(len(STATES), dtype=bool)
    changed = reach & rows & schedule.busy_columns[:, None, :-1]
    # Each column of G is carried and squared until its last stop.
    stops = np.arange(len(schedule.stops))[:, None]
    live = (stops <= schedule.last_stop) @ wiring.alive.T.astype(int)
    gradient = (live * changed.sum(axis=2)).sum() + live.sum()
    return jumps.sum() + gradient + changed.sum(axis=(0, 1)) @ (len(STATES) + 1 + states)


def rate(calls, count):
    """Operations a second when each call, of ``count`` operations, has its own thread."""
    with ThreadPoolExecutor(len(calls)) as pool:
        return len(calls) * count / seconds(lambda: list(pool.map(lambda call: call(), calls)), 7)


def engine_alone(fit, table):
    """A call that runs only the engine, with a share of the profiles on each thread."""
    model, identity = fit._fitted, np.eye(len(STATES))
    solver = Solver(
        model.increments, Query("probability", np.zeros(1), TIMES, identity[:1], identity)
    )
    covariates = model.design.covariates(dict(table.items()), len(table))
    shares = [[covariates.take(share)] for share in np.array_split(range(len(table)), THREADS)]

    def call():
        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(solver.moments, shares))

    return call


def run():
    model = msxr.cox(msxr.Histories.from_long(cohort(), states=STATES), FORMULA)._fitted
    identity, table = np.eye(len(STATES)), profiles(4096)
    query = Query("probability", np.zeros(1), TIMES, identity[:1], identity)
    solver = Solver(model.increments, query)
    covariates = [model.design.covariates(dict(table.items()), len(table))]
    each = operations(solver)
    print(f"The machine's limit: {each:,.0f} operations for each profile; in 1e9 a second")
    for threads in sorted({1, THREADS}):
        ours = rate([lambda: solver.moments(covariates)] * threads, each * len(table))
        report = f"  {threads} thread(s): the kernel {ours / 1e9:.1f}"
        for name, loop in (("in memory", in_memory), ("in registers", in_registers)):
            arrays = [Arrays(*allocate((SIZE,), (SIZE,))) for _ in range(threads)]
            limit = rate([lambda a=a, loop=loop: loop(a) for a in arrays], ROUNDS * SIZE * WIDTH)
            report += f"; {name} {limit / 1e9:.1f} ({ours / limit:.0%})"
        print(report)
