"""Wild bootstrap draws of one profile's error, carried from leg to leg.

Every array of draws has them on its last axis, so the innermost loops are long and plain.
"""

from typing import NamedTuple

from numpy.typing import NDArray

from ..compiling import bare_kernel, inlined, subroutine
from .layout import Schedule, Wiring, members
from .legs import Legs, Window, amounts_of, design_place, slope_of


class Shocks(NamedTuple):
    """Draws of the fit's own error in a window.

    The error of an entry's jump is the sum of ``noise[f] * normals[row[f]]`` over its factors f.
    """

    factors: NDArray  # (entries + 1,) from the window's first entry: the bounds of its factors
    noise: NDArray  # (factors, x)
    row: NDArray  # (factors,)
    normals: NDArray  # (rows, draws)
    coefficients: NDArray  # (coefficients, draws) whitened


class Report(NamedTuple):
    """What to do with the draws at a window's stops. An *answer* is one output of one row."""

    scale: NDArray  # (legs, answers); 0 leaves a stop out of `largest`
    largest: NDArray  # (answers, draws) the largest of scale * |draw| so far
    place: NDArray  # (legs,) in `kept`, or -1
    kept: NDArray  # (places, answers, draws)


@bare_kernel
def carry_draws(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    legs: Legs,
    shocks: Shocks,
    report: Report,
    errors: NDArray,
    spare: NDArray,
) -> None:
    """Take ``errors`` (cells, draws) through a window. ``spare`` is (states, draws)."""
    for leg in range(len(window.slots)):
        _advance_draws(wiring, legs.future[leg], errors, spare)
        for entry in range(window.bounds[leg], window.bounds[leg + 1]):
            row, past = amounts_of(window, entry)
            for e in range(past - row):
                design = legs.features[design_place(wiring, schedule, entry, e) :]
                if not _draw_amount(wiring, schedule, window, shocks, entry, design, spare[0]):
                    continue
                for i, cell in enumerate(members(wiring.cells, schedule.channel[entry])):
                    _add_multiple(errors[cell], legs.effect[row + e, i], spare[0], True)
        if window.slots[leg] >= 0:
            _report_draws(wiring, report, leg, errors, spare[0])


@inlined
def _advance_draws(wiring: Wiring, future: NDArray, errors: NDArray, spare: NDArray) -> None:
    """Multiply each row's errors by ``future``, which a short leg leaves mostly as the identity."""
    states = len(future)
    for row in range(len(wiring.initial)):
        reached, cells = members(wiring.reached, row), errors[row * states :]
        for j in reached:
            if _is_moved(wiring, future, j):
                begun = False
                for i in members(wiring.ancestors, j):
                    begun = _add_multiple(spare[j], future[i, j], cells[i], begun)
                if not begun:
                    spare[j, :] = 0.0
        for j in reached:
            if _is_moved(wiring, future, j):
                _add_multiple(cells[j], 1.0, spare[j], False)


@inlined
def _is_moved(wiring: Wiring, future: NDArray, j: int) -> bool:
    moved = False
    for i in members(wiring.ancestors, j):
        moved |= future[i, j] != (1.0 if i == j else 0.0)
    return moved


@inlined
def _draw_amount(
    wiring: Wiring,
    schedule: Schedule,
    window: Window,
    shocks: Shocks,
    entry: int,
    design: NDArray,
    out: NDArray,
) -> bool:
    """Write the draws of one amount's error, and return whether it has any."""
    channel, place, begun = schedule.channel[entry], entry - window.bounds[0], False
    width, columns = wiring.widths[channel], members(wiring.columns, channel)
    for factor in range(shocks.factors[place], shocks.factors[place + 1]):
        size = 0.0
        for k in range(width):
            size += design[k] * shocks.noise[factor, k]
        begun = _add_multiple(out, size, shocks.normals[shocks.row[factor]], begun)
    for c, column in enumerate(columns):
        slope = slope_of(schedule, entry, design, width, len(columns), c)
        begun = _add_multiple(out, slope, shocks.coefficients[column], begun)
    return begun


@inlined
def _report_draws(
    wiring: Wiring, report: Report, leg: int, errors: NDArray, spare: NDArray
) -> None:
    (outputs, states), place = wiring.readout.shape, report.place[leg]
    for answer in range(len(report.largest)):
        if place < 0 and report.scale[leg, answer] == 0.0:
            continue
        row, output = divmod(answer, outputs)
        summed, cells = members(wiring.outputs, output), errors[row * states :]
        if len(summed) == 1:
            draws, weight = cells[summed[0]], wiring.readout[output, summed[0]]
        else:
            draws, weight = spare, 1.0
            draws[:] = 0.0
            for state in summed:
                _add_multiple(draws, wiring.readout[output, state], cells[state], True)
        _keep_largest(report.largest[answer], weight * report.scale[leg, answer], draws)
        if place >= 0:
            _add_multiple(report.kept[place, answer], weight, draws, False)


@subroutine
def _add_multiple(out: NDArray, factor: float, draws: NDArray, begun: bool) -> bool:
    """Add to ``out`` if its sum has begun, and else replace it. Returns whether it now has."""
    if factor == 0.0:
        return begun
    if begun:
        for draw in range(len(out)):
            out[draw] += factor * draws[draw]
    else:
        for draw in range(len(out)):
            out[draw] = factor * draws[draw]
    return True


@subroutine
def _keep_largest(largest: NDArray, factor: float, draws: NDArray) -> None:
    for draw in range(len(largest)):
        size = abs(factor * draws[draw])
        largest[draw] = size if size > largest[draw] else largest[draw]
