"""Take what earlier steps gave to G, C and M from one stop to the next."""

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .lanes import everywhere
from .layout import Schedule, Wiring, Work, members


@inlined
def carry_gradient(wiring: Wiring, schedule: Schedule, work: Work, stop: int) -> None:
    """Take G and C from the last stop to this one: multiply them by ``future``, in place.

    Three columns go together, so that each weight that is loaded serves three products.
    """
    future, gradient, states = work.future, work.gradient, np.uint32(work.future.shape[1])
    busy_rows, busy_columns = schedule.busy_rows[stop], schedule.busy_columns[stop]
    for triple in range(len(wiring.triples)):
        x, y, z = wiring.triples[triple, 0], wiring.triples[triple, 1], wiring.triples[triple, 2]
        if schedule.last_stop[x] < stop:
            continue
        cells = members(wiring.affected, triple)
        for cell in cells:
            j = np.uint32(cell) % states
            if not busy_columns[j]:
                continue
            a = b = c = everywhere(0.0)
            for i in members(wiring.ancestors, j):
                origin = np.uintp(cell - j + i)
                if (busy_rows[i] | (i == j)) & wiring.alive[origin, x]:
                    weight, line = future[i, j], gradient[origin]
                    a, b, c = a + weight * line[x], b + weight * line[y], c + weight * line[z]
            if wiring.loops:
                work.carried[cell, 0], work.carried[cell, 1], work.carried[cell, 2] = a, b, c
            else:
                gradient[cell, x], gradient[cell, y], gradient[cell, z] = a, b, c
        if wiring.loops:
            for cell in cells:
                if busy_columns[np.uint32(cell) % states]:
                    line, new = gradient[cell], work.carried[cell]
                    line[x], line[y], line[z] = new[0], new[1], new[2]


@inlined
def carry_noise(wiring: Wiring, schedule: Schedule, work: Work, stop: int) -> None:
    """Take M's lower triangle from the last stop to this one, as future' M future."""
    future, square, noise, states = work.future, work.square, work.noise, work.future.shape[1]
    busy_rows, busy_columns = schedule.busy_rows[stop], schedule.busy_columns[stop]
    across_rows = noise.shape[0] == noise.shape[1]
    for row in range(len(work.p)):
        for other in range(0 if across_rows else row, row + 1):
            block, there = noise[row * states :], other * states if across_rows else 0
            for j in range(states):
                for i in range(states):
                    total = block[i, np.uintp(there + j)]
                    if busy_columns[j]:
                        total = everywhere(0.0)
                        for k in members(wiring.ancestors, j):
                            if busy_rows[k] | (k == j):
                                total += block[i, np.uintp(there + k)] * future[k, j]
                    square[i, j] = total
            for i in range(states):
                for j in range(i + 1 if other == row else states):
                    total = square[i, j]
                    if busy_columns[i]:
                        total = everywhere(0.0)
                        for k in members(wiring.ancestors, i):
                            if busy_rows[k] | (k == i):
                                total += future[k, i] * square[k, j]
                    block[i, np.uintp(there + j)] = total


@inlined
def retire_columns(wiring: Wiring, schedule: Schedule, work: Work, stop: int) -> None:
    """Add G G' to M's lower triangle, for the columns of G that no later entry adds to.

    Many transitions happen only early on, and M is carried for no more than it was.
    """
    gradient, noise, states = work.gradient, work.noise, work.future.shape[1]
    across_rows = noise.shape[0] == noise.shape[1]
    for triple in range(len(wiring.triples)):
        x, y, z = wiring.triples[triple, 0], wiring.triples[triple, 1], wiring.triples[triple, 2]
        if schedule.last_stop[x] != stop:
            continue
        cells = members(wiring.affected, triple)
        for cell in cells:
            first = 0 if across_rows else cell - cell % states
            a = gradient[cell, x]
            b = gradient[cell, y] if y != x else everywhere(0.0)
            c = gradient[cell, z] if z != y else everywhere(0.0)
            for other in cells:
                if first <= other <= cell:
                    line = gradient[other]
                    noise[cell, other - first] += a * line[x] + b * line[y] + c * line[z]


@inlined
def mirror(noise: NDArray, states: int) -> None:
    """Complete each row's own block of M from its lower triangle."""
    for base in range(0, len(noise), states):
        there = base if len(noise) == noise.shape[1] else 0
        for i in range(states):
            for j in range(i):
                noise[base + j, there + i] = noise[base + i, there + j]
