"""Semi-Markov answers: the Markov renewal equation on a lattice of durations.

With Q the kernel and c what a sojourn adds to the answer while it lasts or when it ends, the answer
from a fresh entry is G = c + Q * G. With q the kernel of the first sojourn, given the time already
spent in it, the answer is that sojourn's own part plus q * G. With E = q + E * Q the later entries
into each state, its first-order error is that of the first sojourn plus E * (dc + dQ * G).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .increments import Covariates, Increments
from .lattice import Arrivals, Lattice, Reading, gather, running
from .query import Derivative, Errors, Moments, Query
from .series import Algebra, Matrix, add, transposed
from .sojourns import Exits, Gains, Sojourn, Targets, sweep

# Relative to the range of an answer: what is nearer than this to zero is rounding.
_FLOOR = 1e-14
_BLOCK_CELLS = 2**20  # of the sequences for the profiles that are solved together
_FEWER = "Ask for fewer times or states, or fit again with a longer step=."


class Renewal:
    """The answer to one query on the reset clock, for profiles in the given strata."""

    def __init__(self, increments: Increments, query: Query, strata: tuple[int, ...]) -> None:
        self.query = query
        readouts = np.split(query.readout, len(strata), axis=1)
        self.sides = [
            Equation(increments, query, *own) for own in zip(strata, readouts, strict=True)
        ]

    def moments(self, profiles: Sequence[Covariates], errors: Errors) -> Moments:
        """The answer alone. Its errors come from ``derivative``."""
        query = self.query
        value = np.zeros((len(profiles[0]), *query.shape))
        with np.errstate(all="ignore"):
            for equation, covariates in zip(self.sides, profiles, strict=True):
                for own, block in equation.blocks(covariates):
                    for index, reading in enumerate(equation.readings):
                        value[own, index] += block.value(reading)
        value[:, query.times < query.starts[:, None]] = np.nan
        return Moments(value, None, None)

    def derivative(self, profiles: Sequence[Covariates], weights: NDArray) -> Derivative:
        """The derivative of the weighted sum of the profiles' answers. The query has one start."""
        with np.errstate(all="ignore"):
            pairs = zip(self.sides, profiles, strict=True)
            first, *rest = (equation.derivative(own, weights) for equation, own in pairs)
            for other in rest:
                first.add(other)
        return first


class Equation:
    """What the profiles of one stratum share."""

    def __init__(
        self, increments: Increments, query: Query, stratum: int, readout: NDArray
    ) -> None:
        assert query.step is not None
        self.increments, self.query, self.stratum = increments, query, stratum
        self.lattice = Lattice.of(increments.event_times, query.step)
        self.length = self.lattice.length(query)
        self.readings = [Reading(self.lattice, query, start) for start in query.starts]
        self.counts = query.quantity == "expected_transitions"
        # Outputs are solved at a size of one, which the thresholds for rounding assume.
        self.size = np.abs(readout).max(axis=1)
        self.readout = readout / np.where(self.size == 0, 1, self.size)[:, None]

        ends = increments.transitions[increments.group >= 0]
        self.states = _reached(ends, query.initial.any(axis=0))
        horizon = query.times.max() + 2 * query.step
        self.exits = [
            Exits(increments, stratum, state, horizon)
            for state in self.states
            if state in ends[:, 0]
        ]
        width = max(len(query.initial), len(self.states)) * len(readout)
        widest = max((len(exits.transitions) for exits in self.exits), default=1)
        size = 8.0 * self.length * width * widest
        check_limit("Bytes of working memory", size, _limits.WORK_BYTES, _FEWER)
        jumps = sum(len(exits.times) * len(exits.transitions) for exits in self.exits)
        self.block = max(_BLOCK_CELLS // ((self.length + len(query.times)) * width + jumps), 1)

    def blocks(self, covariates: Covariates) -> Iterator[tuple[slice, "Block"]]:
        for first in range(0, len(covariates), self.block):
            own = slice(first, first + self.block)
            yield own, Block(self, covariates.take(own))

    def direct(self, exits: Exits) -> NDArray:
        """(exits, outputs): the change in the answer from the end of a sojourn, before the next."""
        if self.counts:
            return self.readout.T[exits.transitions]
        return -self.readout.T[[exits.state] * len(exits.transitions)]

    def derivative(self, covariates: Covariates, weights: NDArray) -> Derivative:
        increments, (_, times, rows, outputs) = self.increments, self.query.shape
        baselines, answers = increments.baselines[self.stratum], times * rows * outputs
        used = {g: len(p) for e in self.exits for g, p in zip(e.groups, e.places, strict=True)}
        sizes = [count * baselines[group].jumps.shape[1] for group, count in used.items()]
        firsts = dict(zip(used, np.cumsum([0, *sizes]).tolist(), strict=False))
        check_limit("Bytes of derivatives", 8.0 * answers * sum(sizes), _limits.WORK_BYTES, _FEWER)
        by_jump = np.zeros((times, rows * outputs, sum(sizes)))
        result = Derivative({}, np.zeros((answers, increments.root.shape[1])))
        for own, block in self.blocks(covariates):
            block.differentiate(weights[own], firsts, by_jump, result.coefficients)
        if not np.isin(self.size, (0, 1)).all():
            by_jump *= np.tile(self.size, rows)[:, None]
            result.coefficients[...] *= np.tile(self.size, times * rows)[:, None]
        for (group, count), size in zip(used.items(), sizes, strict=True):
            baseline, whitened = baselines[group], increments.whitened[group]
            part = by_jump.reshape(answers, -1)[:, firsts[group] :][:, :size]
            result.jumps[self.stratum, group] = (
                0,
                part.reshape(answers, count, baseline.jumps.shape[1]),
            )
            if baseline.mean is not None:
                through = (baseline.jumps * baseline.mean)[:count] @ whitened.root
                result.coefficients[:, whitened.support] -= part @ through
        return result


def _reached(ends: NDArray, reached: NDArray) -> list[int]:
    while not reached[ends[reached[ends[:, 0]], 1]].all():
        reached[ends[reached[ends[:, 0]], 1]] = True
    return np.flatnonzero(reached).tolist()


class First(NamedTuple):
    """The rest of a sojourn that has lasted until the start."""

    exits: Exits
    skipped: int  # durations up to the start
    sojourn: Sojourn
    survival: NDArray
    masses: NDArray
    arrivals: Arrivals


class Block:
    """The equation for a few profiles."""

    def __init__(self, equation: Equation, covariates: Covariates) -> None:
        self.equation, self.count = equation, len(covariates)
        self.features = np.empty((equation.increments.offsets[-1], self.count))
        equation.increments.features(covariates, self.features)
        self.sojourns = {e.state: e.sojourn(self.features) for e in equation.exits}
        signed = np.zeros(self.count, dtype=bool)
        for sojourn in self.sojourns.values():
            signed |= ~((sojourn.stay >= 0).all(axis=1) & (sojourn.amount >= 0).all(axis=(1, 2)))
        self.algebra = Algebra(signed)
        self.kernel: Matrix = {}
        self.survival: dict[int, NDArray] = {}
        self.fresh = self._solve()

    def _solve(self) -> Matrix:
        """G, from states to outputs. Fills in ``kernel`` and ``survival`` on the way."""
        equation, length = self.equation, self.equation.length
        entered = {state for exits in equation.exits for state in exits.destinations}
        # By (state, column): that the sojourn has not ended, or that it has ended in a transition.
        own = {} if equation.counts else {(s, s): np.ones((self.count, length)) for s in entered}
        for exits in equation.exits:
            state = exits.state
            if state not in entered:
                continue
            self.survival[state], masses = self.sojourns[state].distribution()
            position = equation.lattice.position(exits.times)
            point = position.astype(int)
            late = gather(masses * (position % 1), point, length)
            split = gather(masses * (1 - position % 1), point, length)
            split[..., 1:] += late[..., :-1]
            self.kernel |= {(state, to): split[:, k] for k, to in enumerate(exits.destinations)}
            if equation.counts:
                own |= {(state, j): split[:, k].cumsum(1) for k, j in enumerate(exits.transitions)}
            else:
                passed = np.searchsorted(point, np.arange(length), side="right")
                own[state, state] = self.survival[state][:, passed] + late.sum(axis=1)
        forcing: Matrix = {}
        for (state, column), series in own.items():
            for output in np.flatnonzero(equation.readout[:, column]).tolist():
                add(forcing, {(state, output): equation.readout[output, column] * series})
        return self.algebra.solve(self.kernel, forcing)

    def firsts(self, reading: Reading) -> list[First]:
        found = []
        for exits in self.equation.exits:
            if self.equation.query.initial[:, exits.state].any():
                skipped = int(np.searchsorted(exits.times, reading.start, side="right"))
                sojourn = self.sojourns[exits.state].after(skipped)
                arrivals = reading.arrivals(exits.times[skipped:])
                found.append(First(exits, skipped, sojourn, *sojourn.distribution(), arrivals))
        return found

    def _by_row(self, first: First, by_exit: NDArray) -> Matrix:
        """From rows to the states entered, for an array (n, exits, ...)."""
        initial = self.equation.query.initial[:, first.exits.state]
        return {
            (row, to): initial[row] * by_exit[:, k]
            for row in np.flatnonzero(initial).tolist()
            for k, to in enumerate(first.exits.destinations)
        }

    def _arriving(self, reading: Reading, firsts: list[First]) -> tuple[Matrix, Matrix]:
        """From rows to states: q on the lattice, and its leads (n, times)."""
        masses: Matrix = {}
        leads: Matrix = {}
        for first in firsts:
            gathered = gather(first.masses, first.arrivals.point, self.equation.length)
            add(masses, self._by_row(first, gathered))
            add(leads, self._by_row(first, reading.lead(first.arrivals, first.masses)))
        return masses, leads

    def value(self, reading: Reading) -> NDArray:
        """(n, times, rows, outputs)."""
        equation, firsts = self.equation, self.firsts(reading)
        value = self._first_sojourn(reading, firsts)
        masses, leads = self._arriving(reading, firsts)
        for (row, output), series in self.algebra.multiply(masses, self.fresh).items():
            value[:, :, row, output] += reading.read(series)
        for (row, state), lead in leads.items():
            for output in range(value.shape[3]):
                if (state, output) in self.fresh:
                    value[:, :, row, output] += lead * self.fresh[state, output][:, :1]
        full = reading.clock[:, None, None]
        value[np.abs(value) < _FLOOR * full] = 0.0
        return np.where(np.abs(value - full) < _FLOOR * full, full, value) * equation.size

    def _first_sojourn(self, reading: Reading, firsts: list[First]) -> NDArray:
        equation = self.equation
        initial, readout = equation.query.initial, equation.readout
        value = np.zeros((self.count, *equation.query.shape[1:]))
        if not equation.counts:
            absorbing = [state for state in equation.states if state not in self.sojourns]
            value += reading.clock[:, None, None] * (initial[:, absorbing] @ readout.T[absorbing])
        for exits, _, _, survival, masses, arrivals in firsts:
            if equation.counts:
                own, columns = running(masses)[..., arrivals.happened], exits.transitions.tolist()
            else:
                ended = running(masses.sum(axis=1) * arrivals.clock)[:, arrivals.happened]
                own = (ended + survival[:, arrivals.happened] * reading.clock)[:, None]
                columns = [exits.state]
            for row in np.flatnonzero(initial[:, exits.state]):
                weights = initial[row, exits.state] * readout.T[columns]
                value[:, :, row] += np.einsum("nkt,ko->nto", own, weights)
        return value

    def entries(self, masses: Matrix) -> Matrix:
        """E, from rows to the states that can be left."""
        onward = {key: own for key, own in self.kernel.items() if key[1] in self.sojourns}
        into = {key: own for key, own in masses.items() if key[1] in self.sojourns}
        return transposed(self.algebra.solve(transposed(onward), transposed(into)))

    def differentiate(
        self, weights: NDArray, columns: dict[int, int], by_jump: NDArray, by_eta: NDArray
    ) -> None:
        """Add to the derivatives, of which each group's jumps begin at ``columns[group]``."""
        reading = self.equation.readings[0]
        firsts = {first.exits.state: first for first in self.firsts(reading)}
        masses, leads = self._arriving(reading, list(firsts.values()))
        entries, instant = self.entries(masses), self._instant(leads)
        for exits in self.equation.exits:
            state, targets = exits.state, self._targets(exits, weights, columns, by_jump)
            if first := firsts.get(state):
                column = np.ascontiguousarray(targets.column[:, first.skipped :])
                gains = self._first_gains(reading, first)
                sweep(first.sojourn, first.survival, gains, targets._replace(column=column))
            if state in self.survival:
                gains = self._later_gains(reading, exits, entries, instant)
                sweep(self.sojourns[state], self.survival[state], gains, targets)
            for k, baseline in enumerate(exits.baselines):
                if baseline.mean is not None:
                    support = self.equation.increments.whitened[exits.groups[k]].support
                    own = self.features[exits.offsets[k] + 1 :][: 1 + len(support)]
                    z = np.where(own[0] == 0, 0.0, own[1:] / own[0])  # without the risk score
                    by_scale = targets.by_scale[:, k].reshape(self.count, -1)
                    by_eta[:, support] += np.einsum("na,sn->as", by_scale, z)

    def _targets(
        self, exits: Exits, weights: NDArray, columns: dict[int, int], by_jump: NDArray
    ) -> Targets:
        designs = exits.designs(self.features)
        design = np.zeros((self.count, len(designs), max(map(len, designs))))
        column = np.full((len(designs), len(exits.times)), -1)
        for k, (x, places) in enumerate(zip(designs, exits.places, strict=True)):
            design[:, k, : len(x)] = x.T
            column[k, places] = columns[exits.groups[k]] + len(x) * np.arange(len(places))
        by_scale = np.zeros((self.count, len(designs), *by_jump.shape[:2]))
        return Targets(np.array(weights, dtype=float), design, column, by_jump, by_scale)

    def _instant(self, leads: Matrix) -> NDArray:
        """(n, rows, states, times): the leads, carried on through sojourns that take no step."""
        _, times, rows, _ = self.equation.query.shape
        states = self.equation.increments.states
        found = np.zeros((self.count, rows, states, times))
        if self.equation.lattice.exact:
            return found
        now = {key: series[:, :1] for key, series in self.kernel.items()}
        identity = {(state, state): np.ones((self.count, 1)) for state in self.survival}
        for (state, later), visits in self.algebra.solve(now, identity).items():
            for row in range(rows):
                if (row, state) in leads:
                    found[:, row, later] += leads[row, state] * visits
        return found

    def _next(self, exits: Exits) -> NDArray:
        """(n, outputs, exits, length): G from each exit's destination."""
        outputs = len(self.equation.readout)
        found = np.zeros((self.count, outputs, len(exits.destinations), self.equation.length))
        for k, state in enumerate(exits.destinations):
            for output in range(outputs):
                if (state, output) in self.fresh:
                    found[:, output, k] = self.fresh[state, output]
        return found

    def _first_gains(self, reading: Reading, first: First) -> Gains:
        exits, arrivals, outputs = first.exits, first.arrivals, len(self.equation.readout)
        following, direct = self._next(exits), self.equation.direct(exits).T
        initial = self.equation.query.initial[:, exits.state]
        live = following.any(axis=(0, 2, 3)) | direct.any(axis=1)
        row, output = np.nonzero(np.outer(initial, live))
        following = following[:, output] * initial[row, None, None]
        # One point later, so that the sequence begins with zero as `Reading` wants.
        series = np.zeros_like(following, order="C")
        series[..., 1:] = following[..., :-1]
        extra = np.empty((self.count, len(row), 2, len(reading.point), direct.shape[1]))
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
            _FLOOR * reading.clock,
        )

    def _later_gains(
        self, reading: Reading, exits: Exits, entries: Matrix, instant: NDArray
    ) -> Gains:
        equation, ways = self.equation, len(exits.transitions)
        change = self._next(exits) + equation.direct(exits).T[:, :, None]
        live = change.any(axis=(0, 3))
        into = {key: series for key, series in entries.items() if key[1] == exits.state}
        rows = np.zeros(len(equation.query.initial), dtype=bool)
        rows[[row for row, _ in into]] = True
        row, output = np.nonzero(np.outer(rows, live.any(axis=1)))
        cell = {key: c for c, key in enumerate(zip(row.tolist(), output.tolist(), strict=True))}
        series = np.zeros((self.count, len(row), ways, equation.length))
        right = {
            (exits.state, o * ways + k): change[:, o, k] for o, k in np.argwhere(live).tolist()
        }
        for (r, column), own in self.algebra.multiply(into, right).items():
            series[:, cell[r, column // ways], column % ways] = own
        position = equation.lattice.position(exits.times)
        shift, late = position.astype(int), position % 1
        split = np.stack([(1 - late) * reading.decay(shift), late * reading.decay(shift + 1)], 1)
        terms = int(not equation.lattice.exact)
        scale = np.tile((1 - late) * (shift == 0), (terms, len(reading.point), 1))
        extra = instant[:, row, exits.state, None, :, None] * change[:, output, None, None, :, 0]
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
            _FLOOR * reading.clock,
        )
