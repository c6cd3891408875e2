"""The processes of coverage_study.py, and their true values. Nothing here uses msxr.

Every subject has a binary covariate x, and a covariate w that is uniform on (0, 1). In most
processes they start "well", move between "well" and "ill" any number of times, and can die in
either. An intensity is written as ``msxr.simulate`` takes it, or as the hazard of one of SciPy's
distributions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import stats
from scipy.integrate import trapezoid
from scipy.linalg import expm

STATES = ["well", "ill", "dead"]
STEP = 0.005  # The error of the quadrature falls with the square of this step.
TICK = 0.25  # Data with heavy ties have only multiples of this time.
BREAK = 1.5  # Stepped intensities change at this time.
CENTILES = (np.arange(100) + 0.5) / 100  # These are the middles of 100 equal ranges of w.


def proportional(x, w):
    """Weibull intensities. The two of death are proportional, so they may share a baseline."""
    death = np.exp(0.3 * x + 0.6 * w)
    return {
        ("well", "ill"): {"rate": 0.25 * np.exp(0.5 * x - 0.4 * w), "shape": 1.2},
        ("well", "dead"): {"rate": 0.02 * death, "shape": 1.4},
        ("ill", "well"): {"rate": 0.3 * np.exp(-0.4 * x + 0.3 * w), "shape": 1.3},
        ("ill", "dead"): {"rate": 0.06 * death, "shape": 1.4},
    }


def homogeneous(x, w):
    return proportional(0 * x, 0 * w)


def additive(x, w, fading=1.0):
    """Baselines step at BREAK, where the effect of x is multiplied by `fading`."""

    def rates(early, late, of_x, of_w):
        pieces = [early + of_x * x + of_w * w, late + fading * of_x * x + of_w * w]
        return {"rate": pieces, "breaks": [BREAK]}

    return {
        ("well", "ill"): rates(0.35, 0.25, 0.15, -0.1),
        ("well", "dead"): rates(0.03, 0.06, 0.03, 0.04),
        ("ill", "well"): rates(0.35, 0.45, -0.12, 0.1),
        ("ill", "dead"): rates(0.13, 0.16, 0.03, 0.04),
    }


def fading(x, w):
    return additive(x, w, fading=0.25)


def constant(x, w):
    return {pair: weibull | {"shape": 1} for pair, weibull in proportional(x, w).items()}


def stepped(x, w):
    """Proportional intensities that rise by half at BREAK."""
    return {
        pair: {"rate": [steady["rate"], 1.5 * steady["rate"]], "breaks": [BREAK]}
        for pair, steady in constant(x, w).items()
    }


def waning(x, w):
    """As `stepped`, but after BREAK the log hazard ratios of x fall to a quarter."""
    early, late = stepped(x, w), stepped(x / 4, w)
    return {
        pair: {"rate": [early[pair]["rate"][0], late[pair]["rate"][1]], "breaks": [BREAK]}
        for pair in early
    }


def gompertz(x, w):
    """Proportional intensities that start at those of `constant`, and grow exponentially."""
    growth = 0.15
    return {
        pair: {"distribution": stats.gompertz(steady["rate"] / growth, scale=1 / growth)}
        for pair, steady in constant(x, w).items()
    }


def _accelerated(distribution, x, w):
    """Covariates multiply time. `distribution` takes a scale, and gives a frozen distribution."""
    scales = {
        ("well", "ill"): 2.5 * np.exp(-0.4 * x + 0.3 * w),
        ("well", "dead"): 10 * np.exp(-0.2 * x - 0.4 * w),
        ("ill", "well"): 2 * np.exp(0.3 * x - 0.2 * w),
        ("ill", "dead"): 6 * np.exp(-0.2 * x - 0.4 * w),
    }
    return {pair: {"distribution": distribution(scale=scale)} for pair, scale in scales.items()}


def log_normal(x, w):
    return _accelerated(partial(stats.lognorm, 1), x, w)


def log_logistic(x, w):
    return _accelerated(partial(stats.fisk, 1.6), x, w)


def generalized_gamma(x, w):
    """Q is 0.5 and sigma is 0.8, so this is halfway from a log-normal to a Weibull."""
    q, sigma = 0.5, 0.8

    def distribution(scale):
        return stats.gengamma(q**-2, q / sigma, scale=scale * q ** (2 * sigma / q))

    return _accelerated(distribution, x, w)


def accumulated(intensity, times):
    if "distribution" in intensity:
        return -intensity["distribution"].logsf(times)
    if "breaks" not in intensity:
        return intensity["rate"] * times ** intensity["shape"]
    (early, late), (change,) = intensity["rate"], intensity["breaks"]
    return early * np.minimum(times, change) + late * np.maximum(times - change, 0)


def _grid(start, time):
    return np.linspace(start, time, round((time - start) / STEP) + 1)


@dataclass(frozen=True)
class IllnessDeath:
    """A process with the given intensities, which are a function of (x, w)."""

    intensities: Callable
    clock: str = "forward"

    def cumulative(self, profile, times):
        """The matrix of cumulative intensities, (time, from, to), whose rows sum to zero."""
        matrix = np.zeros((len(times), 3, 3))
        for (origin, destination), intensity in self.intensities(**profile).items():
            i, j = STATES.index(origin), STATES.index(destination)
            matrix[:, i, j] = accumulated(intensity, np.asarray(times, dtype=float))
            matrix[:, i, i] -= matrix[:, i, j]
        return matrix

    def path(self, profile, start, time):
        """P(start, u) on the grid up to `time`. On the reset clock, `start` is time elapsed."""
        if self.clock == "reset":
            return self._renewal(profile, start, time)
        products = [np.eye(3)]
        for factor in expm(np.diff(self.cumulative(profile, _grid(start, time)), axis=0)):
            products.append(products[-1] @ factor)
        return np.array(products)

    def log_hazard_ratio(self, transition, start, time):
        """The effect of x, in a period during which it is constant."""
        origin, destination = map(STATES.index, transition)
        without_x, with_x = (
            np.diff(self.cumulative({"x": x, "w": 0}, [start, time])[:, origin, destination])
            for x in (0, 1)
        )
        return np.log(with_x / without_x).item()

    def log_time_ratio(self, transition):
        """The effect of x, where it multiplies time."""
        without_x, with_x = (self.intensities(x, 0)[transition]["distribution"] for x in (0, 1))
        return np.log(with_x.median() / without_x.median())

    def chances(self, state, time):
        """The chance of going from "well" to `state`, for each x and each of CENTILES."""
        column = STATES.index(state)

        def chance(values_of_w, x):
            return [self.path({"x": x, "w": w}, 0, time)[-1, 0, column] for w in values_of_w]

        # The chance is so smooth in w that a cubic stands in for it.
        cubics = [Chebyshev.interpolate(chance, 3, domain=[0, 1], args=(x,)) for x in (0, 1)]
        return np.concatenate([cubic(CENTILES) for cubic in cubics])

    def time_in_state(self, profile, time):
        return trapezoid(self.path(profile, 0, time), dx=STEP, axis=0)

    def average(self, x, time):
        """P(0, time) over the distribution of w, by Gauss-Legendre quadrature."""
        nodes, weights = np.polynomial.legendre.leggauss(5)
        values = [self.path({"x": x, "w": (node + 1) / 2}, 0, time)[-1] for node in nodes]
        return np.average(values, axis=0, weights=weights)

    def _sojourn(self, profile, elapsed, time):
        """The chance of staying, as diagonal matrices, and of each exit during each step."""
        total = self.cumulative(profile, _grid(elapsed, time))
        leaving = -np.einsum("tii->ti", total - total[0])
        staying = np.exp(-leaving)
        shares = np.diff(total, axis=0) / np.maximum(np.diff(leaving, axis=0), 1e-300)[..., None]
        exits = -np.diff(staying, axis=0)[..., None] * shares * (1 - np.eye(3))
        return staying[..., None] * np.eye(3), exits

    def _renewal(self, profile, elapsed, time):
        """Solve P(t) = S(t) + ∫ dQ(u) P(t - u) by the trapezoidal rule."""

        def after_exit(exits, n):
            return np.einsum("uij,ujk->ik", exits[:n], (fresh[:n] + fresh[1 : n + 1])[::-1]) / 2

        staying, exits = self._sojourn(profile, 0, time - elapsed)
        fresh = np.zeros_like(staying)
        fresh[0] = np.eye(3)
        for n in range(1, len(fresh)):  # fresh[n] is on both sides, and still zero on the right
            fresh[n] = np.linalg.solve(np.eye(3) - exits[0] / 2, staying[n] + after_exit(exits, n))
        staying, exits = self._sojourn(profile, elapsed, time)
        return np.array([staying[n] + after_exit(exits, n) for n in range(len(fresh))])


class Chain(IllnessDeath):
    """A process that moves only at ticks. The chance of a move is its intensity's increment."""

    def path(self, profile, start, time):
        """P(start, u) at each tick up to `time`."""
        ticks = np.arange(start, time + TICK / 2, TICK)
        products = [np.eye(3)]
        for increment in np.diff(self.cumulative(profile, ticks), axis=0):
            products.append(products[-1] @ (np.eye(3) + increment))
        return np.array(products)

    def time_in_state(self, profile, time):
        return TICK * self.path(profile, 0, time)[:-1].sum(axis=0)


@dataclass(frozen=True)
class CompetingRisks:
    """Falling ill has proportional subdistribution hazards. Whoever never falls ill dies."""

    effect_of_x: float = 0.5
    effect_of_w: float = -0.4
    share: float = 0.5  # This share falls ill in the end, at x = w = 0.
    rate: float = 0.3  # Their times are exponential, and so are the times of death.

    def ratio(self, x, w):
        return np.exp(self.effect_of_x * x + self.effect_of_w * w)

    def incidence(self, profile, time):
        return 1 - (1 + self.share * np.expm1(-self.rate * time)) ** self.ratio(**profile)


@dataclass(frozen=True)
class Recurrences:
    """An event recurs until death, at a rate that a gamma frailty with mean one multiplies."""

    effect_of_x: float = 0.4
    frailty_variance: float = 0.5
    death_rate: float = 0.1

    def rate(self, x):
        return 0.5 * np.exp(self.effect_of_x * x)

    def mean_count(self, x, time):
        return self.rate(x) * -np.expm1(-self.death_rate * time) / self.death_rate


def scores(predicted, chance):
    """The scores of predictions for equally likely subjects, who are cases with a known chance."""
    brier = np.mean(chance * (1 - predicted) ** 2 + (1 - chance) * predicted**2)
    null_brier = chance.mean() * (1 - chance.mean())
    is_in_order = (1 + np.sign(predicted[:, None] - predicted)) / 2
    auc = np.average(is_in_order, weights=np.outer(chance, 1 - chance))
    return {"brier": brier, "scaled_brier": 1 - brier / null_brier, "auc": auc}
