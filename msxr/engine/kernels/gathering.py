"""Add what the steps between two stops contribute to G, C and M, channel by channel."""

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .features import dot
from .lanes import everywhere
from .layout import BATCH, SUMS, ZERO, Schedule, Wiring, Work, members


@inlined
def _add_squares(
    noise: NDArray, rows: NDArray, columns: NDArray, shock: NDArray, first: int, count: int
) -> None:
    """Add the lower triangle of shock[:count]' shock[:count] to noise[rows, columns].

    The rows' shocks begin at ``first``, and the columns' end where theirs do. Two by two, each
    number loaded serves two products.
    """
    before = len(columns) - len(rows)
    for i in range(0, len(rows), 2):
        i2 = min(i + 1, len(rows) - 1)
        near, far = noise[rows[i]], noise[rows[i2]]
        for j in range(0, before + i2 + 1, 2):
            j2 = min(j + 1, len(columns) - 1)
            a, b, c, d = near[columns[j]], near[columns[j2]], far[columns[j]], far[columns[j2]]
            for n in range(count):
                x, x2 = shock[n, first + i], shock[n, first + i2]
                y, y2 = shock[n, first - before + j], shock[n, first - before + j2]
                a, b, c, d = a + x * y, b + x * y2, c + x2 * y, d + x2 * y2
            near[columns[j]], near[columns[j2]], far[columns[j]], far[columns[j2]] = a, b, c, d


@inlined
def _add_gradient(
    wiring: Wiring, schedule: Schedule, work: Work, entry: int, terms: NDArray, gradient: NDArray
) -> None:
    """Add the part of G that comes from one channel's entries from this one on, with these terms.

    An amount's slope is exposure * z - x' mean. Only z and x differ between profiles, so the
    effects are first summed against plain numbers, four sums at a time in registers.
    """
    channel, sums = schedule.channel[entry], work.slope
    edges, columns = members(wiring.edges, channel), members(wiring.columns, channel)
    width, size, first = wiring.widths[channel], len(columns), schedule.place[entry]
    if not size:
        return
    for e, edge in enumerate(edges):
        x, effects = work.features[wiring.feature[edge] + 1 :], work.effect[first + e :]
        for i, cell in enumerate(members(wiring.cells, channel)):
            for at in range(0, 1 + width * size, SUMS):
                a = b = c = d = everywhere(0.0)
                for n in range(len(terms)):
                    effect = effects[np.uintp(n * len(edges)), np.uintp(i)]
                    four = terms[n, np.uintp(at // SUMS)]
                    a, b = a + effect * four[0], b + effect * four[1]
                    c, d = c + effect * four[2], d + effect * four[3]
                sums[at], sums[at + 1], sums[at + 2], sums[at + 3] = a, b, c, d
            for j, column in enumerate(columns):
                total = gradient[cell, column] + x[width + j] * sums[0]
                for k in range(width):
                    total -= x[k] * sums[1 + k * size + j]
                gradient[cell, column] = total


@inlined
def _add_tabulated_gradient(
    wiring: Wiring, schedule: Schedule, work: Work, entries: NDArray, gradient: NDArray
) -> None:
    """As ``_add_gradient``, where each entry's slopes are features of their own."""
    channel = schedule.channel[entries[0]]
    for e, edge in enumerate(members(wiring.edges, channel)):
        for i, cell in enumerate(members(wiring.cells, channel)):
            for c, column in enumerate(members(wiring.columns, channel)):
                total = gradient[cell, column]
                for entry in entries:
                    slope = work.features[wiring.feature[edge] + schedule.shift[entry] + 1 + c]
                    total += work.effect[schedule.place[entry] + e, i] * slope
                gradient[cell, column] = total


@inlined
def gather(
    wiring: Wiring, schedule: Schedule, work: Work, low: int, high: int, side: int, crossed: int
) -> None:
    """Add the parts of G, of C and of M's lower triangle from entries low to high, in batches."""
    gradient, noise = work.gradient[side], work.noise[side]
    entries, terms = schedule.gathered[low:high], schedule.slope_terms[low:high]
    since, shocks = ZERO, ZERO
    for index, entry in enumerate(entries):
        channel = schedule.channel[entry]
        edges, cells = members(wiring.edges, channel), members(wiring.cells, channel)
        columns, place = members(wiring.columns, channel), schedule.place[entry]
        last = index + 1 == len(entries) or schedule.channel[entries[index + 1]] != channel
        for factor in range(schedule.factors[entry], schedule.factors[entry + 1]):
            # Edges that share a baseline share its noise, so their effects add before squaring.
            shock = work.shock[shocks]
            shocks += 1
            for e, edge in enumerate(edges):
                first, width = wiring.feature[edge] + 1, wiring.widths[channel]
                size = dot(work.features, first, schedule.noise[factor], width)
                for i in range(len(cells)):
                    effect = size * work.effect[place + e, i]
                    shock[i] = shock[i] + effect if e else effect
            for i in range(len(cells) if crossed else 0):
                for c, column in enumerate(columns):
                    gradient[cells[i], crossed + column] += shock[i] * schedule.cross[factor, c]
        if last or index + 1 - since >= 4 * BATCH:
            batch = entries[since : index + 1]
            if schedule.shift[entry]:
                _add_tabulated_gradient(wiring, schedule, work, batch, gradient)
            else:
                _add_gradient(wiring, schedule, work, batch[0], terms[since : index + 1], gradient)
            since = index + 1
        if shocks and (last or shocks >= BATCH):
            states, across_rows = members(wiring.states, channel), len(noise) == noise.shape[1]
            for base in range(0, len(cells), len(states)):
                of_row = cells[base : base + len(states)]
                others = cells[: base + len(states)] if across_rows else states
                _add_squares(noise, of_row, others, work.shock, base, shocks)
            shocks = 0
