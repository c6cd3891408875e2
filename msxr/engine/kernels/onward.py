"""The derivative of a weighted sum of profiles' results in every jump and coefficient.

An amount's effect is known at the end of its own leg. One product with the later legs' ``future``
takes it to each later stop, so no step is taken twice for the sake of another stop.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined
from .lanes import as_lanes, everywhere, total
from .layout import ZERO, Schedule, Wiring, members
from .legs import Legs, Window, advance_gradient, amounts_of, design_place

WAITING = 6  # `_take_onward` spells out this many sums


class DerivativeWork(NamedTuple):
    """Scratch arrays of lanes."""

    weight: NDArray  # (1,)
    gradient: NDArray  # (coefficients, cells)
    onward: NDArray  # (slots, states, states) the weight times P(here, a later stop), last first
    waiting: NDArray  # (WAITING, a channel's cells) effects of jumps, to be taken onward together
    spare: NDArray  # (states,)


class JumpSums(NamedTuple):
    by_jump: NDArray  # (entries * x + 1, slots, cells); the last row takes what is thrown away
    slots: NDArray  # of `DerivativeWork.onward`
    reaches: NDArray  # (states, states) whether one state can reach another
    targets: NDArray  # (WAITING,) the row of `by_jump` for each row of `DerivativeWork.waiting`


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
            for column in range(by_coefficient.shape[2]):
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
                        work.waiting[count, i] = work.waiting[count, i] + effect if e else effect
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
    """Six effects are summed in registers, so that each number in ``onward`` is loaded once."""
    states, waiting, out = members(wiring.states, channel), work.waiting, sums.by_jump
    targets = sums.targets
    for n in range(count, WAITING):
        targets[n] = len(out) - 1
    for r, row in enumerate(members(wiring.rows, channel)):
        for n in range(later):
            onward, slot = work.onward[n], sums.slots[n]
            for j in states:
                a = b = c = d = e = f = everywhere(0.0)
                for place, i in enumerate(states):
                    if sums.reaches[i, j]:
                        weight, at = onward[i, j], r * len(states) + place
                        a, b = a + weight * waiting[0, at], b + weight * waiting[1, at]
                        c, d = c + weight * waiting[2, at], d + weight * waiting[3, at]
                        e, f = e + weight * waiting[4, at], f + weight * waiting[5, at]
                cell = row * len(onward) + j
                out[targets[0], slot, cell] += total(a)
                out[targets[1], slot, cell] += total(b)
                out[targets[2], slot, cell] += total(c)
                out[targets[3], slot, cell] += total(d)
                out[targets[4], slot, cell] += total(e)
                out[targets[5], slot, cell] += total(f)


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
                        through += future[i, k] * onward[k, j]
                work.spare[i] = through
            for i in origins:
                onward[i, j] = work.spare[i]
