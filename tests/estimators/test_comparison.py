"""Likelihood-ratio tests are given for nested fits to the same rows, and for no others."""

import numpy as np
import pytest
from cohorts import DATA, histories, table

import msxr

H = histories("progressive")
DEATHS = [("well", "dead"), ("ill", "dead"), ("relapsed", "dead")]


def periods(term, time):
    return {("well", "ill"): {term: [time]}}


def test_a_chain_of_models_equals_the_fits_own_tests():
    large = msxr.cox(H, "x + w")
    result = msxr.compare(large, msxr.cox(H, "1"), msxr.cox(H, "x"))
    assert result.index.tolist() == ["model 2", "model 3", "model 1"]
    statistic, df, _ = large.tests().loc[("overall", "likelihood ratio")]
    np.testing.assert_allclose(result[["statistic", "df"]].sum(), [statistic, df])
    assert result.aic["model 1"] == large.aic


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"formula": "1", "common": "w"}, {"formula": "w"}),
        ({"formula": "w"}, {"formula": "ns(w, 3)"}),
        ({"formula": "x + offset(w)"}, {"formula": "x + w"}),
        ({"formula": "w"}, {"formula": "w", "varying": periods("w", 5)}),
    ],
)
def test_kinds_of_nesting(small, large):
    assert 0 <= msxr.compare(a=msxr.cox(H, **small), b=msxr.cox(H, **large)).p["b"] < 1


def test_the_order_of_rows_and_their_splitting_do_not_matter():
    shuffled = msxr.Histories.from_long(table("progressive").sample(frac=1, random_state=0))
    small, expected = msxr.cox(H, "x"), msxr.compare(msxr.cox(H, "x"), msxr.cox(H, "x + w"))
    for same in (shuffled, H.split([4, 9], name="period")):
        np.testing.assert_allclose(msxr.compare(small, msxr.cox(same, "x + w")), expected)


def test_other_rows_are_refused_after_loading_too_and_the_remedy_works(tmp_path):
    h = H.assign(w=lambda d: d.w.mask(d.index == 0))
    large = msxr.cox(h, "x + w", missing="drop")
    msxr.cox(h, "x").save(tmp_path / "small.nc")
    with pytest.raises(ValueError, match=r"different rows.*query"):
        msxr.compare(small=msxr.load(tmp_path / "small.nc"), large=large)
    msxr.cox(h.query("w.notna()"), "x").save(tmp_path / "small.nc")
    assert msxr.compare(small=msxr.load(tmp_path / "small.nc"), large=large).df["large"] > 0
    with_offset = msxr.cox(h, "x + offset(0 * w)", missing="drop")
    assert with_offset.aic == pytest.approx(msxr.load(tmp_path / "small.nc").aic)
    assert msxr.compare(small=with_offset, large=large).df["large"] > 0


def test_two_subjects_with_the_same_times_are_not_the_same_rows():
    rows = table("progressive").query("from_state == 'well'")
    twins = rows[rows.duplicated(["start", "stop", "to_state"], keep=False)]
    one, other = twins.sort_values(["start", "stop", "to_state"]).id[:2]
    small, large = (msxr.Histories.from_long(rows[rows.id != i]) for i in (one, other))
    with pytest.raises(ValueError, match="different rows"):
        msxr.compare(msxr.cox(small, "x"), msxr.cox(large, "x + w"))


@pytest.mark.parametrize(
    ("small", "message"),
    [
        (lambda: msxr.cox(H, "x", ties="efron"), "differ in ties="),
        (lambda: msxr.cox(H, "w", strata="x"), "differ in strata="),
        (lambda: msxr.cox(H, "x", clock="reset"), "differ in clock="),
        (lambda: msxr.cox(H, "x", baselines="to_state"), "shared_baseline_test"),
        (lambda: msxr.cox(H, "x", variance="robust"), "term_tests"),
        (lambda: msxr.cox(H, "I(w^2)"), "not a special case"),
        (lambda: msxr.cox(H, "w + x"), "same number of parameters"),
        (lambda: msxr.cox(H, "x").without(DEATHS), "transitions removed"),
        (lambda: msxr.lin_ying(H, "x"), "has no likelihood"),
        (lambda: msxr.kaplan_meier(H), "has no likelihood"),
        (lambda: msxr.load(DATA / "models" / "v1" / "cox.nc"), "Fit it again"),
    ],
)
def test_refusals(small, message):
    with pytest.raises((TypeError, ValueError), match=message):
        msxr.compare(small=small(), large=msxr.cox(H, "x + w"))


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ({"formula": "I(w > 0)", "strata": "x"}, {"formula": "w + I(w^3)", "strata": "x"}),
        ({"formula": "w", "varying": periods("w", 5)}, {"formula": "x * w"}),
        (
            {"formula": "x", "varying": periods("x", 5)},
            {"formula": "x + w", "varying": periods("x", 7)},
        ),
        ({"formula": "x"}, {"formula": "w + I(w^2)", "common": "x"}),
        ({"formula": "x"}, {"formula": "x + x:I(w > 0) + offset(0.1 * w)"}),
    ],
)
def test_the_same_covariates_do_not_make_models_nested(small, large):
    with pytest.raises(ValueError, match="no coefficients of the larger model give its terms"):
        msxr.compare(msxr.cox(H, **small), msxr.cox(H, **large))


def test_nested_models_with_strata_offsets_and_shared_baselines_are_tested():
    shared = {"strata": "x", "baselines": "to_state"}
    small = msxr.cox(H, "w + offset(w^2)", varying=periods("w", 5), **shared)
    large = msxr.cox(H, "poly(w, 2) + offset(w)", varying=periods("poly(w, 2)", 5), **shared)
    statistic = msxr.compare(a=small, b=large).statistic["b"]
    assert statistic == pytest.approx(2 * (large.log_likelihood - small.log_likelihood))


def test_parametric_fits_are_tested_only_if_their_terms_are_nested():
    large = msxr.parametric(H, "x + scale(w)")
    assert np.isnan(msxr.compare(a=msxr.parametric(H, "I(w > 0)"), b=large).p["b"])
    assert 0 < msxr.compare(a=msxr.parametric(H, "w"), b=large).p["b"] < 1


def test_without_rows_nesting_that_the_names_do_not_show_gets_a_warning(tmp_path):
    small, large = msxr.cox(H, "w"), msxr.cox(H, "ns(w, 3)")
    small.save(tmp_path / "small.nc")
    with pytest.warns(msxr.MsxrWarning, match="holds only if"):
        result = msxr.compare(msxr.load(tmp_path / "small.nc"), large)
    np.testing.assert_allclose(result, msxr.compare(small, large))
