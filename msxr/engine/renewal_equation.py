"""The Markov renewal equation on a lattice of durations.

With Q the kernel and c what a sojourn adds to the answer while it lasts or when it ends, the answer
from a fresh entry is G = c + Q * G. With q the kernel of the first sojourn, given the time already
spent in it, the answer is that sojourn's own part plus q * G.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._arrays import running
from .._messages import check_limit
from .increments import Covariates, Increments
from .lattice import Arrivals, Lattice, Reading, gather
from .query import Query
from .series import Algebra, Matrix, add, transposed
from .sojourns import Exits, Sojourn

# Relative to the range of an answer: what is nearer than this to zero is rounding.
FLOOR = 1e-14
BLOCK_CELLS = 2**20  # of the sequences for the profiles that are solved together
FEWER = "Ask for fewer times or states, or fit again with a longer step=."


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
        self.states = _reached(ends, np.abs(query.initial).sum(axis=0) > 0)
        horizon = query.times.max() + 2 * query.step
        self.exits = [
            Exits(increments, stratum, state, horizon)
            for state in self.states
            if state in ends[:, 0]
        ]
        width = max(len(query.initial), len(self.states)) * len(readout)
        widest = max((len(exits.transitions) for exits in self.exits), default=1)
        size = 8.0 * self.length * width * widest
        check_limit("Bytes of working memory", size, _limits.WORK_BYTES, FEWER)
        jumps = sum(len(exits.times) * len(exits.transitions) for exits in self.exits)
        self.block = max(BLOCK_CELLS // ((self.length + len(query.times)) * width + jumps), 1)

    def direct(self, exits: Exits) -> NDArray:
        """(exits, outputs): the change in the answer from the end of a sojourn, before the next."""
        if self.counts:
            return self.readout.T[exits.transitions]
        return -self.readout.T[[exits.state] * len(exits.transitions)]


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


class ProfileEquation:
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
        # For the states that a later sojourn can be in: Q, and the chance of outlasting each
        # duration. `local` is c by (state, column): still there, or gone by each transition.
        self.kernel: Matrix = {}
        self.survival: dict[int, NDArray] = {}
        self.local: Matrix = {}
        entered = {state for exits in equation.exits for state in exits.destinations}
        if not equation.counts:
            self.local = {(s, s): np.ones((self.count, equation.length)) for s in sorted(entered)}
        for exits in equation.exits:
            if exits.state in entered:
                self._spread(exits)

    def _spread(self, exits: Exits) -> None:
        """Put a state's kernel on the lattice, splitting each mass so that its mean is kept."""
        equation, state, length = self.equation, exits.state, self.equation.length
        self.survival[state], masses = self.sojourns[state].distribution()
        point, part = equation.lattice.split(exits.times)
        late, split = (gather(masses * share, point, length) for share in (part, 1 - part))
        split[..., 1:] += late[..., :-1]
        self.kernel |= {(state, to): split[:, k] for k, to in enumerate(exits.destinations)}
        if equation.counts:
            for k, transition in enumerate(exits.transitions.tolist()):
                self.local[state, transition] = split[:, k].cumsum(axis=1)
        else:
            passed = np.bincount(point[point < length], minlength=length).cumsum()
            self.local[state, state] = self.survival[state][:, passed] + late.sum(axis=1)

    @cached_property
    def fresh(self) -> Matrix:
        """G, from states to outputs."""
        equation = self.equation
        forcing: Matrix = {}
        for (state, column), series in self.local.items():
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

    def arriving(self, reading: Reading, firsts: list[First]) -> tuple[Matrix, Matrix]:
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
        masses, leads = self.arriving(reading, firsts)
        for (row, output), series in self.algebra.multiply(masses, self.fresh).items():
            value[:, :, row, output] += reading.read(series)
        for (row, state), lead in leads.items():
            for output in range(value.shape[3]):
                if (state, output) in self.fresh:
                    value[:, :, row, output] += lead * self.fresh[state, output][:, :1]
        full = reading.clock[:, None, None]
        value[np.abs(value) < FLOOR * full] = 0.0
        return np.where(np.abs(value - full) < FLOOR * full, full, value) * equation.size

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
