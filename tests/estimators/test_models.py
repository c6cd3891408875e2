"""What the regression models reduce to, how they are written, and what they say of bad data."""

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, histories, improper_allowed, progressive_with, table

import msxr

ILL = ("well", "ill")
FITS = {
    "cox": msxr.cox,
    "aalen": msxr.aalen,
    "lin_ying": msxr.lin_ying,
    "mckeague_sasieni": lambda h, f: msxr.mckeague_sasieni(h, varying="1", constant=f),
}


def close(found, expected, rtol=1e-8):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=1e-11)


def one_event(time, status, **covariates):
    rows = pd.DataFrame({"t": time, "status": status, **covariates})
    return msxr.Histories.from_survival(rows, time="t", event="status")


@pytest.mark.parametrize("name", ["progressive", "recovery"])
@pytest.mark.parametrize("model", FITS)
def test_without_covariates_a_model_is_aalen_johansen(model, name):
    options = {"times": [6, 12, 20], "start": 2, "covariance": True}
    expected = msxr.aalen_johansen(histories(name), variance="aalen").predict(**options)
    found = FITS[model](histories(name), "1").predict(**options)
    close(found.probability, expected.probability)
    close(found.probability_cov, expected.probability_cov)


@pytest.fixture(scope="module")
def transplants():
    """The six-state graph: acute (A) and chronic (C) disease, death (D) and relapse (R)."""
    routes = ["Tx A", "Tx C", "A AC", *(f"{s} {e}" for s in ("Tx", "A", "C", "AC") for e in "DR")]
    rates = {tuple(route.split()): lambda z: 0.3 + 0.2 * z["x"] for route in routes}
    return msxr.simulate(rates, pd.DataFrame({"x": [0, 1] * 400}), until=3, seed=1)


def deaths_alone(transplants, model, formula, **columns):
    """Death as one event, with the earlier events as covariates that change."""
    rows = transplants.to_long()
    rows = rows.assign(**{name: value(rows).astype(float) for name, value in columns.items()})
    rows = rows.assign(from_state="alive", to_state=np.where(rows.to_state == "D", "D", None))
    return model(msxr.Histories.from_long(rows), formula).summary()


@pytest.mark.parametrize("model", [msxr.cox, msxr.lin_ying])
def test_one_effect_for_each_earlier_event_is_one_line(transplants, model):
    formula = "x + I(from_state in ['A', 'AC']) + I(from_state in ['C', 'AC'])"
    found = model(transplants, formula, baselines="to_state").summary()
    had = {e: lambda d, e=e: d.from_state.astype(str).str.contains(e) for e in "AC"}
    expected = deaths_alone(transplants, model, "x + A + `C`", **had)
    death = next(name for name, _ in found.index if name.endswith("-> D"))
    close(found.loc[death], expected)


@pytest.mark.parametrize("model", [msxr.cox, msxr.lin_ying])
def test_full_interaction_is_one_line(transplants, model):
    found = model(transplants, {"D": "from_state / x"}, baselines="to_state").summary()
    origins = [origin for origin, end in transplants.transitions if end == "D"]
    columns = {f"in_{s}": lambda d, s=s: d.from_state == s for s in origins[1:]}
    columns |= {f"x_{s}": lambda d, s=s: d.x * (d.from_state == s) for s in origins}
    close(found, deaths_alone(transplants, model, " + ".join(columns), **columns))
    crossed = model(transplants, {"D": "x * from_state"}, baselines="to_state")
    close(crossed.summary().coefficient.iloc[0], found.coefficient.iloc[3])


@pytest.mark.parametrize("model", FITS)
def test_from_state_vanishes_where_there_is_one_origin(model):
    h = histories("progressive")
    found = FITS[model](h, "x * from_state + I(from_state == 'ill')").summary()
    pd.testing.assert_frame_equal(found, FITS[model](h, "x").summary())


def test_from_state_vanishes_only_there():
    fit = msxr.cox(histories("progressive"), "x + from_state", baselines="to_state")
    assert list(fit.summary().loc["well -> ill"].index) == ["x"]
    assert len(fit.summary().loc["well, ill, relapsed -> dead"]) == 3


def test_a_common_term_is_common_however_it_is_spelt():
    fit = msxr.cox(histories("progressive"), {ILL: "w:x"}, common="x:w")
    assert list(fit.summary().index) == [("all", "x:w")]
    with pytest.raises(ValueError, match="means different things for"):
        msxr.cox(histories("progressive"), {ILL: "w"}, common="w:C(x)")


def test_common_takes_several_sets_of_transitions():
    h = histories("progressive")
    deaths = [t for t in h.transitions if t[1] == "dead"]
    others = [t for t in h.transitions if t[1] != "dead"]
    named = msxr.cox(h, "1", common={"w": {"dying": deaths, "worsening": others}}).summary()
    assert set(named.index) == {("dying", "w"), ("worsening", "w")}
    close(named.loc["dying"], msxr.cox(h, "1", common={"w": deaths}).summary())
    for sets in ([deaths, others], (tuple(deaths), tuple(others))):
        close(msxr.cox(h, "1", common={"w": sets}).summary(), named)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"common": ["x"]}, "must be a formula"),
        ({"common": {"x": "dead"}}, "must be a list of transitions"),
        ({"common": {"x": []}}, "no transitions"),
        ({"baselines": {"end": "dead"}}, "must be a list of transitions"),
        ({"baselines": {"well -> ill": [("ill", "dead")]}}, "another name"),
        ({"baselines": {"a": [ILL], "b": [ILL]}}, "under two baselines"),
    ],
)
def test_bad_groups_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        msxr.cox(histories("progressive"), "w", **options)


def test_skipped_times_are_listed_and_add_nothing():
    h = one_event([1, 2, 3, 4, 5, 6], 1, x=[0, 1, 0, 1, 0, 0])
    for least, times, steps in [
        (1, [5, 6], [-1 / 4, 1 / 2, -1 / 3, 1]),
        (5, [3, 4, 5, 6], [-1 / 4, 1 / 2]),
    ]:
        fit = msxr.aalen(h, "x", min_at_risk=least)
        assert fit.skipped()[["time", "events", "at_risk"]].values.tolist() == [
            [time, 1, 7 - time] for time in times
        ]
        found = fit.cumulative_coefficients(times=6).cumulative_coefficient.sel(term="x")
        close(found, sum(steps))
        assert f"{len(times)} events fell at skipped times" in repr(fit)
    with pytest.raises(ValueError, match="min_at_risk"):
        msxr.aalen(h, "x", min_at_risk=7)


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e5)])
def test_the_rank_rule_ignores_scale_and_origin(scale, shift):
    plain = msxr.aalen(histories("progressive"), "x + w")
    moved = msxr.aalen(
        progressive_with(x=lambda d: d.x * scale + shift, w=lambda d: d.w / scale), "x + w"
    )
    assert len(plain.skipped())
    pd.testing.assert_frame_equal(moved.skipped(), plain.skipped())
    close(moved.tests().statistic, plain.tests().statistic, rtol=1e-6)
    with improper_allowed():
        found = moved.predict({"x": scale + shift, "w": 0.3 / scale}, times=15)
        close(found.probability, plain.predict(PROFILE, times=15).probability, rtol=1e-6)


def test_step_halving_finds_a_maximum_that_newton_overshoots():
    from scipy.optimize import brentq

    x = np.zeros(200)
    x[[0, 2]] = 1  # two rare subjects, who fail first and third

    def slopes(beta):
        risk = np.exp(beta * x)
        mean = np.cumsum((risk * x)[::-1])[::-1] / np.cumsum(risk[::-1])[::-1]
        return (x - mean).sum(), (mean * (1 - mean)).sum()

    best = brentq(lambda beta: slopes(beta)[0], 0, 20, xtol=1e-13)
    assert np.divide(*slopes(0)) > 10 * best  # a full first step would land where it is flat
    fit = msxr.cox(one_event(np.arange(1, 201), 1, x=x), "x")
    close(fit.summary().coefficient, best)
    close(fit.summary().se, slopes(best)[1] ** -0.5, rtol=1e-6)


@pytest.mark.parametrize("model", FITS)
def test_a_missing_covariate_is_named_only_where_it_is_used(model):
    h = progressive_with(w=lambda d: d.w.mask((d.id == 1) & (d.from_state == "ill")))
    assert len(FITS[model](h, {ILL: "w"}).summary()) == 1
    with pytest.raises(
        ValueError, match=r"'w' is missing .* 1 subject\(s\): 1 \(rows 1\)"
    ) as error:
        FITS[model](h, {ILL: "w", ("ill", "dead"): "w"})
    assert "ill -> dead" in str(error.value)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_binary_separation_is_named_with_the_transition(ties):
    h = progressive_with(spared=lambda d: (d.to_state != "relapsed") & (d.id % 3 == 0))
    with pytest.warns(msxr.MsxrWarning, match="of 'spared for ill -> relapsed' runs to infinity"):
        fit = msxr.cox(h, "w + spared", ties=ties)
    assert "infinite coefficients" in repr(fit)
    with pytest.warns(msxr.MsxrWarning, match="are NaN"):
        lost = fit.tests().statistic.isna()
    assert list(lost.index[lost]) == [("ill -> relapsed", "Wald"), ("overall", "Wald")]
    assert fit.proportional_hazards_test().df["ill -> relapsed"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("subjects", [8, 300])
def test_continuous_separation_is_named_with_the_transition(subjects):
    time = np.arange(1.0, subjects + 1)
    h = one_event(time, 1, marker=-np.sqrt(time))
    with pytest.warns(msxr.MsxrWarning, match="'marker for .* -> .*' runs to infinity"):
        msxr.cox(h, "marker")


@pytest.mark.parametrize("model", FITS)
def test_a_declared_transition_without_events_is_kept_and_named(model):
    known = histories("progressive")
    declared = [*known.transitions, ("well", "relapsed")]
    h = msxr.Histories.from_long(table("progressive"), transitions=declared)
    with pytest.warns(msxr.MsxrWarning, match="No events were seen for 'well -> relapsed'"):
        fit = FITS[model](h, "x + w")
    assert fit.summary().loc["well -> relapsed"].isna().all(axis=None)
    plain = FITS[model](known, "x + w")
    pd.testing.assert_frame_equal(fit.tests(), plain.tests())
    with improper_allowed():
        found, expected = (f.predict(PROFILE, times=15) for f in (fit, plain))
    close(found.probability, expected.probability.reindex_like(found))
    close(found.probability_se, expected.probability_se.reindex_like(found))
    if model == "cox":
        residuals = fit.residuals().set_index("transition").residual
        assert (residuals["well -> relapsed"] == 0).all()
        assert len(fit.residuals("schoenfeld")) == len(plain.residuals("schoenfeld"))
    else:
        assert not fit.observed_expected("x").sel(transition="well -> relapsed").expected.any()
