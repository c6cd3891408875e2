"""The families in which covariates stretch time: log T = location + score + spread W.

The values are the location, the logarithm of the spread and, for the generalised gamma, the shape
Q of the standard variable W. A change in the unit of time only moves the location.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, expit, log_expit, log_ndtr

from .family import (
    NARROWEST_SPREAD,
    Curvature,
    Expansion,
    Family,
    Rough,
    log_times,
)
from .special import exponential_moments, gamma_tails, log_peak

_GREATEST_Q = 20.0
# The location runs away with a wide spread, along a bent ridge that is slow to follow further.
_WIDEST_SPREAD = 50.0


class Partials(NamedTuple):
    """A function of the standard variable w and the shape q, with its derivatives."""

    value: NDArray
    w: NDArray
    ww: NDArray
    q: NDArray | float = 0.0
    wq: NDArray | float = 0.0
    qq: NDArray | float = 0.0


class Accelerated(Family):
    acts_on = "time"

    @abstractmethod
    def standard_cumulative(self, w: NDArray, values: NDArray) -> Partials:
        """The cumulative hazard of W."""

    @abstractmethod
    def standard_log_hazard(self, w: NDArray, values: NDArray) -> Partials:
        """The logarithm of the hazard of W."""

    @property
    def bounds(self) -> tuple[NDArray, NDArray]:
        least = np.array([-np.inf, np.log(NARROWEST_SPREAD), -_GREATEST_Q])
        greatest = np.array([np.inf, np.log(_WIDEST_SPREAD), _GREATEST_Q])
        return least[: self.size], greatest[: self.size]

    def starts(self, rough: Rough) -> list[NDArray]:
        """From the event times alone, and from the mean time of an exponential."""
        spread = np.clip(rough.sd_log_time, 0.01, 10)
        return [np.array([rough.mean_log_time, np.log(spread)]), np.array([-rough.log_rate, 0.0])]

    def cumulative(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        w = (log_times(times) - values[0] - score) / np.exp(values[1])
        value, gradient, curvature = _in_parameters(self.standard_cumulative(w, values), w, values)
        if (times <= 0).any():
            value, gradient = np.where(times > 0, value, 0.0), np.where(times > 0, gradient, 0.0)
        return Expansion(value, gradient, curvature)

    def log_hazard(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        w = (np.log(times) - values[0] - score) / np.exp(values[1])
        value, gradient, curvature = _in_parameters(self.standard_log_hazard(w, values), w, values)
        # The hazard of T is that of W times dw/dt, which is 1 / (spread t).
        gradient[1] -= 1
        return Expansion(value - values[1] - np.log(times), gradient, curvature)


def _in_parameters(f: Partials, w: NDArray, values: NDArray) -> Expansion:
    """The chain rule, through w = (log t - location) / spread."""
    spread, size = np.exp(values[1]), len(values)

    def curvature(weights: NDArray) -> Curvature:
        stretch = w * f.ww + f.w
        rows = [
            [f.ww / spread**2, stretch / spread, -f.wq / spread],
            [stretch / spread, w * stretch, -w * f.wq],
            [-f.wq / spread, -w * f.wq, f.qq],
        ]
        weighted = np.array([row[:size] for row in rows[:size]]) * weights
        return Curvature(weighted.sum(axis=-1), weighted[0])

    return Expansion(f.value, np.array([-f.w / spread, -w * f.w, f.q][:size]), curvature)


@dataclass(frozen=True)
class LogNormal(Accelerated):
    name = "log-normal"

    @property
    def terms(self) -> tuple[str, ...]:
        return "(meanlog)", "(sdlog)"

    @property
    def logged(self) -> NDArray:
        return np.array([False, True])

    def standard_cumulative(self, w: NDArray, values: NDArray) -> Partials:
        hazard = _normal_hazard(w)
        return Partials(-log_ndtr(-w), hazard, hazard * (hazard - w))

    def standard_log_hazard(self, w: NDArray, values: NDArray) -> Partials:
        hazard = _normal_hazard(w)
        value = -(w**2 + np.log(2 * np.pi)) / 2 - log_ndtr(-w)
        return Partials(value, hazard - w, hazard * (hazard - w) - 1)


def _normal_hazard(w: NDArray) -> NDArray:
    return np.sqrt(2 / np.pi) / erfcx(w / np.sqrt(2))


@dataclass(frozen=True)
class LogLogistic(Accelerated):
    name = "log-logistic"

    @property
    def terms(self) -> tuple[str, ...]:
        return "(scale)", "(shape)"

    def standard_cumulative(self, w: NDArray, values: NDArray) -> Partials:
        hazard = expit(w)
        return Partials(-log_expit(-w), hazard, hazard * (1 - hazard))

    def standard_log_hazard(self, w: NDArray, values: NDArray) -> Partials:
        survival = expit(-w)
        return Partials(log_expit(w), survival, -survival * (1 - survival))

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        """For S(t) = 1 / (1 + (t / scale)^shape)."""
        return np.array([values[0], -values[1], *beta])


@dataclass(frozen=True)
class GeneralizedGamma(Accelerated):
    """In Prentice's form, which is the log-normal at Q = 0 and the Weibull at Q = 1."""

    name = "generalized-gamma"

    @property
    def terms(self) -> tuple[str, ...]:
        return "(mu)", "(sigma)", "(Q)"

    @property
    def logged(self) -> NDArray:
        return np.array([False, True, False])

    def starts(self, rough: Rough) -> list[NDArray]:
        from_times, from_rate = super().starts(rough)
        return [np.append(from_times, 0.0), np.append(from_rate, 1.0), np.append(from_times, -1.0)]

    def standard_cumulative(self, w: NDArray, values: NDArray) -> Partials:
        return _gamma_hazards(w, values[2])[0]

    def standard_log_hazard(self, w: NDArray, values: NDArray) -> Partials:
        return _gamma_hazards(w, values[2])[1]


def _gamma_log_density(w: NDArray, q: float) -> Partials:
    peak, moments = log_peak(q), exponential_moments(q * w)
    fall, fall_q, fall_qq = -np.diff(moments, axis=0)
    return Partials(
        value=peak[0] - w**2 * fall,
        w=-w * moments[0],
        ww=-np.exp(q * w),
        q=peak[1] - w**3 * fall_q,
        wq=-(w**2) * moments[1],
        qq=peak[2] - w**4 * fall_qq,
    )


def _gamma_hazards(w: NDArray, q: float) -> tuple[Partials, Partials]:
    """The cumulative hazard and the log hazard, from whichever tail lies beyond w."""
    log_density, peak = _gamma_log_density(w, q), log_peak(q)
    ratio, ratio_q, ratio_qq = gamma_tails(w, q)
    # These are the tail's derivatives in q, each divided by the tail.
    first = peak[1] + ratio_q / ratio
    second = peak[2] + peak[1] ** 2 + (2 * peak[1] * ratio_q + ratio_qq) / ratio
    # Far below the mode the density is zero, though its derivatives overflow.
    present = (w >= 0) | (log_density.value > -700)
    log_tail = np.where(present, log_density.value + np.log(ratio), -np.inf)

    # Above the mode the tail is the survival S, and below it 1 - S.
    tail = np.exp(log_tail)
    cumulative = np.where(w >= 0, -log_tail, -np.log1p(-tail))
    to_survival = np.where(w >= 0, 1.0, -tail / (1 - tail))
    by_q = np.where(present, -to_survival * first, 0.0)
    by_q_twice = np.where(present, by_q**2 - to_survival * second, 0.0)

    log_value = np.where(w >= 0, -np.log(ratio), log_density.value + cumulative)
    hazard = np.where(present, np.exp(log_value), 0.0)
    log_by_w, log_by_q = log_density.w + hazard, log_density.q + by_q
    by_w_twice = np.where(present, hazard * log_by_w, 0.0)
    by_both = np.where(present, hazard * log_by_q, 0.0)
    return (
        Partials(cumulative, hazard, by_w_twice, by_q, by_both, by_q_twice),
        Partials(
            log_value,
            log_by_w,
            log_density.ww + by_w_twice,
            log_by_q,
            log_density.wq + by_both,
            log_density.qq + by_q_twice,
        ),
    )
