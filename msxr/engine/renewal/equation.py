"""The Markov renewal equation on a lattice of durations.

With Q the kernel and c what a sojourn adds to the answer while it lasts or when it ends, the answer
from a fresh entry is G = c + Q * G. With q the kernel of the first sojourn, given the time already
spent in it, the answer is that sojourn's own part plus q * G.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _limits
from ..._arrays import running
from ..._messages import check_limit
from ..increments import Covariates, Increments
from ..lattice import Lattice
from ..query import Query
from .reading import Arrivals, Lookup, Reading
from .series import Algebra, Masses, Matrix, add, transposed
from .sojourns import Exits, Sojourn

# Relative to the range of an answer: what is nearer than this to zero is rounding.
FLOOR = 1e-14
FEWER = "Ask for fewer times or states, or fit again with a longer step=."
# The profiles that are solved together hold about this many numbers if every point has a mass.
_BLOCK_CELLS = 2**23
_MOST_PROFILES = 64
_READINGS_PER_POINT = 16  # past this, convolving everything is quicker than reading at each time


class Equation:
    """What the profiles of one stratum share."""

    def __init__(
        self, increments: Increments, query: Query, stratum: int, readout: NDArray
    ) -> None:
        assert query.step is not None
        if any(baseline.drift is not None for baseline in increments.baselines[stratum]):
            raise ValueError(
                "Constant additive effects drift between event times, which the renewal equation "
                "does not take. For clock='reset' use aalen, cox or aalen_johansen."
            )
        self.increments, self.query, self.stratum = increments, query, stratum
        self.lattice = Lattice.for_model(increments, query.step)
        self.length = self.lattice.length(query)
        self.readings = [Reading(self.lattice, query, start) for start in query.starts]
        self.counts = query.quantity == "expected_transitions"
        # Outputs are solved at a size of one, which the thresholds for rounding assume.
        self.size = np.abs(readout).max(axis=1)
        self.readout = readout / np.where(self.size == 0, 1, self.size)[:, None]
        ends = increments.transitions[increments.group >= 0]
        self.states = _reached(ends, np.abs(query.initial).sum(axis=0) > 0)
        horizon = query.times.max() + 2 * query.step
        self.exits = {
            state: Exits(increments, stratum, state, query, horizon)
            for state in self.states
            if state in ends[:, 0]
        }
        series = max(len(query.initial), len(self.states)) * len(readout)
        widest = max((len(exits.transitions) for exits in self.exits.values()), default=1)
        size = 8.0 * self.length * series * widest
        check_limit("Bytes of working memory", size, _limits.WORK_BYTES, FEWER)
        entries = sum(len(exits.place) for exits in self.exits.values())
        cells = (self.length + len(query.times)) * series + 16 * entries
        self.block_size = int(np.clip(_BLOCK_CELLS // cells, 1, _MOST_PROFILES))

    def while_in(self, state: int) -> NDArray:
        """(outputs,): what being in a state adds to the answer."""
        return np.zeros(len(self.readout)) if self.counts else self.readout[:, state]

    def on_leaving(self, exits: Exits) -> NDArray:
        """(exits, outputs): the change in the answer from the end of a sojourn, before the next."""
        if self.counts:
            return self.readout.T[exits.transitions]
        return -self.readout.T[[exits.state] * len(exits.transitions)]


def _reached(ends: NDArray, initial: NDArray) -> list[int]:
    """The states that the transitions ``ends`` can lead to from those that ``initial`` marks."""
    reached = initial.copy()
    while not reached[onward := ends[reached[ends[:, 0]], 1]].all():
        reached[onward] = True
    return np.flatnonzero(reached).tolist()


class FirstSojourn(NamedTuple):
    """The rest of a sojourn that has lasted until the start."""

    exits: Exits
    sojourn: Sojourn
    arrivals: Arrivals  # for each of the exits' durations

    def by_duration(self, k: int) -> NDArray:
        """(profiles, durations): the masses of one exit."""
        entries = self.exits.entries[k]
        masses = np.zeros(self.sojourn.stay.shape[::-1])
        masses[:, self.exits.place[entries]] = self.sojourn.masses[entries].T
        return masses


class ProfileEquation:
    """The equation for a few profiles."""

    def __init__(self, equation: Equation, covariates: Covariates) -> None:
        self.equation, self.covariates, self.count = equation, covariates, len(covariates)
        self.features = np.empty((equation.increments.offsets[-1], self.count))
        equation.increments.features(covariates, self.features)
        self.sojourns = {
            state: exits.sojourn(exits.amounts(covariates, self.features))
            for state, exits in equation.exits.items()
        }
        signed = np.zeros(self.count, dtype=bool)
        for sojourn in self.sojourns.values():
            signed |= ~((sojourn.stay >= 0).all(axis=0) & (sojourn.amounts >= 0).all(axis=0))
        self.algebra = Algebra(equation.length, signed)
        # The states that a sojourn after the first can be in, and their kernel Q.
        self.entered = sorted({s for exits in equation.exits.values() for s in exits.destinations})
        self.kernel: Matrix = {}
        self.by_exit = {
            state: self._on_lattice(exits)
            for state, exits in equation.exits.items()
            if state in self.entered
        }
        for state, spread in self.by_exit.items():
            for destination, masses in zip(equation.exits[state].destinations, spread, strict=True):
                add(self.kernel, {(state, destination): masses})

    def _on_lattice(self, exits: Exits) -> list[Masses]:
        """Each exit's masses, split between two points so that their mean is kept."""
        spread = []
        for entries in exits.entries:
            masses = self.sojourns[exits.state].masses[entries]
            point, late = self.equation.lattice.split(exits.durations[exits.place[entries]])
            share, split = late[:, None], late > 0
            points = np.concatenate([point, point[split] + 1])
            values = np.concatenate([masses * (1 - share), (masses * share)[split]])
            spread.append(Masses.gathered(points, values, self.equation.length))
        return spread

    @cached_property
    def fresh(self) -> Matrix:
        """G, from states to outputs."""
        equation = self.equation
        forcing: Matrix = {}
        for state in self.entered:
            for output, value in enumerate(equation.while_in(state)):
                if value:
                    forcing[state, output] = Masses.constant(value, self.count)
            if exits := equation.exits.get(state):
                changes = equation.on_leaving(exits)
                for k, output in np.argwhere(changes).tolist():
                    masses = self.by_exit[state][k].scaled(changes[k, output])
                    add(forcing, {(state, output): masses})
        return self.algebra.solve(self.kernel, forcing)


class Course:
    """What follows one start, for a few profiles."""

    def __init__(self, block: ProfileEquation, reading: Reading) -> None:
        self.block, self.reading, equation = block, reading, block.equation
        self.firsts: dict[int, FirstSojourn] = {}
        self.arriving: Matrix = {}  # q, from rows to the states entered
        self.leads: dict[tuple[int, int], NDArray] = {}  # likewise, each (times, profiles)
        for state, exits in equation.exits.items():
            if equation.query.initial[:, state].any():
                outlasted = int(np.searchsorted(exits.durations, reading.start, side="right"))
                sojourn = block.sojourns[state]
                if outlasted:
                    sojourn = exits.sojourn(sojourn.amounts, outlasted=outlasted)
                self.firsts[state] = FirstSojourn(exits, sojourn, reading.arrivals(exits.durations))
                self._add_arrivals(self.firsts[state])

    def _add_arrivals(self, first: FirstSojourn) -> None:
        equation, exits = self.block.equation, first.exits
        initial = equation.query.initial[:, exits.state]
        for k, (entries, state) in enumerate(zip(exits.entries, exits.destinations, strict=True)):
            later = exits.place[entries] >= first.sojourn.outlasted
            points = first.arrivals.point[exits.place[entries][later]]
            masses = Masses.gathered(points, first.sojourn.masses[entries][later], equation.length)
            lead = self.reading.lead(first.arrivals, first.by_duration(k)).T
            for row in np.flatnonzero(initial).tolist():
                add(self.arriving, {(row, state): masses.scaled(initial[row])})
                self.leads[row, state] = self.leads.get((row, state), 0.0) + initial[row] * lead

    @cached_property
    def fresh(self) -> dict[tuple[int, int], Lookup]:
        """G, ready to be read."""
        return {key: self.reading.tabulate(masses) for key, masses in self.block.fresh.items()}

    @cached_property
    def entries(self) -> Matrix:
        """E = q + E * Q: the later entries, from rows to the states that can be left."""
        block = self.block
        onward = {(i, j): masses for (i, j), masses in block.kernel.items() if j in block.sojourns}
        into = {(i, j): masses for (i, j), masses in self.arriving.items() if j in block.sojourns}
        return transposed(block.algebra.solve(transposed(onward), transposed(into)))

    def value(self) -> NDArray:
        """(profiles, times, rows, outputs)."""
        value = self._first_sojourn() + self._later_sojourns()
        for (row, state), lead in self.leads.items():
            for output in range(value.shape[3]):
                if fresh := self.block.fresh.get((state, output)):
                    value[:, :, row, output] += (lead * fresh.at_zero()).T
        full = self.reading.clock[:, None, None]
        value[np.abs(value) < FLOOR * full] = 0.0
        value = np.where(np.abs(value - full) < FLOOR * full, full, value)
        return value * self.block.equation.size

    def _zeros(self) -> NDArray:
        equation = self.block.equation
        return np.zeros((self.block.count, *equation.query.shape[1:3], len(equation.readout)))

    def _first_sojourn(self) -> NDArray:
        equation, clock, value = self.block.equation, self.reading.clock, self._zeros()
        initial = equation.query.initial
        for state in np.flatnonzero(initial.any(axis=0)).tolist():
            first, weights = self.firsts.get(state), initial[:, state, None]
            if first is None:  # the state is absorbing
                value += clock[:, None, None] * (weights * equation.while_in(state))
                continue
            happened = first.arrivals.happened
            by_exit = [first.by_duration(k) for k in range(len(first.exits.entries))]
            if equation.counts:
                for masses, change in zip(by_exit, equation.on_leaving(first.exits), strict=True):
                    value += _spread(running(masses)[:, happened], weights * change)
            else:
                ended = running(sum(by_exit) * first.arrivals.clock)[:, happened]
                spent = ended + first.sojourn.survival[happened].T * clock
                value += _spread(spent, weights * equation.while_in(state))
        return value

    def _later_sojourns(self) -> NDArray:
        """q * G at the times."""
        block, reading, value = self.block, self.reading, self._zeros()
        most = _READINGS_PER_POINT * block.equation.length / len(reading.point)
        crowded = {key: q for key, q in self.arriving.items() if len(q.points) > most}
        for (row, output), masses in block.algebra.multiply(crowded, block.fresh).items():
            (undelayed,) = reading.read(reading.tabulate(masses), delays=np.zeros(1, int))
            value[:, :, row, output] += undelayed.T
        for (row, state), masses in self.arriving.items():
            for output in range(value.shape[3]):
                if (row, state) not in crowded and (state, output) in block.fresh:
                    delayed = reading.read(self.fresh[state, output], masses.points)
                    value[:, :, row, output] += _weighted_sum(masses.values, delayed).T
        return value


def _spread(curves: NDArray, weights: NDArray) -> NDArray:
    """(profiles, times) by (rows, outputs). A zero weight gives zero, even against an overflow."""
    return np.where(weights != 0, curves[:, :, None, None] * weights, 0.0)


def _weighted_sum(masses: NDArray, curves: NDArray) -> NDArray:
    """(m, profiles) against (m, times, profiles). A mass that overflows spoils no earlier time."""
    if np.isfinite(masses).all():
        return np.einsum("mn,mtn->tn", masses, curves)
    return np.where(curves != 0, masses[:, None] * curves, 0.0).sum(axis=0)
