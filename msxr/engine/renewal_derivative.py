"""How the solution of the renewal equation depends on the fit.

With E = q + E * Q the later entries into each state, an answer's first-order error is that of the
first sojourn plus E * (dc + dQ * G). So one convolution gives the gain from every mass of the
kernel at every time, and one backward sweep for each time turns those into derivatives by jump.
"""

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .increments import Covariates
from .lattice import Reading
from .query import Derivative
from .renewal_equation import FEWER, FLOOR, Block, Equation, First
from .series import Matrix
from .sojourns import Exits, Gains, Targets, sweep


def derivative(equation: Equation, covariates: Covariates, weights: NDArray) -> Derivative:
    """The derivative of the weighted sum of the profiles' answers, for one start."""
    increments, (_, times, rows, outputs) = equation.increments, equation.query.shape
    baselines, answers = increments.baselines[equation.stratum], times * rows * outputs
    used = {g: len(p) for e in equation.exits for g, p in zip(e.groups, e.places, strict=True)}
    sizes = [count * baselines[group].jumps.shape[1] for group, count in used.items()]
    firsts = dict(zip(used, np.cumsum([0, *sizes]).tolist(), strict=False))
    check_limit("Bytes of derivatives", 8.0 * answers * sum(sizes), _limits.WORK_BYTES, FEWER)
    by_jump = np.zeros((times, rows * outputs, sum(sizes)))
    result = Derivative({}, np.zeros((answers, increments.root.shape[1])))
    for own, block in equation.blocks(covariates):
        _add_block(block, weights[own], firsts, by_jump, result.coefficients)
    if not np.isin(equation.size, (0, 1)).all():
        by_jump *= np.tile(equation.size, rows)[:, None]
        result.coefficients[...] *= np.tile(equation.size, times * rows)[:, None]
    for (group, count), size in zip(used.items(), sizes, strict=True):
        baseline, whitened = baselines[group], increments.whitened[group]
        part = by_jump.reshape(answers, -1)[:, firsts[group] :][:, :size]
        result.jumps[equation.stratum, group] = (
            0,
            part.reshape(answers, count, baseline.jumps.shape[1]),
        )
        if baseline.mean is not None:
            through = (baseline.jumps * baseline.mean)[:count] @ whitened.root
            result.coefficients[:, whitened.support] -= part @ through
    return result


def _add_block(
    block: Block, weights: NDArray, columns: dict[int, int], by_jump: NDArray, by_eta: NDArray
) -> None:
    """Add to the derivatives, of which each group's jumps begin at ``columns[group]``."""
    reading = block.equation.readings[0]
    firsts = {first.exits.state: first for first in block.firsts(reading)}
    masses, leads = block.arriving(reading, list(firsts.values()))
    entries, instant = block.entries(masses), _instant(block, leads)
    for exits in block.equation.exits:
        state, targets = exits.state, _targets(block, exits, weights, columns, by_jump)
        if first := firsts.get(state):
            column = np.ascontiguousarray(targets.column[:, first.skipped :])
            gains = _first_gains(block, reading, first)
            sweep(first.sojourn, first.survival, gains, targets._replace(column=column))
        if state in block.survival:
            gains = _later_gains(block, reading, exits, entries, instant)
            sweep(block.sojourns[state], block.survival[state], gains, targets)
        for k, baseline in enumerate(exits.baselines):
            if baseline.mean is not None:
                support = block.equation.increments.whitened[exits.groups[k]].support
                own = block.features[exits.offsets[k] + 1 :][: 1 + len(support)]
                z = np.where(own[0] == 0, 0.0, own[1:] / own[0])  # without the risk score
                by_scale = targets.by_scale[:, k].reshape(block.count, -1)
                by_eta[:, support] += np.einsum("na,sn->as", by_scale, z)


def _targets(
    block: Block, exits: Exits, weights: NDArray, columns: dict[int, int], by_jump: NDArray
) -> Targets:
    designs = exits.designs(block.features)
    design = np.zeros((block.count, len(designs), max(map(len, designs))))
    column = np.full((len(designs), len(exits.times)), -1)
    for k, (x, places) in enumerate(zip(designs, exits.places, strict=True)):
        design[:, k, : len(x)] = x.T
        column[k, places] = columns[exits.groups[k]] + len(x) * np.arange(len(places))
    by_scale = np.zeros((block.count, len(designs), *by_jump.shape[:2]))
    return Targets(np.array(weights, dtype=float), design, column, by_jump, by_scale)


def _instant(block: Block, leads: Matrix) -> NDArray:
    """(n, rows, states, times): the leads, carried on through sojourns that take no step."""
    _, times, rows, _ = block.equation.query.shape
    states = block.equation.increments.states
    found = np.zeros((block.count, rows, states, times))
    if block.equation.lattice.exact:
        return found
    now = {key: series[:, :1] for key, series in block.kernel.items()}
    identity = {(state, state): np.ones((block.count, 1)) for state in block.survival}
    for (state, later), visits in block.algebra.solve(now, identity).items():
        for row in range(rows):
            if (row, state) in leads:
                found[:, row, later] += leads[row, state] * visits
    return found


def _next(block: Block, exits: Exits) -> NDArray:
    """(n, outputs, exits, length): G from each exit's destination."""
    outputs = len(block.equation.readout)
    found = np.zeros((block.count, outputs, len(exits.destinations), block.equation.length))
    for k, state in enumerate(exits.destinations):
        for output in range(outputs):
            if (state, output) in block.fresh:
                found[:, output, k] = block.fresh[state, output]
    return found


def _first_gains(block: Block, reading: Reading, first: First) -> Gains:
    exits, arrivals, outputs = first.exits, first.arrivals, len(block.equation.readout)
    following, direct = _next(block, exits), block.equation.direct(exits).T
    initial = block.equation.query.initial[:, exits.state]
    live = following.any(axis=(0, 2, 3)) | direct.any(axis=1)
    row, output = np.nonzero(np.outer(initial, live))
    following = following[:, output] * initial[row, None, None]
    # One point later, so that the sequence begins with zero as `Reading` wants.
    series = np.zeros_like(following, order="C")
    series[..., 1:] = following[..., :-1]
    extra = np.empty((block.count, len(row), 2, len(reading.point), direct.shape[1]))
    extra[:, :, 0] = following[:, :, None, :, 0]
    extra[:, :, 1] = (direct[output] * initial[row, None])[:, None]
    shift = arrivals.point - 1
    return Gains(
        row * outputs + output,
        reading.prepare(series),
        reading.point,
        reading.taps,
        shift,
        np.stack([reading.decay(shift), np.zeros(len(shift))], axis=1),
        np.stack([reading.leads(arrivals), reading.clock[:, None] - arrivals.clock]),
        extra,
        arrivals.happened,
        FLOOR * reading.clock,
    )


def _later_gains(
    block: Block, reading: Reading, exits: Exits, entries: Matrix, instant: NDArray
) -> Gains:
    equation, ways = block.equation, len(exits.transitions)
    change = _next(block, exits) + equation.direct(exits).T[:, :, None]
    live = change.any(axis=(0, 3))
    into = {key: series for key, series in entries.items() if key[1] == exits.state}
    rows = np.zeros(len(equation.query.initial), dtype=bool)
    rows[[row for row, _ in into]] = True
    row, output = np.nonzero(np.outer(rows, live.any(axis=1)))
    cell = {key: c for c, key in enumerate(zip(row.tolist(), output.tolist(), strict=True))}
    series = np.zeros((block.count, len(row), ways, equation.length))
    right = {(exits.state, o * ways + k): change[:, o, k] for o, k in np.argwhere(live).tolist()}
    for (r, column), own in block.algebra.multiply(into, right).items():
        series[:, cell[r, column // ways], column % ways] = own
    position = equation.lattice.position(exits.times)
    shift, late = position.astype(int), position % 1
    split = np.stack([(1 - late) * reading.decay(shift), late * reading.decay(shift + 1)], 1)
    terms = int(not equation.lattice.exact)
    scale = np.tile((1 - late) * (shift == 0), (terms, len(reading.point), 1))
    extra = instant[:, row, exits.state, None, :, None] * change[..., 0][:, output, None, None]
    return Gains(
        row * len(equation.readout) + output,
        reading.prepare(series),
        reading.point,
        reading.taps,
        shift,
        split,
        scale,
        np.ascontiguousarray(extra[:, :, :terms]),
        np.searchsorted(shift, reading.point, side="right"),
        FLOOR * reading.clock,
    )
