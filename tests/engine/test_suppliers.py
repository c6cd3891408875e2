"""Smooth and given intensities, alone and among jumps, against expm, an ODE and differences."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from cohorts import PROFILE, fitted
from literal import STEP, Literal, encoded, small_histories, source_covariance
from numpy.testing import assert_allclose
from scipy.linalg import expm
from smooth_models import (
    COEFFICIENTS,
    ROOT,
    TRANSITIONS,
    GivenRates,
    Weibull,
    ask,
    smooth_hazards,
    smooth_model,
    smooth_profiles,
    solve_forward,
)

import msxr
from msxr.engine.amounts import continuous_amounts, jump_amounts
from msxr.engine.increments import Baseline, Covariates, Increments
from msxr.engine.product_integral import ProductIntegral

QUANTITIES = ["probability", "time_in_state", "expected_transitions", "cumulative_intensity"]
BIRTHDAYS = np.arange(0.6, 50)
ONE = Covariates(np.zeros(1, dtype=int))


def answer(increments, query, *profiles, errors="variance"):
    return ProductIntegral(increments, query, (0,) * len(profiles)).moments(profiles, errors)


def given_model(*suppliers, transitions=TRANSITIONS):
    baselines, count = tuple(map(Baseline.of, suppliers)), len(suppliers)
    return Increments(3, transitions, np.arange(count), (baselines,), np.zeros(count, dtype=int))


@cache
def ode(z, start, time):
    return solve_forward(smooth_hazards(z), start, time, breaks=BIRTHDAYS, discount=0.03)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_smooth_intensities_solve_the_forward_equation(quantity):
    model, z = smooth_model(), [0.0, -2.0, 7.0]
    query = ask(model, quantity, [8, 0.01], discount=0.03 * (quantity == "time_in_state"))
    values = answer(model, query, smooth_profiles(z)).value
    expected = [[[ode(x, 0, time)[quantity] for time in query.times]] for x in z]
    assert_allclose(values, expected, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_many_starts_run_backwards_to_the_same_answers(quantity):
    model, profile = smooth_model(), smooth_profiles(0.0)
    query = ask(model, quantity, 8, starts=[0, 3], discount=0.03 * (quantity == "time_in_state"))
    result = answer(model, query, profile)
    assert_allclose(result.value[0, :, 0], [ode(0.0, s, 8)[quantity] for s in (0, 3)], atol=1e-6)
    forwards = answer(model, replace(query, starts=np.array([3.0])), profile)
    assert_allclose(result.variance[:, 1:], forwards.variance, rtol=1e-4)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_smooth_errors_and_derivatives_are_those_of_finite_differences(quantity):
    model, profiles, weights = smooth_model(), smooth_profiles([0.5, -1.0]), np.array([0.3, 0.7])
    query = ask(model, quantity, [1, 6], discount=0.03 * (quantity == "time_in_state"))

    def values(shift):
        return answer(smooth_model(COEFFICIENTS + shift), query, profiles, errors="none").value

    slopes = np.stack([(values(1e-2 * d) - values(-1e-2 * d)) / 2e-2 for d in ROOT.T], axis=-1)
    result = answer(model, query, profiles, errors="covariance")
    expected = np.einsum("nstroe,nstqpe->nstroqp", slopes, slopes)
    known = ~np.isnan(result.covariance)
    assert known.all() or quantity == "cumulative_intensity"
    assert_allclose(result.covariance[known], expected[known], rtol=1e-4, atol=1e-7)
    derivative = ProductIntegral(model, query, (0,)).derivative([profiles], weights)
    assert not derivative.jumps
    average = np.tensordot(weights, slopes, axes=1).reshape(-1, len(ROOT))
    assert_allclose(derivative.coefficients, average, atol=1e-5)


@np.errstate(invalid="ignore")
def test_an_answer_does_not_depend_on_its_neighbours():
    model = smooth_model()
    query = ask(model, "probability", [2, 8])
    together = answer(model, query, smooth_profiles([9.0, 0.2, np.nan, *np.linspace(-1, 1, 40)]))
    alone = answer(model, query, smooth_profiles(0.2))
    assert_allclose(together.value[1], alone.value[0], atol=1e-10)
    assert_allclose(together.variance[1], alone.variance[0], atol=1e-10)
    assert np.isnan(together.value[2, :, :, 0]).all()


def test_a_model_whose_suppliers_are_all_tabulated():
    model = replace(smooth_model(), group=np.array([-1, -1, 2, -1]))
    a, b, c = COEFFICIENTS[3:6]
    stays = answer(model, ask(model, "probability", 8), smooth_profiles(1.0)).value[0, 0, 0, 1, 1]
    assert stays == pytest.approx(1 / (1 + (8 * np.exp(-a - c)) ** np.exp(b)), abs=1e-9)


def test_a_hazard_with_a_huge_amount_at_once():
    """A Weibull shape near 0, as a fit on the boundary gives, empties the state at the start."""
    sudden = Weibull(np.log([5000, 1e-3]), np.zeros(0, dtype=int))
    model = given_model(sudden, GivenRates((0.2,)), transitions=TRANSITIONS[[0, 3]])
    p = answer(model, ask(model, "probability", 3), ONE).value[0, 0, 0, 0]
    assert_allclose(p, [0, np.exp(-0.6), -np.expm1(-0.6)], atol=1e-9)


def test_covariates_that_change_along_a_path():
    model, before, after = smooth_model(), smooth_profiles(0.0), smooth_profiles(-2.0)
    query = ask(model, "probability", 8, switches=np.array([3.0]))
    expected = ode(0.0, 0, 3)["probability"] @ ode(-2.0, 3, 8)["probability"]
    assert_allclose(answer(model, query, before, after).value[0, 0, 0], expected, atol=1e-6)


def test_given_rates_are_matrix_exponentials_with_no_known_error():
    early, late = np.array([0.3, 0.1, 2.0, 0.4]), np.array([0.0, 0.9, 0.2, 5.0])
    model = given_model(
        *(GivenRates(pair, np.array([2.5])) for pair in zip(early, late, strict=True))
    )

    def generator(rates):
        matrix = np.zeros((3, 3))
        matrix[tuple(TRANSITIONS.T)] = rates
        return matrix - np.diag(matrix.sum(axis=1))

    result = answer(model, ask(model, "probability", [0, 7]), ONE, errors="covariance")
    expected = expm(2.5 * generator(early)) @ expm(4.5 * generator(late))
    assert_allclose(result.value[0, 0], [np.eye(3), expected], atol=1e-12)
    assert np.isnan(result.variance).all()
    assert np.isnan(result.covariance).all()


class WithGivenDeaths(Literal):
    """The literal product, with one transition at a constant rate."""

    def increment(self, profile, low, high):
        drifts, jumps = super().increment(profile, low, high)
        k = self.fit.transitions.index(("ill", "dead"))
        drifts[k], jumps[k] = 0.2 * (high - low), 0.0
        return drifts, jumps


@pytest.mark.parametrize("family", [msxr.cox, msxr.lin_ying, msxr.aalen])
@pytest.mark.parametrize("stepwise", [True, False])
def test_fitted_transitions_keep_their_errors_beside_a_given_one(family, stepwise):
    fit = family(small_histories(), "w")
    supplier = GivenRates((0.2,))
    object.__setattr__(supplier, "stepwise", stepwise)  # if not, it takes fourth-order steps
    k = fit.transitions.index(("ill", "dead"))
    model = fit._fitted.increments.with_baselines({k: Baseline.of(supplier)})
    result = answer(model, ask(model, "time_in_state", 10, discount=0.1), encoded(fit, PROFILE))

    covariance = source_covariance(fit)
    moved = np.array(
        [
            WithGivenDeaths(fit, 1j * STEP * unit).run({0: PROFILE}, 0, 10, 0.1)["time_in_state"]
            for unit in np.eye(len(covariance))
        ]
    )
    variance = np.einsum("iab,ij,jab->ab", moved.imag / STEP, covariance, moved.imag / STEP)
    assert_allclose(result.value[0, 0, 0], moved[0].real, atol=1e-9)
    assert_allclose(result.variance[0, 0, 0], variance, atol=1e-9)


def test_what_only_given_rates_move_has_no_known_error():
    weibull = Baseline.of(Weibull(COEFFICIENTS[:2], np.arange(2)))
    model = given_model(GivenRates((0.1,)), GivenRates((0.3,)), transitions=TRANSITIONS[[0, 3]])
    model = replace(model, coefficients=COEFFICIENTS, root=ROOT).with_baselines({0: weibull})
    for quantity in ("probability", "cumulative_intensity"):
        at_start, later = answer(model, ask(model, quantity, [0, 2]), ONE).variance[0, 0]
        assert not at_start.any()
        assert (later[0, :2] > 0).all()
        assert np.isnan(later[1, 1:]).all()
        assert np.isnan(later).sum() == 2


def test_a_transition_from_a_state_to_itself():
    ends = np.array([[0, 0], [0, 2]])
    model = given_model(GivenRates((3.0,)), GivenRates((0.5,)), transitions=ends)
    alive = np.exp(-0.5 * 2)
    expected = {
        "probability": [alive, 0, 1 - alive],
        "expected_transitions": [3.0 * (1 - alive) / 0.5, 1 - alive],
        "cumulative_intensity": [6.0, 0, 1.0],
        "kernel": np.array([3.0, 0, 0.5]) / 3.5 * -np.expm1(-7.0),
    }
    for quantity, values in expected.items():
        assert_allclose(answer(model, ask(model, quantity, 2), ONE).value[0, 0, 0, 0], values)


@pytest.mark.parametrize("starts", [[-2.2e-308], [-2.2e-308, 0.0]])
def test_a_jump_at_time_zero_counts_from_just_below_it(starts):
    jump = Baseline(np.zeros(1), np.array([[0.25]]), np.zeros(1, dtype=int), np.array([[0.1]]))
    weibull = Baseline.of(Weibull(np.log([0.3, 0.5]), np.arange(2)))
    ends, components = TRANSITIONS[:2], np.zeros(2, dtype=int)
    model = Increments(3, ends, np.arange(2), ((jump, weibull),), components, COEFFICIENTS, ROOT)
    stays = answer(model, ask(model, "probability", 4, starts=starts), ONE).value[0, :, 0, 0, 0]
    assert_allclose(stays, np.exp(-0.6) * np.array([0.75, 1.0])[: len(starts)], atol=1e-9)
    only_jump = replace(model, group=np.array([0, -1]))
    result = answer(only_jump, ask(model, "time_in_state", 4, starts=starts), ONE)
    assert_allclose(result.value[0, :, 0, 0, 1], [1.0, 0.0][: len(starts)])
    assert_allclose(result.variance[0, :, 0, 0, 1], [0.16, 0.0][: len(starts)])


@pytest.mark.parametrize("family", ["cox", "mckeague_sasieni", "smooth"])
def test_any_supplier_gives_amounts_that_add_up_to_its_cumulative_intensity(family):
    model, profile = smooth_model(), smooth_profiles(0.7)
    if family != "smooth":
        fit = fitted(family, "recovery")
        model, profile = fit._fitted.increments, encoded(fit, PROFILE)
    product = ProductIntegral(model, ask(model, "cumulative_intensity", 9), (0,))
    cumulative = product.moments([profile], "none").value[0, 0, 0]
    gradient = product.derivative([profile], np.ones(1)).coefficients
    for k, (origin, destination) in enumerate(model.transitions):
        before = model.baselines[0][model.group[k]].times <= 9
        jumps = jump_amounts(model, profile, k, slopes=True)
        between = continuous_amounts(model, profile, k, np.linspace(0, 9, 8), slopes=True)
        assert_allclose(
            jumps.value[before].sum() + between.value.sum(), cumulative[origin, destination]
        )
        slopes = jumps.slopes[before].sum(axis=(0, 2)) + between.slopes.sum(axis=(0, 2))
        support = model.whitened[model.group[k]].support
        assert_allclose(slopes, gradient[origin * model.states + destination, support], atol=1e-12)
