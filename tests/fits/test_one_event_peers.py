"""Kaplan-Meier and Nelson-Aalen against stored output of R's survival and km.ci."""

import json

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS
from numpy.testing import assert_allclose, assert_array_equal

import msxr
from msxr.estimators.one_event.critical_values import equal_precision, hall_wellner

R = json.loads((PEERS / "one_event.json").read_text())
TABLE, TIMES = pd.DataFrame(R["data"]), R["times"]
SCALES = {
    "plain": "linear",
    "log": "log",
    "log-log": "log-minus-log",
    "logit": "logit",
    "arcsin": "arcsine",
}


def same(ours, theirs, atol=1e-9):
    assert_allclose(np.ravel(ours), np.array(theirs, dtype=float), atol=atol, rtol=0)


@pytest.mark.parametrize("scale", SCALES)
def test_intervals_and_quantiles(scale):
    theirs, fit = R["intervals"][scale], msxr.kaplan_meier(TABLE)
    ours = fit.survival(TIMES).msxr.interval(level=0.9, transform=SCALES[scale])
    same(ours.survival, theirs["surv"])
    same(ours.survival_se, theirs["std.err"])
    same(ours.survival_lower, theirs["lower"])
    same(ours.survival_upper, theirs["upper"])
    ours = fit.quantile(R["p"], level=0.9, transform=SCALES[scale])
    same(ours.quantile_time, theirs["q"])
    same(ours.quantile_time_lower, theirs["q_lower"])
    same(ours.quantile_time_upper, theirs["q_upper"])


def test_groups_with_delayed_entry():
    theirs, fit = R["delayed"], msxr.kaplan_meier(TABLE, entry="entry", by="arm")
    ours = fit.survival(TIMES).msxr.interval()
    assert ours.survival.dims == ("arm", "time")
    same(ours.survival, theirs["surv"])
    same(ours.survival_lower, theirs["lower"])
    # Between exits R reports the next exit's risk set, later entrants included. So count them.
    counts = [((TABLE.entry < t) & (t <= TABLE.t)).groupby(TABLE.arm).sum() for t in TIMES]
    assert_array_equal(fit.at_risk(TIMES).at_risk.T, counts)
    fit = msxr.nelson_aalen(TABLE, entry="entry", by="arm", variance="aalen")
    same(fit.cumulative_hazard(TIMES).cumulative_hazard, theirs["cumhaz"])
    same(fit.cumulative_hazard(TIMES).cumulative_hazard_se, theirs["std.chaz"])


def test_conditional_survival():
    ours = msxr.kaplan_meier(TABLE, entry="entry").survival(TIMES[2:], start=5.5)
    same(ours.survival, R["conditional"]["surv"])
    same(ours.survival_se, R["conditional"]["std.err"])


def test_restricted_mean():
    ours = msxr.kaplan_meier(TABLE, by="arm").restricted_mean(22.5)
    same(ours.restricted_mean, R["rmean"]["mean"])
    same(ours.restricted_mean_se, R["rmean"]["se"])


@pytest.mark.parametrize("rho", [0, 1])
def test_log_rank(rho):
    ours, theirs = msxr.kaplan_meier(TABLE, by="arm").log_rank(rho=rho), R["survdiff"][rho]
    same(ours.observed, theirs["obs"])
    same(ours.expected, theirs["exp"])
    same(ours.statistic, theirs["chisq"])
    same(ours.p_value, theirs["p"])
    assert ours.df == 2


def test_log_rank_with_delayed_entry():
    untied = TABLE.assign(t=TABLE.t + (TABLE.index + 1) / 1000)
    same(msxr.kaplan_meier(untied, entry="entry", by="arm").log_rank().statistic, R["untied_score"])


def test_likelihood_ratio_limits():
    ours = msxr.kaplan_meier(TABLE).likelihood_ratio_interval(TIMES)
    same(ours.survival_lower, R["likelihood_ratio"]["lower"], atol=1e-4)  # km.ci bisects coarsely
    same(ours.survival_upper, R["likelihood_ratio"]["upper"], atol=1e-4)


@pytest.mark.parametrize(
    ("method", "kind", "transform"),
    [
        ("epband", "equal-precision", "linear"),
        ("logep", "equal-precision", "log-minus-log"),
        ("hall-wellner", "hall-wellner", "linear"),
        ("loghall", "hall-wellner", "log-minus-log"),
    ],
)
def test_bands(method, kind, transform):
    theirs = R["bands"][method]
    ours = msxr.kaplan_meier(TABLE).band(
        theirs["time"], kind=kind, transform=transform, between=(4, 25)
    )
    # km.ci interpolates its critical values in tables.
    same(ours.survival_band_lower, theirs["lower"], atol=3e-4)
    same(ours.survival_band_upper, np.minimum(theirs["upper"], 1), atol=3e-4)


@pytest.mark.parametrize("row", range(3))
def test_tables_of_critical_values(row):
    table = {name: column[row] for name, column in R["tables"].items()}
    ends = table["c1"], table["c2"]
    odds = [c / (1 - c) for c in ends]
    same(hall_wellner(0.90, *ends), table["hall_90"], atol=1e-4)
    same(hall_wellner(0.99, *ends), table["hall_99"], atol=1e-4)
    # These tables come from an approximation.
    same(equal_precision(0.95, *odds), table["nair_95"], atol=0.015)
    same(equal_precision(0.90, *odds), table["nair_90"], atol=0.015)
