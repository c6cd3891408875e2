"""Likelihood-ratio tests are given for nested fits to the same rows, and for no others."""

import numpy as np
import pytest
from cohorts import DATA, histories, table

import msxr

H = histories("progressive")
DEATHS = [("well", "dead"), ("ill", "dead"), ("relapsed", "dead")]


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
        ({"formula": "w"}, {"formula": "w", "varying": {("well", "ill"): {"w": [5]}}}),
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
