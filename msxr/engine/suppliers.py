"""The four ways in which a model can supply its intensities.

A step of the product needs only each transition's *amount*, which is the increase of its cumulative
intensity over the step, and that amount's derivative in the parameters. A profile gives each
transition a design x for the effects that vary over time and a design z for the constant ones.

=============  ==========================================  ==================================
supplier       amount                                      models
=============  ==========================================  ==================================
``Baseline``   x' b at each jump b, times exp(beta' z)     Aalen-Johansen, Cox, Aalen
               if the model is multiplicative
``Drift``      beta' (z - mean(u)' x) du                   Lin-Ying, McKeague-Sasieni
``Separable``  exp(beta' z) (H(b) - H(a))                  Weibull, splines, a given rate
``Tabulated``  any function of the profile, a and b        log-normal, a life table
=============  ==========================================  ==================================

A ``Baseline`` carries the other three, so that a model is a list of baselines whatever it mixes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

# The time of a baseline's only jump when it happens at the start of whatever is asked.
AT_START = -np.inf


@dataclass(frozen=True)
class Drift:
    """The continuous part of an additive model, on the intervals (starts, stops]."""

    starts: NDArray  # (m,) sorted; where the model cannot be estimated there is no interval
    stops: NDArray  # (m,)
    mean: NDArray  # (m, x, z) the regression of z on x in the risk set


class Smooth:
    """An intensity with no jumps. Subclass ``Separable`` or ``Tabulated``, and set these.

    The engine chooses the steps. The intensity may be infinite at time 0 if its integral is not.

    Attributes
    ----------
    parameters
        The places of its own parameters in ``Increments.coefficients``. A given rate has none.
    breaks
        The times at which it is known to jump or bend. No step crosses one.
    stepwise
        Whether it is constant between breaks at every profile, so that those steps are exact.
    """

    parameters: NDArray
    breaks: NDArray
    stepwise: bool


class Separable(Smooth, ABC):
    """A smooth baseline intensity, which a profile multiplies by exp(beta' z)."""

    @abstractmethod
    def amounts(self, edges: NDArray) -> tuple[NDArray, NDArray]:
        """The integrals (m,) between m + 1 rising times, and their slopes (m, parameters)."""


class Tabulated(Smooth, ABC):
    """A smooth intensity whose shape differs between profiles."""

    @abstractmethod
    def amounts(
        self, edges: NDArray, z: NDArray, columns: Mapping[str, NDArray], *, slopes: bool
    ) -> tuple[NDArray, NDArray | None]:
        """The integrals (m, n) between m + 1 rising times, for n profiles.

        ``z`` is the transition's design (z, n), which may have no rows, and ``columns`` is
        ``Covariates.columns``. With ``slopes``, also give the derivatives (m, parameters, n).
        """


@dataclass(frozen=True)
class Baseline:
    """What some transitions share, in one stratum: jumps, with or without drift, or a smooth curve.

    The error of the jump at ``times[i]`` is the sum of ``noise[f] * e[f]`` over the factors f with
    ``noise_at[f] == i``, where the e are independent with unit variance.
    """

    times: NDArray  # (m,) sorted
    jumps: NDArray  # (m, x)
    noise_at: NDArray  # (f,) sorted
    noise: NDArray  # (f, x)
    columns: NDArray = field(default_factory=lambda: np.zeros(0, dtype=int))  # (z,) of beta
    mean: NDArray | None = None  # multiplicative: (m, z) the risk-weighted mean E(u) of z
    drift: Drift | None = None  # additive
    cross: NDArray | None = None  # additive: (f, z) the covariance of e with beta[columns]
    exponential: bool = False  # step by exp(dA) rather than by I + dA
    smooth: Separable | Tabulated | None = None  # in place of jumps and drift

    @classmethod
    def of(cls, smooth: Separable | Tabulated, columns: ArrayLike = ()) -> "Baseline":
        """A baseline with no jumps. ``columns`` are the places of a separable one's beta."""
        places = np.asarray(columns, dtype=int)
        if isinstance(smooth, Tabulated) and len(places):
            raise ValueError("A tabulated intensity lists all its coefficients as its parameters.")
        none = np.zeros((0, 1))
        return cls(np.zeros(0), none, np.zeros(0, dtype=int), none, places, smooth=smooth)

    @property
    def parameters(self) -> NDArray:
        """The places of a smooth curve's own parameters among the coefficients."""
        return np.asarray(() if self.smooth is None else self.smooth.parameters, dtype=int)

    @property
    def given(self) -> bool:
        """Whether it was given rather than estimated, and so has no known error."""
        return self.smooth is not None and not len(self.columns) and not len(self.parameters)

    @property
    def continuous(self) -> bool:
        """Whether anything happens between its jumps."""
        return self.drift is not None or self.smooth is not None

    @property
    def curved(self) -> bool:
        """Whether its intensity changes between breaks, so that no step is exact."""
        return self.smooth is not None and not self.smooth.stepwise

    @property
    def breaks(self) -> NDArray:
        """The times at which its continuous part changes abruptly, in any order."""
        if self.smooth is not None:
            return np.append(self.smooth.breaks, 0.0)
        if self.drift is not None:
            return np.append(self.drift.starts, self.drift.stops)
        return np.zeros(0)
