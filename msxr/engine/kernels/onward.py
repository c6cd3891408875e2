"""The derivative of a weighted sum of profiles' results in every jump and coefficient.

An amount's effect is known at the end of its own leg. One product with the later legs' ``future``
takes it to each later stop, so no step is taken twice for the sake of another stop.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined
from .lanes import as_lanes, everywhere, total
from .layout import ZERO, Lists, Schedule, Wiring, members
from .legs import Legs, Window, advance_gradient, amounts_of, design_place

WAITING = 4  # `_take_onward` spells out this many sums


class DerivativeWork(NamedTuple):
    """Scratch arrays of lanes."""

    weight: NDArray  # (1,)
    gradient: NDArray  # (coefficients, cells)
    onward: NDArray  # (slots, to, from) the weight times P(here, a later stop), last stop first
    waiting: NDArray  # (a channel's cells, WAITING) effects of jumps, to be taken onward together
    spare: NDArray  # (states,)


class JumpSums(NamedTuple):
    by_jump: NDArray  # (entries * x + 1, cells, slots); the last row takes what is thrown away
    slots: NDArray  # of `DerivativeWork.onward`
    reaches: NDArray  # (states, states) whether one state can reach another
    feeders: Lists  # for each item of `Wiring.states`, the places in its list that can reach it
    targets: NDArray  # (WAITING,) the row of `by_jump` for each effect that is waiting


@bare_kernel
def add_coefficient_derivatives(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    raw_legs: Legs,
    raw: DerivativeWork,
    by_coefficient: NDArray,
) -> None:
    """Add to ``by_coefficient`` (slots, cells, coefficients). Windows come in order."""
    legs, work = as_lanes(raw_legs), as_lanes(raw)
    for leg, slot in enumerate(window.slots):
        advance_gradient(wiring, schedule, window, legs, leg, work.gradient, work.spare)
        if slot < 0:
            continue
        for cell in range(by_coefficient.shape[1]):
            for column in members(wiring.live, cell):
                if column >= by_coefficient.shape[2]:  # the rest are those of C
                    break
                weighted = work.weight[0] * work.gradient[column, cell]
                by_coefficient[slot, cell, column] += total(weighted)


@bare_kernel
def add_jump_derivatives(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    raw_legs: Legs,
    raw: DerivativeWork,
    sums: JumpSums,
    later: int,
) -> int:
    """Add to ``sums.by_jump``. Windows come last first.

    ``later`` counts the reported stops after the window. The new count is returned.
    """
    legs, work = as_lanes(raw_legs), as_lanes(raw)
    states = len(sums.reaches)
    for leg in range(len(window.slots) - 1, -1, -1):
        if window.slots[leg] >= 0:
            for i in range(states):
                for j in range(states):
                    work.onward[later, i, j] = work.weight[0] * (1.0 if i == j else 0.0)
            later += 1
        entries = schedule.gathered[window.bounds[leg] : window.bounds[leg + 1]]
        count = ZERO
        for index in range(len(entries)):
            entry = ZERO + entries[index]
            channel, (row, past) = schedule.channel[entry], amounts_of(window, entry)
            width = ZERO + wiring.widths[channel] if past > row else ZERO
            ends = index + 1 == len(entries) or schedule.channel[entries[index + 1]] != channel
            for k in range(width):
                for e in range(past - row):
                    x = legs.features[design_place(wiring, schedule, entry, e) + k]
                    for i in range(len(members(wiring.cells, channel))):
                        effect = x * legs.effect[row + e, i]
                        work.waiting[i, count] = work.waiting[i, count] + effect if e else effect
                sums.targets[count] = entry * schedule.jump.shape[1] + k
                count += 1
                if count == WAITING or (ends and k + 1 == width):
                    _take_onward(wiring, work, sums, channel, count, later)
                    count = ZERO
        _prepend(wiring, work, sums.reaches, legs.future[leg], later)
    return later


@inlined
def _take_onward(
    wiring: Wiring, work: DerivativeWork, sums: JumpSums, channel: int, count: int, later: int
) -> None:
    """Four effects are summed in registers, so that each number in ``onward`` is loaded once."""
    states, targets = members(wiring.states, channel), sums.targets
    for n in range(count, WAITING):
        targets[n] = len(sums.by_jump) - 1
    out_a, out_b = sums.by_jump[targets[0]], sums.by_jump[targets[1]]
    out_c, out_d = sums.by_jump[targets[2]], sums.by_jump[targets[3]]
    for r, row in enumerate(members(wiring.rows, channel)):
        waiting = work.waiting[r * len(states) :]
        for place, j in enumerate(states):
            feeders = members(sums.feeders, wiring.states.bounds[channel] + place)
            cell = np.uintp(row * len(sums.reaches) + j)
            for n in range(later):
                onward = work.onward[np.uintp(n), j]
                a = b = c = d = everywhere(0.0)
                for at in feeders:
                    weight, four = onward[states[at]], waiting[at]
                    a, b = a + weight * four[0], b + weight * four[1]
                    c, d = c + weight * four[2], d + weight * four[3]
                slot = sums.slots[np.uintp(n)]
                out_a[cell, slot] += total(a)
                out_b[cell, slot] += total(b)
                out_c[cell, slot] += total(c)
                out_d[cell, slot] += total(d)


@inlined
def _prepend(
    wiring: Wiring, work: DerivativeWork, reaches: NDArray, future: NDArray, later: int
) -> None:
    """Make ``onward`` begin one leg earlier."""
    for n in range(later):
        onward = work.onward[n]
        for j in range(len(future)):
            origins = members(wiring.ancestors, j)
            for i in origins:
                through = everywhere(0.0)
                for k in origins:
                    if reaches[i, k]:
                        through += future[i, k] * onward[j, k]
                work.spare[i] = through
            for i in origins:
                onward[j, i] = work.spare[i]
