"""Columns that a transition cannot estimate, rows that it cannot use, and very many strata."""

import numpy as np
import pandas as pd
import pytest
from cohorts import histories, improper_allowed, progressive_with, table

import msxr

ILL, LATE = ("well", "ill"), ("relapsed", "dead")
MODELS = {
    "cox": msxr.cox,
    "aalen": msxr.aalen,
    "lin_ying": msxr.lin_ying,
    "mckeague_sasieni": lambda h, f, **options: msxr.mckeague_sasieni(
        h, varying="1", constant=f, **options
    ),
}


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-10)


def leans(fit, transition, **profiles):
    """Which profiles lean on a column that was left out of a transition."""
    columns = {name: np.array(values) for name, values in profiles.items()}
    size = len(next(iter(columns.values())))
    return fit._fitted.design.unsupported(columns, size)[fit.transitions.index(transition)].tolist()


@pytest.mark.parametrize("model", MODELS)
def test_a_constant_column_is_left_out_of_just_that_transition(model):
    h = progressive_with(fixed=lambda d: d.w.where(d.from_state != "relapsed", 0.1))
    with pytest.warns(msxr.MsxrWarning, match=r"'fixed' is constant .* 'relapsed -> dead'"):
        fit = MODELS[model](h, "x + fixed")
    plain = MODELS[model](h, {t: "x" if t == LATE else "x + fixed" for t in h.transitions})
    assert fit.summary().loc["relapsed -> dead", "fixed"].isna().all()
    close(fit.summary().dropna(), plain.summary())
    close(fit.tests().statistic, plain.tests().statistic)
    assert "left out: 'fixed for relapsed -> dead'" in repr(fit)
    options = {"times": 15, "from_state": "relapsed", "to_state": "dead"}
    with improper_allowed(), pytest.warns(msxr.MsxrWarning, match="not.estimable"):
        result = fit.predict(msxr.grid(x=1, fixed=[0.1, 0.2]), **options)
    assert result.not_estimable.values.tolist() == [False, True]
    with improper_allowed():
        close(
            result.probability_se[0],
            plain.predict({"x": 1, "fixed": 0.1}, **options).probability_se,
        )


@pytest.mark.parametrize("model", MODELS)
def test_a_collinear_column_marks_only_the_profiles_that_break_the_relation(model):
    h = progressive_with(
        both=lambda d: (d.w**2).where(d.from_state != "relapsed", 2 * d.w - d.x + 5)
    )
    with pytest.warns(msxr.MsxrWarning, match=r"'both' is collinear .* 'relapsed -> dead'"):
        fit = MODELS[model](h, "x + w + both")
    assert leans(fit, LATE, x=[1, 1, 0], w=[3, 3, 0], both=[10, 10.1, 5]) == [False, True, False]


def test_a_constant_effect_that_is_also_a_varying_one():
    with pytest.warns(msxr.MsxrWarning, match="'double' is collinear"):
        fit = msxr.mckeague_sasieni(
            progressive_with(double=lambda d: 2 * d.x),
            varying={ILL: "x"},
            constant={ILL: "w + double"},
        )
    assert leans(fit, ILL, x=[1, 1], w=[0, 0], double=[2, 0]) == [False, True]


@pytest.mark.parametrize("absent", ["a", "c"])
def test_a_level_that_never_reaches_a_state(absent):
    def levels(rows):
        others = np.array([level for level in "abc" if level != absent])
        everyone = np.array(list("abc"))[rows.id % 3]
        return np.where(rows.from_state == "relapsed", others[rows.id % 2], everyone)

    with pytest.warns(msxr.MsxrWarning, match=r"'g\[c\]' is .* 'relapsed -> dead'"):
        fit = msxr.cox(progressive_with(g=levels), "g")
    assert leans(fit, LATE, g=list("abc")) == [level == absent for level in "abc"]


def test_a_factor_with_one_level_in_the_only_transition_that_uses_it():
    h = progressive_with(g=lambda d: np.where((d.from_state == "relapsed") | (d.x == 1), "b", "a"))
    with pytest.warns(msxr.MsxrWarning, match=r"'g\[b\]' is constant"):
        assert leans(msxr.cox(h, {LATE: "w + g"}), LATE, w=[0, 0], g=["a", "b"]) == [True, False]


def test_a_column_that_is_constant_within_strata_is_judged_in_each():
    with pytest.warns(msxr.MsxrWarning, match="'copy' is constant"):
        fit = msxr.cox(progressive_with(copy=lambda d: d.x), {ILL: "w + copy"}, strata="x")
    assert leans(fit, ILL, w=[0] * 3, x=[0, 1, 1], copy=[0, 1, 0]) == [False, False, True]


def test_a_common_coefficient_needs_only_one_transition_in_which_it_varies():
    h = progressive_with(fixed=lambda d: d.w.where(d.from_state != "relapsed", 0.1))
    assert not msxr.cox(h, "1", common="fixed")._fitted.design.left_out


@pytest.mark.filterwarnings("ignore:.*runs to infinity")
@pytest.mark.parametrize("model", ["cox", "aalen", "lin_ying"])
def test_a_transition_with_one_event(model, recwarn):
    summary = MODELS[model](msxr.datasets.bmt(), "age").summary()
    assert summary.se.notna().sum() >= len(summary) - 1
    assert all(w.category is msxr.MsxrWarning for w in recwarn)


@pytest.mark.parametrize("model", MODELS)
def test_a_missing_value_costs_only_the_transitions_that_need_it(model, tmp_path):
    rows = table("progressive").assign(w=lambda d: d.w.mask(d.id % 5 == 0))
    h, formulas = msxr.Histories.from_long(rows), {ILL: "x + w", ("well", "dead"): "x"}
    with pytest.raises(ValueError, match="missing='drop'"):
        MODELS[model](h, formulas)
    fit = MODELS[model](h, formulas, missing="drop")
    summary, lost = fit.summary(), rows[(rows.from_state == "well") & rows.w.isna()]
    complete = MODELS[model](msxr.Histories.from_long(rows.dropna(subset="w")), formulas)
    whole = MODELS[model](histories("progressive"), formulas)
    close(summary.loc["well -> ill"].iloc[:, :-1], complete.summary().loc["well -> ill"])
    close(summary.loc["well -> dead"].iloc[:, :-1], whole.summary().loc["well -> dead"])
    assert summary.dropped.tolist() == [len(lost), len(lost), 0]
    assert fit.dropped().loc["well -> ill"].tolist() == [len(lost), (lost.to_state == "ill").sum()]
    assert fit.dropped().rows.sum() == len(lost)
    assert f"{len(lost)} of well -> ill" in repr(fit)
    fit.save(tmp_path / "fit.nc", histories=True)
    loaded = msxr.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.dropped(), fit.dropped())
    close(loaded.tests().loc["well -> ill"], complete.tests().loc["well -> ill"])


@pytest.mark.parametrize("option", ["strata", "weights", "cluster"])
def test_a_missing_stratum_weight_or_cluster_costs_the_whole_row(option):
    rows = table("progressive").assign(g=lambda d: (1 + d.id % 4).where(d.id % 5 > 0))
    h = msxr.Histories.from_long(rows)
    with pytest.raises(ValueError, match="missing='drop'"):
        msxr.cox(h, "w", **{option: "g"})
    fit = msxr.cox(h, "w", missing="drop", **{option: "g"})
    complete = msxr.cox(msxr.Histories.from_long(rows.dropna(subset="g")), "w", **{option: "g"})
    close(fit.summary().drop(columns="dropped"), complete.summary())
    assert fit.dropped().events.sum() == rows.to_state[rows.g.isna()].notna().sum()


def test_a_term_for_one_origin_needs_no_value_in_the_others():
    def fit(elsewhere):
        h = progressive_with(v=lambda d: d.w.where(d.from_state == "ill", elsewhere))
        formula = {"dead": "from_state + v:I(from_state == 'ill')"}
        return msxr.cox(h, formula, baselines="to_state", missing="drop")

    assert not fit(np.nan).dropped().rows.any()
    close(fit(np.nan).tests(), fit(7.0).tests())


def test_entry_time_test_drops_rows_too():
    h = progressive_with(w=lambda d: d.w.mask(d.id % 5 == 0))
    actual = msxr.entry_time_test(h, "w", missing="drop")
    close(actual.z, msxr.entry_time_test(h.query("w.notna()"), "w").z)
    assert actual.dropped.all()


@pytest.mark.parametrize("variance", ["model", "robust"])
def test_matched_pairs_as_strata(variance, tmp_path):
    treated_first = np.repeat(np.arange(1200) < 800, 2)
    pairs = pd.DataFrame({"pair": np.arange(2400) // 2, "treated": [1, 0] * 1200, "status": 1})
    pairs["t"] = np.where(pairs.treated == treated_first, 1, 2)
    cluster = "pair" if variance == "robust" else None
    fit = msxr.cox(msxr.Histories.from_survival(pairs), "treated", strata="pair", cluster=cluster)
    close(fit.summary()[["coefficient", "se"]], [[np.log(2), np.sqrt(1 / 800 + 1 / 400)]])
    fit.save(tmp_path / "fit.nc", histories=variance == "robust")
    for each in (fit, msxr.load(tmp_path / "fit.nc")):
        result = each.predict({"treated": 0, "pair": 1100}, times=1, from_state="alive")
        close(result.probability, [2 / 3, 1 / 3])
