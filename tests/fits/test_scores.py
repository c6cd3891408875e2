"""fit.score, fit.calibration and cross_validate, as they are called."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import msxr

PEER = json.loads((Path(__file__).parents[1] / "peers" / "scores.json").read_text())
RATES = {
    ("well", "ill"): lambda z: 0.2 * np.exp(0.7 * z["x"]),
    ("well", "dead"): 0.05,
    ("ill", "dead"): {"rate": 0.2, "shape": 1.4},
}


def draw(subjects, seed, **options):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"x": random.uniform(-1, 1, subjects), "site": np.arange(subjects) % 6})
    return msxr.simulate(RATES, table, until=8, clock="reset", seed=seed, **options)


@pytest.fixture(scope="module")
def training():
    return draw(400, 0, censoring=0.05)


@pytest.fixture(scope="module")
def fit(training):
    return msxr.cox(training, "x")


def survival(t, status, **columns):
    return msxr.Histories.from_survival(pd.DataFrame({"t": t, "status": status, **columns}))


def half_by(time):
    """Predicts an even chance of the event by that time."""
    return msxr.from_rates({("alive", "event"): np.log(2) / time})


def assert_agrees(result, peer, times):
    for name in ("brier", "null_brier", "auc"):
        assert_allclose(result[name], peer[name], rtol=1e-6)
        # With ties, R's error of the null score is up to 11% from Greenwood's, which it should
        # equal. The Brier errors are then checked against Greenwood's and by differentiation.
        if times == "untied" or name == "auc":
            assert_allclose(result[f"{name}_se"], peer[f"{name}_se"], rtol=1e-3)


@pytest.mark.parametrize("times", ["tied", "untied"])
def test_one_event_agrees_with_riskregression(times):
    peer = PEER[times]
    training, test = (
        msxr.Histories.from_survival(pd.DataFrame(peer[part]).eval("status = (status > 0) * 1"))
        for part in ("training", "test")
    )
    fit = msxr.cox(training, "x + arm", ties="breslow", jumps="exponential")
    question = {"times": peer["times"], "from_state": "alive", "to_state": "event"}
    result = fit.score(test, **question)
    assert_agrees(result, peer["one_event"], times)
    # The null score is p (1 - p) at the Kaplan-Meier estimate p.
    curve = msxr.aalen_johansen(test).predict(**question)
    greenwood = abs(1 - 2 * curve.probability) * curve.probability_se
    assert_allclose(result.null_brier_se, greenwood * np.sqrt(250 / 249))


@pytest.mark.parametrize("times", ["tied", "untied"])
def test_competing_risks_agree_with_riskregression(times):
    peer = PEER[times]
    training, test = (
        msxr.Histories.from_survival(pd.DataFrame(peer[part]), states=["alive", "one", "two"])
        for part in ("training", "test")
    )
    fit = msxr.cox(training, "x + arm", ties="breslow")
    result = fit.score(test, times=peer["times"])
    for cause, expected in zip(("one", "two"), peer["causes"], strict=True):
        assert_agrees(result.sel(to_state=cause), expected, times)
    by_arm = fit.score(test, times=peer["times"], to_state="one", censoring_by="arm")
    shares = pd.Series(peer["test"]["arm"]).value_counts(normalize=True)
    assert_allclose(by_arm.brier, shares @ pd.DataFrame(peer["brier_by_arm"]).T, rtol=1e-6)


def test_events_come_before_censorings_at_the_same_time():
    # The event at 1 has weight 1. The three who go on share the weight of four.
    histories = survival([1, 1, 2, 4, 4], [1, 0, 1, 0, 1])
    result = half_by(3).calibration(histories, times=3, bins=1, to_state="event")
    assert result.observed_probability.item() == pytest.approx((1 + 4 / 3) / 5)


def test_the_close_of_a_study_can_be_scored_but_nothing_later():
    histories = survival([1, 2, 3, 3, 3], [1, 1, 0, 0, 0])
    with pytest.warns(msxr.MsxrWarning, match="Nobody is left under observation after 3.*4.0"):
        result = half_by(3).score(histories, times=[3, 4], to_state="event")
    assert_allclose(result.brier, [1 / 4, np.nan])
    assert_allclose(result.null_brier, [6 / 25, np.nan])
    assert_allclose(result.auc, [1 / 2, np.nan])


def test_events_at_time_zero_count_unless_the_start_is_given():
    histories, options = survival([0, 1, 4, 4], [1, 1, 0, 0]), {"times": 3, "to_state": "event"}
    assert half_by(3).score(histories, **options).null_brier == pytest.approx(1 / 4)
    assert half_by(3).score(histories, start=0, **options).null_brier == pytest.approx(2 / 9)


MODELS = {
    "aalen_johansen": msxr.aalen_johansen,
    "by": lambda h: msxr.aalen_johansen(h.assign(high=lambda t: t["x"] > 0), by="high"),
    "cox": lambda h: msxr.cox(h, "x"),
    "reset": lambda h: msxr.cox(h, "x", clock="reset", step=0.05),
    "additive": lambda h: msxr.lin_ying(h, "x"),
    "parametric": lambda h: msxr.parametric(h, "x", distribution="weibull"),
    "rates": lambda h: msxr.from_rates(dict.fromkeys(RATES, 0.1)),
}


@pytest.mark.parametrize("model", MODELS)
def test_without_censoring_the_brier_score_is_a_plain_mean(model, training):
    fit = MODELS[model](training)
    histories = draw(40, 1).assign(x=lambda t: t["x"] / 2, high=lambda t: t["x"] > 0)
    table = histories.to_long()
    dead = ((table["to_state"] == "dead") & (table["stop"] <= 3)).groupby(table["id"]).any()
    profiles = table.groupby("id").first()[list(fit.covariates)] if fit.covariates else None
    predicted = fit.predict(profiles, times=3, from_state="well", to_state="dead").probability
    result = fit.score(histories, times=3, to_state={"dead": "dead", "alive": ["well", "ill"]})
    assert_allclose(result.brier, np.mean((dead.to_numpy() - predicted.values) ** 2), rtol=1e-6)


def test_the_reset_clock_allows_for_the_time_already_spent(training):
    fit, histories = msxr.cox(training, "x", clock="reset"), draw(60, 2)
    ill = histories.to_long().query("from_state == 'ill' and start <= 2 < stop")
    errors = []
    for row in ill.itertuples():
        clock = {"elapsed": 2 - row.start, "times": 3.5 - row.start}
        dead = fit.predict({"x": row.x}, from_state="ill", to_state="dead", **clock).probability
        errors.append((row.stop <= 3.5) - dead.item())
    result = fit.score(histories, times=3.5, start=2, from_state="ill", to_state="dead")
    assert len(errors) > 5
    assert result.brier == pytest.approx(np.mean(np.square(errors)))


def test_fine_gray_is_scored_on_the_first_transition(training):
    fit, histories = msxr.fine_gray(training, "x", to_state="ill"), draw(50, 3)
    first = histories.to_long().groupby("id").head(1)
    fell_ill = ((first["to_state"] == "ill") & (first["stop"] <= 5)).to_numpy()
    predicted = fit.predict(first[["x"]], times=5).probability.values.ravel()
    result = fit.score(histories, times=5)
    assert result.to_state.values.tolist() == ["ill"]
    assert result.brier.item() == pytest.approx(np.mean((fell_ill - predicted) ** 2))
    with pytest.raises(ValueError, match="incidence of 'ill'"):
        fit.score(histories, times=5, to_state="well")


def test_a_landmark_fit_is_scored_from_its_landmark(training):
    for states in ("well", ["well", "ill"]):
        fit = msxr.aalen_johansen(training, landmark=(2, states))
        result = fit.score(training, times=5, to_state="dead", censoring_by="from_state")
        assert result.start == 2
        assert result.brier == pytest.approx(result.null_brier.item(), abs=1e-4)


def test_covariates_are_those_in_force_at_the_start(fit):
    histories = draw(80, 4, censoring=0.1)
    changed = histories.split([1, 2]).assign(x=lambda t: t["x"].where(t["start"] == 1, 0.0))
    question = {"times": [4], "start": 1, "from_state": "well"}
    xr.testing.assert_allclose(fit.score(changed, **question), fit.score(histories, **question))


def test_missing_covariates_are_refused_or_counted(fit):
    histories = draw(80, 4, censoring=0.1)
    holed = histories.assign(x=lambda t: t["x"].where(t["id"] != 7))
    with pytest.raises(ValueError, match=r"'x' is missing.*1 subject\(s\): 7.*missing='drop'"):
        fit.score(holed, times=3)
    result = fit.score(holed, times=3, missing="drop")
    assert result.attrs["dropped"] == "1 subjects with missing values"
    xr.testing.assert_allclose(result, fit.score(histories.query("id != 7"), times=3))


def test_late_entries_are_not_scored_and_gaps_censor():
    table = pd.DataFrame(
        {
            "id": [1, 1, 2, 3, 4],
            "entry": [0, 2, 0, 0, 1],
            "t": [1, 2.5, 2, 5, 2],
            "status": [0, 1, 1, 0, 1],
        }
    )
    histories = msxr.Histories.from_survival(table, id="id", entry="entry")
    with pytest.warns(msxr.MsxrWarning, match="1 of 4 subjects enter after time 0"):
        result = half_by(3).score(histories, times=3, to_state="event")
    assert result.null_brier == pytest.approx(1 / 4)
    assert result.attrs["gaps"].startswith("1 subjects")


def test_pooled_jumps_leave_the_scores_alone(training):
    fit = msxr.cox(draw(40_000, 7), "x")
    pooled = fit.score(training, times=[2, 5], tolerance=1e-4)
    assert pooled.attrs["tolerance"] == 1e-4
    exact = fit.score(training, times=[2, 5], tolerance=None)
    assert not pooled.brier.equals(exact.brier)
    xr.testing.assert_allclose(pooled, exact, atol=2e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 2}, "Choose one with from_state="),
        ({"start": [1, 2]}, "one time"),
        ({"start": 9}, "Nobody is under observation just after"),
        ({"from_state": "dead"}, "Nobody is under observation in 'dead'"),
        ({"from_state": ["well"]}, "one state"),
        ({"start": 4, "from_state": "well"}, "lie before start=4"),
        ({"censoring_by": "x"}, "400 groups"),
        ({"censoring_by": "arm"}, "no covariate 'arm'"),
        ({"weights": "x"}, "negative"),
        ({"tolerance": "fast"}, "'auto', None or a number"),
    ],
)
def test_bad_options_are_refused(fit, training, options, message):
    with pytest.raises(ValueError, match=message):
        fit.score(training, times=3, **options)


def test_weights_are_named_and_not_given(fit, training):
    with pytest.raises(TypeError, match="name of a column"):
        fit.score(training, times=3, weights=np.ones(400))


def test_other_states_and_units_are_refused():
    table = pd.DataFrame({"t": [12, 24, 60], "status": [1, 1, 0]})
    months = msxr.Histories.from_survival(table, time_unit="months")
    fit = msxr.aalen_johansen(months.shift(0, time_unit="years"))
    with pytest.raises(ValueError, match=r"shift\(0, time_unit='years'\)"):
        fit.score(months, times=3)
    assert_allclose(fit.score(months.shift(0, time_unit="years"), times=3).brier, 2 / 9)
    with pytest.raises(ValueError, match="have the state 'death'"):
        fit.score(msxr.Histories.from_survival(table, states=["alive", "death"]), times=3)


def test_results_have_limits_tables_plots_and_files(fit, training, tmp_path):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    scores, calibration = (f(training, times=[2, 4]) for f in (fit.score, fit.calibration))
    assert scores.auc.dims == ("time", "to_state")
    limits = scores.msxr.interval()
    assert_allclose(limits.auc_upper, scores.auc + 1.959964 * scores.auc_se)
    assert len(scores.msxr.to_table()) == 6
    assert scores.msxr.plot_curves().get_ylabel() == "Brier score"
    axes = calibration.msxr.plot_calibration()
    assert axes.shape == (2, 3)
    cell = calibration.sel(time=4, to_state="ill")
    points = np.column_stack([cell.predicted_probability, cell.observed_probability])
    assert_allclose(axes[1, 1].lines[0].get_xydata(), points)
    assert (calibration.subjects == 40).all()
    with pytest.raises(ValueError, match=r"fit\.calibration"):
        scores.msxr.plot_calibration()
    plt.close("all")
    for result in (scores, calibration):
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_cross_validation_predicts_each_subject_without_it():
    histories = draw(90, 5)
    held_out = msxr.cross_validate(lambda part: msxr.cox(part, "x"), histories, folds=3, seed=1)
    question, briers, concordant, pairs = {"times": 2, "to_state": "well"}, [], 0, 0
    for _, members in held_out.fold.groupby(held_out.fold):
        ids = members.index.tolist()  # noqa: F841
        refit, part = (
            msxr.cox(histories.query("id not in @ids"), "x"),
            histories.query("id in @ids"),
        )
        result = refit.score(part, **question)
        briers.append(result.brier)
        # Without censoring, the null score is the share of ordered pairs that differ.
        pairs += result.null_brier
        concordant += result.auc * result.null_brier
    result = held_out.score(**question)
    assert_allclose([result.brier, result.auc], [np.mean(briers), concordant / pairs])
    assert held_out.calibration(bins=3, **question).subjects.values.tolist() == [30, 30, 30]


def test_cross_validation_finds_nothing_in_a_model_without_covariates():
    held_out = msxr.cross_validate(msxr.aalen_johansen, draw(60, 6), folds=4)
    result = held_out.score(times=3)
    assert_allclose(result.auc, 0.5)
    assert_allclose(result.brier, result.null_brier)


def test_folds_are_seeded_and_keep_clusters_whole(training):
    def folds(**options):
        return msxr.cross_validate(msxr.aalen_johansen, training, folds=3, **options).fold

    assert folds(seed=1).equals(folds(seed=1))
    assert not folds(seed=1).equals(folds(seed=2))
    site = training.to_long().groupby("id")["site"].first()
    assert (folds(cluster="site").groupby(site).nunique() == 1).all()
    with pytest.raises(ValueError, match="2 to 6, the number of clusters"):
        msxr.cross_validate(msxr.aalen_johansen, training, cluster="site")
    with pytest.raises(TypeError, match="must return a multi-state fit"):
        msxr.cross_validate(lambda part: None, training)
