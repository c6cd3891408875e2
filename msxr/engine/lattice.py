"""Where durations fall on the lattice, and how an answer is read from it at any time.

The first sojourn keeps its own times. Only what follows it is on the lattice: the first sojourn
counts at the point that ends its cell, and each later one is split between the two nearest points
so that its mean is kept. A sequence of later sojourns that ends at point m then stands for the
middle of the cell after m, which makes up for the half cell that the first one gained.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._arrays import running
from .._messages import check_limit
from .._times import TOLERANCE
from .compiling import kernel
from .query import Query

_STEEPEST = 10  # discount * step; past it, integrals over part of a cell lose their digits


@dataclass(frozen=True)
class Lattice:
    step: float
    typical: float = 0.0  # a duration, for the tolerance
    exact: bool = False  # every event is on a point

    @classmethod
    def of(cls, durations: NDArray, step: float) -> "Lattice":
        """For the sorted durations at which events happen."""
        typical = float(durations[len(durations) // 2]) if len(durations) else 0.0
        return cls(step, typical, not cls(step, typical).split(durations)[1].any())

    def position(self, times: NDArray) -> NDArray:
        """In steps. Times that miss a point only by rounding are on it."""
        steps = times / self.step
        nearest = np.round(steps)
        slack = TOLERANCE * np.maximum(np.abs(steps), self.typical / self.step)
        return np.where(np.abs(steps - nearest) <= slack, nearest, steps)

    def split(self, times: NDArray) -> tuple[NDArray, NDArray]:
        """The last point at or before each time, and the part of a step that is left."""
        position = self.position(times)
        point = np.floor(position)
        return point.clip(max=2**62).astype(int), position - point

    def length(self, query: Query) -> int:
        """How many points a query needs. Refuses one that the step does not suit."""
        first, last = query.starts.min(), query.times.max()
        least = (last - first) / _limits.LATTICE_POINTS
        remedy = (
            f"The step is {self.step:g} and the last time {last:g}. Ask for earlier times, or fit "
            f"again with step={1.1 * least:.2g} or more."
        )
        check_limit(
            "Points of the lattice", (last - first) / self.step, _limits.LATTICE_POINTS, remedy
        )
        if query.discount * self.step > _STEEPEST:
            raise ValueError(
                f"discount={query.discount:g} leaves nothing after one step of {self.step:g}. "
                "It is a rate per unit of time. Lower it, or fit with a shorter step=."
            )
        low, high = np.floor(self.position(np.array([first, last])))
        return int(high - low) + 3


@kernel
def gather(masses: NDArray, points: NDArray, length: int) -> NDArray:
    """Sum masses (n, exits, m) at their sorted points, and leave out those past the end."""
    total = np.zeros((*masses.shape[:2], length))
    for n, k in np.ndindex(masses.shape[:2]):
        for i in range(np.searchsorted(points, length)):
            total[n, k, points[i]] += masses[n, k, i]
    return total


class Arrivals(NamedTuple):
    """The ends of a first sojourn, as a ``Reading`` sees them."""

    point: NDArray  # (m,) that ends the cell, from 1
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
        self.times, self.integral = (
            np.maximum(query.times, start),
            query.quantity == "time_in_state",
        )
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
        scale, slope, whole = (
            self.unit * self.decay(self.point),
            self._slope(part),
            self._slope(1.0),
        )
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

    def prepare(self, series: NDArray) -> NDArray:
        """The sequence whose terms at point - 1, point and point + 1 the ``taps`` weigh."""
        if not self.integral:
            return series
        return np.cumsum(series * self.decay(np.arange(series.shape[-1])), axis=-1)

    def read(self, series: NDArray) -> NDArray:
        """(..., times) from (..., length), whose first term is zero."""
        around = self.prepare(series)[..., np.maximum(self.point[:, None] + [-1, 0, 1], 0)]
        return np.where(self.taps == 0, 0.0, around * self.taps).sum(axis=-1)

    def arrivals(self, times: NDArray) -> Arrivals:
        """For sorted times after the start."""
        position = self.lattice.position(times) - self.origin
        point = np.maximum(np.ceil(position), 1).astype(int)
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


def _flat(length: NDArray | float, rate: float) -> NDArray:
    """The integral of exp(-rate s) from 0 to ``length``."""
    return np.asarray(length) if rate < 1e-100 else -np.expm1(-rate * length) / rate
