"""The lattice of durations on which a semi-Markov model adds up its sojourns."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._messages import check_limit
from .._times import TOLERANCE
from .increments import Increments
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

    @classmethod
    def for_model(cls, increments: Increments, step: float) -> "Lattice":
        """No lattice is exact for an intensity that acts between event times."""
        lattice = cls.of(increments.event_times, step)
        return replace(lattice, exact=False) if increments.drifts else lattice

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
