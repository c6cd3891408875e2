"""Add what the steps between two stops contribute to G, C and M, channel by channel."""

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .features import dot
from .lanes import Lanes, everywhere
from .layout import BATCH, SUMS, ZERO, Schedule, Wiring, Work, members


@inlined
def _add_squares(
    noise: NDArray, rows: NDArray, columns: NDArray, shock: NDArray, variance: NDArray, first: int
) -> None:
    """Add the lower triangle of shock' diag(variance) shock to noise[rows, columns].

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
            at_x, at_x2 = np.uintp(first + i), np.uintp(first + i2)
            at_y, at_y2 = np.uintp(first - before + j), np.uintp(first - before + j2)
            for n in range(len(variance)):
                x, x2 = shock[n, at_x] * variance[n], shock[n, at_x2] * variance[n]
                y, y2 = shock[n, at_y], shock[n, at_y2]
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
    count = 1 + width * size
    in_fours = (count + 1) // SUMS * SUMS  # One or two left over are quicker by themselves.
    for e, edge in enumerate(edges):
        x, effects = work.features[wiring.feature[edge] + 1 :], work.effect[first + e :]
        for i, cell in enumerate(members(wiring.cells, channel)):
            for at in range(0, in_fours, SUMS):
                a = b = c = d = everywhere(0.0)
                for n in range(len(terms)):
                    effect = effects[np.uintp(n * len(edges)), np.uintp(i)]
                    four = terms[n, np.uintp(at // SUMS)]
                    a, b = a + effect * four[0], b + effect * four[1]
                    c, d = c + effect * four[2], d + effect * four[3]
                sums[at], sums[at + 1], sums[at + 2], sums[at + 3] = a, b, c, d
            for at in range(in_fours, count):
                a = everywhere(0.0)
                for n in range(len(terms)):
                    effect = effects[np.uintp(n * len(edges)), np.uintp(i)]
                    a += effect * terms[n, at // SUMS, at % SUMS]
                sums[at] = a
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
def _size(
    wiring: Wiring, schedule: Schedule, work: Work, edge: int, width: int, factor: int
) -> Lanes:
    """What one standard deviation of a factor adds to an edge's amount."""
    return dot(work.features, wiring.feature[edge] + 1, schedule.noise[factor], width)


@inlined
def _add_cross(
    wiring: Wiring, schedule: Schedule, work: Work, entries: NDArray, cross: NDArray
) -> None:
    """Add the part of C that comes from these entries of one channel."""
    channel = schedule.channel[entries[0]]
    cells, columns = members(wiring.cells, channel), members(wiring.columns, channel)
    crossed = cross.shape[1] // 2
    for entry in entries:
        for factor in range(schedule.factors[entry], schedule.factors[entry + 1]):
            for e, edge in enumerate(members(wiring.edges, channel)):
                size = _size(wiring, schedule, work, edge, wiring.widths[channel], factor)
                for i, cell in enumerate(cells):
                    shock = size * work.effect[schedule.place[entry] + e, i]
                    for c, column in enumerate(columns):
                        cross[cell, crossed + column] += shock * schedule.cross[factor, c]


@inlined
def _shocks_of_one_edge(wiring: Wiring, schedule: Schedule, work: Work, entries: NDArray) -> int:
    """An entry's shock is its effect, and its factors' variances add up.

    The effects that have any noise are moved to the front of the batch, and counted.
    """
    channel, count = schedule.channel[entries[0]], ZERO
    edge, width = members(wiring.edges, channel)[0], wiring.widths[channel]
    effects = work.effect[schedule.place[entries[0]] :]
    for n in range(len(entries)):
        first, past = schedule.factors[entries[n]], schedule.factors[entries[n] + 1]
        if first == past:
            continue
        variance = everywhere(0.0)
        for factor in range(first, past):
            size = _size(wiring, schedule, work, edge, width, factor)
            variance += size * size
        work.variance[np.uintp(count)] = variance
        if count < n:
            for i in range(len(members(wiring.cells, channel))):
                effects[count, i] = effects[n, i]
        count += 1
    return count


@inlined
def _shocks_of_many_edges(wiring: Wiring, schedule: Schedule, work: Work, entries: NDArray) -> int:
    """Edges that share a baseline share its noise, so their effects add before squaring."""
    channel, count = schedule.channel[entries[0]], ZERO
    for entry in entries:
        for factor in range(schedule.factors[entry], schedule.factors[entry + 1]):
            shock = work.shock[count]
            for e, edge in enumerate(members(wiring.edges, channel)):
                size = _size(wiring, schedule, work, edge, wiring.widths[channel], factor)
                effect = work.effect[schedule.place[entry] + e]
                for i in range(len(members(wiring.cells, channel))):
                    shock[i] = shock[i] + size * effect[i] if e else size * effect[i]
            work.variance[count] = everywhere(1.0)
            count += 1
    return count


@inlined
def _add_noise(
    wiring: Wiring, schedule: Schedule, work: Work, entries: NDArray, noise: NDArray
) -> None:
    """Add the part of M's lower triangle that comes from these entries of one channel."""
    channel = schedule.channel[entries[0]]
    if len(members(wiring.edges, channel)) == 1:
        count = _shocks_of_one_edge(wiring, schedule, work, entries)
        shocks = work.effect[schedule.place[entries[0]] :]
    else:
        count, shocks = _shocks_of_many_edges(wiring, schedule, work, entries), work.shock
    cells, states = members(wiring.cells, channel), members(wiring.states, channel)
    across_rows, variance = len(noise) == noise.shape[1], work.variance[:count]
    for base in range(0, len(cells) if count else 0, len(states)):
        of_row = cells[base : base + len(states)]
        others = cells[: base + len(states)] if across_rows else states
        _add_squares(noise, of_row, others, shocks, variance, base)


@inlined
def gather(wiring: Wiring, schedule: Schedule, work: Work, low: int, high: int) -> None:
    """Add the parts of G, of C and of M from entries low to high. It uses up their effects."""
    gradient, first = work.gradient, low
    while first < high:
        entry, past = schedule.gathered[first], first + 1
        channel, last = schedule.channel[entry], min(first + BATCH, high)
        while past < last and schedule.channel[schedule.gathered[np.uintp(past)]] == channel:
            past += 1
        entries = schedule.gathered[first:past]
        if schedule.shift[entry]:
            _add_tabulated_gradient(wiring, schedule, work, entries, gradient)
        else:
            _add_gradient(wiring, schedule, work, entry, schedule.slope_terms[first:past], gradient)
        if schedule.cross.shape[1]:
            _add_cross(wiring, schedule, work, entries, gradient)
        _add_noise(wiring, schedule, work, entries, work.noise)
        first = past
