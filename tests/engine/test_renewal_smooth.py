"""Smooth intensities on the reset clock, against matrix exponentials and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from smooth_models import (
    COEFFICIENTS,
    ROOT,
    TRANSITIONS,
    GivenRates,
    Weibull,
    ask,
    smooth_model,
    smooth_profiles,
)

from msxr.engine.increments import Baseline, Covariates, Increments
from msxr.engine.renewal import Outlasting
from msxr.engine.solver import Solver

ANYONE = Covariates(np.zeros(1, dtype=int))
TIMES = np.array([0.437, 2.0, 5.0])


def model(transitions, baselines, **fields):
    count = len(transitions)
    ends, each = np.array(transitions), np.arange(count)
    return Increments(3, ends, each, (tuple(baselines),), 0 * each, **fields)


def weibull_chain(shape):
    values = np.array([-0.7, np.log(shape), -0.2, np.log(shape)])
    baselines = [Baseline.of(Weibull(values[i : i + 2], np.arange(i, i + 2))) for i in (0, 2)]
    return model([(0, 1), (1, 2)], baselines, coefficients=values, root=np.eye(4))


@pytest.mark.parametrize("elapsed", [0.0, 0.213])
def test_constant_rates_forget_the_clock(elapsed):
    rates = [0.5, 0.1, 0.8, 0.3]
    increments = model(TRANSITIONS, [Baseline.of(GivenRates((rate,))) for rate in rates])
    generator = np.zeros((3, 3))
    generator[tuple(TRANSITIONS.T)] = rates
    generator -= np.diag(generator.sum(axis=1))
    query = ask(increments, "probability", TIMES, starts=elapsed, step=0.005)
    moments = Solver(increments, query).moments([ANYONE])
    wanted = [expm(generator * (time - elapsed)) for time in TIMES]
    np.testing.assert_allclose(moments.value[0, 0], wanted, atol=5e-6)
    assert np.isnan(moments.variance).all()


@pytest.mark.parametrize(("shape", "error"), [(1.5, 5e-6), (0.4, 2e-5)])
def test_two_weibull_sojourns_in_turn(shape, error):
    increments, first, second = weibull_chain(shape), np.exp(-0.7), np.exp(-0.2)

    def in_second(time):
        def integrand(hazard):  # the first sojourn's cumulative hazard is a unit exponential
            return np.exp(
                -hazard - second * max(time - (hazard / first) ** (1 / shape), 0) ** shape
            )

        return quad(integrand, 0, first * time**shape)[0]

    values = Solver(increments, ask(increments, "probability", TIMES, step=0.002)).values([ANYONE])
    np.testing.assert_allclose(values[0, 0, :, 0, 0], np.exp(-first * TIMES**shape), atol=1e-12)
    np.testing.assert_allclose(values[0, 0, :, 0, 1], [*map(in_second, TIMES)], atol=error)


def test_jumps_beside_a_smooth_intensity():
    jumps = Baseline(np.array([1.0]), np.array([[0.25]]), np.zeros(1, int), np.array([[0.1]]))
    increments = model([(0, 1), (0, 2)], [jumps, Baseline.of(GivenRates((0.3,)))])
    moments = Solver(increments, ask(increments, "probability", 2.0, step=0.3)).moments([ANYONE])
    assert moments.value[0, 0, 0, 0, :2] == pytest.approx([0.75 * np.exp(-0.6), np.exp(-0.3) / 4])
    assert moments.variance[0, 0, 0, 0, 1] == pytest.approx(0.01 * np.exp(-0.6))


@pytest.mark.parametrize("quantity", ["probability", "time_in_state", "expected_transitions"])
def test_errors_equal_differences(quantity):
    profiles = [smooth_profiles([-0.5, 1.0])]
    query = ask(smooth_model(), quantity, TIMES, starts=0.2, step=0.1)

    def moved(direction):
        increments = smooth_model(COEFFICIENTS + 1e-5 * direction)
        return Solver(increments, query).values(profiles)

    slopes = np.array([(moved(column) - moved(-column)) / 2e-5 for column in ROOT.T])
    variance = Solver(smooth_model(), query).moments(profiles).variance
    np.testing.assert_allclose(variance, (slopes**2).sum(axis=0), rtol=1e-5, atol=1e-12)


def test_the_chance_of_passing_the_longest_sojourn():
    increments = weibull_chain(1.0)
    query = replace(ask(increments, "probability", [1.0, 4.0], step=0.002), initial=np.eye(3)[:1])
    chance = Outlasting(increments, query, np.array([[9.0, 3.0, -np.inf]]))(ANYONE)
    entered_early = 1 - np.exp(-np.exp(-0.7))
    assert chance.ravel() == pytest.approx([0, entered_early * np.exp(-3 * np.exp(-0.2))], abs=2e-4)
