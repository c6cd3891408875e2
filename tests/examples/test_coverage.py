"""Small seeded runs of the coverage study and the Cox bootstrap, and checks of their own parts."""

import importlib
import sys

import numpy as np
import pytest
from cohorts import ROOT
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp

import msxr


def example(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        return importlib.import_module(name)


truth, study, cox_errors = map(example, ["known_truth", "coverage_study", "cox_errors"])
PROFILE = study.PROFILE


def test_the_markov_truth_solves_the_forward_equation():
    def slope(t, p):
        rates = np.zeros((3, 3))
        for pair, own in truth.proportional(**PROFILE).items():
            hazard = own["rate"] * own["shape"] * t ** (own["shape"] - 1)
            rates[tuple(map(truth.STATES.index, pair))] = hazard
        return (p.reshape(3, 3) @ (rates - np.diag(rates.sum(axis=1)))).ravel()

    solved = solve_ivp(slope, (1, 4), np.eye(3).ravel(), rtol=1e-9, atol=1e-11).y[:, -1]
    found = truth.Population(truth.proportional).path(PROFILE, 1, 4)[-1]
    assert_allclose(found.ravel(), solved, atol=1e-5)


def test_the_two_clocks_have_one_truth_at_constant_rates():
    def constant(x, w):
        return {pair: own | {"shape": 1} for pair, own in truth.proportional(x, w).items()}

    forward, reset = (truth.Population(constant, clock) for clock in ("forward", "reset"))
    assert_allclose(reset.path(PROFILE, 1, 3), forward.path(PROFILE, 1, 3), atol=1e-5)


def test_the_renewal_truth_is_a_convolution():
    def progressive(x, w):
        return {
            ("well", "ill"): {"rate": 0.3, "shape": 1.5},
            ("ill", "dead"): {"rate": 0.2, "shape": 2},
        }

    def ill_since(u):
        return 0.45 * u**0.5 * np.exp(-0.3 * (u**1.5 - 1) - 0.2 * (3 - u) ** 2)

    found = truth.Population(progressive, "reset").path(PROFILE, 1, 3)[-1, 0, 1]
    assert_allclose(found, quad(ill_since, 1, 3)[0], atol=1e-5)


def test_the_summary_of_normal_estimates_whose_errors_are_half_too_small():
    estimate = np.random.default_rng(0).normal(5, 2, size=(40_000, 1))
    answers = np.stack([estimate, 1 + 0 * estimate, estimate - 1.96, estimate + 1.96], axis=-1)
    found = study.summarise(answers, {"mean": 5}).loc["mean"]
    assert_allclose(found[["bias", "ratio", "coverage"]], [0, 0.5, 0.673], atol=0.02)
    expected = np.array([2, 0.5 / np.sqrt(2), np.sqrt(0.673 * 0.327)]) / 200
    assert_allclose(found[["bias_mc", "ratio_mc", "coverage_mc"]], expected, rtol=0.03)


@pytest.mark.parametrize("family", [name for name in study.FAMILIES if name != "control"])
def test_intervals_cover(family):
    # So few cohorts catch only gross faults, such as an error that is off by a factor of two.
    cohorts = 6 if family == "waiting-time" else 16
    ((_, found),) = study.study([family], cohorts=cohorts, subjects=300)
    assert (found.bias.abs() < 4 * found.bias_mc).all()
    assert 0.65 < found.ratio.mean() < 1.6
    assert found.coverage.mean() > 0.8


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
    found = cox_errors.compare(msxr.datasets.mgus2(), profile, question, draws=60, mstate=False)
    assert ((found.msxr_se - found.bootstrap_se).abs() < 3 * found.bootstrap_mc).all()
    # From the script's run of mstate 0.3.3.
    assert_allclose(found.probability, [0.8710, 0.0265, 0.1025], atol=5e-5)
    from_mstate = (found.bootstrap_se - [0.0195, 0.0122, 0.0167]).abs()
    assert ((found.bootstrap_se - found.msxr_se).abs() < from_mstate).all()


def test_the_comparison_runs_without_r(monkeypatch, capsys):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(sys, "argv", ["cox_errors.py", "--draws", "3"])
    cox_errors.main()
    printed = capsys.readouterr().out
    assert "0.0137" in printed
    assert "mstate" not in printed
