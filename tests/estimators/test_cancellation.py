"""Covariates whose values lie far apart across time leave every estimate and error right."""

import numpy as np
import pandas as pd
import pytest
from cohorts import improper_allowed, table
from scipy.optimize import brentq
from scipy.special import softmax

import msxr

X = [3, 1, 4, 2, 4, 0, 3, 3, 1, 2, 4, 0, 2, 1, 3, 0, 1, 2, 0, 0]


def close(actual, expected, rtol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-9)


def one_event(**columns):
    return msxr.Histories.from_survival(pd.DataFrame(columns).assign(status=1), entry="e")


def with_outlier(value):
    return one_event(e=[0] * 20 + [10.4], t=[*range(1, 21), 10.5], x=[*X, value])


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("value", [84, 999, 1e4, 1e8])
def test_an_outlier_who_is_alone_in_failing_changes_nothing(value, variance):
    fit = msxr.cox(with_outlier(value), "x", variance=variance)
    plain = msxr.cox(one_event(e=0, t=range(1, 21), x=X), "x", variance=variance)
    close(fit.summary().to_numpy(), plain.summary().to_numpy(), rtol=1e-6)
    if variance == "model":
        assert fit.summary()[["coefficient", "se"]].round(5).values.tolist() == [[0.45597, 0.19178]]
    close(fit.residuals().residual[:20], plain.residuals().residual, rtol=1e-5)
    tests = [f.proportional_hazards_test(time_transform="identity") for f in (fit, plain)]
    close(tests[0].statistic, tests[1].statistic, rtol=1e-5)
    actual, expected = (f.predict({"x": 1}, times=[5, 15]) for f in (fit, plain))
    close(actual.probability, expected.probability, rtol=1e-5)
    close(actual.probability_se, expected.probability_se, rtol=1e-5)


def test_the_outlier_itself_is_predicted():
    fit = msxr.cox(with_outlier(999), "x")
    options = {"start": 10.4, "times": 10.5, "from_state": "alive", "to_state": fit.states[1]}
    result = fit.cumulative_intensity({"x": 999}, **options)
    close([result.cumulative_intensity, result.cumulative_intensity_se], [1, 1])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_covariate_that_drifts_through_overlapping_rows_equals_direct_sums(ties):
    rng = np.random.default_rng(0)
    entry = np.arange(3000) // 3
    x = entry * 3 + rng.normal(size=3000)
    stop = entry + 1 + (rng.random(3000) < 1 / (1 + np.exp(x - 3 * entry)))

    def slopes(beta):
        score = information = 0.0
        for time in np.unique(stop):
            near = slice(max(3 * time - 6, 0), 3 * time)
            z, failed = x[near] - 3 * time, stop[near] == time
            share = softmax(np.where(stop[near] >= time, beta * z, -np.inf))
            score += z[failed].sum()
            for k in range(failed.sum()):
                left = share * (1 - failed * k / failed.sum() * (ties == "efron"))
                mean = np.average(z, weights=left)
                score -= mean
                information += np.average((z - mean) ** 2, weights=left)
        return score, information

    beta, se = msxr.cox(one_event(e=entry, t=stop, x=x), "x", ties=ties).summary().iloc[0, [0, 2]]
    score, information = slopes(beta)
    assert abs(score) < 1e-6
    close(se, information**-0.5)


def test_a_wild_value_that_outlives_its_risk_sets():
    x, stop = np.array([*X, -1e6]), np.arange(1, 22)

    def score(beta):
        return sum(x[i] - softmax(beta * x[i:]) @ x[i:] for i in range(21))

    close(msxr.cox(one_event(e=0, t=stop, x=x), "x").summary().coefficient, brentq(score, 0.01, 2))


MODELS = {
    "cox": lambda h, **options: msxr.cox(h, {"ill": "x + w"}, ties="efron", **options),
    "aalen": lambda h, **options: msxr.aalen(h, {"ill": "x + w"}, **options),
    "mckeague_sasieni": lambda h, **options: msxr.mckeague_sasieni(
        h, varying={"ill": "x"}, constant={"ill": "w"}, **options
    ),
}


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("model", MODELS)
def test_a_function_of_time_in_a_covariate_changes_nothing(model, variance):
    h = msxr.Histories.from_long(table("progressive")).split([3, 6], name="period")
    lift = np.array([0, 900.0, -700.0])
    period = np.searchsorted([3, 6], h.to_long().stop)
    moved = h.assign(w=h.to_long().w + lift[period], x=h.to_long().x - lift[period] / 3)
    fit, plain = (MODELS[model](each, variance=variance) for each in (moved, h))
    close(fit.summary().to_numpy(), plain.summary().to_numpy())
    close(fit.tests().statistic, plain.tests().statistic)
    path = pd.DataFrame({"start": [0, 3, 6], "x": 1 - lift / 3, "w": 0.3 + lift})
    with improper_allowed():
        actual = fit.predict(covariate_path=path, times=[2, 5, 9], from_state="well")
        expected = plain.predict({"x": 1, "w": 0.3}, times=[2, 5, 9], from_state="well")
    close(actual.probability, expected.probability)
    close(actual.probability_se, expected.probability_se, rtol=1e-6)


def test_an_outlier_spoils_no_other_time_of_an_additive_fit():
    fit, plain = (
        msxr.aalen(with_outlier(1e9), "x"),
        msxr.aalen(one_event(e=0, t=range(1, 21), x=X), "x"),
    )
    pd.testing.assert_frame_equal(fit.skipped(), plain.skipped())
    actual, expected = (f.cumulative_coefficients([5, 15]) for f in (fit, plain))
    np.testing.assert_allclose(actual.to_dataarray(), expected.to_dataarray(), atol=1e-6)
