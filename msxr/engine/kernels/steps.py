"""One step of the product integral forwards, and its derivative backwards.

Going forwards, p becomes P(s, u). Going backwards from a stop t, ``future`` becomes P(u-, t) and
``effect`` holds the exact derivative of p(t) in each amount of the step.

The tape is a stack. ``forward`` pushes what ``backward`` will need, and each returns its new top.

``flows`` is ``schedule.flows``, or None if no step is one. numba then leaves out the code for
flows, which shortens the wait for a first prediction.
"""

from numpy.typing import NDArray

from ..compiling import inlined
from .features import amount_of
from .flows import flow_backward, flow_forward
from .lanes import WIDTH, Lanes, everywhere, unless_rounding
from .layout import Schedule, Wiring, Work, members
from .simple_jumps import simple_jump_backward, simple_jump_forward


@inlined
def begin(wiring: Wiring, work: Work, raw: Work, features: NDArray, first: int) -> None:
    """Load a block of profiles, repeating the last to fill the lanes."""
    for feature in range(len(features)):
        given, lanes = features[feature, first : first + WIDTH], raw.features[feature]
        for lane in range(len(given)):
            lanes[lane] = given[lane]
        for lane in range(len(given), WIDTH):
            lanes[lane] = given[-1]
    for row in range(wiring.initial.shape[0]):
        for state in range(wiring.initial.shape[1]):
            work.p[row, state] = everywhere(wiring.initial[row, state])


@inlined
def restart(future: NDArray) -> None:
    """Make ``future`` the identity, as it is at a stop."""
    for i in range(future.shape[1]):
        for j in range(future.shape[1]):
            future[i, j] = everywhere(1.0 if i == j else 0.0)


@inlined
def forward(
    wiring: Wiring, schedule: Schedule, flows: NDArray | None, work: Work, step: int, top: int
) -> int:
    """Apply one step to p."""
    for pair in range(len(wiring.clocked)):
        source, target = wiring.clocked[pair, 0], wiring.clocked[pair, 1]
        for row in range(len(work.p)):
            work.p[row, target] += work.p[row, source] * schedule.elapsed[step]
    if flows is not None and flows[step]:
        return flow_forward(wiring, schedule, work, step, top)
    if wiring.simple:
        return simple_jump_forward(wiring, schedule, work, step, top)
    return _jump_forward(wiring, schedule, work, step, top)


@inlined
def backward(
    wiring: Wiring, schedule: Schedule, flows: NDArray | None, work: Work, step: int, top: int
) -> int:
    """Give the effects of one step's amounts, and take the step into ``future``."""
    if flows is not None and flows[step]:
        top = flow_backward(wiring, schedule, work, step, top)
    elif wiring.simple:
        top = simple_jump_backward(wiring, schedule, work, step, top)
    else:
        top = _jump_backward(wiring, schedule, work, step, top)
    for pair in range(len(wiring.clocked)):
        source, target = wiring.clocked[pair, 0], wiring.clocked[pair, 1]
        for state in members(wiring.descendants, target):
            work.future[source, state] += work.future[target, state] * schedule.elapsed[step]
    return top


@inlined
def _jump_forward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """For each edge, the tape takes its amount and then what each row has at its source."""
    p, tape, at = work.p, work.tape, top
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        channel = schedule.channel[entry]
        for edge in members(wiring.edges, channel):
            ends = wiring.ends[edge]
            tape[top] = amount_of(wiring, schedule, work, entry, edge)
            top += 1
            for row in members(wiring.rows, channel):
                tape[top] = p[row, ends[0]] - p[row, ends[1]]
                top += 1
    # All of a jump's edges saw p(u-), so p changes only now.
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        channel = schedule.channel[entry]
        for edge in members(wiring.edges, channel):
            ends, amount = wiring.ends[edge], tape[at]
            at += 1
            for row in members(wiring.rows, channel):
                # A state that the jump empties is left at zero, not at what rounding gives.
                moved = amount * tape[at]
                if ends[3] < p.shape[1] - 1:
                    p[row, ends[2]] += moved
                    p[row, ends[3]] = unless_rounding(p[row, ends[3]] - moved, moved)
                else:
                    p[row, ends[2]] = unless_rounding(p[row, ends[2]] + moved, moved)
                at += 1
    return top


@inlined
def _jump_backward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """An effect is what was at the edge's source, times what moving along it gains later."""
    future, tape = work.future, work.tape
    first, past = schedule.entries[step], schedule.entries[step + 1]
    count = 0
    for entry in range(first, past):
        channel = schedule.channel[entry]
        edges = len(members(wiring.edges, channel))
        top -= edges * (1 + len(members(wiring.rows, channel)))
        count += edges
    # All of a jump's edges see P(u, t), so changes wait, unless there is only one edge.
    at, waiting = top, 0
    for entry in range(first, past):
        channel = schedule.channel[entry]
        states, rows = members(wiring.states, channel), len(members(wiring.rows, channel))
        for e, edge in enumerate(members(wiring.edges, channel)):
            ends, amount = wiring.ends[edge], tape[at]
            effect = work.effect[schedule.place[entry] + e]
            for i, state in enumerate(states):
                gain = future[ends[2], state] - future[ends[3], state]
                for row in range(rows):
                    effect[row * len(states) + i] = tape[at + 1 + row] * gain
                if count == 1:
                    _add_at_source(future, state, ends, amount * gain)
                else:
                    work.change[waiting] = amount * gain
                    waiting += 1
            at += 1 + rows
    if count == 1:
        return top
    waiting = 0
    for entry in range(first, past):
        channel = schedule.channel[entry]
        for edge in members(wiring.edges, channel):
            for state in members(wiring.states, channel):
                _add_at_source(future, state, wiring.ends[edge], work.change[waiting])
                waiting += 1
    return top


@inlined
def _add_at_source(future: NDArray, state: int, ends: NDArray, change: Lanes) -> None:
    future[ends[0], state] += change
    if ends[1] < future.shape[1]:
        future[ends[1], state] -= change
