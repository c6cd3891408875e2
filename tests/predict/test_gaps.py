"""Answers that rest on an intensity which the data say nothing of."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, fitted, table

import msxr

ROWS = table("recovery")
EVER_ILL = ROWS.id.isin(ROWS.id[(ROWS.to_state == "ill") | (ROWS.from_state == "ill")])
# Nobody in group b is ever ill.
HISTORIES = msxr.Histories.from_long(
    ROWS.assign(g=np.where(~EVER_ILL & (ROWS.id % 2 == 0), "b", "a"))
)
GROUPS = msxr.grid(g=["a", "b"], w=0)


def warned():
    return pytest.warns(msxr.MsxrWarning, match="not estimable.*at risk in 'ill' where g='b'")


@pytest.mark.parametrize("chunks", [None, 1])
@pytest.mark.parametrize("question", ["predict", "time_in_state", "expected_transitions"])
def test_a_state_that_a_stratum_never_entered(question, chunks):
    ask = getattr(msxr.cox(HISTORIES, "w", strata="g"), question)
    with warned():
        result = ask(GROUPS, times=[0, 6], covariance=True, chunks=chunks).msxr.interval().compute()
    marked = result.not_estimable
    assert marked.sel(g="b", from_state="ill", time=6).all()
    assert not marked.where((result.g == "a") | (result.time == 0), False).any()
    assert not marked.sel(from_state=["well", "dead"]).any()
    name = next(iter(result.data_vars))
    for suffix in ("", "_se", "_lower", "_upper"):
        xr.testing.assert_equal(result[name + suffix].isnull(), marked)
    assert not result.improper.any()
    assert not ask(GROUPS, times=6, from_state="well", chunks=chunks).not_estimable.any()


def test_every_other_question_is_marked():
    fit, options = msxr.aalen_johansen(HISTORIES, by="g"), {"times": 6, "from_state": "ill"}
    everyone = pd.DataFrame({"g": ["a", "a", "b"]})
    for ask in (
        lambda: fit.predict({"g": "b"}, times=6, initial={"well": 0.9, "ill": 0.1}),
        lambda: fit.cumulative_intensity({"g": "b"}, **options),
        lambda: fit.contrast({"g": "a"}, {"g": "b"}, **options),
        lambda: fit.standardize(everyone, **options),
        lambda: fit.band({"g": "b"}, draws=50, **options),
    ):
        with warned():
            result = ask()
        assert result.not_estimable.all()
        assert result.drop_vars(["improper", "not_estimable"]).to_dataarray().isnull().all()
    assert not fit.standardize(everyone, profiles={"g": "a"}, **options).not_estimable.any()
    with warned():
        fit.simulate({"g": "b"}, subjects=5, from_state="ill", until=6)


def test_what_is_reached_through_such_a_state_is_marked_from_when_it_can_be_entered():
    rows = pd.DataFrame({"id": [1, 2, 3], "stop": [1, 3, 5], "to_state": ["lost", "ill", None]})
    graph = {"well": ["ill", "lost"], "ill": ["dead"]}
    h = msxr.Histories.from_long(rows.assign(start=0, from_state="well"), transitions=graph)
    sums = {"well": "well", "lost": "lost", "ill": "ill", "dead": "dead", "either": ["ill", "dead"]}
    with pytest.warns(msxr.MsxrWarning, match="at risk in 'ill'"):
        result = msxr.aalen_johansen(h).predict(times=[3, 4], from_state="well", to_state=sums)
    expected = np.array([[1, 1, 1, 0, 1], [1, 1, np.nan, np.nan, 1]]) / 3
    np.testing.assert_allclose(result.probability, expected)


def test_a_shared_baseline_or_a_removed_transition_leaves_no_gap():
    fit = msxr.cox(HISTORIES, "w", strata="g", baselines="to_state")
    fit = fit.without(("ill", "well"), ("ill", "relapsed"))
    assert "not_estimable" not in fit.predict(GROUPS, times=6)
    assert "not_estimable" not in fitted("cox", "recovery").predict(PROFILE, times=6)


def test_a_sum_of_states_keeps_the_mark():
    with warned():
        result = msxr.aalen_johansen(HISTORIES, by="g").predict(times=6, covariance=True)
    alive = result.msxr.combine({"alive": ["well", "ill"]}).sel(from_state="ill", to_state="alive")
    assert alive.not_estimable.values.tolist() == [False, True]


def test_a_profile_that_leans_on_a_column_that_was_left_out():
    with pytest.warns(msxr.MsxrWarning, match="left out"):
        fit = msxr.cox(HISTORIES, {("ill", "dead"): "w + g", ("well", "dead"): "w"})
    with pytest.warns(msxr.MsxrWarning, match="not estimable.*left out of 'ill -> dead'"):
        result = fit.predict(GROUPS, times=6, from_state="well").msxr.interval()
    assert result.not_estimable.values.tolist() == [[False] * 4, [True] * 4]
    assert result.probability.notnull().all()
    xr.testing.assert_equal(result.probability_lower.isnull(), result.not_estimable)


@pytest.mark.parametrize("chunks", [None, 1])
def test_an_average_is_marked_where_one_of_its_members_is(chunks):
    fit = msxr.cox(HISTORIES, "w", strata="g")
    options = {"times": [0, 6], "chunks": chunks}
    mixed = pd.DataFrame({"g": ["a", "a", "b"], "w": [0.3, -1, 0.5]})
    with warned():
        members = fit.predict(mixed, **options).compute()
    with warned():
        average = fit.standardize(mixed, **options).compute()
    xr.testing.assert_equal(average.not_estimable, members.not_estimable.any("profile"))
    xr.testing.assert_allclose(
        average.probability, members.probability.mean("profile", skipna=False)
    )
    with warned():
        by_group = fit.standardize(mixed, profiles=msxr.grid(g=["a", "b"]), **options).compute()
    assert not by_group.not_estimable.sel(g="a").any()
    xr.testing.assert_equal(by_group.not_estimable.sel(g="b", drop=True), average.not_estimable)
    with warned():
        compared = fit.standardize(mixed, profiles={"g": "a"}, reference={}, **options).compute()
    np.testing.assert_array_equal(compared.difference.isnull(), average.not_estimable)
