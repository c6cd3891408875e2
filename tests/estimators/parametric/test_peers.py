"""Parametric fits against the stored output of R's flexsurv, survreg and glm."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS, PROFILE, ROOT, histories
from numpy.testing import assert_allclose

import msxr

R = json.loads((PEERS / "parametric.json").read_text())


@cache
def fitted(distribution):
    return msxr.parametric(histories("progressive"), "x + w", distribution=distribution)


@pytest.mark.parametrize("distribution", R["flexsurv"])
def test_estimates_and_criteria_are_flexsurvs(distribution):
    summary, criteria = fitted(distribution).summary(), fitted(distribution).criteria()
    for heading, peer in R["flexsurv"][distribution]["transitions"].items():
        for name in ("log_likelihood", "aic", "bic"):
            assert criteria.loc[heading, name] == pytest.approx(peer[name], abs=1e-5)
        ours = summary.loc[heading].rename(lambda term: term.strip("()"))
        assert set(ours.index) == set(peer["coefficient"])
        coefficient, se, estimate = (pd.Series(peer[x]) for x in ("coefficient", "se", "estimate"))
        # flexsurv's search stops a little short, and some of its errors are from differences.
        assert (ours["coefficient"] - coefficient).abs().div(se).max() < 2e-3
        assert_allclose(ours["se"][se.index], se, rtol=5e-3)
        of_curve = estimate.drop(["x", "w"])
        assert_allclose(ours["estimate"][of_curve.index], of_curve, rtol=2e-3, atol=1e-4)
        assert_allclose(ours["estimate"][["x", "w"]], np.exp(coefficient[["x", "w"]]), rtol=1e-3)


@pytest.mark.parametrize("distribution", R["flexsurv"])
def test_probabilities_and_hazards_are_flexsurvs(distribution):
    fit, peer = fitted(distribution), R["flexsurv"][distribution]
    result = fit.predict(PROFILE, times=[10, 60], from_state=R["states"], to_state=R["states"])
    assert_allclose(result.probability, peer["probability"], atol=2e-5)
    hazard = fit.hazard(PROFILE, times=[3, 60]).hazard
    for heading, transition in peer["transitions"].items():
        assert_allclose(hazard.sel(transition=heading), transition["hazard"], rtol=1e-3)


def test_piecewise_rates_are_a_poisson_regression():
    fit = msxr.parametric(
        histories("progressive"), "x + w", distribution="piecewise", breaks=[16, 24]
    )
    for heading, peer in R["piecewise"].items():
        for name in ("coefficient", "se"):
            assert_allclose(fit.summary().loc[heading, name], peer[name], rtol=1e-6)
        assert_allclose(fit.criteria().loc[heading, "log_likelihood"], peer["log_likelihood"])


@pytest.mark.parametrize("distribution", R["survreg"])
@pytest.mark.parametrize("case", ["plain", "robust"])
def test_estimates_are_survregs_with_weights_and_clusters_too(distribution, case):
    table = pd.read_csv(ROOT / "msxr" / "datasets" / "mgus2.csv")
    table = table.assign(weight=1 + table["id"] % 4 / 2, family=table["id"] // 3)
    deaths = msxr.Histories.from_survival(table, id="id", time="futime", event="death")
    options = {"weights": "weight", "cluster": "family"} if case == "robust" else {}
    fit = msxr.parametric(deaths, "age + sex", distribution=distribution, **options)
    peer, ours = R["survreg"][distribution][case], fit.summary().iloc[[0, 2, 3, 1]]
    # survreg's scale is the log-normal's sdlog, and the reciprocal of the other two shapes.
    signs = [1, 1, 1, 1 if distribution == "log-normal" else -1]
    assert_allclose(ours["coefficient"] * signs, peer["coefficient"], rtol=1e-7)
    assert_allclose(ours["se"], peer["se"], rtol=1e-7)
    assert_allclose(fit.log_likelihood, peer["log_likelihood"], rtol=1e-9)
    assert list(ours["acts_on"]) == ["", "time", "time", ""]
