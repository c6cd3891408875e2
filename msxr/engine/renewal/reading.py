"""How an answer is read from the lattice at any time.

The first sojourn keeps its own times. Only what follows it is on the lattice: the first sojourn
counts at the point that ends its cell, and each later one is split between the two nearest points
so that its mean is kept. A sequence of later sojourns that ends at point m then stands for the
middle of the cell after m, which makes up for the half cell that the first one gained.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import running
from ..compiling import kernel
from ..lattice import Lattice
from ..query import Query
from .series import Masses


class Lookup(NamedTuple):
    """A sequence whose term at a point is ``values[row[point]]``."""

    row: NDArray  # (length,)
    values: NDArray  # (rows, profiles)


class Arrivals(NamedTuple):
    """The ends of a first sojourn, as a ``Reading`` sees them."""

    point: NDArray  # (m,) that ends the cell
    clock: NDArray  # (m,) the part of Reading.clock that has passed by then
    whole: NDArray  # (m,) the lead, once the cell is over
    missed: NDArray  # (m,) the part of Reading.inside that has passed by then
    # (times,) How many are in earlier cells, have happened, and are in this cell or earlier.
    earlier: NDArray
    happened: NDArray
    near: NDArray


class Reading:
    """A curve's value at some times, or its discounted integral from ``start`` up to them.

    Points count from the last one at or before ``start``. Between two points a curve holds its
    value on an exact lattice, and is otherwise a straight line. That line would let an arrival
    come in gradually over its cell; its *lead* is what puts it back at its own time.
    """

    def __init__(self, lattice: Lattice, query: Query, start: float) -> None:
        self.lattice, self.start, self.discount = lattice, start, query.discount
        self.times = np.maximum(query.times, start)
        self.integral = query.quantity == "time_in_state"
        self.origin = np.floor(lattice.position(np.array(start)))
        position = lattice.position(self.times) - self.origin
        self.point, part = position.astype(int), position % 1
        self.rate = query.discount * lattice.step
        if not self.integral:
            self.clock = self.inside = np.ones(len(part))
            self.ramp = part * (not lattice.exact)
            self.taps = np.stack([0 * part, 1 - self.ramp, self.ramp], axis=1)
            return
        self.unit = lattice.step * np.exp(self.discount * (start - self.origin * lattice.step))
        self.clock = _flat(self.times - start, self.discount)
        scale = self.unit * self.decay(self.point)
        slope, whole = self._slope(part), self._slope(1.0)
        self.inside, self.ramp = scale * _flat(part, self.rate), scale * slope
        # The weights of the discounted points before this one, of this one, and of the next.
        back = 1.0 if lattice.exact else np.exp(self.rate)
        before = _flat(1.0, self.rate) - whole + back * whole
        this, following = _flat(part, self.rate) - slope + back * whole, back * slope
        self.taps = self.unit * np.stack([before - this, this - following, following], axis=1)

    def decay(self, points: NDArray) -> NDArray:
        return np.exp(-self.rate * points)

    def _slope(self, part: NDArray | float) -> NDArray:
        """The discounted integral of the line's weight on the next point, over part of a cell."""
        from scipy.special import gammainc

        if self.lattice.exact or self.rate < 1e-100:
            return np.square(part) / 2 * (not self.lattice.exact)
        return gammainc(2, self.rate * part) / self.rate**2

    def tabulate(self, masses: Masses) -> Lookup:
        """The sequence whose terms at point - 1, point and point + 1 the ``taps`` weigh."""
        length = int(self.point.max()) + 2
        row = np.bincount(masses.points, minlength=length)[:length].cumsum()
        values = _running_sums(masses.values)
        if not self.integral:
            return Lookup(row, values)
        discounted = values[row] * self.decay(np.arange(length))[:, None]
        return Lookup(np.arange(1, length + 1), _running_sums(discounted))

    def add_delayed(
        self, curve: Lookup, delays: NDArray, shares: NDArray, times: slice, out: NDArray
    ) -> None:
        """Add to ``out`` (m, times, profiles) the curve as it would be if it began later.

        It begins ``delays`` (m,) points later, or for a share of it, ``shares`` (m,), one more.
        """
        weights = np.stack([1 - shares, shares], 1) * self.decay(np.add.outer(delays, [0, 1]))
        _add_delayed(*curve, self.point[times], self.taps[times], delays, weights, out)

    def read(self, curve: Lookup, delays: NDArray) -> NDArray:
        """(m, times, profiles): the curve, begun so many points later."""
        values = np.zeros((len(delays), len(self.point), curve.values.shape[1]))
        self.add_delayed(curve, delays, np.zeros(len(delays)), slice(None), values)
        return values

    def arrivals(self, times: NDArray) -> Arrivals:
        """For sorted times. Those up to the start have no mass, and count as at the start."""
        times = np.maximum(times, self.start)
        position = self.lattice.position(times) - self.origin
        # Only an event at time zero arrives at point 0. Its lead sees to it on an inexact lattice.
        point = np.maximum(np.ceil(position), 0 if self.lattice.exact else 1).astype(int)
        clock = whole = missed = np.zeros(len(times))
        if self.integral:
            scale = self.unit * self.decay(point - 1)
            clock = _flat(times - self.start, self.discount)
            missed = scale * _flat(position - (point - 1), self.rate)
            whole = scale * (_flat(1.0, self.rate) - self._slope(1.0)) - missed
        earlier, near = (np.searchsorted(point, self.point + i, side="right") for i in (0, 1))
        happened = np.clip(np.searchsorted(times, self.times, side="right"), earlier, near)
        if self.lattice.exact:
            happened = near = earlier
        return Arrivals(point, clock, whole, missed, earlier, happened, near)

    def lead(self, arrivals: Arrivals, masses: NDArray) -> NDArray:
        """(..., times): the leads of masses (..., m), summed."""
        earlier, happened, near = arrivals.earlier, arrivals.happened, arrivals.near
        if self.lattice.exact:
            return np.zeros((*masses.shape[:-1], len(earlier)))
        total = running(masses)
        lead = self.inside * (total[..., happened] - total[..., earlier])
        lead -= self.ramp * (total[..., near] - total[..., earlier])
        if self.integral:
            missed = running(masses * arrivals.missed)
            lead += running(masses * arrivals.whole)[..., earlier]
            lead -= missed[..., happened] - missed[..., earlier]
        return lead

    def lead_by_arrival(self, arrivals: Arrivals, which: NDArray, times: slice) -> NDArray:
        """(which, times): the lead of a unit mass at each of some arrivals."""
        index = which[:, None]
        earlier = index < arrivals.earlier[times]
        happened, near = index < arrivals.happened[times], index < arrivals.near[times]
        in_cell = happened * (self.inside[times] - arrivals.missed[index]) - near * self.ramp[times]
        return np.where(earlier, arrivals.whole[index], in_cell) * (not self.lattice.exact)


@kernel
def _running_sums(values: NDArray) -> NDArray:
    """Sums of the first 0, 1, ..., m rows. NumPy would run down each column in turn."""
    sums = np.zeros((len(values) + 1, values.shape[1]))
    for i in range(len(values)):
        for n in range(values.shape[1]):
            sums[i + 1, n] = sums[i, n] + values[i, n]
    return sums


@kernel
def _add_delayed(
    row: NDArray,
    values: NDArray,
    points: NDArray,
    taps: NDArray,
    delays: NDArray,
    weights: NDArray,
    out: NDArray,
) -> None:
    profiles = out.shape[2]
    for tap in range(3):
        if not taps[:, tap].any():
            continue
        for i in range(len(delays)):
            for later in range(2):
                shift, weight = tap - 1 - delays[i] - later, weights[i, later]
                for t in range(len(points) if weight else 0):
                    if points[t] + shift < 0 or taps[t, tap] == 0:
                        continue
                    scale, term = weight * taps[t, tap], row[points[t] + shift]
                    if profiles == 1:  # setting up a vector loop would take longer than this
                        out[i, t, 0] += scale * values[term, 0]
                        continue
                    for n in range(profiles):
                        out[i, t, n] += scale * values[term, n]


def _flat(length: NDArray | float, rate: float) -> NDArray:
    """The integral of exp(-rate s) from 0 to ``length``."""
    return np.asarray(length) if rate < 1e-100 else -np.expm1(-rate * length) / rate
