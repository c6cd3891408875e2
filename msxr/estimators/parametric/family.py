"""What the likelihood and the engine need to know of a family of hazards.

A family has a few parameters of its own, such as a level and a shape. Covariates act through a
score beta' z, which has the same effect as moving those parameters in the direction ``level``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The bounds on the spread of log time, which for a Weibull is 1 / shape. With delayed entry a
# hazard can fall faster than 1 / t, and the likelihood then rises for ever with the spread.
WIDEST_SPREAD = 1e3
NARROWEST_SPREAD = 1e-5


class Curvature(NamedTuple):
    """Second derivatives at n times, each multiplied by a weight."""

    total: NDArray  # (parameters, parameters), summed over the times
    with_score: NDArray  # (parameters, n) in one parameter and in the score


class Expansion(NamedTuple):
    """A function of a family's parameters at some times, with its exact derivatives."""

    value: NDArray
    gradient: NDArray  # (parameters, *value.shape)
    curvature: Callable[[NDArray], Curvature]  # given the weights of a flat array of times


class Rough(NamedTuple):
    """The few facts about a transition from which a search can start."""

    log_rate: float  # of events over exposure
    mean_log_time: float  # of the events
    sd_log_time: float


class Family(ABC):
    """``values`` are always its own parameters, on the scale on which they are fitted."""

    name: ClassVar[str]
    acts_on: ClassVar[Literal["hazard", "time"]]

    @property
    @abstractmethod
    def terms(self) -> tuple[str, ...]:
        """The names of its parameters in a summary."""

    @property
    def estimated(self) -> NDArray:
        """Which terms have a parameter. The others are rates that are held at zero."""
        return np.ones(len(self.terms), dtype=bool)

    @property
    def logged(self) -> NDArray:
        """Which terms are reported as logarithms."""
        return np.ones(len(self.terms), dtype=bool)

    @property
    def size(self) -> int:
        return int(self.estimated.sum())

    @property
    def level(self) -> NDArray:
        """The change in its parameters that is the same as adding one to the score."""
        return np.eye(self.size)[0]

    @property
    def bounds(self) -> tuple[NDArray, NDArray]:
        """The least and greatest values that the search tries."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    @abstractmethod
    def starts(self, rough: Rough) -> list[NDArray]:
        """Values to search from. The later ones are tried only if the first leads nowhere."""

    @abstractmethod
    def cumulative(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        """The cumulative hazard from time 0. ``times`` and ``score`` broadcast together."""

    @abstractmethod
    def log_hazard(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        """The logarithm of the hazard. ``times`` and ``score`` broadcast together."""

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        """Its parameters and then the coefficients, as R's flexsurv gives them.

        It must work on complex numbers, through which it is differentiated.
        """
        return np.concatenate([values, beta])

    @property
    def label(self) -> str:
        """Its name in a summary."""
        return self.name

    def fault(self, values: NDArray) -> str | None:
        """In words, anything that keeps these values from being a proper hazard."""
        return None


def log_times(times: NDArray) -> NDArray:
    """With 0 at time 0. Callers set the cumulative hazard there themselves."""
    return np.log(np.where(times > 0, times, 1.0))
