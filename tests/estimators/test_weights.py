"""Count weights equal repeated rows, and robust additive errors equal numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from cohorts import PROFILE, histories, improper_allowed, table

import msxr

MODELS = {
    "cox": lambda h, **options: msxr.cox(
        h, {"dead": "x + w"}, baselines="to_state", ties="efron", **options
    ),
    "aalen": lambda h, **options: msxr.aalen(
        h, {("well", "ill"): "x + w"}, min_at_risk=9, **options
    ),
    "lin_ying": lambda h, **options: msxr.lin_ying(
        h, {"dead": "x + w", "ill": "w"}, baselines="to_state", **options
    ),
    "mckeague_sasieni": lambda h, **options: msxr.mckeague_sasieni(
        h, varying={("well", "ill"): "x"}, constant={("well", "ill"): "w"}, **options
    ),
}
ADDITIVE = ["aalen", "lin_ying", "mckeague_sasieni"]


def close(actual, expected, rtol=1e-7):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=1e-9)


def copies(rows, count):
    """Each subject so many times, with the first copy under its own id."""
    repeated = rows.loc[rows.index.repeat(count)].assign(person=lambda d: d.id)
    repeated["id"] += 10_000 * repeated.groupby(level=0).cumcount()
    return msxr.Histories.from_long(repeated.reset_index(drop=True))


def diagnostics(model, fit):
    yield fit.summary()
    yield fit.tests()
    if model in ("cox", "lin_ying"):
        yield fit.shared_baseline_test(degree=2)
    if model == "cox":
        yield fit.concordance()[["concordance", "se"]]
        yield from (fit.proportional_hazards_test(time_transform=g) for g in ("km", "rank"))
    with improper_allowed():
        yield fit.predict(PROFILE, times=12)[["probability", "probability_se"]].to_dataarray()


def test_counts_by_hand():
    rows = {"t": range(1, 11), "status": 1, "x": [1, 1, 0, 1, 0, 0, 1, 0, 0, 1]}
    h = msxr.Histories.from_survival(
        pd.DataFrame(rows).assign(n=[1, 1, 1, 1, 20, 20, 20, 1, 1, 20])
    )
    breslow, efron = (
        msxr.cox(h, "x", weights="n", variance="model", ties=ties) for ties in ("breslow", "efron")
    )
    assert round(breslow.proportional_hazards_test().statistic.iloc[0], 3) == 0.549
    assert round(efron.summary().coefficient.iloc[0], 3) == -2.160


@pytest.mark.parametrize("model", MODELS)
def test_counts_equal_repeated_rows(model):
    rows = table("progressive").assign(n=lambda d: d.id % 4)
    fit = MODELS[model](msxr.Histories.from_long(rows), weights="n", variance="model")
    plain = MODELS[model](copies(rows, rows.n))
    for actual, expected in zip(diagnostics(model, fit), diagnostics(model, plain), strict=True):
        close(actual, expected)
    if model == "cox":
        close(fit.log_likelihood, plain.log_likelihood)
        for kind in ("martingale", "cox-snell", "schoenfeld"):
            actual, expected = fit.residuals(kind), plain.residuals(kind).query("id < 10000")
            pd.testing.assert_frame_equal(actual, expected.reset_index(drop=True))
    else:
        checks = [f.observed_expected("w", bins=3, times=[6, 12]) for f in (fit, plain)]
        close(*(check.to_dataarray() for check in checks))
        close(fit.skipped().events, plain.skipped().events)


@pytest.mark.parametrize("model", ["lin_ying", "mckeague_sasieni"])
def test_robust_errors_see_through_copies_of_a_subject(model):
    rows = table("progressive").assign(n=lambda d: 1 + d.id % 2)
    fit = MODELS[model](msxr.Histories.from_long(rows), weights="n")
    copied = MODELS[model](copies(rows, rows.n), cluster="person")
    close(fit.summary(), copied.summary())
    close(fit.tests(), copied.tests())


@pytest.mark.parametrize("model", ADDITIVE)
def test_robust_additive_errors_are_derivatives_in_the_clusters_weights(model):
    rows = table("progressive").assign(centre=lambda d: d.id % 6, base=lambda d: 1 + d.id % 5 / 4)
    h = msxr.Histories.from_long(rows)

    def answers(weight):
        fit = MODELS[model](h.assign(n=weight), weights="n", cluster="centre")
        with improper_allowed():
            curve = fit.predict(PROFILE, times=9.5, from_state="well")
        check = fit.observed_expected("w", bins=[0.5], times=9.5).isel(transition=0, w=1)
        table = fit._fitted.statistics.coefficients
        return (
            np.concatenate([table.value, curve.probability]),
            np.concatenate([table.se, curve.probability_se]),
            check,
        )

    long = h.to_long()
    value, se, check = answers(long.base)
    moved = [answers(long.base * (1 + 1e-6 * (long.centre == c))) for c in range(6)]
    slopes = [(each[0] - value) / 1e-6 for each in moved]
    np.testing.assert_allclose(se, np.linalg.norm(slopes, axis=0), rtol=1e-4, atol=1e-8)
    of_excess = [(each[2].excess - check.excess) / 1e-6 for each in moved]
    np.testing.assert_allclose(check.excess_se, np.linalg.norm(of_excess), rtol=1e-4)


def test_in_a_large_sample_robust_additive_tests_are_near_the_others():
    for model in ("lin_ying", "mckeague_sasieni"):
        robust, plain = (
            MODELS[model](histories("progressive"), variance=v) for v in ("robust", "model")
        )
        np.testing.assert_allclose(robust.summary().se, plain.summary().se, rtol=0.25)
    robust, plain = (
        MODELS["lin_ying"](histories("progressive"), variance=v) for v in ("robust", "model")
    )
    tests = [fit.shared_baseline_test().statistic for fit in (robust, plain)]
    np.testing.assert_allclose(*tests, rtol=0.35)


@pytest.mark.parametrize(("weight", "message"), [(-1.0, "is negative"), (0.0, "No row is left")])
def test_bad_weights(weight, message):
    with pytest.raises(ValueError, match=message):
        msxr.cox(histories("progressive").assign(n=weight), "w", weights="n")


@pytest.mark.parametrize("option", ["weights", "cluster", "strata"])
def test_options_take_names_and_not_values(option):
    with pytest.raises(TypeError, match=f"{option}= takes the name of a column"):
        msxr.cox(histories("recovery"), "w", **{option: table("recovery").x})


def test_clustering_by_id_is_by_subject():
    h = histories("recovery")
    by_id, robust = msxr.cox(h, "w", cluster="id"), msxr.cox(h, "w", variance="robust")
    pd.testing.assert_frame_equal(by_id.summary(), robust.summary())
