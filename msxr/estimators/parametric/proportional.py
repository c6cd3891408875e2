"""The families in which covariates multiply the hazard: H(t) = exp(score) H0(t)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .family import (
    NARROWEST_SPREAD,
    WIDEST_SPREAD,
    Curvature,
    Expansion,
    Family,
    Rough,
    log_times,
)
from .special import exponential_moments

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline


class BaselineExpansion(NamedTuple):
    """As ``Expansion``, at a score of zero."""

    value: NDArray
    gradient: NDArray
    curvature: Callable[[NDArray], NDArray]  # the weighted sum (parameters, parameters)


class Proportional(Family):
    acts_on: ClassVar[Literal["hazard", "time"]] = "hazard"

    @abstractmethod
    def baseline_cumulative(self, times: NDArray, values: NDArray) -> BaselineExpansion: ...

    @abstractmethod
    def baseline_log_hazard(self, times: NDArray, values: NDArray) -> BaselineExpansion: ...

    def cumulative(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        baseline, ratio = self.baseline_cumulative(times, values), np.exp(score)
        gradient = baseline.gradient * ratio

        def curvature(weights: NDArray) -> Curvature:
            return Curvature(baseline.curvature(weights * ratio), gradient * weights)

        return Expansion(baseline.value * ratio, gradient, curvature)

    def log_hazard(self, times: NDArray, values: NDArray, score: NDArray) -> Expansion:
        baseline = self.baseline_log_hazard(times, values)
        value = baseline.value + score
        gradient = np.broadcast_to(baseline.gradient, (len(values), *value.shape))

        def curvature(weights: NDArray) -> Curvature:
            return Curvature(baseline.curvature(weights), np.zeros(gradient.shape))

        return Expansion(value, gradient, curvature)


def _two_by_two(first: float, mixed: float, second: float) -> NDArray:
    return np.array([[first, mixed], [mixed, second]])


@dataclass(frozen=True)
class Piecewise(Proportional):
    """A constant rate on each of (0, b1], (b1, b2], ...; the values are their logarithms.

    Without breaks it is the exponential. The pieces numbered in ``empty`` have a rate of zero.
    """

    breaks: tuple[float, ...] = ()
    empty: tuple[int, ...] = ()

    name = "piecewise"

    @property
    def label(self) -> str:
        return self.name if self.breaks else "exponential"

    @property
    def pieces(self) -> list[str]:
        ends = [f"{end:.10g}" for end in (0, *self.breaks)]
        bounded = [f"{low} to {high}" for low, high in pairwise(ends)]
        return [*bounded, f"after {ends[-1]}"]

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"(rate, {piece})" for piece in self.pieces) if self.breaks else ("(rate)",)

    @cached_property
    def estimated(self) -> NDArray:
        return ~np.isin(np.arange(len(self.breaks) + 1), self.empty)

    @property
    def level(self) -> NDArray:
        return np.ones(self.size)

    def starts(self, rough: Rough) -> list[NDArray]:
        return [np.full(self.size, rough.log_rate)]

    def baseline_cumulative(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        ends = np.array([0, *self.breaks, np.inf])
        low, high = ends[:-1][self.estimated], ends[1:][self.estimated]
        exposure = np.clip(times[..., None], low, high) - low
        parts = np.moveaxis(exposure * np.exp(values), -1, 0)
        return BaselineExpansion(parts.sum(axis=0), parts, lambda weights: np.diag(parts @ weights))

    def baseline_log_hazard(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        piece = np.searchsorted(self.breaks, times)
        log_rates = np.full(len(self.estimated), -np.inf)
        log_rates[self.estimated] = values
        inside = np.equal.outer(np.flatnonzero(self.estimated), piece).astype(float)
        return BaselineExpansion(log_rates[piece], inside, lambda _: np.zeros((self.size,) * 2))


@dataclass(frozen=True)
class ProportionalWeibull(Proportional):
    """t h(t) = exp(a) (t / unit)^exp(b) for the values (a, b).

    ``unit`` is a typical event time, at which the two are nearly uncorrelated.
    """

    unit: float

    name = "weibull-ph"

    @property
    def terms(self) -> tuple[str, ...]:
        return "(scale)", "(shape)"

    @property
    def bounds(self) -> tuple[NDArray, NDArray]:
        least, greatest = -np.log([WIDEST_SPREAD, NARROWEST_SPREAD])
        return np.array([-np.inf, least]), np.array([np.inf, greatest])

    def starts(self, rough: Rough) -> list[NDArray]:
        return [np.array([rough.log_rate + np.log(self.unit), 0.0])]

    def _growth(self, times: NDArray, values: NDArray) -> NDArray:
        return np.exp(values[1]) * (log_times(times) - np.log(self.unit))

    def baseline_cumulative(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        growth = self._growth(times, values)
        value = np.where(times > 0, np.exp(values[0] - values[1] + growth), 0.0)
        by_shape = value * (growth - 1)

        def curvature(weights: NDArray) -> NDArray:
            by_shape_twice = by_shape * (growth - 1) + value * growth
            return _two_by_two(value @ weights, by_shape @ weights, by_shape_twice @ weights)

        return BaselineExpansion(value, np.stack([value, by_shape]), curvature)

    def baseline_log_hazard(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        growth = self._growth(times, values)
        return BaselineExpansion(
            values[0] + growth - np.log(times),
            np.stack([np.ones_like(growth), growth]),
            lambda weights: _two_by_two(0.0, 0.0, growth @ weights),
        )

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        """For H(t) = scale t^shape."""
        log_scale = values[0] - values[1] - np.exp(values[1]) * np.log(self.unit)
        return np.array([log_scale, values[1], *beta])


@dataclass(frozen=True)
class Weibull(ProportionalWeibull):
    """The same curves. Multiplying a Weibull hazard also stretches its time, which is reported."""

    name = "weibull"
    acts_on = "time"

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        """For H(t) = (t / scale)^shape."""
        on_time = -super().reported(values, beta) / np.exp(values[1])
        on_time[1] = values[1]
        return on_time


@dataclass(frozen=True)
class Gompertz(Proportional):
    """h(t) = exp(a + b t / unit) for the values (a, b). ``unit`` is the last time at risk."""

    unit: float

    name = "gompertz"

    @property
    def terms(self) -> tuple[str, ...]:
        return "(rate)", "(shape)"

    @property
    def logged(self) -> NDArray:
        return np.array([True, False])

    def starts(self, rough: Rough) -> list[NDArray]:
        return [np.array([rough.log_rate, 0.0])]

    def baseline_cumulative(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        share = times / self.unit
        moments = np.exp(values[0]) * times * exponential_moments(values[1] * share)
        value, by_shape = moments[0], moments[1] * share

        def curvature(weights: NDArray) -> NDArray:
            by_shape_twice = moments[2] * share**2
            return _two_by_two(value @ weights, by_shape @ weights, by_shape_twice @ weights)

        return BaselineExpansion(value, np.stack([value, by_shape]), curvature)

    def baseline_log_hazard(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        share = times / self.unit
        gradient = np.stack([np.ones_like(share), share])
        return BaselineExpansion(
            values[0] + values[1] * share, gradient, lambda _: np.zeros((2, 2))
        )

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        return np.array([values[0], values[1] / self.unit, *beta])


@dataclass(frozen=True)
class Spline(Proportional):
    """Royston and Parmar's model: log H is a natural cubic spline in log time.

    The values are log H at the ``knots``, which are rising log times. They are far less correlated
    than the coefficients of the usual basis, and do not depend on the unit of time.
    """

    knots: tuple[float, ...]

    name = "spline"

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(f"(gamma{j})" for j in range(len(self.knots)))

    @property
    def logged(self) -> NDArray:
        return np.zeros(self.size, dtype=bool)

    @property
    def level(self) -> NDArray:
        return np.ones(self.size)

    def starts(self, rough: Rough) -> list[NDArray]:
        return [rough.log_rate + np.array(self.knots)]

    def _through(self, heights: NDArray) -> "CubicSpline":
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, heights, bc_type="natural")

    @cached_property
    def _unit_splines(self) -> "CubicSpline":
        return self._through(np.eye(self.size))

    def _basis(self, times: NDArray) -> tuple[NDArray, NDArray]:
        """(*times.shape, knots) and its slope in log time. It is straight outside the knots."""
        log_time = log_times(times)
        inside = np.clip(log_time, self.knots[0], self.knots[-1])
        slope = self._unit_splines(inside, 1)
        return self._unit_splines(inside) + slope * (log_time - inside)[..., None], slope

    def baseline_cumulative(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        basis, _ = self._basis(times)
        value = np.where(times > 0, np.exp(basis @ values), 0.0)
        gradient = np.moveaxis(basis, -1, 0) * value
        return BaselineExpansion(value, gradient, lambda weights: gradient * weights @ basis)

    def baseline_log_hazard(self, times: NDArray, values: NDArray) -> BaselineExpansion:
        basis, basis_slope = self._basis(times)
        slope = basis_slope @ values
        relative = basis_slope / slope[..., None]
        return BaselineExpansion(
            basis @ values + np.log(slope) - np.log(times),
            np.moveaxis(basis + relative, -1, 0),
            lambda weights: -relative.T * weights @ relative,
        )

    def reported(self, values: NDArray, beta: NDArray) -> NDArray:
        """The coefficients of 1, log t, and Royston and Parmar's restricted cubes."""
        knots = np.array(self.knots)
        cubes = np.maximum(knots[:, None] - knots, 0.0) ** 3
        share = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        # At the knots themselves, the cube that begins at the last one is zero.
        restricted = cubes[:, 1:-1] - share * cubes[:, :1]
        basis = np.column_stack([np.ones(len(knots)), knots, restricted])
        return np.concatenate([np.linalg.solve(basis, values), beta])

    def fault(self, values: NDArray) -> str | None:
        turns = np.exp(self._through(values).derivative().roots(extrapolate=False))
        if not len(turns):
            return None
        return f"its hazard is negative in places between times {turns[0]:.4g} and {turns[-1]:.4g}"
