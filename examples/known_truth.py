"""Populations for coverage_study.py, and their true values, which owe nothing to msxr's engine.

Subjects start "well", move between "well" and "ill" any number of times, and can die in either.
They have a binary covariate x, and a covariate w that is uniform on (0, 1).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.linalg import expm

import msxr

STATES = ["well", "ill", "dead"]
END, CENSORING, HOUSEHOLD = 6.0, 0.1, 4
STEP = 0.005  # of the quadrature, whose error falls with its square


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
    """Baselines step at time 1.5, where the effect of x is multiplied by `fading`."""

    def rates(early, late, of_x, of_w):
        pieces = [early + of_x * x + of_w * w, late + fading * of_x * x + of_w * w]
        return {"rate": pieces, "breaks": [1.5]}

    return {
        ("well", "ill"): rates(0.35, 0.25, 0.15, -0.1),
        ("well", "dead"): rates(0.03, 0.06, 0.03, 0.04),
        ("ill", "well"): rates(0.35, 0.45, -0.12, 0.1),
        ("ill", "dead"): rates(0.13, 0.16, 0.03, 0.04),
    }


def fading(x, w):
    return additive(x, w, fading=0.25)


def _accumulated(intensity, times):
    if "breaks" not in intensity:
        return intensity["rate"] * times ** intensity["shape"]
    (early, late), (change,) = intensity["rate"], intensity["breaks"]
    return early * np.minimum(times, change) + late * np.maximum(times - change, 0)


def _grid(start, time):
    return np.linspace(start, time, round((time - start) / STEP) + 1)


@dataclass(frozen=True)
class Population:
    """Intensities as a function of (x, w), and the way a cohort is drawn from them."""

    intensities: Callable
    clock: str = "forward"
    households: bool = False

    def cohort(self, subjects, random):
        household = np.arange(subjects) // (HOUSEHOLD if self.households else 1)
        x, w = random.integers(2, size=subjects)[household], random.random(subjects)[household]
        histories = msxr.simulate(
            self.intensities(x, w),
            pd.DataFrame({"id": np.arange(subjects), "x": x, "w": w, "household": household}),
            until=END,
            censoring=CENSORING,
            clock=self.clock,
            states=STATES,
            seed=random,
        )
        if not self.households:
            return histories
        # Half repeat their household's first history. Unlike a frailty, this makes members
        # dependent and leaves each one's own intensities exactly as they are.
        source = np.where(random.random(subjects) < 0.5, household * HOUSEHOLD, range(subjects))
        members = pd.DataFrame({"id": range(subjects), "source": source})
        rows = histories.to_long().rename(columns={"id": "source"})
        return msxr.Histories.from_long(members.merge(rows).drop(columns="source"), states=STATES)

    def cumulative(self, profile, times):
        """The matrix of cumulative intensities, (time, from, to), whose rows sum to zero."""
        matrix = np.zeros((len(times), 3, 3))
        for (origin, destination), intensity in self.intensities(**profile).items():
            i, j = STATES.index(origin), STATES.index(destination)
            matrix[:, i, j] = _accumulated(intensity, np.asarray(times, dtype=float))
            matrix[:, i, i] -= matrix[:, i, j]
        return matrix

    def path(self, profile, start, time):
        """P(start, u) on the grid up to `time`. On the reset clock, `start` is time elapsed."""
        if self.clock == "reset":
            return self._renewal(profile, start, time)
        found = [np.eye(3)]
        for factor in expm(np.diff(self.cumulative(profile, _grid(start, time)), axis=0)):
            found.append(found[-1] @ factor)
        return np.array(found)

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
