"""How the solution of the renewal equation depends on the fit.

With E = q + E * Q the later entries into each state, an answer's first-order error is that of the
first sojourn plus E * (dc + dQ * G). So one convolution gives the gain from every mass of the
kernel at every time, and one backward sweep for each time turns those into derivatives by jump.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .lattice import Reading
from .query import Derivative
from .renewal_equation import FEWER, FLOOR, Equation, First, ProfileEquation
from .series import Matrix
from .sojourns import Exits, Gains, Sojourn, Sweep, add_noise, sweep


class Sheet:
    """Derivatives for some of the times, as sweeps add to them."""

    def __init__(self, equations: Sequence[Equation], *, most: float = np.inf) -> None:
        """With room for as many of the times as make about ``most`` numbers."""
        self.increments, shape = equations[0].increments, equations[0].query.shape
        self.cells, self.jumps = shape[2] * shape[3], 0
        # By (stratum, group): where its jumps begin, how many there are, and their components.
        self.places: dict[tuple[int, int], tuple[int, int, int]] = {}
        for equation in equations:
            for exits in equation.exits:
                for group, baseline, own in zip(
                    exits.groups, exits.baselines, exits.places, strict=True
                ):
                    if (key := (equation.stratum, group)) not in self.places:
                        self.places[key] = self.jumps, len(own), baseline.jumps.shape[1]
                        self.jumps += len(own) * baseline.jumps.shape[1]
        self.capacity = int(min(most / max(self.jumps * self.cells, 1) + 1, shape[1]))
        size = self.jumps * self.cells * self.capacity
        check_limit("Bytes of derivatives", 8.0 * size, _limits.WORK_BYTES, FEWER)
        self._room = np.empty(size)

    def clear(self, times: range) -> None:
        self.times, shape = times, (self.jumps, len(times), self.cells)
        self.by_jump = self._room[: np.prod(shape)].reshape(shape)
        self.by_jump[...] = 0.0
        self.by_eta = np.zeros((self.increments.root.shape[1], len(times) * self.cells))

    def derivative(self) -> Derivative:
        """It shares the sheet's memory."""
        result = Derivative({}, self.by_eta.T.copy())
        for (stratum, group), (first, count, width) in self.places.items():
            part = self.by_jump[first:][: count * width].reshape(count, width, self.by_eta.shape[1])
            result.jumps[stratum, group] = 0, part.transpose(2, 0, 1)
            baseline = self.increments.baselines[stratum][group]
            if baseline.mean is not None:  # Breslow's jumps move with the coefficients
                support, root = (w := self.increments.whitened[group]).support, w.root
                through = np.einsum("mz,zs->ms", (baseline.jumps * baseline.mean)[:count], root)
                result.coefficients[:, support] -= np.einsum("ms,ma->sa", through, part[:, 0]).T
        return result

    def variance(self) -> NDArray:
        """(answers,): the squares of the loadings, summed without keeping them."""
        derivative = self.derivative()
        variance = np.einsum("as,as->a", derivative.coefficients, derivative.coefficients)
        for (stratum, group), (_, by_jump) in derivative.jumps.items():
            baseline = self.increments.baselines[stratum][group]
            add_noise(by_jump.transpose(1, 2, 0), baseline.noise_at, baseline.noise, variance)
        return variance


class Sensitivity:
    """The gains of a block of profiles, for one start and all of the times."""

    def __init__(self, block: ProfileEquation, reading: Reading, sheet: Sheet) -> None:
        self.block, self.sheet = block, sheet
        self.sweeps: list[tuple[Exits, list[Sweep]]] = []
        firsts = {first.exits.state: first for first in block.firsts(reading)}
        masses, leads = block.arriving(reading, list(firsts.values()))
        entries, instant = block.entries(masses), _instant(block, leads)
        for exits in block.equation.exits:
            state, own = exits.state, []
            if first := firsts.get(state):
                gains = _first_gains(block, reading, first)
                own.append(self._sweep(exits, first.sojourn, first.survival, gains))
            if state in block.survival:
                gains = _later_gains(block, reading, exits, entries, instant)
                own.append(self._sweep(exits, block.sojourns[state], block.survival[state], gains))
            self.sweeps.append((exits, own))

    def _sweep(self, exits: Exits, sojourn: Sojourn, survival: NDArray, gains: Gains) -> Sweep:
        designs = exits.designs(self.block.features)
        design = np.zeros((self.block.count, len(designs), max(map(len, designs))))
        place = np.full((len(designs), len(exits.times)), -1)
        for k, (x, group) in enumerate(zip(designs, exits.groups, strict=True)):
            first, count, width = self.sheet.places[self.block.equation.stratum, group]
            design[:, k, :width] = x.T
            place[k, exits.places[k]] = first + width * np.arange(count)
        place = place[:, len(exits.times) - len(gains.shift) :].copy()
        return Sweep(sojourn, survival, Gains(*map(np.ascontiguousarray, gains)), design, place)

    def add(self, n: int, weight: float) -> None:
        """Add a profile's derivatives to the sheet."""
        sheet = self.sheet
        for exits, sweeps in self.sweeps:
            by_scale = np.zeros((len(exits.groups), *sheet.by_jump.shape[1:]))
            for own in sweeps:
                sweep(own, n, weight, sheet.times.start, sheet.by_jump, by_scale)
            for k, group in enumerate(exits.groups):
                support = sheet.increments.whitened[group].support
                features = self.block.features[exits.offsets[k] + 1 :, n]
                if len(support) and features[0]:  # the risk score, which z has as a factor
                    z = features[1 : 1 + len(support), None] / features[0]
                    sheet.by_eta[support] += z * by_scale[k].ravel()


def _instant(block: ProfileEquation, leads: Matrix) -> NDArray:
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


def _following(block: ProfileEquation, exits: Exits) -> NDArray:
    """(n, exits, outputs, length): G from each exit's destination."""
    outputs = len(block.equation.readout)
    found = np.zeros((block.count, len(exits.destinations), outputs, block.equation.length))
    for k, state in enumerate(exits.destinations):
        for output in range(outputs):
            if (state, output) in block.fresh:
                found[:, k, output] = block.fresh[state, output]
    return found


def _first_gains(block: ProfileEquation, reading: Reading, first: First) -> Gains:
    equation, arrivals, times = block.equation, first.arrivals, len(reading.point)
    following, direct = _following(block, first.exits), equation.direct(first.exits)
    initial = equation.query.initial[:, first.exits.state]
    row, output = np.nonzero(np.outer(initial, following.any(axis=(0, 1, 3)) | direct.any(axis=0)))
    following, direct = following[:, :, output], direct[:, output]
    # One point later, so that the sequence begins with zero as `Reading` wants.
    series = np.zeros(following.shape)
    series[..., 1:] = following[..., :-1]
    # The exit's own change, and its lead in an earlier cell or in the present one.
    terms, zero = 1 if equation.lattice.exact else 3, np.zeros(times, dtype=int)
    earlier, happened = arrivals.earlier, arrivals.happened
    extra = np.empty((block.count, times, terms, *direct.shape))
    extra[:, :, 0], extra[:, :, 1:] = direct, following[:, None, None, ..., 0]
    shift = arrivals.point - 1
    return Gains(
        cells=row * len(equation.readout) + output,
        size=initial[row] * equation.size[output],
        series=reading.prepare(series).transpose(0, 1, 3, 2),
        point=reading.point,
        taps=reading.taps,
        shift=shift,
        split=np.stack([reading.decay(shift), np.zeros(len(shift))], axis=1),
        span=np.transpose([[zero, zero, earlier], [happened, earlier, happened]])[:, :terms],
        by_time=np.transpose([reading.clock, zero, reading.inside - reading.ramp])[:, :terms],
        by_duration=np.transpose([-arrivals.clock, arrivals.whole, -arrivals.missed])[:, :terms],
        extra=extra,
        past=happened,
        floor=FLOOR * reading.clock,
    )


def _later_gains(
    block: ProfileEquation, reading: Reading, exits: Exits, entries: Matrix, instant: NDArray
) -> Gains:
    equation, state, times = block.equation, exits.state, len(reading.point)
    change = _following(block, exits) + equation.direct(exits)[:, :, None]
    live = change.any(axis=(0, 3))
    into = {key: series for key, series in entries.items() if key[1] == state}
    rows = [(row, state) in into for row in range(len(equation.query.initial))]
    row, output = np.nonzero(np.outer(rows, live.any(axis=0)))
    cell = {key: c for c, key in enumerate(zip(row.tolist(), output.tolist(), strict=True))}
    pairs = np.argwhere(live).tolist()
    right = {(state, j): change[:, k, o] for j, (k, o) in enumerate(pairs)}
    series = np.zeros((block.count, len(live), len(row), equation.length))
    for (r, j), own in block.algebra.multiply(into, right).items():
        series[:, pairs[j][0], cell[r, pairs[j][1]]] = own
    shift, late = equation.lattice.split(exits.times)
    # A mass that takes no step also moves on whatever the leads have brought.
    leads = instant[:, :, state][:, row].transpose(0, 2, 1)[:, :, None, None]
    return Gains(
        cells=row * len(equation.readout) + output,
        size=equation.size[output],
        series=reading.prepare(series).transpose(0, 1, 3, 2),
        point=reading.point,
        taps=reading.taps,
        shift=shift,
        split=np.stack([(1 - late) * reading.decay(shift), late * reading.decay(shift + 1)], 1),
        span=np.tile([0, np.searchsorted(shift, 1)], (times, 1, 1)),
        by_time=np.zeros((times, 1)),
        by_duration=(1 - late)[:, None],
        extra=leads * change[..., 0][:, None, None, :, output],
        past=np.searchsorted(shift, reading.point, side="right"),
        floor=FLOOR * reading.clock,
    )
