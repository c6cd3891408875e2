"""Formulas as users of R and of formulaic write them, against columns computed by hand."""

import builtins
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cohorts import table

import msxr

ILL = ("well", "ill")


@cache
def rows():
    d = table("progressive")
    d = d.assign(
        age=40 + d.id * 7 % 45, stage=d.id % 3 + 1, arm=np.array(list("abc"))[d.id % 5 % 3]
    )
    odd = ["my age", "age.yrs", "lambda", "µg", "a^b"]
    return d.assign(old=d.age > 60, code=d.arm.replace("a", "a & b^2"), **dict.fromkeys(odd, d.age))


@cache
def cohort():
    return msxr.Histories.from_long(rows())


def fit(formula):
    return msxr.cox(cohort(), {ILL: formula})


MEANINGS = {
    "~ I(age^2)": lambda d: [d.age**2],
    "{age ** 2} + x": lambda d: [d.age**2, d.x],
    "(x + w)^2": lambda d: [d.x, d.w, d.x * d.w],
    "x * w - x": lambda d: [d.w, d.x * d.w],
    "old / w": lambda d: [d.old, d.old * d.w],
    "arm + w %in% arm": lambda d: [
        d.arm == "b",
        d.arm == "c",
        *(d.w * (d.arm == a) for a in "abc"),
    ],
    "I(x == 1 & stage == 2)": lambda d: [(d.x == 1) & (d.stage == 2)],
    "I(age > 70 | x == 1)": lambda d: [(d.age > 70) | (d.x == 1)],
    "I((age > 60) & ~old | (x > 0))": lambda d: [d.x],
    "I(!old && arm != 'a')": lambda d: [~d.old & (d.arm != "a")],
    "I(old == TRUE)": lambda d: [d.old],
    "I(50 < age <= 70)": lambda d: [d.age.between(51, 70)],
    "I(w * stage %in% c(1, 3))": lambda d: [d.w * (d.stage != 2)],
    "I(arm not in ['a'])": lambda d: [d.arm != "a"],
    "arm.isin(['a', 'b'])": lambda d: [d.arm != "c"],
    "I(code == 'a & b^2')": lambda d: [d.arm == "a"],
    "I(w > 0 and log(w) > -1)": lambda d: [d.w > np.exp(-1)],
    "ifelse(w > 0, sqrt(w), 0)": lambda d: [np.sqrt(d.w.clip(0))],
    "pmax(age - 60, 0) + as.numeric(old)": lambda d: [(d.age - 60).clip(0), d.old],
    "log(age, 2)": lambda d: [np.log2(d.age)],
    "log(age, base = 10)": lambda d: [np.log10(d.age)],
    "as.factor(stage)": lambda d: [d.stage == 2, d.stage == 3],
    "factor(stage, levels = c(3, 2, 1))": lambda d: [d.stage == 2, d.stage == 1],
    "relevel(factor(stage), ref = '2')": lambda d: [d.stage == 1, d.stage == 3],
    "C(arm, contr.treatment(base='c'))": lambda d: [d.arm == "a", d.arm == "b"],
    "C(arm, Treatment('b'))": lambda d: [d.arm == "a", d.arm == "c"],
    "cut(age, c(-Inf, 54, 68, Inf))": lambda d: [d.age.between(55, 68), d.age > 68],
    "cut(age, [0, 54, 99], right=False)": lambda d: [d.age >= 54],
    "cut(age, c(40, 60, 84), right=FALSE, include.lowest=TRUE)": lambda d: [d.age >= 60],
    "poly(w, 2, raw = TRUE)": lambda d: [d.w, d.w**2],
    "scale(age, center = 60, scale = 10)": lambda d: [d.age / 10],
    "scale(age)": lambda d: [d.age / d.age[d.from_state == "well"].std()],
    "splines::bs(age, degree = 1, knots = 60, Boundary.knots = c(20, 100))": lambda d: [
        1 - abs(d.age - 60) / 40,
        (d.age - 60).clip(0) / 40,
    ],
    "`my age`": lambda d: [d.age],
    "log(Q('my age')) + age.yrs": lambda d: [np.log(d.age), d.age],
    "sqrt(lambda) + log(µg) + I(`a^b`)": lambda d: [np.sqrt(d.age), np.log(d.age), d.age],
}


@pytest.mark.parametrize("formula", MEANINGS)
def test_a_formula_means_its_columns(formula):
    columns = {f"c{k}": v.astype(float) for k, v in enumerate(MEANINGS[formula](rows()))}
    by_hand = rows().assign(**columns)
    plain = msxr.cox(msxr.Histories.from_long(by_hand), {ILL: " + ".join(columns)})
    found = fit(formula)
    np.testing.assert_allclose(found.summary().coefficient, plain.summary().coefficient, rtol=1e-6)
    # What a term learnt from the data holds for new profiles.
    profiles = by_hand.iloc[[0, 40, 300], 5:]
    for_both = [
        f._fitted.design.covariates(dict(profiles.items()), 3).constant for f in (found, plain)
    ]
    k = found.transitions.index(ILL)
    np.testing.assert_allclose(for_both[0][k], for_both[1][k], atol=1e-9)


REFUSALS = {
    "Surv(stop, event) ~ age": "only the right-hand side",
    "~ .": "name the covariates",
    "age + age^2": r"I\(age\^2\)",
    "age / 10": "arithmetic in I",
    "age > 60": "condition in I",
    "age, x": r"join terms with \+",
    "my age": "backticks",
    "age + (x": "cannot be read",
    "0 + arm": "baseline is the intercept",
    "age + (1 | arm)": "random effects",
    "age + strata(arm)": "strata=",
    "age + cluster(arm)": "cluster=",
    "tt(age)": "varying=",
    "x:offset(w)": "inside offset",
    "log(offset(w))": "outermost",
    "pspline(age)": r"ns\(x",
    "I(age - mean(age))": r"center\(x\)",
    "gamma(age)": "compute it as a column",
    "I(arm = 'a')": "equality is ==",
    "I(arm == 'z')": "'z' is not among 'a', 'b', 'c'",
    "I(stage == '1')": "number with text",
    "I(age * stage %% 2)": "remainder",
    "I(age in stage)": "list of values",
    "as.numeric(arm)": "arm is text",
    "log(w)": "not finite for .* subject",
    "I(log(w) > 0)": "not finite",
    "ifelse(log(w) == 0, 1, x)": "not finite",
    "ns(log(w), 3)": "not always finite",
    "C(arm, contr.sum)": "treatment contrasts",
    "C(arm, levels=['a', 'b'])": "each of 'a', 'b', 'c' once",
    "C(from_state, reference='wel')": "'wel' .* is not among",
    "relevel(factor(stage), 2)": "in quotes",
    "scale(poly(age, 2))": "outermost",
    "bs(age, df=0)": "at least 3",
    "bs(age, df=9, knots=[60])": "knots or df",
    "cut(age, 3)": "rising breaks",
    "cut(age, c(50, 60, 70))": "in no interval",
    "I(age * (from_state == 'ill'))": "as an interaction",
    "Age": "no covariate 'Age'",
    "(age + x + w + arm)^50": "too many interactions",
    "age[0]": "make it a column",
    "I(age + None)": "plain number",
    "__import__('math')": "not a function of formulas",
    "I([v for v in age])": "formula",
}


@pytest.mark.parametrize("formula", REFUSALS)
def test_a_bad_formula_is_refused_with_a_remedy(formula):
    with pytest.raises(ValueError, match=REFUSALS[formula]):
        fit(formula)


@pytest.mark.parametrize("formula", [None, ["age", "x"]])
def test_a_formula_is_text(formula):
    with pytest.raises(TypeError, match="A formula is text"):
        fit(formula)


def test_no_formula_is_run_as_code(monkeypatch, capsys):
    fit("ns(age, 2) + I(x > 0)")  # so that nothing is left to import
    ran = []
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.setattr(builtins, name, lambda *args: ran.append(args))
        assert len(fit("ns(age + 1, 2) + {w * 3}").summary()) == 3
        with pytest.raises(ValueError, match="not a function"):
            fit("age + I(print('ran'))")
    assert not ran
    assert not capsys.readouterr().out


def test_a_profile_outside_a_terms_range_is_refused():
    for formula, message in [
        ("bs(age, 4)", "outside its range"),
        ("cut(age, c(0, 60, 99))", "no i"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(formula).predict({"age": 120}, times=5)


def test_states_may_be_named_by_number():
    numbers = {"well": 1, "ill": 2, "relapsed": 3, "dead": 4}
    d = rows().assign(
        **{c: rows()[c].map(numbers).astype("Int64") for c in ("from_state", "to_state")}
    )
    found = msxr.cox(
        msxr.Histories.from_long(d), "I(from_state %in% c(2, 3))", baselines="to_state"
    ).summary()
    named = msxr.cox(cohort(), "I(from_state != 'well')", baselines="to_state").summary()
    pd.testing.assert_frame_equal(found.reset_index(drop=True), named.reset_index(drop=True))


def test_bins_keep_their_order(tmp_path):
    binned = table("recovery").assign(bin=lambda t: pd.cut(10 * t.w, [-50, -5, 5, 50]))
    by_bin = msxr.cox(msxr.Histories.from_long(binned), "bin")
    assert list(by_bin.summary().loc["well -> ill"].index) == ["bin[(-5, 5]]", "bin[(5, 50]]"]
    by_bin.save(tmp_path / "fit.nc")
    result = msxr.load(tmp_path / "fit.nc").predict(binned[:1], times=5)
    result.to_netcdf(tmp_path / "result.nc")
    one = by_bin.predict({"bin": str(binned.bin[0])}, times=5, from_state=result.from_state[0])
    np.testing.assert_allclose(result.probability[0, 0], one.probability)


def test_only_cox_takes_an_offset():
    with pytest.raises(ValueError, match="Only cox and fine_gray take an offset"):
        msxr.aalen(cohort(), "x + offset(w)")
