"""What a Fine-Gray fit answers, and what it refuses."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import msxr

PROFILE = {"age": 70, "sex": "F"}


@cache
def histories():
    return msxr.datasets.mgus2()


@cache
def fitted(to_state="pcm"):
    return msxr.fine_gray(
        histories(), "age + sex", to_state=to_state, from_state="mgus", censoring_by="sex"
    )


def test_results_show_only_the_cause_and_say_what_they_are():
    result = fitted().predict(PROFILE, times=[60, 120])
    assert (result.from_state.values.tolist(), result.to_state.values.tolist()) == (
        ["mgus"],
        ["pcm"],
    )
    assert result.probability.attrs["long_name"] == "cumulative incidence"
    assert "hazard_ratio" not in fitted().summary()


def test_the_other_quantities_follow_from_the_incidence():
    fit, months = fitted("death"), np.arange(60)
    curve = fit.predict(PROFILE, times=months).squeeze()
    count = fit.expected_transitions(PROFILE, times=months).squeeze()
    assert_allclose(count.expected_transitions, curve.probability, atol=1e-12)
    assert_allclose(count.expected_transitions_se, curve.probability_se, atol=1e-12)
    lost = fit.time_in_state(PROFILE, times=60)
    assert lost.time_in_state.item() == pytest.approx(curve.probability.sum().item())
    assert 0 < lost.time_in_state_se.item() <= curve.probability_se.sum().item()
    assert fit.at_risk(0).at_risk.item() == 1384
    assert fit.censorings().censored.sum() == 1384 - 115 - 860


def test_a_band_has_the_errors_of_the_prediction():
    band = fitted().band(PROFILE, times=[60, 120], between=(24, 240), draws=2000).squeeze()
    result = fitted().predict(PROFILE, times=[60, 120]).squeeze().msxr.interval()
    assert_allclose(band.probability_se, result.probability_se, rtol=0.06)
    assert (band.probability_band_upper > result.probability_upper).all()
    assert 2.4 < band.critical_value < 3.3


def test_lazy_grids_and_pickles_give_the_same_answers():
    grid = msxr.grid(age=[50, 60, 70], sex=["F", "M"])
    lazy = pickle.loads(pickle.dumps(fitted())).predict(grid, times=[60, 120], chunks=2)
    xr.testing.assert_allclose(lazy.compute(), fitted().predict(grid, times=[60, 120]))


def test_saving_and_loading(tmp_path):
    h = histories().shift("age", time_unit="months")
    options = {"strata": "sex", "censoring_by": "sex", "missing": "drop", "varying": {"hgb": [150]}}
    fit, path = msxr.fine_gray(h, "hgb", to_state="pcm", **options), tmp_path / "fit.nc"
    with pytest.raises(ValueError, match="histories=True"):
        fit.save(path)
    fit.save(path, histories=True)
    loaded, profile = msxr.load(path), {"hgb": 12, "sex": "M"}
    assert type(loaded) is type(fit)
    assert repr(loaded) == repr(fit)
    results = [each.predict(profile, times=[120, 200]) for each in (fit, loaded)]
    xr.testing.assert_allclose(*results, rtol=1e-12)
    pd.testing.assert_frame_equal(loaded.tests(), fit.tests())
    with pytest.raises(ValueError, match="can be left"):
        loaded.time_in_state(profile, times=120)


def test_a_file_has_only_the_models_own_columns(tmp_path):
    fit = msxr.fine_gray(histories(), "age", to_state="pcm", cluster="id")
    fit.save(tmp_path / "fit.nc", histories=True)
    content = (tmp_path / "fit.nc").read_bytes()
    assert b'"age"' in content
    assert b'"hgb"' not in content


def test_plots_name_the_ratio():
    plt = pytest.importorskip("matplotlib.pyplot")
    assert fitted().plot_coefficients().get_xlabel() == "Subdistribution hazard ratio"
    assert np.size(fitted().plot_residuals()) == 2
    plt.close("all")


def test_the_test_of_proportional_hazards_names_a_remedy_that_works():
    table = fitted().proportional_hazards_test()
    assert "fine_gray(..., varying=" in table.attrs["remedy"]
    assert table.loc[("mgus -> pcm", "age"), "p"] < 0.01
    mended = msxr.fine_gray(histories(), "age + sex", to_state="pcm", varying={"age": [40, 110]})
    assert mended.proportional_hazards_test().loc[("mgus -> pcm", "age"), "p"] > 0.05


PATH = pd.DataFrame({"start": [0, 9], "age": [60, 70]})


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda f: f.predict(PROFILE, to_state="mgus"), "not the probability of any other"),
        (lambda f: f.predict(PROFILE, to_state=["pcm", "death"]), "not the probability of any"),
        (lambda f: f.predict(PROFILE, to_state={"all": ["mgus", "pcm"]}), "not the probability"),
        (lambda f: f.predict(PROFILE, from_state="pcm"), "only from 'mgus'"),
        (lambda f: f.predict(PROFILE, initial="observed"), "only from 'mgus'"),
        (lambda f: f.predict(PROFILE, start=[0, 1]), "beginning of follow-up"),
        (lambda f: f.band(PROFILE, start=12), "beginning of follow-up"),
        (lambda f: f.predict({"sex": "F"}, covariate_path=PATH), "path of covariates"),
        (lambda f: f.cumulative_intensity(PROFILE), "no transition intensities"),
        (lambda f: f.contrast(PROFILE, PROFILE, quantity="cumulative_intensity"), "no transition"),
        (lambda f: f.standardize(pd.DataFrame([PROFILE]), to_state="mgus"), "not the probability"),
        (lambda f: f.time_in_state(PROFILE), "'pcm' can be left"),
        (lambda f: f.kernel(PROFILE), "every cause"),
        (lambda f: f.without(("mgus", "death")), "every cause"),
        (lambda f: f.simulate(PROFILE, subjects=9, from_state="mgus", until=9), "every cause"),
        (lambda f: f.with_rates({("mgus", "pcm"): 0.1}), "every cause"),
        (lambda f: msxr.compare(f, f), "no likelihood"),
    ],
)
def test_questions_beyond_the_incidence_are_refused(ask, reason):
    with pytest.raises(ValueError, match=reason):
        ask(fitted())


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("age", {"to_state": "death"}, "name that state with from_state="),
        ("age", {"to_state": "mgus"}, "Nothing leads to 'mgus'"),
        ("age", {"to_state": "death", "from_state": "pcm"}, "everyone to start in 'pcm'"),
        ("age", {"to_state": "pcm", "from_state": "death"}, "entered from 'mgus'"),
        ("age", {"to_state": "pcm", "censoring_by": "site"}, "no covariate 'site'.*'hgb'"),
        ("age", {"to_state": "pcm", "method": "crr"}, "not known"),
        ("offset(I(9 * age))", {"to_state": "pcm"}, "Check its scale"),
        ("ages", {"to_state": "pcm"}, "no covariate 'ages'.*'hgb'"),
        ("period", {"to_state": "pcm"}, "'period' changes over time"),
        ("age", {"to_state": "pcm", "strata": "period"}, "'period' changes over time"),
    ],
)
def test_models_without_one_meaning_are_refused(formula, options, reason):
    with pytest.raises(ValueError, match=reason):
        msxr.fine_gray(histories().split(60), formula, **options)


def small(entry, time, status):
    table = {"entry": entry, "t": time, "status": status}
    return msxr.Histories.from_survival(table, entry="entry", states=["well", "ill", "dead"])


def test_late_entry_after_everyone_has_failed_is_refused_with_a_remedy():
    h = small([0, 2, 2, 2, 2], [1, 3, 4, 5, 6], [2, 2, 1, 0, 1])
    with pytest.raises(ValueError, match=r"At time 1 everyone.*split\(t\).query\('start >= t'\)"):
        msxr.fine_gray(h, "1", to_state="ill")
    with pytest.raises(ValueError, match="no weights for late entry"):
        msxr.fine_gray(h, "1", to_state="ill", method="fine-gray")
    fit = msxr.fine_gray(h.split(2.5).query("start >= 2.5"), "1", to_state="ill")
    # The death at 3 is carried with a weight of 1 at time 4, and of 1/2 at time 6.
    assert fit.predict(times=6).probability.item() == pytest.approx(1 - np.exp(-1 / 4 - 1 / 1.5))


def test_a_cause_without_events_is_refused():
    with pytest.raises(ValueError, match="ends in 'ill'"):
        msxr.fine_gray(small([0, 0], [1, 2], [2, 0]), "1", to_state="ill")


def test_unusable_coefficients_are_reported():
    h = histories()
    ill = h.to_long().query("to_state == 'pcm'")["id"]
    h = h.assign(
        spared=lambda t: ~t["id"].isin(ill) & (t["id"] % 2 == 0), twice=lambda t: 2 * t.age
    )
    with pytest.warns(msxr.MsxrWarning, match="runs to infinity"):
        msxr.fine_gray(h, "spared", to_state="pcm")
    with pytest.warns(msxr.MsxrWarning, match="left out"):
        table = msxr.fine_gray(h, "age + twice", to_state="pcm").summary()
    assert table["coefficient"].isna().tolist() == [False, True]
