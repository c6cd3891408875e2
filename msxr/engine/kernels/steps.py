"""One step of the product integral forwards, and its derivative backwards.

Going forwards, p becomes P(s, u). Going backwards from a stop t, ``future`` becomes P(u-, t) and
``effect`` holds the exact derivative of p(t) in each amount of the step.
"""

from math import ceil, factorial, nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiling import inlined
from .lanes import everywhere, largest, magnitude, unless_rounding, where_below
from .layout import MOST_TERMS, Schedule, Wiring, Work, members

# A flow is cut into parts of at most this norm, and its series ends at a term this small.
_PART_NORM = 2.0
_LAST_TERM = 1e-11
# The integral over (0, 1) of u^a (1 - u)^b.
_BETA = np.array(
    [
        [factorial(a) * factorial(b) / factorial(a + b + 1) for a in range(MOST_TERMS)]
        for b in range(MOST_TERMS)
    ]
)


@inlined
def begin(wiring: Wiring, work: Work, raw: Work, features: NDArray, first: int) -> None:
    """Load a block of profiles, repeating the last to fill the lanes."""
    for feature in range(len(features)):
        for lane in range(raw.features.shape[1]):
            profile = min(first + lane, features.shape[1] - 1)
            raw.features[feature, lane] = features[feature, profile]
    for row in range(wiring.initial.shape[0]):
        for state in range(wiring.initial.shape[1]):
            work.p[row, state] = everywhere(wiring.initial[row, state])
    # A flow clears only the cells that can be other than zero, but NaN reaches the others too.
    for k in range(len(work.powers)):
        restart(work.powers[k])
        for state in range(work.powers.shape[2]):
            work.powers[k, state, state] = everywhere(0.0)


@inlined
def restart(future: NDArray) -> None:
    for i in range(future.shape[1]):
        for j in range(future.shape[1]):
            future[i, j] = everywhere(1.0 if i == j else 0.0)


@inlined
def dot(features: NDArray, first: int, values: NDArray, width: int) -> Any:
    result = everywhere(0.0)
    for k in range(width):
        result += features[first + k] * values[k]
    return result


@inlined
def _deposit(p: NDArray, row: int, ends: NDArray, flow: Any) -> None:
    p[row, ends[2]] += flow
    if ends[3] < p.shape[1] - 1:
        p[row, ends[3]] -= flow


@inlined
def _withdraw(future: NDArray, state: int, ends: NDArray, change: Any, none: int) -> None:
    future[ends[0], state] += change
    if ends[1] < none:
        future[ends[1], state] -= change


@inlined
def forward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """Apply one step to p, recording on the tape from ``top``. Returns the tape's new top."""
    p, tape, flows = work.p, work.tape, schedule.flows[step]
    channels = schedule.channel[schedule.entries[step] : schedule.entries[step + 1]]
    at = top
    for entry in range(schedule.entries[step], schedule.entries[step + 1]):
        channel = schedule.channel[entry]
        for edge in members(wiring.edges, channel):
            first, ends = wiring.feature[edge], wiring.ends[edge]
            amount = dot(work.features, first + 1, schedule.jump[entry], wiring.widths[channel])
            tape[top] = amount + work.features[first] * schedule.exposure[entry]
            top += 1
            if not flows:
                for row in members(wiring.rows, channel):
                    tape[top] = p[row, ends[0]] - p[row, ends[1]]
                    top += 1
    if flows:
        for row in range(p.shape[0]):
            for state in range(p.shape[1]):
                tape[top] = p[row, state]
                top += 1
        parts, terms = _prepare_flow(wiring, work, channels, at)
        for _ in range(parts):
            _flow(wiring, work, channels, p, terms)
        return top
    # All of a jump's edges saw p(u-), so p changes only now.
    for channel in channels:
        for edge in members(wiring.edges, channel):
            amount = tape[at]
            at += 1
            for row in members(wiring.rows, channel):
                # A state that the jump empties is left at zero, not at what rounding gives.
                ends, flow = wiring.ends[edge], amount * tape[at]
                if ends[3] < p.shape[1] - 1:
                    p[row, ends[2]] += flow
                    p[row, ends[3]] = unless_rounding(p[row, ends[3]] - flow, flow)
                else:
                    p[row, ends[2]] = unless_rounding(p[row, ends[2]] + flow, flow)
                at += 1
    return top


@inlined
def backward(wiring: Wiring, schedule: Schedule, work: Work, step: int, top: int) -> int:
    """Undo ``forward``'s record of one step, giving ``effect``. Returns the tape's new top."""
    future, tape, states = work.future, work.tape, work.future.shape[1]
    channels = schedule.channel[schedule.entries[step] : schedule.entries[step + 1]]
    places, flows = schedule.place[schedule.entries[step] :], schedule.flows[step]
    for channel in channels:
        each = 1 if flows else 1 + len(members(wiring.rows, channel))
        top -= each * len(members(wiring.edges, channel))
    if flows:
        saved = top - work.p.shape[0] * work.p.shape[1]
        _flow_backward(wiring, work, channels, places, saved)
        return saved
    at = top
    # All of a jump's edges see P(u, t), so changes wait, unless there is only one edge.
    alone = len(channels) == 1 and len(members(wiring.edges, channels[0])) == 1
    waiting = 0
    for entry, channel in enumerate(channels):
        own, rows = members(wiring.states, channel), len(members(wiring.rows, channel))
        for e, edge in enumerate(members(wiring.edges, channel)):
            ends, amount, effect = wiring.ends[edge], tape[at], work.effect[places[entry] + e]
            for i, state in enumerate(own):
                gain = future[ends[2], state] - future[ends[3], state]
                for row in range(rows):
                    effect[row * len(own) + i] = tape[at + 1 + row] * gain
                if alone:
                    _withdraw(future, state, ends, amount * gain, states)
                else:
                    work.change[waiting] = amount * gain
                    waiting += 1
            at += 1 + rows
    waiting = 0
    for channel in channels[: 0 if alone else len(channels)]:
        for edge in members(wiring.edges, channel):
            for state in members(wiring.states, channel):
                _withdraw(future, state, wiring.ends[edge], work.change[waiting], states)
                waiting += 1
    return top


@inlined
def _prepare_flow(wiring: Wiring, work: Work, channels: NDArray, at: int) -> tuple[int, int]:
    """Read the amounts from the tape and divide them into parts. Returns parts and terms.

    A profile whose intensities are too large to integrate becomes NaN.
    """
    norm, first, accumulates = everywhere(0.0), at, False
    for channel in channels:
        for edge in members(wiring.edges, channel):
            norm += magnitude(work.tape[at]) * wiring.norm[edge]
            accumulates |= wiring.norm[edge] == 0.0
            at += 1
    limit = _PART_NORM * len(work.trail)
    size = largest(where_below(norm, limit, norm, 0.0))
    parts = max(ceil(size / _PART_NORM), 1)
    share = where_below(norm, limit, everywhere(1.0 / parts), nan)
    at = first
    for channel in channels:
        for edge in members(wiring.edges, channel):
            work.amount[edge] = work.tape[at] * share
            at += 1
    size /= parts
    terms, term = 1, size
    while term > _LAST_TERM:
        terms += 1
        term *= size / terms
    return parts, terms + accumulates


@inlined
def _flow(wiring: Wiring, work: Work, channels: NDArray, p: NDArray, terms: int) -> None:
    """Multiply p by exp(A), keeping each term p A^k / k! in ``series``."""
    series = work.series
    for row in range(p.shape[0]):
        for state in range(p.shape[1] - 1):
            series[0, row, state] = p[row, state]
            for k in range(terms):
                series[k + 1, row, state] = everywhere(0.0)
    for k in range(terms):
        last, following, shrink = series[k], series[k + 1], 1.0 / (k + 1)
        for channel in channels:
            for edge in members(wiring.edges, channel):
                ends, amount = wiring.ends[edge], work.amount[edge] * shrink
                for row in members(wiring.rows, channel):
                    flux = last[row, ends[0]] - last[row, ends[1]]
                    _deposit(following, row, ends, amount * flux)
    for row in range(p.shape[0]):
        for state in range(p.shape[1] - 1):
            total = everywhere(0.0)
            for k in range(terms, -1, -1):
                total += series[k, row, state]
            p[row, state] = total


@inlined
def _flow_future(wiring: Wiring, work: Work, channels: NDArray, terms: int) -> None:
    """Multiply ``future`` by exp(A), keeping each term A^k future / k! in ``powers``."""
    future, powers, states = work.future, work.powers, work.future.shape[1]
    for j in range(states):
        for i in members(wiring.ancestors, j):
            powers[0, i, j] = future[i, j]
            for k in range(terms):
                powers[k + 1, i, j] = everywhere(0.0)
    for k in range(terms):
        last, following, shrink = powers[k], powers[k + 1], 1.0 / (k + 1)
        for channel in channels:
            for edge in members(wiring.edges, channel):
                ends, amount = wiring.ends[edge], work.amount[edge] * shrink
                for state in members(wiring.states, channel):
                    gain = last[ends[2], state] - last[ends[3], state]
                    _withdraw(following, state, ends, amount * gain, states)
    for j in range(states):
        for i in members(wiring.ancestors, j):
            total = everywhere(0.0)
            for k in range(terms, -1, -1):
                total += powers[k, i, j]
            future[i, j] = total


@inlined
def _flow_backward(wiring: Wiring, work: Work, channels: NDArray, places: NDArray, at: int) -> None:
    """The effect of an amount is the integral of p(u) source * target' future(u) over the step."""
    trail, series, powers, states = work.trail, work.series, work.powers, work.future.shape[1]
    parts, terms = _prepare_flow(wiring, work, channels, at)
    for channel in channels:
        at += len(members(wiring.edges, channel))
    for row in range(trail.shape[1]):
        for state in range(trail.shape[2]):
            trail[0, row, state] = work.tape[at]
            at += 1
    # One pass up to find p before each part, then one down.
    for visit in range(2 * parts - 1):
        part, rising = min(visit, 2 * parts - 2 - visit), visit < parts - 1
        for row in range(trail.shape[1] if rising else 0):
            for state in range(trail.shape[2]):
                trail[part + 1, row, state] = trail[part, row, state]
        _flow(wiring, work, channels, trail[part + rising], terms - 1 + rising)
        if rising:
            continue
        _flow_future(wiring, work, channels, terms)
        for entry, channel in enumerate(channels):
            for e, edge in enumerate(members(wiring.edges, channel)):
                ends, effect, cell = wiring.ends[edge], work.effect[places[entry] + e], 0
                for row in members(wiring.rows, channel):
                    for b in range(terms):
                        flux = everywhere(0.0)
                        for a in range(terms - b):
                            own = series[a, row, ends[0]]
                            if ends[1] < states:
                                own -= series[a, row, ends[1]]
                            flux += own * _BETA[b, a]
                        work.flux[b] = flux * (1.0 / parts)
                    for state in members(wiring.states, channel):
                        total = effect[cell] if part < parts - 1 else everywhere(0.0)
                        for b in range(terms):
                            gain = powers[b, ends[2], state] - powers[b, ends[3], state]
                            total += work.flux[b] * gain
                        effect[cell] = total
                        cell += 1
