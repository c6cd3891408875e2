"""Fine and Gray's model against R, against its definition, and against a known truth."""

import json

import cohorts
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msxr

R = json.loads((cohorts.PEERS / "fine_gray.json").read_text())
TABLE = pd.DataFrame(R["data"]).assign(
    weight=lambda t: 0.5 + t["id"] % 4 / 2, family=lambda t: t["id"] // 3, arm=lambda t: t["id"] % 2
)
STATES = ["well", "relapse", "death", "other"]
PROFILES = pd.DataFrame({"x": [0, 1], "w": [-0.5, 1.0]})
TIMES = [1, 4, 9]
CRR = {"method": "fine-gray"}  # chosen, so that tied times give no warning


def histories(time="t", entry=None, table=TABLE):
    return msxr.Histories.from_survival(table, id="id", time=time, entry=entry, states=STATES)


def fitted(time="t", entry=None, table=TABLE, formula="x + w", **options):
    return msxr.fine_gray(histories(time, entry, table), formula, to_state="relapse", **options)


def incidence(fit, profiles=PROFILES, **options):
    return fit.predict(profiles, times=TIMES, from_state="well", to_state="relapse", **options)


def assert_same(fit, other, profiles=PROFILES):
    columns = ["coefficient", "se"]
    assert_allclose(fit.summary()[columns], other.summary()[columns], rtol=1e-7)
    for name in ("probability", "probability_se"):
        assert_allclose(incidence(fit, profiles)[name], incidence(other, profiles)[name], rtol=1e-7)


def assert_as_in_r(fit, expected):
    assert_allclose(fit.summary()["coefficient"], expected["coef"], rtol=1e-6)
    if "var" in expected:
        assert_allclose(fit.summary()["se"] ** 2, np.diag(expected["var"]), rtol=1e-6)
        wald = expected["coef"] @ np.linalg.solve(expected["var"], expected["coef"])
        assert fit.tests().loc[("overall", "Wald"), "statistic"] == pytest.approx(wald, rel=1e-6)
    if "incidence" in expected:
        assert_allclose(incidence(fit).probability, expected["incidence"], rtol=1e-6)
    if "residual" in expected:
        by_time = fit.residuals().groupby(["time", "term"])["residual"].sum().unstack()
        assert_allclose(by_time[["x", "w"]], expected["residual"], atol=1e-6)


@pytest.mark.parametrize("time", ["t", "tied"])
def test_cmprsk(time):
    assert_as_in_r(fitted(time, **CRR), R["crr"][time])


def influence_by_formula(time, beta, *, own_events_only):
    """(subject, term): Fine and Gray's influence on the coefficients, with censoring by site."""
    stop, status, site = (TABLE[name].to_numpy() for name in (time, "status", "site"))
    z, grid = TABLE[["x", "w"]].to_numpy(), np.unique(stop)
    observed, ends = stop[:, None] >= grid, stop[:, None] == grid
    failed, censored = ends & (status == 1)[:, None], ends & (status == 0)[:, None]
    same_site = (site[:, None] == site).astype(float)
    number = np.maximum(same_site @ observed, 1)
    hazard = same_site @ censored / number
    curve = np.cumprod(np.insert(1 - hazard[:, :-1], 0, 1, axis=1), axis=1)
    curve *= same_site @ observed > 0
    carried = ((status > 1)[:, None] & ~observed) * curve / curve[ends][:, None]

    risk = np.exp(z @ beta)[:, None] * (observed + carried)
    share, events = risk / risk.sum(axis=0), failed.sum(axis=0)
    centred = z[:, None] - share.T @ z
    information = np.einsum("it,itj,itk->jk", share * events, centred, centred)
    score = np.einsum("it,itj->ij", failed - share * events, centred)

    # A censoring moves the weights that its site's carried subjects have at the later events.
    counted = same_site @ failed if own_events_only else events
    terms = (share * counted * ~observed)[..., None] * centred
    later = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1] * ~observed[..., None]
    martingale = (censored - observed * hazard) / number
    score += np.einsum("it,itj->ij", martingale, np.tensordot(same_site, later, 1))
    return score @ np.linalg.inv(information)


@pytest.mark.parametrize("time", ["t", "tied"])
def test_cmprsk_with_censoring_by_group(time):
    """crr's censoring term for a group counts only that group's events, and msxr's counts all."""
    fit, expected = fitted(time, censoring_by="site", **CRR), dict(R["crr_by_site"][time])
    partial = influence_by_formula(time, expected["coef"], own_events_only=True)
    assert_allclose(partial.T @ partial, expected["var"], rtol=1e-6)
    whole = influence_by_formula(time, expected["coef"], own_events_only=False)
    assert_as_in_r(fit, expected | {"var": whole.T @ whole})


def test_a_groups_weights_act_at_the_events_of_every_group():
    """The formula is a derivative only to first order, but crr's is several times further off."""
    table, step = TABLE.assign(zero=0), 1e-6

    def coefficients(weight):
        return by_definition(table, weight, start="zero", stop="t", censoring_by="site")[0]

    beta = coefficients(np.ones(len(table)))
    lost = np.flatnonzero(table["status"] == 0)[:12]
    slopes = [(coefficients(1 + step * (table.index == i)) - beta) / step for i in lost]
    whole, partial = (
        np.linalg.norm(influence_by_formula("t", beta, own_events_only=own)[lost] - slopes)
        for own in (False, True)
    )
    assert whole < 0.01 * np.linalg.norm(slopes)
    assert partial > 3 * whole


def test_errors_of_predictions_as_in_mets():
    assert_allclose(incidence(fitted()).probability_se, R["mets_se"], rtol=1e-6)


def test_cmprsk_with_a_coefficient_for_each_period():
    assert_as_in_r(fitted("tied", varying={"w": [3]}, **CRR), R["crr_periods"])


def test_late_entry_as_in_survival():
    assert_as_in_r(fitted("t", "entry"), R["finegray"]["late"])
    assert_as_in_r(fitted("tied", "tied_entry"), R["finegray"]["late_tied"])


def test_geskus_weights_with_ties_and_strata_as_in_survival():
    assert_as_in_r(fitted("tied", method="geskus"), R["finegray"]["tied"])
    stratified = fitted("tied", method="geskus", strata="site", censoring_by="site")
    assert_as_in_r(stratified, R["finegray"]["strata"])


def test_without_covariates_the_jumps_are_those_of_aalen_johansen():
    """Geskus's theorem, with ties, late entry, a gap, and a time when nobody is observed."""
    later = TABLE.assign(id=TABLE["id"] + 1000, tied=TABLE["tied"] + 7, tied_entry=7)
    early = TABLE.query("tied_entry < 5")
    early = early.assign(
        status=early["status"] * (early["tied"] < 5), tied=early["tied"].clip(0, 5)
    )
    h = histories("tied", "tied_entry", pd.concat([early, later], ignore_index=True))
    h = h.split([2, 3]).query("not (id % 5 == 0 and start == 2)")
    options = {"times": np.arange(1, 16), "from_state": "well", "to_state": "relapse"}
    free = 1 - msxr.fine_gray(h, "1", to_state="relapse").predict(**options).probability.values
    jumps = -np.diff(np.log(free), prepend=0)
    expected = msxr.aalen_johansen(h).predict(**options).probability
    assert_allclose(1 - np.cumprod(1 - jumps), expected, rtol=1e-10)


def test_without_covariates_the_error_is_near_that_of_survival():
    result, expected = incidence(fitted("t", "entry", formula="1"), None), R["aalen_johansen"]
    assert_allclose(result.probability, expected["incidence"], rtol=0.01)
    assert_allclose(result.probability_se, expected["se"], rtol=0.02)


def test_without_competing_events_it_is_a_robust_cox_model():
    table = TABLE.assign(status=(TABLE["status"] == 1).astype(int))
    h = msxr.Histories.from_survival(table, id="id", entry="entry", states=STATES[:2])
    cox = msxr.cox(h, "x + offset(w)", variance="robust", jumps="exponential")
    assert_same(msxr.fine_gray(h, "x + offset(w)", to_state="relapse"), cox)


def by_definition(table, weight, *, start, stop, strata=None, censoring_by=None):
    """The coefficients and the incidences (profile, time), from a table of all the weights.

    The censoring weights take Geskus's other form, the number at risk over all-cause survival.
    """
    entry, time, status = (table[name].to_numpy() for name in (start, stop, "status"))
    stratum, group = (table.get(name, 0 * table["x"]).to_numpy() for name in (strata, censoring_by))
    z, grid = table[["x", "w"]].to_numpy(), np.unique(time)
    observed, ends = (entry[:, None] < grid) & (grid <= time[:, None]), time[:, None] == grid
    at_risk = observed.astype(float)
    for members in (group == level for level in np.unique(group)):
        number = (weight * members) @ observed
        hazard = (weight * members * (status > 0)) @ ends / np.maximum(number, 1e-300)
        survival = np.cumprod(np.append(1, 1 - hazard[:-1]))
        curve = number / np.where(number > 0, survival, 1)
        for i in np.flatnonzero(members & (status > 1)):
            at_risk[i] += (grid > time[i]) * curve / curve[ends[i]]

    beta = np.zeros(2)
    for _ in range(8):
        score, information, jumps = np.zeros(2), np.zeros((2, 2)), []
        for members in (stratum == level for level in np.unique(stratum)):
            failed = weight * members * (status == 1)
            risk = (weight * members * np.exp(z @ beta))[:, None] * at_risk
            share = risk / np.maximum(risk.sum(axis=0), 1e-300)
            events, mean = failed @ ends, share.T @ z
            score += failed @ z - events @ mean
            information += z.T @ (z * (share @ events)[:, None]) - mean.T @ (mean * events[:, None])
            jumps.append(events / np.maximum(risk.sum(axis=0), 1e-300))
        beta += np.linalg.solve(information, score)
    cumulative = jumps[-1] @ (grid[:, None] <= TIMES)
    return beta, 1 - np.exp(-np.outer(np.exp(PROFILES.to_numpy() @ beta), cumulative))


@pytest.mark.parametrize(
    ("stop", "start", "options"),
    [
        ("t", "entry", {}),
        ("tied", "zero", {"censoring_by": "site"}),
        ("tied", "tied_entry", {"strata": "arm", "cluster": "family"}),
        ("t", "entry", {"strata": "arm", "censoring_by": "site"}),
        ("t", "zero", {"strata": "arm", "censoring_by": "arm"}),
    ],
)
def test_errors_are_derivatives_in_each_subjects_weight(stop, start, options):
    table = TABLE.head(90).assign(zero=0)
    grouping = {name: options.get(name) for name in ("strata", "censoring_by")}

    def answers(weight):
        beta, curves = by_definition(table, weight, start=start, stop=stop, **grouping)
        return np.concatenate([beta, *curves, curves[1] - curves[0], curves.mean(axis=0)])

    weight, step = table["weight"].to_numpy(), 1e-5
    unit = table[options.get("cluster", "id")].to_numpy()
    shifts = [step * weight * (unit == label) for label in np.unique(unit)]
    slopes = [(answers(weight + shift) - answers(weight - shift)) / (2 * step) for shift in shifts]

    fit = fitted(stop, start, table, weights="weight", method="geskus", **options)
    profiles = PROFILES.assign(arm=1) if "strata" in options else PROFILES
    first, second = profiles.to_dict("records")
    curves, average = incidence(fit, profiles), fit.standardize(profiles, times=TIMES)
    contrast = fit.contrast(second, first, times=TIMES)
    values = fit.summary()["coefficient"], curves.probability, contrast.difference
    errors = fit.summary()["se"], curves.probability_se, contrast.difference_se
    values = np.concatenate([np.ravel(x) for x in (*values, average.probability)])
    errors = np.concatenate([np.ravel(x) for x in (*errors, average.probability_se)])
    assert_allclose(values, answers(weight), rtol=1e-7)
    assert_allclose(errors, np.linalg.norm(slopes, axis=0), rtol=1e-6)


def test_the_two_methods_agree_when_no_times_are_tied():
    one, other = fitted(censoring_by="site"), fitted(censoring_by="site", method="geskus")
    assert_allclose(incidence(one).probability, incidence(other).probability, rtol=1e-10)
    assert_allclose(incidence(one).probability_se, incidence(other).probability_se, rtol=1e-3)


def test_geskus_weights_undo_censoring_that_ties_with_events():
    """Every outcome meets every censoring time, so the uncensored curve is the exact answer.

    crr's weights keep those who fail at a time at risk of censoring then, and come out too large.
    """
    complete = TABLE.query("status > 0").assign(
        t=lambda t: t["tied"].clip(upper=4), status=lambda t: t["status"] * (t["tied"] <= 4)
    )
    crossed = complete.merge(pd.DataFrame({"limit": [1, 2, 3, 4]}), how="cross")
    censored = crossed.assign(
        id=crossed.index,
        t=crossed[["t", "limit"]].min(axis=1),
        status=crossed["status"] * (crossed["t"] <= crossed["limit"]),
    )
    truth, geskus, as_in_crr = (
        fitted(table=table, formula="1", method=method).predict(times=4).probability
        for table, method in [(complete, None), (censored, "geskus"), (censored, "fine-gray")]
    )
    assert_allclose(geskus, truth, rtol=1e-7)
    assert (as_in_crr < truth - 0.005).all()
    share = ((complete["status"] == 1) & (complete["t"] <= 3)).mean()
    with pytest.warns(msxr.MsxrWarning, match=f"at time 3, where Aalen-Johansen gives {share:.3f}"):
        fitted(table=censored, formula="1")


def test_predictions_follow_the_periods():
    """A coefficient for each period, on two groups, fits each group's total in each period."""
    fit = fitted(formula="x", varying={"x": [3]}, censoring_by="x")
    apart = fitted(formula="1", strata="x", censoring_by="x")
    results = [each.predict(msxr.grid(x=[0, 1]), times=[3, 9]) for each in (fit, apart)]
    assert_allclose(results[0].probability, results[1].probability, rtol=0.03)
    assert_allclose(results[0].probability_se, results[1].probability_se, rtol=0.1)


@pytest.mark.parametrize("entry", [None, "tied_entry"])
def test_splitting_rows_changes_nothing(entry):
    split = histories("tied", entry).split([1, 2.5, 6])
    method = {} if entry else CRR
    of_split = msxr.fine_gray(split, "x + w", to_state="relapse", **method)
    assert_same(of_split, fitted("tied", entry, **method))


def test_events_at_time_zero_count():
    shifted = fitted("tied", table=TABLE.assign(tied=TABLE["tied"] - 1), **CRR)
    result = shifted.predict(PROFILES, times=np.subtract(TIMES, 1)).squeeze()
    assert_allclose(result.probability, R["crr"]["tied"]["incidence"], rtol=1e-6)
    assert_allclose(result.probability_se, incidence(fitted("tied", **CRR)).probability_se)


def test_dropping_is_fitting_to_the_complete_subjects():
    holes = TABLE.assign(
        w=TABLE["w"].where(TABLE["id"] % 9 > 0),
        site=TABLE["site"].where(TABLE["id"] % 13 > 0),
        weight=TABLE["weight"].where(TABLE["id"] % 17 > 0) * (TABLE["id"] % 19 > 0),
    )
    options = {"censoring_by": "site", "weights": "weight"}
    fit = fitted(table=holes, missing="drop", **options)
    assert_same(fit, fitted(table=holes.dropna().query("weight > 0"), **options))
    assert (fit.summary()["dropped"] == holes.query("weight != 0").isna().any(axis=1).sum()).all()
    with pytest.raises(ValueError, match=r"'site'.*missing='drop'"):
        fitted(table=holes, formula="x", censoring_by="site")


def test_only_the_first_transition_is_used():
    table = cohorts.table("recovery").sort_values(["id", "start"])
    table = table[table.groupby("id")["from_state"].transform("first") == "well"]
    whole, first = (msxr.Histories.from_long(t) for t in (table, table.groupby("id").head(1)))
    fits = [msxr.fine_gray(h, "x + w", to_state="dead", from_state="well") for h in (whole, first)]
    assert_allclose(*(fit.summary() for fit in fits))


def simulated(rng, size):
    """Fine and Gray's own design, in which F(t) = 1 - (1 - 0.4 (1 - exp(-t))) ** exp(0.5 x)."""
    x, w = rng.integers(0, 2, size), rng.normal(size=size)
    chance, power = rng.uniform(size=size), np.exp(0.5 * x)
    scaled = (1 - (1 - chance) ** (1 / power)) / 0.4
    is_cause = scaled < 1
    life = np.where(is_cause, -np.log1p(-scaled * is_cause), rng.exponential(np.exp(-0.5 * w)))
    entry = rng.uniform(-0.5, 1, size).clip(0)
    limit = entry + rng.exponential(np.where(x, 1.5, 4))
    status = np.where(life <= limit, 2 - is_cause, 0)
    table = pd.DataFrame({"t": np.minimum(life, limit), "status": status, "x": x, "w": w})
    return table.assign(entry=entry, id=np.arange(size)).query("t > entry")


def test_coverage_and_size():
    rng, scores = np.random.default_rng(19), []
    truth = 1 - (1 - 0.4 * (1 - np.exp(-1))) ** np.exp(0.5)
    for _ in range(150):
        fit = fitted("t", "entry", simulated(rng, 400), censoring_by="x")
        table, result = fit.summary(), fit.predict({"x": 1, "w": 0}, times=1)
        of_curve = (result.probability.item() - truth) / result.probability_se.item()
        scores.append([*(table["coefficient"] - [0.5, 0]) / table["se"], of_curve])
    # With 150 samples, each bound is about three standard errors from its target.
    assert np.abs(np.mean(scores, axis=0)).max() < 0.25
    assert np.abs(np.std(scores, axis=0) - 1).max() < 0.18
    assert (np.abs(scores) < 1.96).mean(axis=0).min() > 0.89
