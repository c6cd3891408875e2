"""The multi-state models against the stored output of R's etm, survival and timereg."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import PEERS, histories, improper_allowed, table

import msxr

R = json.loads((PEERS / "models.json").read_text())
TIES = ["breslow", "efron"]
DEATH, ILL, RELAPSE = "mgus -> death", "pcm -> death", "well -> ill"
SHARED = "mgus, pcm -> death"
WEIGHTS = {"weights": "weight"}

# The cohort, the transition, its formula and other options.
COX = {
    "plain": ("mgus2", DEATH, "age + sex", {}),
    "delayed": ("mgus2", ILL, "age + sex", {}),
    "factors": ("mgus2", DEATH, "era * sex + age", {}),
    "nested": ("mgus2", DEATH, "sex + sex:age", {}),
    "bs": ("mgus2", DEATH, "bs(age, df=5) + sex", {}),
    "ns": ("mgus2", DEATH, "ns(age, df=3) + sex", {}),
    "poly": ("mgus2", DEATH, "poly(age, 3) + log(dxyr)", {}),
    "strata": ("mgus2", DEATH, "age", {"strata": ["sex", "era"]}),
    "shared": ("mgus2", SHARED, "age + sex + from_state", {"baselines": "to_state"}),
    "shared_full": ("mgus2", SHARED, "(age + sex) * from_state", {"baselines": "to_state"}),
    "heart": ("heart", "transplanted -> rejection", "age + surgery + mismatch_score", {}),
    "loop": ("recovery", RELAPSE, "x + w", {}),
    "counts": ("recovery", RELAPSE, "x + w", WEIGHTS | {"variance": "model"}),
}


def close(found, expected, rtol=1e-6, atol=1e-9):
    np.testing.assert_allclose(np.asarray(found, dtype=float), expected, rtol=rtol, atol=atol)


@cache
def cohort(name):
    if name == "heart":
        return msxr.datasets.heart()
    if name == "mgus2":
        rows = msxr.datasets.mgus2().to_long()
        rows["era"] = pd.cut(rows.dxyr, [0, 1979, 1987, np.inf], labels=list("abc"))
    else:
        rows = table(name).assign(weight=lambda d: 0.5 + d.id % 4 / 2, centre=lambda d: d.id % 40)
    return msxr.Histories.from_long(rows)


@cache
def cox(case, ties):
    name, transition, formula, options = COX[case]
    return msxr.cox(cohort(name), {transition: formula}, ties=ties, **options)


def check_greenwood(result, expected):
    states = expected["states"]
    result = result.sel({d: states for d in result.dims if "state" in d})
    covariance = np.array(expected["covariance"])
    close(result.probability, expected["probability"], rtol=0)
    close(np.einsum("tijkj->tikj", result.probability_cov), covariance, atol=1e-12)
    close(result.probability_se**2, np.einsum("tiij->tij", covariance), atol=1e-12)
    # etm leaves out the covariances between to-states. With three, this fixes those of a row.
    close(result.probability_cov.sum("to_state_2"), 0, atol=1e-12)


@pytest.mark.parametrize("case", ["mgus2", "mgus2_later", "heart", "recovery"])
def test_greenwood_equals_etm(case):
    expected, fit = R["etm"][case], msxr.aalen_johansen(cohort(case.removesuffix("_later")))
    result = fit.predict(times=expected["times"], start=expected["start"], covariance=True)
    check_greenwood(result, expected)


def test_groups_equal_etm_on_each():
    fit = msxr.aalen_johansen(cohort("mgus2"), by="sex")
    result = fit.predict(times=[60, 180], start=24, covariance=True)
    for sex in "FM":
        check_greenwood(result.sel(sex=sex), R["etm"][f"mgus2_{sex}"])


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("case", COX)
def test_cox_equals_coxph_and_cox_zph(case, ties):
    expected, fit, transition = R["coxph"][ties][case], cox(case, ties), COX[case][1]
    close(fit.summary().coefficient, expected["coefficient"])
    close(fit.summary().se, expected["se"])
    tests = fit.tests()
    for name in (transition, "overall"):
        close(tests.loc[name].statistic, expected["tests"])
    assert (tests.df == len(expected["se"])).all()
    for transform, statistics in expected["zph"].items():
        found = fit.proportional_hazards_test(time_transform=transform)
        close(found.loc[transition].statistic, statistics)


@pytest.mark.parametrize("ties", TIES)
def test_common_coefficients_equal_stacked_coxph(ties):
    expected = R["coxph"][ties]["common"]
    fit = msxr.cox(cohort("mgus2"), "sex", common="age", ties=ties)
    close(fit.summary().coefficient, expected["coefficient"])
    close(fit.summary().se, expected["se"])
    close(fit.tests().statistic, np.ravel([*expected["headings"], expected["tests"]]))
    for transform, statistics in expected["zph"].items():
        found = fit.proportional_hazards_test(time_transform=transform).statistic
        close([*found.drop("overall", level="term"), found["overall", "overall"]], statistics)


@pytest.mark.parametrize("ties", TIES)
def test_robust_tests_equal_coxph(ties):
    expected = R["coxph"][ties]["robust"]
    fit = msxr.cox(cohort("recovery"), {RELAPSE: "x + w"}, ties=ties, cluster="centre", **WEIGHTS)
    close(fit.summary().coefficient, expected["coefficient"])
    close(fit.summary().se, expected["se"])
    assert list(fit.tests().loc[RELAPSE].index) == ["Wald", "score"]
    close(fit.tests().loc[RELAPSE].statistic, expected["tests"])


@pytest.mark.parametrize("ties", TIES)
def test_shared_baseline_test_equals_coxph_on_split_rows(ties):
    found = cox("shared", ties).shared_baseline_test().loc[SHARED]
    close(found.statistic, R["coxph"][ties]["shared_baseline"])
    assert found.df.to_dict() == {"baselines": 1, "coefficients": 2, "both": 3}


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("case", ["delayed", "heart", "counts", "strata"])
def test_residuals_equal_coxph(case, ties):
    expected, fit = R["coxph"][ties]["residuals"][case], cox(case, ties)
    found = fit.residuals("martingale").set_index("transition").loc[COX[case][1]]
    close(found.residual[: len(expected["martingale"])], expected["martingale"], atol=1e-7)
    if "schoenfeld" in expected:
        sums = fit.residuals("schoenfeld").groupby(["term", "time"])[["residual", "scaled"]].sum()
        terms = fit.summary().index.get_level_values("term")
        close(sums.residual.unstack("term")[terms], expected["schoenfeld"], atol=1e-7)
        close(sums.scaled.unstack("term")[terms], expected["scaled"], atol=1e-7)


@pytest.mark.parametrize(("stype", "jumps"), [(1, "linear"), (2, "exponential")])
@pytest.mark.parametrize("case", ["mgus2", "strata", "recovery"])
def test_cox_probabilities_equal_survfit(case, stype, jumps):
    expected = R["survfit"][case]
    if case == "recovery":
        fit = msxr.cox(histories(case), "x + w", jumps=jumps)
        profiles = pd.DataFrame({"x": [0, 1], "w": [0, 0.3]})
    elif case == "mgus2":
        fit = msxr.cox(cohort(case), "age + sex", jumps=jumps)
        profiles = pd.DataFrame({"age": [60, 75], "sex": ["F", "M"]})
    else:
        fit = msxr.cox(cohort("mgus2"), "age", strata="sex", jumps=jumps)
        profiles = pd.DataFrame({"age": [60, 75, 60, 75], "sex": ["F", "F", "M", "M"]})
    states = expected["states"]
    with improper_allowed():
        result = fit.predict(profiles, times=expected["times"], from_state=states[0], se=False)
    found = result.probability.sel(to_state=states).transpose("profile", "time", "to_state")
    peer = np.array(expected["probability"][stype - 1])  # (strata and time, profile, state)
    peer = peer.reshape(-1, 3, 2, len(states)).swapaxes(1, 2).reshape(found.shape)
    close(found, peer, rtol=0, atol=1e-7)


@cache
def untied():
    rows = table("progressive")
    shift = rows.id / 1000
    rows = rows.assign(start=rows.start + (rows.start > 0) * shift, stop=rows.stop + shift)
    rows = rows[(rows.stop > 3) & (rows.start < 25)]
    rows = rows.assign(
        start=rows.start.clip(lower=3),
        stop=rows.stop.clip(upper=25),
        to_state=rows.to_state.where(rows.stop <= 25),
    )
    return msxr.Histories.from_long(rows)


ADDITIVE = {
    "aalen": lambda h: msxr.aalen(h, "x + w"),
    "lin_ying": lambda h: msxr.lin_ying(h, "x + w"),
    "mckeague_sasieni": lambda h: msxr.mckeague_sasieni(h, varying="x", constant="w"),
}


@pytest.mark.parametrize("model", ADDITIVE)
@pytest.mark.parametrize("transition", R["timereg"])
def test_additive_models_equal_timereg(transition, model):
    expected, fit = R["timereg"][transition][model], ADDITIVE[model](untied())
    found = fit.cumulative_coefficients(times=expected["times"]).sel(transition=transition)
    close(found.cumulative_coefficient, expected["cumulative"])
    close(found.cumulative_coefficient_se, expected["cumulative_se"])
    if model != "aalen":
        beta, covariance = np.array(expected["coefficient"]), np.array(expected["covariance"])
        constant = fit.summary().loc[transition].dropna(subset="coefficient")
        close(constant.coefficient, beta)
        close(constant.se, np.sqrt(np.diag(covariance)))
        wald = beta @ np.linalg.solve(covariance, beta)
        close(fit.tests().statistic[transition, "constant"], wald)


@pytest.mark.parametrize("expected", R["aareg"], ids=lambda case: str(case["min_at_risk"]))
def test_aalen_statistics_equal_aareg(expected):
    fit = msxr.aalen(cohort("mgus2"), {DEATH: "age + sex"}, min_at_risk=expected["min_at_risk"])
    close(fit.summary().statistic, expected["statistic"])
    close(fit.summary().se, expected["se"])
    close(fit.tests().statistic[DEATH, "varying"], expected["chi_square"])
