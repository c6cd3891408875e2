"""Tests, residuals and checks of fit, against literal sums, explicit models and simulation."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import ROOT, fitted, histories, table

import msxr

EXAMPLES = ROOT / "examples"
ILL, DEAD = "well -> ill", "well, ill, relapsed -> dead"
ADDITIVE = {"aalen": ("xw", ""), "lin_ying": ("", "xw"), "mckeague_sasieni": ("x", "w")}


def close(found, expected, rtol=1e-7):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-9)


def daily(rows):
    """One row for each unit of time at risk."""
    rows = rows.loc[rows.index.repeat((rows.stop - rows.start).astype(int))]
    start = rows.start + rows.groupby(level=0).cumcount()
    rows = rows.assign(
        start=start, stop=start + 1, to_state=rows.to_state.where(start + 1 == rows.stop)
    )
    return rows.reset_index(drop=True)


def wald(summary_of, rows, formula, tested):
    fit = summary_of(msxr.Histories.from_long(rows), {"dead": formula}, baselines="to_state")
    value, covariance = fit.summary().coefficient.to_numpy(), fit._fitted.statistics.covariance
    return value[-tested:] @ np.linalg.solve(covariance[-tested:, -tested:], value[-tested:])


def test_the_lin_ying_test_is_the_wald_test_of_the_larger_model():
    rows = daily(table("progressive"))
    deaths = np.sort(rows.stop[rows.to_state == "dead"])
    rows["share"] = np.searchsorted(deaths, rows.stop) / len(deaths)
    fit = msxr.lin_ying(histories("progressive"), {"dead": "x"}, baselines="to_state")
    found = fit.shared_baseline_test(degree=2).loc[DEAD]
    others = "(I(from_state == 'ill') + I(from_state == 'relapsed'))"
    added = {
        "baselines": ("share + I(share^2)", 6),
        "coefficients": ("x", 4),
        "both": ("x + share + I(share^2)", 8),
    }
    for kind, (terms, df) in added.items():
        assert found.df[kind] == df
        formula = f"x + from_state + {others}:({terms})"
        close(found.statistic[kind], wald(msxr.lin_ying, rows, formula, df))


@pytest.mark.parametrize("model", [msxr.cox, msxr.lin_ying])
def test_what_the_model_holds_is_not_tested_again(model):
    fit = model(histories("progressive"), "x * from_state", baselines="to_state")
    found = fit.shared_baseline_test().loc[DEAD]
    assert found.df.tolist() == [2, 0, 2]
    assert np.isnan(found.p["coefficients"])
    with pytest.raises(ValueError, match="baselines='to_state'"):
        model(histories("progressive"), "x").shared_baseline_test()
    with pytest.raises(ValueError, match="degree=0"):
        fit.shared_baseline_test(degree=0)


@pytest.mark.parametrize("model", ["cox", "lin_ying"])
def test_size_and_power_of_the_shared_baseline_test(model):
    study = runpy.run_path(str(EXAMPLES / "shared_baseline_study.py"))
    random, means = np.random.default_rng(0), {}
    for scenario, cohorts in {"shared": 40, "falling": 4, "own effect": 4}.items():
        fits = (
            study["fit"](model, study["cohort"](model, scenario, 2000, random))
            for _ in range(cohorts)
        )
        means[scenario] = sum(f.shared_baseline_test().statistic["overall"] for f in fits) / cohorts
    assert 1.2 < means["shared"]["both"] < 2.8  # chi-square on two degrees: 2, give or take 0.3
    assert means["falling"]["baselines"] > 8 > means["falling"]["coefficients"]
    assert means["own effect"]["coefficients"] > 8 > means["own effect"]["baselines"]


def test_the_robust_test_of_proportional_hazards_equals_literal_sums():
    rows = table("recovery").assign(weight=lambda d: 1 + d.id % 3, centre=lambda d: d.id % 30)
    fit = msxr.cox(
        msxr.Histories.from_long(rows), {ILL: "x + w"}, weights="weight", cluster="centre"
    )
    rows = rows[rows.from_state == "well"]
    z, event = rows[["x", "w"]].to_numpy(), (rows.to_state == "ill").to_numpy()
    weight, scores, information = rows.weight.to_numpy(), np.zeros((len(rows), 4)), 0
    for time in np.unique(rows.stop[event]):
        risk = weight * np.exp(z @ fit.summary().coefficient.to_numpy())
        risk = risk * ((rows.start < time) & (time <= rows.stop)).to_numpy()
        jumps, wide = weight * event * (rows.stop == time).to_numpy(), np.hstack([z, z * time])
        expected, wide = risk / risk.sum() * jumps.sum(), wide - np.average(wide, 0, risk)
        scores += wide * (jumps - expected)[:, None]
        information += wide.T @ (wide * expected[:, None])
    own = scores[:, 2:] - scores[:, :2] @ np.linalg.solve(information[:2, :2], information[:2, 2:])
    own = pd.DataFrame(own).groupby(rows.centre.to_numpy()).sum().to_numpy()
    joint = own.sum(0) @ np.linalg.solve(own.T @ own, own.sum(0))
    found = fit.proportional_hazards_test(time_transform="identity").statistic[ILL]
    close(found, [*(own.sum(0) ** 2 / (own**2).sum(0)), joint])


def test_robust_tests_see_through_copies_of_a_subject():
    rows = table("recovery").assign(person=lambda d: d.id)
    twice = pd.concat([rows, rows.assign(id=rows.id + 1000)], ignore_index=True)
    options = {"common": "w", "baselines": "to_state", "cluster": "person"}
    once, copied = (msxr.cox(msxr.Histories.from_long(d), "x", **options) for d in (rows, twice))
    for method in ("tests", "proportional_hazards_test", "shared_baseline_test"):
        pd.testing.assert_frame_equal(getattr(copied, method)(), getattr(once, method)(), rtol=1e-6)


def test_too_few_clusters_give_no_test():
    rows = table("progressive").assign(centre=lambda d: d.id % 4)
    fit = msxr.cox(msxr.Histories.from_long(rows), "x + w", cluster="centre")
    with pytest.warns(msxr.MsxrWarning, match="too few events or clusters"):
        found = fit.tests()
    assert found.p["overall"].isna().all()
    assert found.p[ILL].notna().all()


def test_residuals_by_hand():
    rows = pd.DataFrame({"id": list("abcd"), "t": [1, 2, 2, 3], "status": [1, 1, 0, 1]})
    fit = msxr.cox(msxr.Histories.from_survival(rows, time="t", event="status"), "1")
    martingale, cox_snell = fit.residuals(), fit.residuals("cox-snell")
    assert martingale.id.tolist() == list("abcd")
    close(martingale.residual, np.array([9, 5, -7, -7]) / 12)
    close(cox_snell.residual, np.array([3, 7, 7, 19]) / 12)
    close(cox_snell.cumulative_hazard, cox_snell.residual)
    assert fit.residuals("schoenfeld").empty
    with pytest.raises(ValueError, match="no coefficients"):
        fit.tests()
    with pytest.raises(ValueError, match="'cox-snell'"):
        fit.residuals("deviance")


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_splitting_rows_leaves_residuals_alone(clock):
    options = {"baselines": "to_state", "ties": "efron", "clock": clock, "strata": "x"}
    rows = table("recovery")
    whole, split = (
        msxr.cox(msxr.Histories.from_long(d), "w", **options) for d in (rows, daily(rows))
    )
    for kind in ("cox-snell", "schoenfeld"):
        pd.testing.assert_frame_equal(split.residuals(kind), whole.residuals(kind))
    sums = [f.residuals().groupby(["transition", "id"]).residual.sum() for f in (whole, split)]
    close(*sums)
    close(sums[0].groupby("transition").sum(), 0)
    close(
        whole.residuals().residual + whole.residuals("cox-snell").residual, whole.residuals().event
    )


def literal_additive(model, inside):
    """Each daily row's part in the excess by day 12, in Aalen's statistics and in β."""
    rows = daily(table("progressive")).query("from_state == 'well'").reset_index(drop=True)
    x, z = (rows[list(names)].to_numpy() for names in ADDITIVE[model])
    x, group = np.column_stack([np.ones(len(x)), x]), inside(rows).to_numpy(dtype=float)
    left, direct = np.zeros_like(z), np.zeros_like(x)
    for time, at in rows.groupby("stop").indices.items():
        if np.linalg.matrix_rank(x[at]) == x.shape[1]:
            inverse = np.linalg.inv(x[at].T @ x[at])
            residual = np.eye(len(at)) - x[at] @ inverse @ x[at].T
            left[at] = residual @ z[at]
            direct[at] = x[at] @ inverse / np.diag(inverse)
            direct[at, 0] = residual @ group[at] * (time <= 12)
    influence = left @ np.linalg.inv(left.T @ left)
    parts = np.hstack([direct - influence @ (z.T @ direct), influence])
    return parts[rows.to_state == "ill"]


@pytest.mark.parametrize("model", ADDITIVE)
def test_additive_checks_equal_literal_matrices(model):
    fit, parts = fitted(model, "progressive"), literal_additive(model, lambda d: d.w > 0.5)
    found = fit.observed_expected("w", bins=[0.5], times=12).sel(transition=ILL, w="> 0.5")
    close(found.excess, parts[:, 0].sum())
    close(found.excess_se, np.linalg.norm(parts[:, 0]))
    assert found.observed == len(
        table("progressive").query("w > .5 & stop <= 12 & to_state == 'ill'")
    )
    effects, tests = parts[:, 1:], fit.tests()
    joint = effects.sum(0) @ np.linalg.solve(effects.T @ effects, effects.sum(0))
    close(tests.statistic[ILL].iloc[-1], joint)
    apart = tests.drop("overall").groupby("test", sort=False).sum()
    close(tests.loc["overall"][["statistic", "df"]], apart[["statistic", "df"]])


@pytest.mark.parametrize("model", [*ADDITIVE, "lin_ying_shared"])
def test_over_everyone_observed_equals_expected(model, tmp_path):
    found = fitted(model, "recovery").observed_expected("w", bins=3)
    assert abs(found.excess).max() > 1
    close(found.expected.sum("w"), found.observed.sum("w"))
    found.to_netcdf(tmp_path / "check.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "check.nc"), found)


def test_a_group_with_its_own_varying_effect_has_no_excess():
    found = fitted("aalen", "progressive").observed_expected("x", times=[5, 15])
    assert found.observed.sel(time=15).all()
    assert not found.excess.any()
    assert not found.excess_se.any()


def test_between_event_times_the_expectation_drifts():
    fit = fitted("lin_ying_shared", "progressive")
    found = fit.observed_expected("from_state", times=[10, 10.2, 10.6]).sel(transition=DEAD)
    steps = found.expected.diff("time").transpose("time", ...)
    assert steps.all()
    close(2 * steps[0], steps[1])


def test_groups_of_observed_expected():
    fit = msxr.lin_ying(msxr.datasets.mgus2(), "age")
    assert fit.observed_expected("hgb", bins=[12], times=60).hgb.values.tolist() == [
        "<= 12",
        "> 12",
        "(missing)",
    ]
    refusals = [("age", None, "bins=4"), ("sex", 2, "cuts numbers"), ("age", 1, "cut points")]
    for by, bins, message in [*refusals, ("weight", None, "no covariate")]:
        with pytest.raises(ValueError, match=message):
            fit.observed_expected(by, bins=bins)


@pytest.mark.parametrize("model", ["cox_shared", "lin_ying_shared"])
def test_a_saved_fit_has_the_same_tests_if_it_kept_its_rows(model, tmp_path):
    fit = fitted(model, "progressive")
    fit.save(tmp_path / "rows.nc", histories=True)
    fit.save(tmp_path / "bare.nc")
    for method in ("tests", "shared_baseline_test"):
        found = getattr(msxr.load(tmp_path / "rows.nc"), method)()
        pd.testing.assert_frame_equal(found, getattr(fit, method)())
        with pytest.raises(ValueError, match="histories=True"):
            getattr(msxr.load(tmp_path / "bare.nc"), method)()


def test_plots_show_the_fit():
    plt.switch_backend("Agg")
    fit = fitted("cox", "progressive")
    close(fit.plot_coefficients().lines[1].get_xdata(), fit.summary().hazard_ratio)
    mixed = fitted("mckeague_sasieni", "progressive")
    close(mixed.plot_coefficients().lines[1].get_xdata(), mixed.summary().coefficient.dropna())
    assert msxr.aalen(msxr.datasets.mgus2(), "sex").plot_coefficients().shape == (3, 2)
    for kind, column in [
        ("martingale", "residual"),
        ("cox-snell", "cumulative_hazard"),
        ("schoenfeld", "scaled"),
    ]:
        panels = np.ravel(fit.plot_residuals(kind, transition=("well", "ill")))
        drawn = np.concatenate([panel.lines[0].get_ydata() for panel in panels])
        close(np.sort(drawn), np.sort(fit.residuals(kind).query(f"transition == '{ILL}'")[column]))
    plt.close("all")
