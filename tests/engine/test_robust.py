"""Robust errors: the tree over legs against each cluster's loadings, and both against refits."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from cohorts import table
from literal import jackknife as refitted
from literal import small_histories, small_table
from numpy.testing import assert_allclose

import msxr
from msxr.engine import robust
from msxr.engine.jackknife import InfluenceTerm, Jackknife, NoRows
from msxr.engine.solver import Solver
from msxr.engine.unknown_errors import mark_unknown_errors
from msxr.predict.question import Question, prepare
from msxr.predict.request import side_by_side

pytestmark = pytest.mark.filterwarnings("ignore:.*outside their possible range:msxr.MsxrWarning")
OPTIONS = {"weights": "weight", "cluster": "family"}
PROFILES = {"x": np.array([0.0, 1.0, 1.0]), "w": np.array([0.3, -0.5, 0.8])}
FITS = {
    "by": lambda h: msxr.aalen_johansen(h, by="x", **OPTIONS),
    "subjects": lambda h: msxr.cox(h, "x + w", variance="robust"),
    "shared": lambda h: msxr.cox(h, "x + w + from_state", baselines="to_state", **OPTIONS),
    "strata": lambda h: msxr.cox(h, "w", strata="x", jumps="exponential", **OPTIONS),
    "mckeague_sasieni": lambda h: msxr.mckeague_sasieni(h, varying="x", constant="w", **OPTIONS),
}
QUESTIONS = [
    {"quantity": "probability", "start": [0, 6.5], "times": [20, 3, 11, 6.5]},
    {"quantity": "probability", "start": 4, "initial": "observed", "covariance": True},
    {"quantity": "probability", "times": [9, 25], "covariance": True},
    {"quantity": "time_in_state", "times": [5, 30], "discount": 0.1, "from_state": "well"},
    {"quantity": "expected_transitions", "times": [5, 12, 30], "from_state": "ill"},
    {"quantity": "cumulative_intensity", "times": [5, 30]},
]


def weighted(name):
    rows = table(name)
    subject = pd.factorize(rows["id"])[0]
    return msxr.Histories.from_long(rows.assign(weight=0.5 + subject % 4 / 3, family=subject % 23))


def of_coefficients(increments, coefficients):
    """For a model whose baselines follow from its coefficients."""
    return Jackknife([(NoRows(),) * len(stratum) for stratum in increments.baselines], coefficients)


def solver_for(fit, question, *, compared=False):
    fitted, request = prepare(fit._fitted, Question(**question))
    query = side_by_side(request) if compared else request.query
    profiles = fitted.design.covariates(PROFILES, 3)
    sides = [profiles, profiles.take(np.array([1, 2, 0]))] if compared else [profiles]
    return Solver(fitted.increments, query, fitted.jackknife), sides


RESET_QUESTIONS = [
    {"quantity": "probability", "elapsed": [0, 2], "times": [20, 3, 11], "covariance": True},
    {"quantity": "time_in_state", "times": [5, 30], "from_state": "well"},
]


def moments_from_loadings(solver, sides):
    """The slow way, one profile at a time, from the derivative in every jump and coefficient."""
    result = solver.blank(len(sides[0]), solver.query.errors)
    result.value[...] = solver.values(sides)
    for start, times, piece in solver.pieces():
        for i in np.flatnonzero(np.min([side.stratum for side in sides], axis=0) >= 0):
            derivative = piece.derivative([side.take([i]) for side in sides], np.ones(1))
            piece.fill_errors(result, (i, start, times), derivative)
    return mark_unknown_errors(solver.increments, solver.query, result)


def assert_errors_are_those_of_the_loadings(solver, sides):
    quick, slow = solver.moments(sides), moments_from_loadings(solver, sides)
    assert np.nanmax(slow.variance) > 1e-5
    for ours, expected in zip(quick, slow, strict=True):
        if expected is not None:
            assert_allclose(ours, expected, rtol=1e-9, atol=1e-13)


def test_the_reset_clock():
    fit = msxr.cox(weighted("recovery"), "x + w", clock="reset", **OPTIONS)
    for question in RESET_QUESTIONS:
        assert_errors_are_those_of_the_loadings(*solver_for(fit, question))
    assert_errors_are_those_of_the_loadings(*solver_for(fit, RESET_QUESTIONS[1], compared=True))


@pytest.mark.parametrize("model", FITS)
def test_every_question(model):
    cohort = "progressive" if model in ("by", "strata") else "recovery"  # delayed entry, or a loop
    fit = FITS[model](weighted(cohort))
    for question in QUESTIONS:
        assert_errors_are_those_of_the_loadings(*solver_for(fit, question))
    assert_errors_are_those_of_the_loadings(*solver_for(fit, QUESTIONS[3], compared=True))


@pytest.mark.parametrize("window", [60_000, 2**27])
@pytest.mark.parametrize(("model", "cohort"), [("by", "progressive"), ("shared", "recovery")])
def test_one_profile_at_a_time_in_windows_of_any_length(model, cohort, window, monkeypatch):
    monkeypatch.setattr(robust, "_BYTES_PER_PROFILE", 0)
    monkeypatch.setattr(robust, "_WINDOW_BYTES", window)
    question = {"quantity": "probability", "from_state": "well", "start": 2}
    assert_errors_are_those_of_the_loadings(*solver_for(FITS[model](weighted(cohort)), question))


@pytest.mark.parametrize(
    "fit_to",
    [
        lambda h: msxr.aalen(h, "x", **OPTIONS),
        lambda h: msxr.lin_ying(h, "x + w + from_state", baselines="to_state", **OPTIONS),
        lambda h: msxr.mckeague_sasieni(h, varying="x", constant="w", **OPTIONS),
    ],
    ids=["aalen", "lin_ying", "mckeague_sasieni"],
)
def test_additive_fits_against_refits_with_moved_weights(fit_to):
    def results(fit, *, se):
        when = {"times": [4.5, 8.25], "start": 0.5, "from_state": "well", "se": se}
        return {
            "each": fit.predict(pd.DataFrame(PROFILES), **when),
            "average": fit.standardize(pd.DataFrame(PROFILES), **when),
        }

    def estimates(fit):
        return {name: result.probability.values for name, result in results(fit, se=False).items()}

    expected = refitted(small_table(), fit_to, estimates, cluster="family")
    for name, result in results(fit_to(small_histories()), se=True).items():
        assert_allclose(result.probability_se, expected[name][1], rtol=1e-6)


def test_influence_on_the_coefficients_alone():
    solver, sides = solver_for(FITS["subjects"](weighted("recovery")), QUESTIONS[3])
    eta = solver.jackknife.coefficients
    alone = Solver(solver.increments, solver.query, of_coefficients(solver.increments, eta))
    gradient = alone.derivative([sides[0].take(slice(1))], np.ones(1)).coefficients
    assert_allclose(alone.moments(sides).variance[0].ravel(), ((gradient @ eta.T) ** 2).sum(axis=1))


def test_a_model_can_add_a_term_of_its_own():
    class Cancelled:
        """An exposure with the opposite of each of its terms, which leaves nothing."""

        def __init__(self, exposure):
            self.exposure = exposure

        def influences(self, baseline, beta):
            for term in self.exposure.influences(baseline, beta):
                yield term
                yield InfluenceTerm(
                    term.cluster, term.first, term.past, 2 * term.size, -term.change / 2
                )

    solver, sides = solver_for(FITS["shared"](weighted("recovery")), QUESTIONS[0])
    increments, jackknife = solver.increments, solver.jackknife
    exposures = tuple(tuple(map(Cancelled, stratum)) for stratum in jackknife.exposures)
    cancelled, alone = (
        Solver(increments, solver.query, each).moments(sides).variance
        for each in (
            replace(jackknife, exposures=exposures),
            of_coefficients(increments, jackknife.coefficients),
        )
    )
    assert_allclose(cancelled, alone, atol=1e-14)


def survival_in_decimals(rows, weights, time):
    """Breslow's fit and its product at x = 2, in arithmetic that cannot overflow or cancel."""
    data = [(e, t, Decimal(x), w) for e, t, x, w in zip(*rows.values(), weights, strict=True)]
    beta = Decimal("0.456")
    for _ in range(5):
        score = information = Decimal(0)
        survival, ratios = Decimal(1), [w * (beta * x).exp() for _, _, x, w in data]
        for _, now, own_x, weight in data:
            at_risk = [(r, x) for r, (e, t, x, _) in zip(ratios, data, strict=True) if e < now <= t]
            s0, s1, s2 = (sum(r * x**k if k else r for r, x in at_risk) for k in range(3))
            score += weight * (own_x - s1 / s0)
            information += weight * (s2 / s0 - (s1 / s0) ** 2)
            if now <= time:
                survival *= 1 - weight * (2 * beta).exp() / s0
        beta += score / information
    return survival


@pytest.mark.parametrize("outlier", [84, 999])
def test_risk_scores_far_apart_across_time(outlier):
    x = [3, 1, 4, 2, 4, 0, 3, 3, 1, 2, 4, 0, 2, 1, 3, 0, 1, 2, 0, 0, outlier]
    rows = {"e": [0] * 20 + [10.4], "t": [*range(1, 21), 10.5], "x": x}
    step = Decimal("1e-9")
    estimate = survival_in_decimals(rows, [1] * 21, 14)
    moved = (survival_in_decimals(rows, 1 + step * one, 14) for one in np.eye(21, dtype=object))
    se = np.linalg.norm([float((survival - estimate) / step) for survival in moved])

    h = msxr.Histories.from_survival(pd.DataFrame(rows).assign(status=1), time="t", entry="e")
    fit = msxr.cox(h, "x", variance="robust")
    question = {"times": [5, 10.45, 12, 14], "from_state": "alive", "to_state": "alive"}
    for result in (
        fit.predict({"x": 2}, **question),
        fit.standardize({"x": [2]}, **question),
        fit.band({"x": 2}, draws=100, **question),
    ):
        assert_allclose(result.probability[-1], float(estimate), rtol=1e-6)
        assert_allclose(result.probability_se[-1], se, rtol=1e-6)


def test_the_mean_count_of_a_recurrent_event():
    """Lawless and Nadeau's variance: the square of each subject's summed residuals, added up."""
    rng = np.random.default_rng(3)
    stops = rng.integers(1, 9, (30, 4)).cumsum(axis=1)
    starts = np.column_stack([np.zeros(30), stops[:, :-1]])
    status = np.tile([1, 1, 1, 0], (30, 1))
    columns = {"id": np.arange(30).repeat(4), "start": starts, "stop": stops, "status": status}
    rows = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
    h = msxr.Histories.from_survival(rows, id="id", entry="start", time="stop", recurrent=True)

    days = np.arange(1, 21)
    events = (stops[:, :3, None] == days).sum(axis=1)
    at_risk = stops[:, 3, None] >= days
    rate = events.sum(axis=0) / at_risk.sum(axis=0)
    influence = ((events - at_risk * rate) / at_risk.sum(axis=0)).cumsum(axis=1)
    result = msxr.aalen_johansen(h, variance="robust").expected_transitions(times=days).squeeze()
    assert_allclose(result.expected_transitions, rate.cumsum())
    assert_allclose(result.expected_transitions_se, np.linalg.norm(influence, axis=0))
