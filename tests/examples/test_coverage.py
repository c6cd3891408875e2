"""Small seeded runs of the coverage study and the Cox bootstrap, and checks of their own parts."""

import importlib
import sys

import numpy as np
import pytest
from cohorts import ROOT
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.stats import gamma

import msxr


def example(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        return importlib.import_module(name)


truth, study, cox_errors = map(example, ["known_truth", "coverage_study", "cox_errors"])
PROFILE = study.ask.PROFILE
# These families share their errors' code with others, so one cohort is enough to check their truth.
ONE_COHORT = ["exponential", "piecewise", "weibull-ph", "gompertz", "log-normal", "log-logistic"]
ONE_COHORT += ["tied-cox-varying", "tied-scores"]
SEVERAL_COHORTS = [name for name in study.FAMILIES if name not in [*ONE_COHORT, "control"]]


def test_the_markov_truth_solves_the_forward_equation():
    def slope(t, p):
        rates = np.zeros((3, 3))
        for pair, weibull in truth.proportional(**PROFILE).items():
            hazard = weibull["rate"] * weibull["shape"] * t ** (weibull["shape"] - 1)
            rates[tuple(map(truth.STATES.index, pair))] = hazard
        return (p.reshape(3, 3) @ (rates - np.diag(rates.sum(axis=1)))).ravel()

    solved = solve_ivp(slope, (1, 4), np.eye(3).ravel(), rtol=1e-9, atol=1e-11).y[:, -1]
    true = truth.IllnessDeath(truth.proportional).path(PROFILE, 1, 4)[-1]
    assert_allclose(true.ravel(), solved, atol=1e-5)


def test_the_two_clocks_have_one_truth_at_constant_rates():
    forward, reset = (truth.IllnessDeath(truth.constant, clock) for clock in ("forward", "reset"))
    assert_allclose(reset.path(PROFILE, 1, 3), forward.path(PROFILE, 1, 3), atol=1e-5)


def test_the_renewal_truth_is_a_convolution():
    def progressive(x, w):
        return {
            ("well", "ill"): {"rate": 0.3, "shape": 1.5},
            ("ill", "dead"): {"rate": 0.2, "shape": 2},
        }

    def ill_since(u):
        return 0.45 * u**0.5 * np.exp(-0.3 * (u**1.5 - 1) - 0.2 * (3 - u) ** 2)

    true = truth.IllnessDeath(progressive, "reset").path(PROFILE, 1, 3)[-1, 0, 1]
    assert_allclose(true, quad(ill_since, 1, 3)[0], atol=1e-5)


def test_the_summary_of_normal_estimates_whose_errors_are_half_too_small():
    estimate = np.random.default_rng(0).normal(5, 2, size=(40_000, 1))
    answers = np.stack([estimate, 1 + 0 * estimate, estimate - 1.96, estimate + 1.96], axis=-1)
    summary = study.summarise(answers, {"mean": 5}).loc["mean"]
    assert_allclose(summary[["bias", "ratio", "coverage"]], [0, 0.5, 0.673], atol=0.02)
    assert_allclose(summary[["too_low", "too_high", "skewness"]], [0.164, 0.164, 0], atol=0.03)
    expected = np.array([2, 0.5 / np.sqrt(2), np.sqrt(0.673 * 0.327)]) / 200
    assert_allclose(summary[["bias_mc", "ratio_mc", "coverage_mc"]], expected, rtol=0.03)


def test_the_chain_is_a_product_of_its_chances():
    def mortal(x, w):
        return {("well", "dead"): {"rate": 0.4, "shape": 1}}

    chain = truth.Chain(mortal)
    assert chain.path(PROFILE, 1, 2)[-1, 0, 0] == pytest.approx(0.9**4)
    assert chain.time_in_state(PROFILE, 0.5)[0, 0] == pytest.approx(0.25 * (1 + 0.9))


@pytest.mark.parametrize("population", ["proportional, tied", "competing, tied"])
def test_tied_cohorts_have_heavy_ties_and_delayed_entry(population):
    rows = study.draw_cohort(population, subjects=1000, seed=0, number=0).to_long()
    assert rows["stop"].nunique() == 24
    assert 0.3 < (rows.groupby("id")["start"].min() > 0).mean() < 0.5


def test_the_sample_by_outcome_needs_its_weights():
    family = study.FAMILIES["weighted-kaplan-meier"]
    cohort = study.draw_cohort(family.population, subjects=1000, seed=0, number=0)
    unweighted = msxr.kaplan_meier(cohort).survival(4)
    assert unweighted.survival < study.true_values(family)["alive 4"] - 5 * unweighted.survival_se


def test_the_generalized_gamma_has_the_parameters_that_it_claims():
    # By Prentice's definition, exp(Q z) / Q² is gamma with shape 1 / Q², for z = (log t - mu) / σ.
    onset = truth.generalized_gamma(0, 0)["well", "ill"]
    z = np.log(4 / 2.5) / 0.8
    assert truth.accumulated(onset, 4) == pytest.approx(-gamma(4).logsf(4 * np.exp(z / 2)))


def test_the_true_scores_of_two_subjects_by_hand():
    scores = truth.scores(predicted=np.array([0, 0.5]), chance=np.array([0.25, 0.75]))
    # Of the 16 equally likely pairs of a case and a control, nine are in order and six are tied.
    assert scores == pytest.approx({"brier": 0.25, "scaled_brier": 0, "auc": 12 / 16})


@pytest.mark.parametrize("family", ONE_COHORT)
def test_one_large_cohort_gives_the_truth(family):
    family = study.FAMILIES[family]
    cohort = study.draw_cohort(family.population, subjects=2000, seed=0, number=0)
    estimate, se, lower, upper = study.answer(family, cohort).T
    assert (np.abs(estimate - list(study.true_values(family).values())) < 3.5 * se).all()
    assert_allclose(upper - lower, 2 * 1.96 * se, rtol=0.05)
    assert (se < 0.15).all()


@pytest.mark.parametrize("family", SEVERAL_COHORTS)
def test_intervals_cover(family):
    # So few cohorts catch only gross faults, such as an error that is off by a factor of two.
    cohorts = 6 if family == "waiting-time" else 16
    # With 300 subjects, the early period has so few deaths that a coefficient can be infinite.
    subjects = 1000 if family == "cox-varying" else 300
    ((_, summary),) = study.study([family], cohorts=cohorts, subjects=subjects)
    assert (summary.bias.abs() < 4 * summary.bias_mc).all()
    assert 0.65 < summary.ratio.mean() < 1.6
    assert summary.coverage.mean() > 0.8


def test_a_family_does_not_depend_on_the_others(capsys):
    def printed(*families):
        study.main(["--cohorts", "2", "--subjects", "200", "--families", *families])
        return capsys.readouterr().out.splitlines()

    alone = printed("cox-clustered")
    assert len(alone) == 5
    assert set(alone) < set(printed("kaplan-meier", "control", "cox-clustered"))


def test_the_bootstrap_sides_with_the_delta_method():
    profile = {"age": 50, "sex": "F"}
    question = {"from_state": "mgus", "start": 60, "times": 120}
    table = cox_errors.compare(msxr.datasets.mgus2(), profile, question, draws=60, mstate=False)
    assert ((table.msxr_se - table.bootstrap_se).abs() < 3 * table.bootstrap_mc).all()
    # From the script's run of mstate 0.3.3.
    assert_allclose(table.probability, [0.8710, 0.0265, 0.1025], atol=5e-5)
    from_mstate = (table.bootstrap_se - [0.0195, 0.0122, 0.0167]).abs()
    assert ((table.bootstrap_se - table.msxr_se).abs() < from_mstate).all()


def test_the_comparison_runs_without_r(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sys, "argv", ["cox_errors.py", "--draws", "3"])
    cox_errors.main()
    printed = capsys.readouterr().out
    assert "0.0137" in printed
    assert "mstate" not in printed
