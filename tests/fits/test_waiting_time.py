"""Waiting-time regression against a literal implementation, identities and simulation."""

import runpy

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import ROOT
from numpy.testing import assert_allclose, assert_array_equal

import msxr
from msxr.estimators.waiting import weights
from msxr.estimators.waiting.bootstrap import counts_of
from msxr.predict import waiting_curves

COLUMNS = ["id", "start", "stop", "from_state", "to_state"]
GRAPH = {"well": ["ill", "dead"], "ill": ["well", "dead"]}


def cohort(seed, size=40):
    """Whole-number times with many ties, a loop, both initial states and a changing covariate."""
    random, rows = np.random.default_rng(seed), []
    for who in range(size):
        now, end = 0, random.integers(4, 25)
        state, group = random.choice(["well", "ill"], p=[0.7, 0.3]), random.choice(["a", "b"])
        while state != "dead" and now < end:
            stop = now + random.integers(1, 6)
            to = random.choice(["", *GRAPH[state]], p=[0.3, 0.5, 0.2]) if stop <= end else ""
            rows.append((who, now, min(stop, end), state, to, random.normal(), group))
            now, state = stop, to or state
    return pd.DataFrame(rows, columns=[*COLUMNS, "x", "group"])


def fit_of(table, **options):
    options = {"state": "ill", "formula": "x", "draws": 0} | options
    return msxr.waiting_time(msxr.Histories.from_long(table), **options)


def coefficients(fit):
    return fit.cumulative_coefficients().cumulative_coefficient.to_numpy()


def literal(table, censoring_columns, cap=np.inf):
    """The estimator by loops and least squares, for the formula "x + entry_time"."""
    arrived = (table.id != table.id.shift()) | (table.to_state.shift() != "")
    table = table.assign(entry_time=table.start.where(arrived).ffill(), one=1.0)
    table = table.assign(ill=table.from_state == "ill", b=table.group == "b")
    censored = (table.id != table.id.shift(-1)) & (table.to_state != "dead")
    hazards = []
    for t in np.unique(table.stop[censored]):
        risk = (table.start < t) & (t <= table.stop)
        risk &= ~((table.stop == t) & (table.to_state == "dead"))
        z = table.loc[risk, censoring_columns].to_numpy(float)
        fitted = z @ np.linalg.pinv(z) @ (censored & (table.stop == t))[risk].to_numpy(float)
        hazards += [(who, t, value) for who, value in zip(table.id[risk], fitted, strict=True)]
    who, when, hazard = np.array(hazards).T
    ill, increments = table[table.ill], []
    for w in np.unique((ill.stop - ill.entry_time)[ill.to_state != ""]):
        risk = ill[(ill.start < ill.entry_time + w) & (ill.entry_time + w <= ill.stop)]
        kept = [
            np.prod(1 - hazard[(who == i) & (when < entered + w)])
            for i, entered in zip(risk.id, risk.entry_time, strict=True)
        ]
        root = np.minimum(1 / np.array(kept), cap) ** 0.5
        x = risk[["one", "x", "entry_time"]].to_numpy(float)
        left = ((risk.stop == risk.entry_time + w) & (risk.to_state != "")).to_numpy()
        solution, _, rank, _ = np.linalg.lstsq(x * root[:, None], left * root)
        increments.append(solution * (rank == 3))
    return np.cumsum(increments, axis=0)


@pytest.mark.parametrize(
    ("censoring", "columns", "cap"),
    [
        ("1", ["one"], None),
        ("from_state", ["one", "ill"], 2.0),
        ("group + from_state", ["one", "b", "ill"], 20.0),
        ("x + I(2 * x)", ["one", "x"], 20.0),  # never of full rank
    ],
)
def test_against_loops_and_least_squares(censoring, columns, cap):
    table = cohort(1, 60)
    fit = fit_of(table, formula="x + entry_time", censoring=censoring, max_weight=cap)
    assert_allclose(coefficients(fit), literal(table, columns, cap or np.inf), atol=1e-9)


def test_weights_by_hand():
    rows = [
        (1, 0, 1, "well", "ill"),
        (1, 1, 2, "ill", "dead"),
        (2, 0, 2, "well", ""),
        (3, 0, 2, "well", "ill"),
        (3, 2, 5, "ill", "dead"),
        (4, 0, 9, "well", "dead"),
    ]
    # Subject 1 dies at 2, so one of three is censored then. Subject 3 has the weight 3/2.
    fit = fit_of(pd.DataFrame(rows, columns=COLUMNS), formula="1", censoring="1")
    assert_allclose(coefficients(fit)[:, 0], [1 / 2.5, 1 + 1 / 2.5])
    assert_allclose(fit.weights().greatest_weight, [1.5, 1.5])
    assert_allclose(fit.weights().effective_at_risk, [2.5**2 / 3.25, 1])
    assert "weights from 1 to 1.5" in repr(fit)


def test_a_first_state_under_common_weights_is_nelson_aalen():
    h = msxr.datasets.bmt()
    fit = msxr.waiting_time(h, from_state="transplant", censoring="1", draws=0)
    plain = msxr.nelson_aalen(h, from_state="transplant", to_state=h.states[1:])
    assert_allclose(coefficients(fit)[:, 0], plain.cumulative_hazard().cumulative_hazard)


def test_unweighted_groups_are_differences_of_nelson_aalen():
    h = msxr.datasets.mgus2()
    fit = msxr.waiting_time(h, from_state="mgus", formula="sex", censoring=None, draws=0)
    curves = msxr.nelson_aalen(h, by="sex", from_state="mgus", to_state=["pcm", "death"])
    women, men = curves.cumulative_hazard([60, 200]).cumulative_hazard.to_numpy()
    found = fit.cumulative_coefficients([60, 200]).cumulative_coefficient
    assert_allclose(found.T, [women, men - women])


def test_bone_marrow_counts():
    fit = msxr.waiting_time(msxr.datasets.bmt(), from_state="chronic GVHD", draws=0)
    assert "59 stays: 27 ended and 32 censored; the longest 2102 days" in repr(fit)


def test_row_order_rounding_and_the_scale_of_a_covariate_change_nothing():
    table = cohort(2)
    options = {"censoring": "x + from_state", "max_weight": 10, "draws": 5}
    plain = fit_of(table, **options).tests()
    other = table.assign(x=1e3 * table.x + 1e7, start=table.start * 0.1, stop=table.stop * 0.1)
    moved = fit_of(other.sample(frac=1, random_state=0), **options).tests()
    assert_allclose(1e3 * moved.loc["x", ["estimate", "se"]], plain.loc["x", ["estimate", "se"]])


def test_the_bootstrap_refits_both_models_to_resampled_subjects():
    table, options = cohort(3), {"censoring": "from_state", "max_weight": 20}
    refits = []
    for draw in range(4):
        chosen = np.repeat(np.arange(40), counts_of(40, 7, draw).astype(int))
        copies = [table[table.id == who].assign(id=new) for new, who in enumerate(chosen)]
        refit = fit_of(pd.concat(copies), **options)
        refits.append(refit.cumulative_coefficients([2, 4]).cumulative_coefficient)
    found = fit_of(table, draws=4, seed=7, **options).cumulative_coefficients([2, 4])
    assert_allclose(found.cumulative_coefficient_se, np.std(refits, axis=0, ddof=1))


def test_the_seed_decides_the_draws_and_the_scheduler_does_not(capsys):
    table, options = cohort(4), {"draws": 12, "max_weight": 20}
    threads = fit_of(table, progress=True, **options).summary()
    assert "100%" in capsys.readouterr().err
    with dask.config.set(scheduler="synchronous"):
        pd.testing.assert_frame_equal(fit_of(table, **options).summary(), threads, check_exact=True)
    assert (fit_of(table, seed=1, **options).summary().se != threads.se).all()


def test_tests_at_a_time_and_over_time():
    fit = fit_of(cohort(5), draws=20, max_weight=20)
    at = fit.cumulative_coefficients(3)
    assert_allclose(fit.tests(3).z, at.cumulative_coefficient / at.cumulative_coefficient_se)
    pd.testing.assert_frame_equal(fit.tests(weighting=lambda w: w <= 3), fit.tests(3))
    at_risk = fit.weights().at_risk.to_numpy()
    steps = np.diff(coefficients(fit), axis=0, prepend=0)
    assert_allclose(fit.tests(weighting="at-risk").estimate, at_risk @ steps / at_risk[0])


def test_predictions_by_group_are_kaplan_meier_curves():
    h = msxr.datasets.mgus2()
    fit = msxr.waiting_time(h, from_state="mgus", formula="sex", censoring="1", max_weight=1e3)
    found = fit.predict(msxr.grid(sex=["F", "M"]), times=[120, 0, 60])
    curves = msxr.kaplan_meier(h, by="sex", to_state=["pcm", "death"]).survival([120, 0, 60])
    assert found.survival.dims == ("sex", "time")
    assert_allclose(found.survival, curves.survival)
    assert_allclose(found.survival_se, curves.survival_se, rtol=0.15)


def test_predictions_are_lazy_on_request_and_mark_improper_values():
    fit, profiles = fit_of(cohort(8), draws=10, max_weight=20), msxr.grid(x=np.arange(-50, 50))
    with pytest.warns(msxr.MsxrWarning, match="improper"):
        eager = fit.predict(profiles, times=[1, 3])
    assert_array_equal(eager.improper, (eager.survival < 0) | (eager.survival > 1))
    lazy = fit.predict(profiles, times=[1, 3], chunks=7)
    assert lazy.survival.chunks
    xr.testing.assert_identical(lazy.compute(), eager)
    assert set(fit.predict({"x": 0}, times=1, se=False).data_vars) == {"survival", "improper"}
    with pytest.raises(ValueError, match="lack 'x'"):
        fit.predict(times=[1])


def test_weights_remove_the_bias_from_correlated_waits():
    study = runpy.run_path(str(ROOT / "examples" / "waiting_time_study.py"))
    models, errors = [None, "1", "z + from_state"], []
    for seed in range(12):
        h = study["regression"](-0.5, np.random.default_rng(seed))
        fits = [
            msxr.waiting_time(
                h, from_state="ill", formula="z", censoring=c, draws=0, max_weight=c and 1e4
            )
            for c in models
        ]
        found = [fit.cumulative_coefficients(2.5).cumulative_coefficient[0] for fit in fits]
        errors.append(np.array(found) - 0.625)
    unweighted, wrong, right = np.mean(errors, axis=0)
    assert unweighted < -0.1
    assert unweighted < wrong < right
    assert abs(right) < 0.03


def leveraged():
    """Six censorings at once give subject 0, at x = 3, a fitted hazard above 1."""
    x = [3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1]
    rows = [
        (i, 0, 1 if v == 2 else 2 + i, "ill", "" if v == 2 else "dead") for i, v in enumerate(x)
    ]
    return pd.DataFrame(rows, columns=COLUMNS).assign(x=x)


def test_weights_that_are_not_positive_or_extreme_are_named():
    options = {"formula": "1", "censoring": "x"}
    with pytest.raises(ValueError, match=r"no positive weight, for 1 subject\(s\): 0 "):
        fit_of(leveraged(), **options)
    capped = fit_of(leveraged(), max_weight=5, **options)
    assert capped.weights().greatest_weight[0] == 5
    assert "truncated for 1 subject" in repr(capped)
    rows = [(i, 0, 1, "ill", "") for i in range(59)] + [(59, 0, 2, "ill", "dead")]
    with pytest.warns(msxr.MsxrWarning, match=r"reach 60, for 1 subject\(s\): 59"):
        fit_of(pd.DataFrame(rows, columns=COLUMNS), formula="1")


def test_draws_without_positive_weights_are_counted():
    table = leveraged()
    table.loc[1, ["stop", "to_state"]] = 3, "dead"  # now only some draws pass a hazard of 1
    with pytest.warns(msxr.MsxrWarning) as caught:
        fit = fit_of(table, formula="1", censoring="x", draws=40)
    kept = fit.cumulative_coefficients().attrs["draws"]
    assert f"{40 - kept} of 40 bootstrap draws" in str(caught[-1].message)


def test_late_entry_and_late_times_warn():
    table = cohort(6).astype({"start": float})
    with pytest.warns(msxr.MsxrWarning, match="past the longest wait"):
        fit_of(table, censoring=None).cumulative_coefficients([99])
    table.loc[0, "start"] = 0.5
    with pytest.warns(msxr.MsxrWarning, match="starts late"):
        fit_of(table, max_weight=20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "sick"}, "not a state"),
        ({"state": "dead"}, "Nobody is seen to leave"),
        ({"formula": "age"}, "no covariate 'age'"),
        ({"formula": "x + I(2 * x)"}, "collinear"),
        ({"formula": "from_state"}, "belongs in censoring"),
        ({"censoring": "to_state"}, "future"),
        ({"draws": 1}, "at least 2"),
        ({"max_weight": 0.5}, "at least 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fit_of(cohort(0), **options)


def test_results_pass_through_netcdf(tmp_path):
    table = cohort(7).replace({"group": {"b": "é<b>"}})
    fit = fit_of(table, formula="group", draws=5, max_weight=20)
    result = fit.cumulative_coefficients([1, 2.5]).msxr.interval()
    assert result.cumulative_coefficient.dims == ("time", "term")
    assert_array_equal(result.next_change, [2, 3])
    for each in (result, fit.weights(), fit.predict(msxr.grid(group=["a"]), times=[1])):
        each.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), each)
    assert "<b>" not in fit._repr_html_()


def in_unit_rows(table):
    return msxr.Histories.from_long(table).split(np.arange(1, 25), name="period").to_long()


@pytest.mark.parametrize("censoring", [None, "z + from_state"])
def test_adding_a_function_of_time_to_a_covariate_changes_no_effect(censoring):
    table = in_unit_rows(cohort(9, 80))
    arrived = (table.id != table.id.shift()) | table.to_state.shift().isin(list(GRAPH))
    wait = table.stop - table.start.where(arrived).ffill()
    table = table.assign(x=table.x.round(2), z=table.id % 3)
    options = {"censoring": censoring, "max_weight": censoring and 20}
    plain = fit_of(table, **options)
    moved = fit_of(table.assign(x=table.x + 1e5 * wait**2, z=table.z - 1e6 * table.stop), **options)
    assert_array_equal(moved.weights().estimable, plain.weights().estimable)
    assert_allclose(coefficients(moved)[:, 1], coefficients(plain)[:, 1], atol=1e-7)


@pytest.mark.parametrize("censoring", [None, "1"])
def test_a_wild_value_matters_only_while_it_is_at_risk(censoring):
    table = cohort(10, 80)
    brief = pd.DataFrame([(999, 0, 1, "ill", "dead", 0.0, "a")], columns=table.columns)
    options = {"censoring": censoring, "max_weight": censoring and 20}
    tame, wild = (fit_of(pd.concat([table, brief.assign(x=x)]), **options) for x in (0, 1e8))
    assert_allclose(*(np.diff(coefficients(fit), axis=0) for fit in (wild, tame)), atol=1e-7)


@pytest.mark.parametrize(("column", "usual", "other"), [("dose", 2.5, 0), ("site", "y", "x")])
def test_a_constant_column_is_left_out(column, usual, other, tmp_path):
    table, options = cohort(11), {"draws": 4, "max_weight": 20}
    table[column] = np.where(table.from_state == "ill", usual, other)
    with pytest.warns(msxr.MsxrWarning, match=f"'{column}.*' is constant"):
        fit_of(table, formula=f"{column} + x", **options).save(tmp_path / "fit.nc")
    fit, without = msxr.load(tmp_path / "fit.nc"), fit_of(table, **options)
    assert fit.summary().iloc[1].isna().all()
    pd.testing.assert_frame_equal(fit.summary().iloc[[0, 2]], without.summary())
    with pytest.warns(msxr.MsxrWarning, match="not estimable"):
        result = fit.predict(pd.DataFrame({"x": 0, column: [usual, other]}), times=[0, 3])
    assert_array_equal(result.not_estimable, [[False, False], [False, True]])
    expected = float(without.predict({"x": 0}, times=3).survival)
    assert_allclose(result.survival, [[1, expected], [1, np.nan]])


def test_missing_values_cost_only_the_rows_that_need_them(tmp_path):
    table = cohort(12, 60)
    ill = table.index[table.from_state == "ill"]
    lacks_x = table.assign(x=table.x.mask(table.index.isin(ill[:3]) | (table.from_state == "well")))
    with pytest.raises(ValueError, match="missing='drop'"):
        fit_of(lacks_x, max_weight=20)
    fit_of(lacks_x, missing="drop", max_weight=20).save(tmp_path / "fit.nc")
    fit = msxr.load(tmp_path / "fit.nc")
    assert fit.dropped().values.tolist() == [[3, (table.to_state[ill[:3]] != "").sum()]]
    assert (fit.summary().dropped == 3).all()
    # The rows are still at risk of censoring, as they would be in a state of their own.
    hidden = table.index.isin(ill[:3])
    assert (
        fit.weights().at_risk[0]
        == fit_of(table, max_weight=20).weights().at_risk[0]
        - (hidden & ((table.id != table.id.shift()) | (table.to_state.shift() != ""))).sum()
    )

    options = {"censoring": "group", "max_weight": 20, "draws": 3}
    who = table.id[ill[0]]
    lacks_group = table.assign(group=table.group.mask(table.index == ill[0]))
    dropped, complete = fit_of(lacks_group, missing="drop", **options), table[table.id != who]
    pd.testing.assert_frame_equal(dropped.tests(), fit_of(complete, **options).tests())
    assert dropped.dropped().rows.item() == (table.id[ill] == who).sum()


def test_gaps_between_recurrent_events_are_waits():
    table = {"id": [1, 1, 1, 2, 2], "t": [1, 3, 7, 2, 5], "status": [1, 1, 0, 1, 0]}
    h = msxr.Histories.from_survival(table, id="id", recurrent=True)
    fit = msxr.waiting_time(h, from_state="alive", draws=0)
    # The waits are 1, 2 and a censored 4, then 2 and a censored 3. Nobody is lost before time 5.
    assert_allclose(coefficients(fit)[:, 0], [1 / 5, 1 / 5 + 2 / 4])
    assert "5 stays: 3 ended" in repr(fit)
    later = msxr.waiting_time(h, from_state="alive", formula="I(earlier_visits > 0)", draws=0)
    assert_allclose(coefficients(later)[0], [1 / 2, -1 / 2])


@pytest.mark.parametrize("censoring", [None, "1"])
def test_an_exit_at_time_zero_counts(censoring):
    h = msxr.Histories.from_survival({"t": [0, 0, 1, 2, 3], "status": [1, 0, 1, 0, 1]})
    fit = msxr.waiting_time(h, from_state="alive", censoring=censoring, draws=0)
    assert_allclose(fit.predict(times=[0, 1]).survival, [4 / 5, 4 / 5 * 2 / 3])


def test_short_calls_of_the_kernels_give_the_same_fit(monkeypatch):
    table, options = cohort(13), {"draws": 5, "max_weight": 20}
    whole = fit_of(table, **options).predict(msxr.grid(x=[0, 0.1, 0.2]), times=[1, 3])
    monkeypatch.setattr(weights, "OPERATIONS_PER_CALL", 1)
    monkeypatch.setattr(waiting_curves, "OPERATIONS_PER_CALL", 1)
    in_pieces = fit_of(table, **options).predict(msxr.grid(x=[0, 0.1, 0.2]), times=[1, 3])
    xr.testing.assert_allclose(in_pieces, whole, rtol=1e-12)
