"""Paths drawn from a fit must be where ``predict`` says, and take the routes that it expects."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, fitted, histories
from smooth_models import GivenRates, Weibull

import msxr
from msxr.engine.increments import Baseline

SUBJECTS = 20_000


def assert_like_predict(fit, profile, times, *, from_state="well", start=0):
    options = {"from_state": from_state, "start": start}
    paths = fit.simulate(profile, subjects=SUBJECTS, until=times[-1], **options)
    rows = paths.to_long().astype({"from_state": str, "to_state": object})
    # Reading it again checks that the stays have lengths and join up.
    assert msxr.Histories.from_long(rows, states=fit.states).states == paths.states
    moves = rows.dropna(subset="to_state")
    expected = fit.predict(profile, times=times, se=False, **options).probability
    for time, p in zip(times, expected.values, strict=True):
        last = moves[moves["stop"] <= time].drop_duplicates("id", keep="last")["to_state"]
        counts = last.value_counts().reindex(fit.states, fill_value=0)
        counts[from_state] += SUBJECTS - len(last)
        assert (abs(counts / SUBJECTS - p) <= 4 * np.sqrt(abs(p * (1 - p)) / SUBJECTS) + 1e-9).all()
    routes = fit.expected_transitions(profile, times=times[-1], se=False, **options)
    taken = (moves["from_state"] + " -> " + moves["to_state"].astype(str)).value_counts() / SUBJECTS
    taken = taken.reindex(routes.transition.values, fill_value=0)
    np.testing.assert_allclose(taken, routes.expected_transitions, atol=0.02)
    return rows


@pytest.mark.parametrize("model", ["aalen_johansen", "cox_shared", "cox_exponential"])
def test_markov_paths(model):
    assert_like_predict(fitted(model, "recovery"), PROFILE, [5, 12.5, 30])
    assert_like_predict(fitted(model, "recovery"), PROFILE, [8, 20.5], from_state="ill", start=7)


def test_several_transitions_in_one_exponential_jump():
    fit = msxr.cox(histories("recovery"), "x + w", jumps="exponential")
    rows = assert_like_predict(fit, {"x": 1, "w": 4.0}, [3, 6])
    assert (rows["stop"] - rows["start"]).between(0, 1e-5, inclusive="neither").any()


@pytest.mark.parametrize("options", [{}, {"jumps": "exponential", "strata": "x"}])
def test_semi_markov_paths(options):
    assert_like_predict(
        msxr.cox(histories("recovery"), "w", clock="reset", **options), PROFILE, [5, 12.5, 30]
    )


def test_paths_with_drift():
    rates = {("well", "ill"): 0.2, ("ill", "well"): 0.3, ("ill", "dead"): 0.1}
    intensities = {pair: lambda z, r=r: r + 0.5 * z["x"] for pair, r in rates.items()}
    h = msxr.simulate(intensities, pd.DataFrame({"x": [0, 1] * 150}), until=3, seed=2)
    rows = assert_like_predict(msxr.lin_ying(h, "x"), {"x": 1}, [0.5, 1.7, 3])
    assert rows["stop"].nunique() > 5_000  # most moves fall between the event times
    with pytest.raises(ValueError, match=r"the increment of .* is -.*not a probability"):
        msxr.lin_ying(h, "x").simulate({"x": 0}, subjects=5, from_state="well", until=3)


def test_a_removed_transition_is_never_taken():
    fit = msxr.aalen(histories("recovery"), "x").without(("well", "dead"))
    rows = assert_like_predict(fit, {"x": 1}, [20])
    assert not len(rows.query("from_state == 'well' and to_state == 'dead'"))


def test_a_certain_jump_is_always_taken():
    table = pd.DataFrame({"t": [0.1, 0.3], "status": [1, 1]})
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(table))
    rows = fit.simulate(subjects=500, from_state="alive", until=0.1 + 0.2).to_long()
    assert len(rows) == 500 and set(rows["stop"]) == {0.1, 0.3} and rows["to_state"].notna().all()


def test_seeds_and_covariates():
    fit, options = fitted("cox", "recovery"), {"subjects": 50, "from_state": "well", "until": 20}
    a, b, c = (fit.simulate(PROFILE, seed=seed, **options).to_long() for seed in (1, 1, 2))
    assert a.equals(b) and not a.equals(c)
    assert (a["w"] == 0.3).all() and a["id"].nunique() == 50


def test_past_the_follow_up():
    with pytest.warns(msxr.MsxrWarning, match="past the last follow-up"):
        fitted("aalen_johansen", "recovery").simulate(subjects=5, from_state="ill", until=999)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profile": {"x": 1, "w": 15}}, "sum to .*jumps='exponential'"),
        ({"profile": {"x": 1}}, "lack 'w'"),
        ({"profile": msxr.grid(x=[0, 1], w=0)}, "one profile"),
        ({"subjects": 0}, "whole number"),
        ({"subjects": 10**12}, "fewer subjects"),
        ({"from_state": "dead"}, "No transition leaves"),
        ({"from_state": "cured"}, "not a state"),
        ({"until": np.inf}, "finite"),
        ({"start": 20}, "later than start"),
    ],
)
def test_bad_options(options, message):
    usual = {"profile": PROFILE, "subjects": 5, "from_state": "well", "until": 20}
    with pytest.raises(ValueError, match=message):
        fitted("cox", "recovery").simulate(**usual | options)


def test_paths_with_a_curved_intensity_and_a_given_one():
    fit = fitted("cox", "recovery")
    weibull, constant = Weibull(np.log([0.2, 0.4]), np.zeros(0, dtype=int)), GivenRates((0.05,))
    given = {
        fit.transitions.index(("well", "ill")): Baseline.of(weibull),
        fit.transitions.index(("ill", "dead")): Baseline.of(constant),
    }
    increments = fit._fitted.increments.with_baselines(given)
    mixed = type(fit)(replace(fit._fitted, increments=increments))
    assert_like_predict(mixed, PROFILE, [0.001, 0.5, 20])


def test_paths_with_an_event_at_time_zero():
    h = msxr.Histories.from_survival({"t": [0, 0, 2, 3], "status": [1, 0, 1, 0]})
    rows = msxr.aalen_johansen(h).simulate(subjects=4000, from_state="alive", until=3, seed=0)
    rows = rows.to_long()
    assert (rows["start"] == 0).all()
    assert (rows["stop"] == 0).mean() == pytest.approx(1 / 4, abs=0.03)


def test_paths_with_recurrent_events():
    rows = pd.DataFrame({"id": [1, 1, 1, 2, 2], "t": [1, 2, 4, 3, 4], "status": [1, 1, 0, 1, 0]})
    h = msxr.Histories.from_survival(
        rows.assign(e=[0, 1, 2, 0, 3]), id="id", entry="e", recurrent=True
    )
    paths = msxr.aalen_johansen(h).simulate(subjects=4000, from_state="alive", until=4, seed=0)
    assert paths.to_long()["to_state"].notna().sum() / 4000 == pytest.approx(1.5, abs=0.06)
