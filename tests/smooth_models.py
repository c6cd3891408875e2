"""Small smooth suppliers, and Kolmogorov's forward equation solved tightly to check them by."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from msxr.engine.increments import Baseline, Covariates, Increments, Separable, Tabulated
from msxr.engine.query import Query

NONE = np.zeros(0, dtype=int)


@dataclass(frozen=True)
class Weibull(Separable):
    """H(t) = exp(a) t^exp(b), where (a, b) are ``values``. With no parameters it is given."""

    values: np.ndarray
    parameters: np.ndarray
    breaks = NONE
    stepwise = False

    def amounts(self, edges):
        time, shape = np.maximum(edges, 0), np.exp(self.values[1])
        cumulative = np.exp(self.values[0]) * time**shape
        by_shape = cumulative * shape * np.log(np.where(time > 0, time, 1))
        slopes = np.column_stack([cumulative, by_shape])[:, : len(self.parameters)]
        return np.diff(cumulative), np.diff(slopes, axis=0)


@dataclass(frozen=True)
class GivenRates(Separable):
    """Rates that are constant from time 0, and from each break on."""

    rates: tuple
    breaks: np.ndarray = field(default_factory=lambda: NONE)
    parameters = NONE
    stepwise = True

    def amounts(self, edges):
        exposure = np.clip(edges[:, None], [0, *self.breaks], [*self.breaks, np.inf])
        return np.diff(exposure @ self.rates), np.zeros((len(edges) - 1, 0))


@dataclass(frozen=True)
class LogLogistic(Tabulated):
    """H(t) = log(1 + (t exp(-a - c z))^exp(b)), where (a, b, c) are ``values``."""

    values: np.ndarray
    parameters: np.ndarray
    breaks = NONE
    stepwise = False

    def amounts(self, edges, z, columns, *, slopes):
        a, b, c = self.values
        log_odds = np.exp(b) * (np.log(np.maximum(edges, 1e-300))[:, None] - a - c * z[0])
        value = np.diff(np.logaddexp(0, log_odds), axis=0)
        if not slopes:
            return value, None
        share = np.exp(log_odds - np.logaddexp(0, log_odds))
        by_parameter = [-np.exp(b) * share, log_odds * share, -np.exp(b) * share * z[0]]
        return value, np.diff(np.stack(by_parameter, axis=1), axis=0)


class LifeTable(Tabulated):
    """A given rate that rises on each birthday, which the engine is not told of."""

    parameters, breaks, stepwise = NONE, NONE, False
    rates = 1e-4 * np.exp(0.09 * np.arange(120))

    def amounts(self, edges, z, columns, *, slopes):
        ages = columns["age"] + np.maximum(edges, 0)[:, None]
        cumulative = np.interp(ages, np.arange(121), np.append(0, np.cumsum(self.rates)))
        return np.diff(cumulative, axis=0), None


# Well, ill and dead, with recovery. The hazards of falling ill and of recovery are infinite at 0.
TRANSITIONS = np.array([[0, 1], [0, 2], [1, 0], [1, 2]])
COEFFICIENTS = np.array([-0.7, np.log(0.3), 0.5, 1.5, np.log(0.7), -0.4, -2.5, np.log(1.6), 0.3])
ROOT = np.tril(np.random.default_rng(0).normal(0, 0.03, (9, 9))) + 0.1 * np.eye(9)


def smooth_model(coefficients=COEFFICIENTS):
    baselines = (
        Baseline.of(Weibull(coefficients[:2], np.arange(2)), columns=[2]),
        Baseline.of(LifeTable()),
        Baseline.of(LogLogistic(coefficients[3:6], np.arange(3, 6))),
        Baseline.of(Weibull(coefficients[6:8], np.arange(6, 8)), columns=[8]),
    )
    return Increments(
        3, TRANSITIONS, np.arange(4), (baselines,), np.zeros(4, dtype=int), coefficients, ROOT
    )


def smooth_profiles(z, age=60.4):
    z = np.atleast_1d(z).astype(float)
    designs = dict.fromkeys(range(4), z[None])
    return Covariates(np.zeros(len(z), dtype=int), {}, designs, {"age": age + 0 * z})


def smooth_hazards(z, age=60.4):
    """Those of ``smooth_model`` by transition, written as rates rather than as their integrals."""
    c = COEFFICIENTS

    def weibull(t, level, log_shape, beta):
        return np.exp(level + beta * z + log_shape) * t ** (np.exp(log_shape) - 1)

    def hazards(t, middle):
        odds = (t * np.exp(-c[3] - c[5] * z)) ** np.exp(c[4])
        recovery = np.exp(c[4]) / t * odds / (1 + odds)
        dying = LifeTable.rates[int(age + middle)]
        return np.array([weibull(t, *c[:3]), dying, recovery, weibull(t, *c[6:])])

    return hazards


def solve_forward(hazards, start, time, *, breaks=(), discount=0.0):
    """Each quantity from every state, integrated in the logarithm of time between the breaks."""

    def slope(log_time, y, middle):
        t, p = np.exp(log_time), y[:9].reshape(3, 3)
        rates, generator = hazards(t, middle), np.zeros((3, 3))
        generator[tuple(TRANSITIONS.T)] = rates
        generator -= np.diag(generator.sum(axis=1))
        parts = p @ generator, p * np.exp(-discount * (t - start)), p[:, TRANSITIONS[:, 0]] * rates
        return t * np.concatenate([part.ravel() for part in (*parts, generator)])

    y = np.append(np.eye(3), np.zeros(30))
    knots = [max(start, 1e-50), *(b for b in breaks if start < b < time), time]
    for low, high in pairwise(knots):
        options = {"args": [(low + high) / 2], "rtol": 1e-10, "atol": 1e-11}
        y = solve_ivp(slope, np.log([low, high]), y, "LSODA", **options).y[:, -1]
    names = "probability", "time_in_state", "expected_transitions", "cumulative_intensity"
    parts = np.split(y, [9, 18, 30])
    return {name: part.reshape(3, -1) for name, part in zip(names, parts, strict=True)}


def ask(increments, quantity, times, *, starts=0.0, **options):
    """A query from every state to every column."""
    columns = len(increments.group) if quantity == "expected_transitions" else increments.states
    starts, times = (np.atleast_1d(x).astype(float) for x in (starts, times))
    query = Query(quantity, starts, times, np.eye(increments.states), np.eye(columns))
    return replace(query, **options)
