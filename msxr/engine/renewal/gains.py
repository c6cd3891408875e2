"""How the solution of the renewal equation depends on the fit.

With E = q + E * Q the later entries into each state, an answer's first-order error is that of the
first sojourn plus E * (dc + dQ * G). So one convolution gives the *gain* from every mass of the
kernel at every time, and a backward sweep turns those into derivatives in the amounts.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiling import kernel
from .equation import FLOOR, Course, FirstSojourn
from .reading import Lookup
from .series import Masses, Matrix, add
from .slopes import ExitSlopes, OutputSlopes
from .sojourns import Exits, Sweep


class _Change(NamedTuple):
    """What a later sojourn's exit changes in a row's output."""

    curve: Lookup  # E * (the change on leaving + G), ready to be read
    at_once: NDArray  # (profiles,) the part of the change itself that takes no step


class Gains:
    """The derivatives of a course, for any row and output."""

    def __init__(self, course: Course) -> None:
        self.course, self.equation = course, course.block.equation
        self.smooth_slopes: dict[int, Any] = {}  # of a transition's amounts, once they are needed
        self.leads = self._carried_leads()
        self.first_sweeps = {
            state: Sweep(first.sojourn, first.exits) for state, first in course.firsts.items()
        }
        self.later_sweeps = {
            state: Sweep(sojourn, self.equation.exits[state])
            for state, sojourn in course.block.sojourns.items()
        }
        # By (state, row, output), and then by exit.
        self.changes: dict[tuple[int, int, int], dict[int, _Change]] = defaultdict(dict)
        for exits in self.equation.exits.values():
            self._add_changes(exits)

    def _carried_leads(self) -> dict[tuple[int, int], NDArray]:
        """By (row, state): the leads, carried on through sojourns that take no step."""
        block = self.course.block
        carried: dict[tuple[int, int], NDArray] = {}
        if self.equation.lattice.exact:
            return {}
        instant = {
            key: Masses(np.zeros(1, int), masses.at_zero()[None])
            for key, masses in block.kernel.items()
        }
        identity = {(state, state): Masses.constant(1, block.count) for state in block.entered}
        for (state, later), visits in block.algebra.solve(instant, identity).items():
            for (row, entered), lead in self.course.leads.items():
                if entered == state:
                    carried[row, later] = carried.get((row, later), 0.0) + lead * visits.at_zero()
        return carried

    def _add_changes(self, exits: Exits) -> None:
        course, block, state = self.course, self.course.block, exits.state
        into = {(row, j): masses for (row, j), masses in course.entries.items() if j == state}
        if not into:
            return
        on_leaving, outputs = self.equation.on_leaving(exits), len(self.equation.readout)
        changes: Matrix = {}  # to each exit's outputs in turn
        for k, output in np.ndindex(on_leaving.shape):
            key = state, k * outputs + output
            if on_leaving[k, output]:
                changes[key] = Masses.constant(float(on_leaving[k, output]), block.count)
            if fresh := block.fresh.get((exits.destinations[k], output)):
                add(changes, {key: fresh})
        for (row, column), masses in block.algebra.multiply(into, changes).items():
            k, output = divmod(column, outputs)
            change = _Change(course.reading.tabulate(masses), changes[state, column].at_zero())
            self.changes[state, row, output][k] = change

    def add_to(self, slopes: OutputSlopes, row: int, output: int, times: slice) -> None:
        course, equation = self.course, self.equation
        floor = FLOOR * course.reading.clock[times]
        for state, exits in equation.exits.items():
            weight = equation.query.initial[row, state]
            if weight and (gains := self._first(course.firsts[state], output, times)) is not None:
                self.first_sweeps[state](gains, floor)
                self._chain(slopes, exits, gains, weight * equation.size[output])
            if (state, row, output) in self.changes:
                gains = self._later(exits, row, output, times)
                self.later_sweeps[state](gains, floor)
                self._chain(slopes, exits, gains, equation.size[output])

    def _first(self, first: FirstSojourn, output: int, times: slice) -> NDArray | None:
        """(entries, times, profiles): the gain from each mass of the first sojourn, if any."""
        course, reading = self.course, self.course.reading
        exits, arrivals = first.exits, first.arrivals
        on_leaving = self.equation.on_leaving(exits)[:, output]
        onward = [(destination, output) in course.fresh for destination in exits.destinations]
        if not (on_leaving.any() or any(onward)):
            return None
        gains = self.first_sweeps[exits.state].blank_gains(times.stop - times.start)
        for k, entries in enumerate(exits.entries):
            place, key = exits.place[entries], (exits.destinations[k], output)
            if on_leaving[k]:
                since = reading.clock[times] - arrivals.clock[place, None]
                happened = place[:, None] < arrivals.happened[times]
                gains[entries] = (on_leaving[k] * since * happened)[:, :, None]
            if onward[k]:
                delays, shares = arrivals.point[place], np.zeros(len(place))
                reading.add_delayed(course.fresh[key], delays, shares, times, gains[entries])
            if onward[k] and not reading.lattice.exact:
                lead = reading.lead_by_arrival(arrivals, place, times)
                gains[entries] += lead[:, :, None] * course.block.fresh[key].at_zero()
        return gains

    def _later(self, exits: Exits, row: int, output: int, times: slice) -> NDArray:
        """(entries, times, profiles): the gain from each mass of the later sojourns in a state."""
        reading = self.course.reading
        gains = self.later_sweeps[exits.state].blank_gains(times.stop - times.start)
        points, shares = reading.lattice.split(exits.durations[exits.place])
        for k, change in self.changes[exits.state, row, output].items():
            entries = exits.entries[k]
            delays, late = points[entries], shares[entries]
            reading.add_delayed(change.curve, delays, late, times, gains[entries])
            if (row, exits.state) in self.leads:
                # A mass that takes no step also moves on whatever the leads have brought.
                brief = np.searchsorted(delays, 1)
                brought = self.leads[row, exits.state][times] * change.at_once
                gains[entries][:brief] += (1 - late[:brief, None, None]) * brought
        return gains

    def _chain(self, slopes: OutputSlopes, exits: Exits, by_amount: NDArray, weight: float) -> None:
        """The chain rule, from the amounts to the baselines' jumps and the coefficients."""
        increments = self.equation.increments
        for k, (baseline, group) in enumerate(zip(exits.baselines, exits.groups, strict=True)):
            if baseline.smooth is not None:
                self._chain_smooth(slopes, exits, k, weight * by_amount[exits.entries[k]])
                continue
            x, z = (weight * part for part in exits.design(k, self.course.block.features))
            slope, key = by_amount[exits.entries[k]], (exits.stratum, group)
            slopes.exits.setdefault(key, []).append(ExitSlopes(x, slope))
            if baseline.mean is None or not len(z) or not len(slope):
                continue
            # A coefficient moves the risk score, and Breslow's jumps move against it.
            sums = _weighted_sums(exits.slope_terms[k], slope.reshape(len(slope), -1))
            sums = sums.reshape(-1, *slope.shape[1:])
            support = increments.whitened[group].support
            slopes.coefficients[support] += z[:, None] * sums[0] - x[0] * sums[1:]

    def _chain_smooth(self, slopes: OutputSlopes, exits: Exits, k: int, by_amount: NDArray) -> None:
        if (transition := exits.transitions[k]) not in self.smooth_slopes:
            amounts = exits.smooth_amounts(k, self.course.block.covariates, slopes=True)
            self.smooth_slopes[transition] = amounts.slopes
        support = self.equation.increments.whitened[exits.groups[k]].support
        slopes.coefficients[support] += _summed_products(self.smooth_slopes[transition], by_amount)


@kernel
def _weighted_sums(weights: NDArray, rows: NDArray) -> NDArray:
    """``weights.T @ rows``, for which BLAS would start threads of its own under those of dask."""
    sums = np.zeros((weights.shape[1], rows.shape[1]))
    for i in range(len(rows)):
        for column in range(len(sums)):
            weight = weights[i, column]
            for a in range(rows.shape[1]):
                sums[column, a] += weight * rows[i, a]
    return sums


@kernel
def _summed_products(left: NDArray, right: NDArray) -> NDArray:
    """From (m, a, profiles) and (m, b, profiles), the sum over m: (a, b, profiles)."""
    sums = np.zeros((left.shape[1], right.shape[1], right.shape[2]))
    for i in range(len(left)):
        for a in range(left.shape[1]):
            for b in range(right.shape[1]):
                for n in range(right.shape[2]):
                    sums[a, b, n] += left[i, a, n] * right[i, b, n]
    return sums
