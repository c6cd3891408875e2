"""Jumps for the commonest question, in which ``Wiring.simple`` holds.

These are the jumps of ``steps`` with the same arithmetic and the same tape. A channel is then an
edge and there is one row, so two loops are left out, which takes a tenth off a prediction.
"""

import numpy as np

from ..compiling import inlined
from .features import amount_of
from .lanes import unless_rounding
from .layout import ZERO, Schedule, Wiring, Work, members


@inlined
def simple_jump_forward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    p, tape, at = work.p[0], work.tape, top
    first, past = schedule.entries[step], schedule.entries[step + 1]
    for entry in range(first, past):
        edge = schedule.channel[entry]
        tape[np.uintp(top)] = amount_of(wiring, schedule, work, entry, edge)
        tape[np.uintp(top + 1)] = p[wiring.ends[edge, 0]]
        top += 2
    for entry in range(first, past):
        edge = schedule.channel[entry]
        origin, destination = wiring.ends[edge, 0], wiring.ends[edge, 2]
        moved = tape[np.uintp(at)] * tape[np.uintp(at + 1)]
        p[destination] += moved
        p[origin] = unless_rounding(p[origin] - moved, moved)
        at += 2
    return top


@inlined
def simple_jump_backward(
    wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int
) -> int:
    future, tape, change = work.future, work.tape, work.change
    first, past = schedule.entries[step], schedule.entries[step + 1]
    top -= 2 * (ZERO + past - first)
    at, waiting = top, 0
    for entry in range(first, past):
        edge = schedule.channel[entry]
        origin, destination = future[wiring.ends[edge, 0]], future[wiring.ends[edge, 2]]
        amount, source = tape[np.uintp(at)], tape[np.uintp(at + 1)]
        effect, states = work.effect[schedule.place[entry]], members(wiring.states, edge)
        at += 2
        if entry + 1 == past:  # no other edge is left to see P(u, t)
            for i in range(len(states)):
                state = states[i]
                before = origin[state]
                gain = destination[state] - before
                effect[i], origin[state] = source * gain, before + amount * gain
        else:
            for i in range(len(states)):
                state = states[i]
                gain = destination[state] - origin[state]
                effect[i], change[np.uintp(waiting)] = source * gain, amount * gain
                waiting += 1
    waiting = 0
    for entry in range(first + 1, past):
        edge = schedule.channel[np.uintp(entry - 1)]
        origin, states = future[wiring.ends[edge, 0]], members(wiring.states, edge)
        for i in range(len(states)):
            origin[states[i]] += change[np.uintp(waiting)]
            waiting += 1
    return top
