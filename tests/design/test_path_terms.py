"""Names that a formula takes from the path and not from a column, and events at time zero."""

import numpy as np
import pandas as pd
import pytest
from cohorts import histories, improper_allowed, table

import msxr

LATE = ("ill", "dead")


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("model", [msxr.cox, msxr.lin_ying])
def test_entry_time_is_predicted_only_while_it_stays_the_same(model):
    h = histories("progressive")
    fit = model(h, {LATE: "entry_time"})
    plain = model(h.assign(onset=h.to_long().start), {LATE: "onset"})
    close(fit.summary(), plain.summary())
    options = {"start": 5, "times": 12, "from_state": "ill"}
    with improper_allowed():
        actual, expected = (
            fit.predict({"entry_time": 5}, **options),
            plain.predict({"onset": 5}, **options),
        )
    close(actual.probability_se, expected.probability_se)
    assert fit.cumulative_intensity({"entry_time": 5}, times=12).cumulative_intensity.any()
    questions = [
        lambda: fit.predict({"entry_time": 5}, times=12),
        lambda: fit.band({"entry_time": 5}, times=[6, 12], from_state="well"),
        lambda: fit.standardize({"entry_time": [3, 5]}, times=12, from_state="well"),
        lambda: fit.simulate({"entry_time": 5}, subjects=3, from_state="well", until=12),
    ]
    for question in questions:
        with pytest.raises(ValueError, match=r"on entering 'ill'.*Start in 'ill', 'relapsed'"):
            question()


def test_strata_by_episode_describe_one_stay(tmp_path):
    rows = {"id": [1, 1, 1, 2, 2, 3], "e": [0, 1, 4, 0, 2, 0], "t": [1, 4, 6, 2, 7, 5]}
    h = msxr.Histories.from_survival(
        pd.DataFrame(rows).assign(status=[1, 1, 0, 1, 0, 0]), id="id", entry="e", recurrent=True
    )
    msxr.cox(h, "1", strata="earlier_visits", clock="reset").save(
        tmp_path / "fit.nc", histories=True
    )
    fit = msxr.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"'earlier_visits'.*cumulative_intensity"):
        fit.expected_transitions({"earlier_visits": 0}, times=4)
    result = fit.cumulative_intensity(msxr.grid(earlier_visits=[0, 1]), times=4)
    close(result.cumulative_intensity.squeeze(), [1 / 3 + 1 / 2, 1 / 2])


@pytest.mark.parametrize(
    "model",
    [
        lambda h: msxr.aalen_johansen(h, by="earlier_visits"),
        lambda h: msxr.aalen_johansen(h, by="earlier_visits", landmark=(2, "a")),
        lambda h: msxr.cox(h.split(2).query("start >= 2"), "1", strata="earlier_visits"),
    ],
)
def test_visits_are_a_path_term_in_groups_and_after_a_query(model):
    fit = model(msxr.simulate({("a", "b"): 0.5, ("b", "a"): 0.5}, 40, until=5))
    question = {"start": 2, "times": 4, "from_state": "a"}
    with pytest.raises(ValueError, match="'earlier_visits', which a profile holds fixed"):
        fit.predict({"earlier_visits": 0}, **question)
    assert fit.cumulative_intensity({"earlier_visits": 0}, **question).cumulative_intensity.any()


def test_a_column_of_that_name_is_an_ordinary_covariate():
    h = msxr.Histories.from_long(table("recovery").rename(columns={"w": "entry_time"}))
    fit, plain = msxr.cox(h, "entry_time"), msxr.cox(histories("recovery"), "w")
    close(
        fit.predict({"entry_time": 0}, times=9).probability,
        plain.predict({"w": 0}, times=9).probability,
    )


@pytest.mark.parametrize("name", ["from_state", "to_state"])
def test_a_covariate_with_the_name_of_a_state_is_refused(name):
    h = msxr.Histories.from_survival(pd.DataFrame({"t": [1, 2, 3], "status": 1, name: [1, 0, 1]}))
    with pytest.raises(ValueError, match=f"{name!r} is a state.*Rename"):
        msxr.cox(h, name)


@pytest.mark.parametrize(
    "model",
    [
        lambda h: msxr.cox(h, "x", ties="efron", variance="robust"),
        lambda h: msxr.cox(h, "x", clock="reset"),
        lambda h: msxr.aalen(h, "x", variance="robust"),
    ],
)
def test_events_at_time_zero_are_like_any_others(model):
    rows = pd.DataFrame({"t": [0, 0, 0, 1, 2, 2, 3, 4], "status": [1, 0, 1, 1, 0, 1, 1, 0]})
    rows["x"] = [1, 0, 0, 1, 1, 0, 1, 0]
    fit, later = (model(msxr.Histories.from_survival(rows.assign(t=rows.t + k))) for k in (0, 1))
    close(fit.summary(), later.summary())
    actual, expected = (
        fit.predict({"x": 0.5}, times=[0, 2]),
        later.predict({"x": 0.5}, times=[1, 3]),
    )
    close(actual.probability, expected.probability)
    close(actual.probability_se, expected.probability_se)


def test_no_time_passes_before_zero_in_a_model_with_drift():
    rows = pd.DataFrame({"t": [0, 1, 2], "status": [1, 1, 0], "x": [1, 0, 1]})
    fit = msxr.lin_ying(msxr.Histories.from_survival(rows), "x")
    # The events' x less their risk sets' means, over the squares of the two who pass (0, 1].
    close(fit.summary().coefficient, (1 / 3 - 1 / 2) / (1 / 2))
    close(fit.predict({"x": 0}, times=0, from_state="alive").probability, [2 / 3, 1 / 3])
