"""Kaplan-Meier and Nelson-Aalen against fractions worked by hand, identities and simulation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import msxr
from msxr.estimators.one_event.critical_values import equal_precision, hall_wellner

# Events at 1, 2, 2, 4 and 6, among 8, 7, 4 and 2 at risk.
SMALL = pd.DataFrame(
    {"t": [1, 2, 2, 2, 4, 5, 6, 8], "status": [1, 1, 1, 0, 1, 0, 1, 0], "arm": list("abababab")}
)


def cohort(seed, size=60):
    random = np.random.default_rng(seed)
    life, limit = random.exponential(1, size), random.uniform(0, 4, size)
    return pd.DataFrame({"t": np.minimum(life, limit), "status": (life <= limit).astype(int)})


def test_survival_by_hand():
    result = msxr.kaplan_meier(SMALL).survival([0, 1, 3, 4])
    assert_allclose(result.survival, [1, 7 / 8, 5 / 8, 15 / 32])
    assert_allclose(result.survival_se[2], 5 / 8 * np.sqrt(1 / 56 + 2 / 35))
    assert_array_equal(result.next_change, [1, 2, 4, 6])
    assert msxr.kaplan_meier(SMALL).survival().next_change[-1] == np.inf


def test_numbers_at_risk():
    result = msxr.kaplan_meier(SMALL).at_risk([0, 2, 2.5, 8, 9])
    assert_array_equal(result.at_risk, [8, 7, 4, 1, 0])
    assert_array_equal(result.observed, [0, 3, 3, 5, 5])


def test_cumulative_hazard_by_hand():
    corrected = msxr.nelson_aalen(SMALL).cumulative_hazard([2]).msxr.interval()
    value, se = 1 / 8 + 2 / 7, np.sqrt(1 / 64 + 5 * 2 / (6 * 49))
    assert_allclose(corrected.cumulative_hazard, value)
    assert_allclose(corrected.cumulative_hazard_se, se)
    assert_allclose(corrected.cumulative_hazard_upper, value * np.exp(1.959964 * se / value))
    plain = msxr.nelson_aalen(SMALL, variance="aalen").cumulative_hazard([2])
    assert_allclose(plain.cumulative_hazard_se**2, 1 / 64 + 2 / 49)


def test_a_lone_last_event_adds_one_to_the_variance():
    result = msxr.nelson_aalen(pd.DataFrame({"t": [1, 2], "status": [1, 1]})).cumulative_hazard()
    assert_allclose(result.cumulative_hazard_se**2, [1 / 4, 5 / 4])


def test_increments_leave_out_their_start():
    result = msxr.nelson_aalen(SMALL).cumulative_hazard([1, 6], start=[0, 2])
    assert result.cumulative_hazard.dims == ("start", "time")
    assert_allclose(result.cumulative_hazard.sel(start=2), [np.nan, 1 / 4 + 1 / 2])
    assert_allclose(result.cumulative_hazard_se.sel(start=2, time=6) ** 2, 1 / 16 + 1 / 4)


@pytest.mark.parametrize("seed", range(3))
def test_redistribution_to_the_right(seed):
    table = cohort(seed).sort_values("t")
    mass = np.full(len(table), 1 / len(table))
    for index in np.flatnonzero(table.status.to_numpy()[:-1] == 0):
        mass[index + 1 :] += mass[index] / len(mass[index + 1 :])
        mass[index] = 0
    result = msxr.kaplan_meier(table).survival(table.t[:-1])
    assert_allclose(result.survival, 1 - np.cumsum(mass)[:-1])


@pytest.mark.parametrize("seed", range(3))
def test_self_consistency(seed):
    table = cohort(seed).sort_values("t")
    curve = msxr.kaplan_meier(table).survival(table.t).survival.to_numpy()
    censored = table.status.to_numpy() == 0
    for k in range(len(table) - 1):
        inherited = (curve[k] / curve[: k + 1])[censored[: k + 1]].sum()
        assert curve[k] == pytest.approx((len(table) - k - 1 + inherited) / len(table))


def test_without_censoring():
    table = cohort(0).assign(status=1)
    fit = msxr.kaplan_meier(table)
    result = fit.survival([0.5, 100])  # no warning: the curve has reached zero
    share = (table.t > 0.5).mean()
    assert_allclose(result.survival_se, [np.sqrt(share * (1 - share) / 60), 0])
    mean = fit.restricted_mean(100)
    assert_allclose(mean.restricted_mean, table.t.mean())
    assert_allclose(mean.restricted_mean_se, table.t.std(ddof=0) / np.sqrt(60))
    assert fit.quantile(0.5).quantile_time == np.sort(table.t)[29]
    band = fit.band([0.5], kind="hall-wellner", transform="linear")
    assert_allclose(band.survival_band_upper - share, stats.kstwobign.ppf(0.95) / 60**0.5, 1e-6)
    ratio = fit.likelihood_ratio_interval([0.5, 100])
    for limit in (ratio.survival_lower[0], ratio.survival_upper[0]):
        drop = np.diff(stats.binom.logpmf(round(60 * share), 60, [limit, share]))
        assert_allclose(2 * drop, stats.chi2.ppf(0.95, 1))
    assert ratio.survival_lower[1] == 0
    assert_allclose(ratio.survival_upper[1], 1 - np.exp(-stats.chi2.ppf(0.95, 1) / 120))


def test_quantiles_by_hand():
    fit = msxr.kaplan_meier(SMALL)
    result = fit.quantile([0.25, 0.5, 0.9], bandwidth=1.5, covariance=True)
    assert_array_equal(result.quantile_time, [2, 4, np.nan])
    first = 1 / 56 + 2 / 35
    second = first + 1 / 12
    se = [0.75 * first**0.5 / ((1 - 5 / 8) / 3), 0.5 * second**0.5 / ((5 / 8 - 15 / 32) / 3)]
    assert_allclose(result.quantile_time_se, [*se, np.nan])
    assert_allclose(result.correlation[0, 1], (first / second) ** 0.5)
    both = fit.quantile([0.25, 0.75], bandwidth=1.5, covariance=True)
    a, b = both.quantile_time_se.to_numpy()
    spread = fit.interquartile_range(bandwidth=1.5)
    assert spread.interquartile_range == 4
    assert_allclose(
        spread.interquartile_range_se**2, a**2 + b**2 - 2 * a * b * both.correlation[0, 1]
    )


def test_default_bandwidth_finds_the_true_error_of_a_median():
    life = np.random.default_rng(1).exponential(1, 20_000)
    result = msxr.kaplan_meier(pd.DataFrame({"t": life, "status": 1})).quantile(0.5)
    assert_allclose(result.quantile_time_se, 1 / np.sqrt(20_000), rtol=0.1)


def test_critical_values_of_borgan():
    assert round(equal_precision(0.95, 0.027**2, 0.163**2), 2) == 2.99
    assert round(equal_precision(0.95, 0.090 / 0.910, 0.789 / 0.211), 2) == 2.99
    assert round(hall_wellner(0.95, 0, 0.789), 2) == 1.36


@pytest.mark.parametrize("level", [0.2, 0.5, 0.9, 0.9999])
def test_critical_values_at_their_extremes(level):
    assert hall_wellner(level, 0, 1) == pytest.approx(stats.kstwobign.ppf(level))
    z = stats.norm.ppf((1 + level) / 2)
    assert equal_precision(level, 1, 1) == pytest.approx(z)
    assert z < equal_precision(level, 1, 1.0001) < z + 0.01
    assert z * 0.4 < hall_wellner(level, 0.2, 0.20001) < z * 0.4 + 0.005


@pytest.mark.parametrize("kind", ["equal-precision", "hall-wellner"])
def test_bands_for_the_cumulative_hazard_cover_the_truth(kind):
    table = cohort(2, 100 * 200).assign(study=np.arange(100).repeat(200))
    times = np.linspace(0.1, 1.5, 300)
    band = msxr.nelson_aalen(table, by="study").band(
        times, kind=kind, level=0.8, between=(0.1, 1.5)
    )
    inside = (band.cumulative_hazard_band_lower <= times) & (
        times <= band.cumulative_hazard_band_upper
    )
    assert 0.72 < inside.all("time").mean() < 0.93


def test_a_band_is_missing_outside_its_interval():
    fit = msxr.kaplan_meier(SMALL)
    band = fit.band([0.5, 1, 4, 4.5], between=(0, 4))
    assert_array_equal(band.survival_band_lower.notnull(), [False, True, True, False])
    with pytest.raises(ValueError, match="no band"):
        fit.band(between=(0, 0.5))


def test_smoothed_hazard():
    result = msxr.nelson_aalen(SMALL).hazard([3], bandwidth=2)
    weight = 0.75 * (1 - 0.25) / 2
    assert_allclose(result.hazard, weight * (2 / 7 + 1 / 4))
    assert_allclose(result.hazard_se, weight * np.sqrt(10 / 294 + 1 / 16))
    flat = msxr.nelson_aalen(cohort(3, 20_000)).hazard([0, 0.05, 1, 2])
    assert (abs(flat.hazard - 1) < 3 * flat.hazard_se).all()


def test_recurrent_events():
    table = pd.DataFrame(
        {
            "id": [1, 2, 1, 1, 2],
            "a": [0, 0, 1, 3, 2],
            "t": [1, 2, 3, 5, 2.5],
            "status": [1, 1, 1, 0, 0],
        }
    )
    fit = msxr.nelson_aalen(table, entry="a", id="id")
    assert_allclose(fit.cumulative_hazard().cumulative_hazard, [0.5, 1, 2])
    assert fit.summary().subjects.item() == 2
    with pytest.raises(ValueError, match=r"(?i)overlap"):
        msxr.nelson_aalen(table.assign(a=0), entry="a", id="id")


def test_exposure_as_a_column_and_as_a_function():
    table = SMALL.assign(rate=np.arange(1, 9) / 10)
    column = msxr.nelson_aalen(table, exposure="rate").cumulative_hazard()
    assert_allclose(column.cumulative_hazard[1], 1 / 3.6 + 2 / 3.5)
    assert_allclose(column.cumulative_hazard_se[1] ** 2, 1 / 3.6**2 + 2 / 3.5**2)
    for function in (lambda t, rows: rows.rate, lambda t, rows: rows.rate.sum()):
        fit = msxr.nelson_aalen(table, exposure=function)
        xr.testing.assert_allclose(fit.cumulative_hazard(), column)


def test_a_band_follows_the_unit_of_exposure():
    plain = msxr.nelson_aalen(SMALL, variance="aalen").band(kind="hall-wellner")
    scaled = msxr.nelson_aalen(SMALL.assign(r=0.01), exposure="r").band(kind="hall-wellner")
    assert_allclose(scaled.cumulative_hazard_band_upper, 100 * plain.cumulative_hazard_band_upper)


def test_histories_give_the_first_event_or_every_event():
    rows = [
        (1, 0, 1, "well", "ill"),
        (1, 1, 2, "ill", "well"),
        (1, 2, 3, "well", "ill"),
        (1, 3, 5, "ill", "dead"),
        (2, 0, 4, "well", "dead"),
        (3, 0, 6, "well", None),
    ]
    h = msxr.Histories.from_long(
        pd.DataFrame(rows, columns=["id", "start", "stop", "from_state", "to_state"])
    )
    assert_allclose(msxr.kaplan_meier(h).survival().survival, [2 / 3, 1 / 3])
    assert_allclose(msxr.kaplan_meier(h, to_state="ill").survival().survival, [2 / 3])
    every = msxr.nelson_aalen(h, to_state="ill").cumulative_hazard()
    assert_allclose(every.cumulative_hazard, [1 / 3, 2 / 3])
    one = msxr.nelson_aalen(h, from_state="ill", to_state="dead").cumulative_hazard()
    assert_allclose(one.cumulative_hazard, [1])
    with pytest.raises(ValueError, match="describe a table"):
        msxr.kaplan_meier(h, time="stop")


def test_times_that_differ_by_rounding_are_one():
    fit = msxr.kaplan_meier(pd.DataFrame({"t": [0.1 + 0.2, 1], "status": [1, 0]}))
    assert fit.survival(0.3).survival == 0.5
    assert fit.survival(1, start=0.3).survival == 1


def test_a_group_without_events():
    table = SMALL.assign(status=SMALL.status * (SMALL.arm == "a"))
    fit = msxr.kaplan_meier(table, by="arm")
    assert (fit.survival().survival.sel(arm="b") == 1).all()
    assert fit.quantile().sel(arm="b").to_dataarray().isnull().all()
    assert fit.band().survival_band_lower.sel(arm="b").isnull().all()
    assert (msxr.nelson_aalen(table, by="arm").hazard([1]).hazard.sel(arm="b") == 0).all()
    assert msxr.kaplan_meier(SMALL.assign(status=0)).survival().sizes["time"] == 0


def test_warnings():
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        assert msxr.kaplan_meier(SMALL).survival(9).survival == pytest.approx(15 / 64)
    table = pd.DataFrame({"entry": [0, 2, 2], "t": [1, 3, 4], "status": [1, 1, 0]})
    with pytest.warns(msxr.MsxrWarning, match="falls to zero"):
        fit = msxr.kaplan_meier(table, entry="entry")
    assert fit.survival(3, start=2).survival == 0.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: msxr.kaplan_meier(SMALL.assign(status=[0, 1, 2, 1] * 2)), "several causes"),
        (lambda: msxr.kaplan_meier(SMALL, by="sex"), "sex"),
        (lambda: msxr.kaplan_meier(SMALL.assign(arm=["a", None] * 4), by="arm"), "arm"),
        (lambda: msxr.kaplan_meier(SMALL.assign(p=1), by="p"), "Rename"),
        (lambda: msxr.kaplan_meier(SMALL).quantile(50), "between 0 and 1"),
        (lambda: msxr.kaplan_meier(SMALL).survival([1], start=2), "before start=2"),
        (lambda: msxr.kaplan_meier(SMALL).survival([np.nan]), "finite"),
        (lambda: msxr.kaplan_meier(SMALL).survival(start=8), "last follow-up"),
        (lambda: msxr.kaplan_meier(SMALL).log_rank(), "by="),
        (lambda: msxr.kaplan_meier(SMALL).band(between=(4, 2)), "rising"),
        (lambda: msxr.nelson_aalen(SMALL).band(transform="logit"), "does not suit"),
        (lambda: msxr.nelson_aalen(SMALL).hazard(bandwidth=0), "positive"),
        (lambda: msxr.nelson_aalen(SMALL, exposure=lambda t, rows: 0), "not a positive"),
        (lambda: msxr.nelson_aalen(SMALL.assign(r=np.nan), exposure="r"), "missing"),
        (lambda: msxr.nelson_aalen(SMALL, exposure="r", variance="tie-corrected"), "tie"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_results_pass_through_netcdf(tmp_path):
    table = cohort(4).assign(arm=pd.Categorical(["é", "<b>"] * 30))
    fit = msxr.kaplan_meier(table, by="arm", time_unit="days")
    results = [
        fit.survival(),
        fit.band(),
        fit.at_risk(),
        fit.quantile([0.25, 0.5], start=[0, 0.1], covariance=True),
        fit.interquartile_range(),
        fit.restricted_mean([1]),
        fit.likelihood_ratio_interval([1]),
        fit.log_rank(),
        msxr.nelson_aalen(table, by="arm", time_unit="days").hazard([1]),
    ]
    for result in results:
        assert result.attrs["time_unit"] == "days"
        assert all("long_name" in variable.attrs for variable in result.data_vars.values())
        result.to_netcdf(tmp_path / "result.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)
    assert "<b>" in repr(fit)
    assert "<b>" not in fit._repr_html_()


def test_censorings_and_the_ends_of_follow_up():
    fit = msxr.kaplan_meier(SMALL.assign(entry=[0, 1] * 4), entry="entry", by="arm")
    censorings = fit.censorings()
    assert_array_equal(censorings.time, [2, 5, 8])
    assert_array_equal(censorings.censored, [[0, 0, 0], [1, 1, 1]])
    for result in (censorings, fit.survival(), fit.at_risk([3])):
        assert_array_equal(result.first_entry, [0, 1])
        assert_array_equal(result.last_follow_up, [6, 8])
    assert "last_follow_up" not in fit.survival().msxr.to_table()
    assert msxr.kaplan_meier(SMALL.assign(status=1)).censorings().sizes["time"] == 0


def test_a_start_after_one_groups_follow_up_is_not_estimable():
    fit = msxr.kaplan_meier(SMALL, by="arm")
    questions = [
        lambda: fit.survival([7.5], start=[0, 7]),
        lambda: fit.restricted_mean([7.5], start=[0, 7]),
        lambda: fit.interquartile_range(start=[0, 7]),
        lambda: msxr.nelson_aalen(SMALL, by="arm").cumulative_hazard(start=[0, 7]),
    ]
    for ask in questions:
        with pytest.warns(msxr.MsxrWarning, match="ended for arm 'a' by start=7"):
            result = ask()
        assert_array_equal(result.not_estimable.values.reshape(2, 2, -1)[..., 0], [[0, 1], [0, 0]])
        assert result.drop_vars("not_estimable").sel(arm="a", start=7).to_dataarray().isnull().all()


def test_a_start_with_nobody_at_risk_warns():
    table = pd.DataFrame({"entry": [0, 5, 5], "t": [1, 6, 8], "status": [0, 1, 0]})
    with pytest.warns(msxr.MsxrWarning, match="Nobody is at risk just after start=2"):
        msxr.kaplan_meier(table, entry="entry").survival(7, start=2)


@pytest.mark.parametrize("shift", [-7, -20, 1e6])
def test_shifting_the_time_axis_shifts_the_curve(shift):
    moved = msxr.kaplan_meier(SMALL.assign(entry=shift, t=SMALL.t + shift), entry="entry")
    assert_allclose(moved.survival([3 + shift, 4 + shift]).survival, [5 / 8, 15 / 32])
    assert moved.quantile().quantile_time == 4 + shift
    assert moved.at_risk(shift).at_risk == 8


@pytest.mark.parametrize("variance", ["aalen", "robust"])
@pytest.mark.parametrize("factor", [1e-40, 1e40])
def test_extreme_exposures_at_other_times_leave_an_increment_alone(variance, factor):
    middle = SMALL.assign(entry=10, t=SMALL.t + 10, rate=np.arange(1, 9) / 7)
    others = [middle.assign(entry=10 + by, t=middle.t + by) for by in (-10, 10)]
    table = pd.concat([middle, *(rows.assign(rate=rows.rate * factor) for rows in others)])
    fits = [
        msxr.nelson_aalen(rows, entry="entry", exposure="rate", variance=variance)
        for rows in (table.reset_index(drop=True), middle)
    ]
    xr.testing.assert_allclose(*(fit.cumulative_hazard([12, 15], start=10) for fit in fits))


def test_a_status_of_words_is_never_guessed():
    table = pd.DataFrame({"t": [1, 2, 3], "status": ["Deceased", "Living", "Deceased"]})
    with pytest.raises(ValueError, match="Name with censored=") as error:
        msxr.kaplan_meier(table)
    assert "censored='" not in str(error.value)
    assert_allclose(msxr.kaplan_meier(table, censored="Living").survival(2).survival, 2 / 3)


def test_the_log_rank_test_has_both_names_of_p():
    test = msxr.kaplan_meier(SMALL, by="arm").log_rank()
    assert test.p == test.p_value == pytest.approx(stats.chi2.sf(float(test.statistic), 1))


def test_mathjax_leaves_labels_alone():
    html = msxr.kaplan_meier(SMALL.assign(arm=["$5 to $10", "less"] * 4), by="arm")._repr_html_()
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert html.endswith("</div>")
    assert "$5 to $10" in html
