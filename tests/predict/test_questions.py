"""Time in state, contrasts, averages, paths and starts against a literal product and its slopes."""

import gc
import tracemalloc
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import MODELS, ONE_GRID_FOR_ALL, PROFILE, fitted, histories, table
from literal import Literal, delta_method, jackknife, small_histories, small_table

import msxr

pytestmark = [
    ONE_GRID_FOR_ALL,
    pytest.mark.filterwarnings("ignore:.*outside their possible range:msxr.MsxrWarning"),
]

FAMILIES = MODELS | {
    "by": lambda h: msxr.aalen_johansen(h, by="x"),
    "cox_strata": lambda h: msxr.cox(h, "w", strata="x"),
    "cox_common": lambda h: msxr.cox(h, "x", common="w"),
}
OTHER = {"x": 0, "w": -0.4}
POPULATION = pd.DataFrame([PROFILE, OTHER, OTHER])
PATH = {0: PROFILE, 7.5: OTHER}
START, TIME, DISCOUNT = 1.0, 10.5, 0.08
WHEN = {"start": START, "times": TIME}
INITIAL, UTILITY = {"well": 0.7, "ill": 0.3}, {"well": 1.0, "ill": 0.6}
QUANTITIES = ["probability", "time_in_state", "expected_transitions", "cumulative_intensity"]


def literal_answers(literal):
    """Every question, by the names that ``library_answers`` gives them."""
    a, b = (literal.run({0: profile}, START, TIME, DISCOUNT) for profile in (PROFILE, OTHER))
    along, found = literal.run(PATH, START, TIME, DISCOUNT), {}
    for name in QUANTITIES:
        average = (a[name] + 2 * b[name]) / 3
        found |= {
            (name, "plain"): a[name],
            (name, "path"): along[name],
            (name, "difference"): a[name] - b[name],
            (name, "average"): average,
            (name, "effect"): a[name] - average,
        }
    for name in QUANTITIES[:2]:
        found[name, "ratio"] = a[name][:2] / b[name][:2]
        found[name, "relative effect"] = a[name][:2] / found[name, "average"][:2]
    found["probability", "initial"] = np.array([0.7, 0.3, 0]) @ a["probability"]
    found["probability", "sum"] = a["probability"] @ [[1], [1], [0]]
    found["time_in_state", "utility"] = a["time_in_state"] @ [[1], [0.6], [0]]
    return found


def library_answers(fit, *, se=True):
    def pair(result, name):
        return result[name].values, result[f"{name}_se"].values if se else None

    used = fit._fitted.design.variables
    path = pd.DataFrame(PATH.values(), columns=used).assign(start=list(PATH))
    setting, found = {name: PROFILE[name] for name in used}, {}
    for name in QUANTITIES:
        options = WHEN | {"se": se} | ({"discount": DISCOUNT} if name == "time_in_state" else {})
        ask = fit.predict if name == "probability" else getattr(fit, name)
        contrast = fit.contrast(PROFILE, OTHER, quantity=name, **options)
        effect = fit.standardize(
            POPULATION, profiles=setting, reference={}, quantity=name, **options
        )
        found |= {
            (name, "plain"): pair(ask(PROFILE, **options), name),
            (name, "path"): pair(ask(covariate_path=path, **options), name),
            (name, "difference"): pair(contrast, "difference"),
            (name, "average"): pair(fit.standardize(POPULATION, quantity=name, **options), name),
            (name, "effect"): pair(effect, "difference"),
        }
        if name in QUANTITIES[:2]:
            found[name, "ratio"] = pair(contrast.isel(from_state=[0, 1]), "ratio")
            found[name, "relative effect"] = pair(effect.isel(from_state=[0, 1]), "ratio")
    name, options = "probability", WHEN | {"se": se}
    found[name, "initial"] = pair(fit.predict(PROFILE, initial=INITIAL, **options), name)
    alive = {"alive": ["well", "ill"]}
    found[name, "sum"] = pair(fit.predict(PROFILE, to_state=alive, **options), name)
    result = fit.time_in_state(PROFILE, to_state={"QALY": UTILITY}, discount=DISCOUNT, **options)
    return found | {("time_in_state", "utility"): pair(result, "time_in_state")}


def assert_same(found, expected, tolerance):
    assert found.keys() == expected.keys()
    for key, pair in expected.items():
        for ours, theirs in zip(found[key], pair, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=str(key))


@cache
def small(family):
    return FAMILIES[family](small_histories())


@pytest.mark.parametrize("family", FAMILIES)
def test_every_question_against_the_literal_delta_method(family):
    fit = small(family)
    assert_same(library_answers(fit), delta_method(fit, literal_answers), 1e-7)


@pytest.mark.parametrize("family", ["aalen_johansen", "lin_ying_shared"])
def test_without_a_transition(family):
    fit = small(family).without(("well", "dead"))
    assert_same(library_answers(fit), delta_method(fit, literal_answers), 1e-7)
    routes = fit.expected_transitions(PROFILE, from_state="well", **WHEN).expected_transitions
    assert routes.sel(transition="well -> dead") == 0


ROBUST = {
    "by": lambda h, **options: msxr.aalen_johansen(h, by="x", **options),
    "cox_efron": lambda h, **options: msxr.cox(h, "x + w", ties="efron", **options),
    "cox_strata": lambda h, **options: msxr.cox(h, "w", strata="x", jumps="exponential", **options),
    "cox_shared": lambda h, **options: msxr.cox(
        h, "x + w + from_state", baselines="to_state", **options
    ),
}


@pytest.mark.parametrize("family", ROBUST)
def test_robust_errors_against_refits_with_moved_weights(family):
    def fit_to(h):
        return ROBUST[family](h, weights="weight", cluster="family")

    def answers(fit):
        found = {key: x.real for key, x in literal_answers(Literal(fit)).items()}
        observed = fit.predict(PROFILE, times=TIME, start=3, initial="observed", se=False)
        return found | {"observed": observed.probability.values}

    fit = fit_to(small_histories())
    observed = fit.predict(PROFILE, times=TIME, start=3, initial="observed")
    found = library_answers(fit) | {"observed": (observed.probability, observed.probability_se)}
    assert_same(found, jackknife(small_table(), fit_to, answers, cluster="family"), 1e-6)
    assert "robust" in observed.attrs["errors"]


@pytest.mark.parametrize("family", ["aalen_johansen", "cox", "lin_ying"])
def test_the_observed_start_adds_a_multinomial_error(family):
    fit, rows = fitted(family, "recovery"), table("recovery").query("start <= 8 < stop")
    shares = rows["from_state"].value_counts(normalize=True)
    options = {"start": 8, "times": [8, 20]}
    found = fit.predict(PROFILE, initial="observed", **options)
    given = fit.predict(PROFILE, initial=shares.to_dict(), **options)
    each = fit.predict(PROFILE, from_state=list(shares.index), **options).probability
    spread = (each - given.probability) ** 2 * xr.DataArray(shares.values, dims="from_state")
    variance = given.probability_se**2 + spread.sum("from_state") / len(rows)
    np.testing.assert_allclose(found.probability, given.probability, atol=1e-12)
    np.testing.assert_allclose(found.probability_se**2, variance, atol=1e-12)
    stay = fit.time_in_state(PROFILE, initial="observed", **options).time_in_state
    expected = fit.time_in_state(PROFILE, initial=shares.to_dict(), **options).time_in_state
    np.testing.assert_allclose(stay, expected, atol=1e-9)


@pytest.mark.parametrize("fit_to", [msxr.aalen_johansen, lambda h, **o: msxr.cox(h, "x + w", **o)])
def test_weights_as_counts_equal_repeated_subjects(fit_to):
    rows = small_table().assign(count=lambda t: 1 + t["id"] % 3)
    copies = pd.concat(
        [rows[rows["count"] > k].assign(id=lambda t, k=k: 3 * t["id"] + k) for k in range(3)]
    )
    variance = "greenwood" if fit_to is msxr.aalen_johansen else "model"
    weighted = fit_to(msxr.Histories.from_long(rows), weights="count", variance=variance)
    repeated = fit_to(msxr.Histories.from_long(copies))
    for options in (WHEN, {"start": 3, "times": TIME, "initial": "observed"}):
        xr.testing.assert_allclose(*(f.predict(PROFILE, **options) for f in (weighted, repeated)))


@pytest.mark.parametrize("family", MODELS)
def test_time_in_state_sums_to_the_horizon(family):
    fit, times = fitted(family, "progressive"), np.array([4, 9.5, 31])
    options = {"times": times, "start": 4, "to_state": {"any": fit.states}, "from_state": "well"}
    plain = fit.time_in_state(PROFILE, **options).squeeze()
    np.testing.assert_allclose(plain.time_in_state, times - 4, atol=1e-9)
    np.testing.assert_allclose(plain.time_in_state_se, 0, atol=1e-6)
    assert not plain.improper.any()
    discounted = fit.time_in_state(PROFILE, discount=0.1, **options).time_in_state.squeeze()
    np.testing.assert_allclose(discounted, -np.expm1(-0.1 * (times - 4)) / 0.1, atol=1e-9)


def questions(fit):
    path = {"start": [0, 7.5], "w": [0.3, -0.4]}
    return [
        lambda **o: fit.predict(PROFILE, covariance=True, **o),
        lambda **o: fit.predict({"x": 1}, covariate_path=path, initial=INITIAL, **o),
        lambda **o: fit.time_in_state(PROFILE, discount=DISCOUNT, covariance=True, **o),
        lambda **o: fit.time_in_state(PROFILE, to_state={"QALY": UTILITY}, from_state="ill", **o),
        lambda **o: fit.expected_transitions(PROFILE, covariance=True, **o),
        lambda **o: fit.cumulative_intensity(PROFILE, covariance=True, **o),
        lambda **o: fit.contrast(PROFILE, OTHER, from_state=["well", "ill"], **o),
        lambda **o: fit.standardize(POPULATION, sampling=True, covariance=True, **o),
    ]


@pytest.mark.parametrize("times", [[10.5, 6], [10.5, 6, 2, 3, 12]], ids=["backward", "forward"])
@pytest.mark.parametrize(
    "family", ["cox_shared", "cox_exponential", "cox_strata", "mckeague_sasieni", "robust"]
)
def test_a_list_of_starts_equals_separate_calls(family, times):
    robust = family == "robust"
    fit = msxr.cox(small_histories(), "x + w", variance="robust") if robust else small(family)
    starts = [3, 0, 8, 6]
    for ask in questions(fit):
        together = ask(start=starts, times=times)
        for start in (3, 6):
            alone = ask(start=start, times=[time for time in times if time >= start])
            found = together.sel(start=start, time=alone.time)
            xr.testing.assert_allclose(found, alone, atol=1e-7)
        early = together.sel(start=8, time=6)
        assert early.drop_vars("improper").to_dataarray().isnull().all()
        assert not early.improper.any()


def test_covariances_give_the_errors_of_sums():
    fit, alive = fitted("mckeague_sasieni", "recovery"), {"alive": ["well", "ill"]}
    for ask in (fit.time_in_state, lambda _, **o: fit.standardize(POPULATION, sampling=True, **o)):
        whole = ask(PROFILE, covariance=True, **WHEN).msxr.combine(alive)
        summed = ask(PROFILE, to_state=alive, **WHEN)
        for name in summed.data_vars:
            np.testing.assert_allclose(whole[name], summed[name], atol=1e-9)


def test_routes_account_for_the_change_in_each_state():
    fit = fitted("lin_ying", "recovery")
    routes = fit.expected_transitions(PROFILE, from_state="well", times=30).expected_transitions
    p = fit.predict(PROFILE, from_state="well", times=30).probability
    for state in fit.states:
        net = routes[routes.destination == state].sum() - routes[routes.origin == state].sum()
        assert float(p.sel(to_state=state)) == pytest.approx(float(net) + (state == "well"))


def test_contrasts_of_grids_pair_or_cross_their_dimensions():
    fit, w = fitted("cox", "recovery"), [-1.0, 0.0, 1.0]
    options = {"times": [5, 20], "from_state": "well"}
    paired = fit.contrast(msxr.grid(x=1, w=w), msxr.grid(x=0, w=w), **options)
    crossed = fit.contrast(msxr.grid(x=1, w=w), msxr.grid(x=0, w=w[1:]), chunks=2, **options)
    assert paired.difference.dims == ("w", "time", "to_state")
    assert crossed.difference.dims == ("w", "w_reference", "time", "to_state")
    one = fit.contrast({"x": 1, "w": 1.0}, {"x": 0, "w": 1.0}, **options)
    for name in one.data_vars:
        np.testing.assert_allclose(paired[name].sel(w=1), one[name], atol=1e-12)
        np.testing.assert_allclose(crossed[name].sel(w=1, w_reference=1), one[name], atol=1e-12)
    itself = fit.contrast(PROFILE, PROFILE, **options)
    np.testing.assert_allclose(itself[["difference_se", "ratio_se"]].to_dataarray(), 0, atol=1e-7)
    assert fit.contrast(PROFILE, OTHER, times=5, from_state="dead").ratio[:3].isnull().all()


def test_sampling_adds_the_variance_of_a_mean():
    fit, people = fitted("cox", "recovery"), table("recovery").drop_duplicates("id")[:40]
    options = {"times": [5, 20], "from_state": "well"}
    a, b = (fit.predict(people.assign(x=x), **options).probability for x in (1, 0))
    options |= {"profiles": {"x": 1}, "reference": {"x": 0}}
    fixed, sampled = (fit.standardize(people, sampling=s, **options) for s in (False, True))
    np.testing.assert_allclose(fixed.difference, (a - b).mean("profile"), atol=1e-12)
    linearised = (a - fixed.ratio * b) / b.mean("profile")
    for name, each in (("difference_se", a - b), ("ratio_se", linearised)):
        added = each.var("profile", ddof=1) / len(people)
        np.testing.assert_allclose(sampled[name] ** 2 - fixed[name] ** 2, added, atol=1e-12)


def test_standardizing_takes_no_more_memory_for_more_subjects(request):
    gc.disable()  # so that batches left in reference cycles count
    request.addfinalizer(gc.enable)
    fit, peaks = small("cox"), []
    for copies in (1, 2_000, 9_000):
        people = pd.concat([POPULATION] * copies, ignore_index=True)
        tracemalloc.start()
        found = fit.standardize(people, times=np.linspace(1, 12, 10), sampling=True, chunks=None)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        expected = fit.standardize(POPULATION, times=found.time, se=False)
        np.testing.assert_allclose(found.probability, expected.probability, atol=1e-12)
    # One subject's answer alone is 720 bytes; a copy of its covariates is 24.
    assert (peaks[2] - peaks[1]) / 21_000 < 30


def test_results_pass_through_netcdf(tmp_path):
    for number, ask in enumerate(questions(small("cox"))):
        result = ask(start=[0, 3], times=[6, 9])
        result.to_netcdf(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{number}.nc"), result)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: f.time_in_state(PROFILE, times=5, discount=-1), "discount"),
        (lambda f: f.time_in_state(PROFILE, times=5, to_state=UTILITY), "Name a weighted sum"),
        (lambda f: f.time_in_state(PROFILE, times=5, to_state={"q": {"ill": np.nan}}), "finite"),
        (lambda f: f.predict(PROFILE, times=5, to_state={"q": UTILITY}), "Only time in state"),
        (lambda f: f.predict(PROFILE, times=5, start=[1, 1]), "only once"),
        (lambda f: f.predict(PROFILE, times=5, start=[6, 7]), "lie before"),
        (lambda f: f.predict(PROFILE, times=5, initial={"well": 0.5}), "sum to 1"),
        (lambda f: f.predict(PROFILE, times=5, initial={"well": 2, "ill": -1}), "probabilities"),
        (lambda f: f.predict(PROFILE, times=5, initial="well"), "'observed', or a mapping"),
        (lambda f: f.predict(PROFILE, times=5, initial=INITIAL, from_state="ill"), "not both"),
        (lambda f: f.predict(PROFILE, times=5, initial="observed", start=[0, 1]), "one start"),
        (lambda f: f.predict(PROFILE, times=99, initial="observed", start=98), "Nobody"),
        (lambda f: f.predict({"x": 1}, times=5, covariate_path={"w": [0]}), "column 'start'"),
        (
            lambda f: f.predict({"x": 1}, times=5, covariate_path={"start": [1], "w": [0]}),
            "earlier row",
        ),
        (
            lambda f: f.predict({"x": 1}, times=5, covariate_path={"start": [0, 0], "w": [0, 1]}),
            "once",
        ),
        (
            lambda f: f.predict({"x": 1}, times=5, covariate_path={"start": [0], "w": [np.nan]}),
            "'w'",
        ),
        (lambda f: f.predict(PROFILE, times=5, covariate_path={"start": [0], "w": [0]}), "in both"),
        (lambda f: f.predict(times=5, covariate_path={"start": [0], "w": [0]}), "lack 'x'"),
        (lambda f: f.contrast(PROFILE, {"x": 0}, times=5), "lack 'w'"),
        (lambda f: f.contrast(PROFILE, OTHER, times=5, quantity="kernel"), "not known"),
        (lambda f: f.contrast(PROFILE, OTHER, times=5, discount=0.1), "applies only"),
        (lambda f: f.standardize(POPULATION[["x"]], times=5), "lack 'w'"),
        (lambda f: f.standardize(POPULATION[:0], times=5), "no rows"),
        (lambda f: f.standardize(POPULATION.assign(w=[0, np.nan, 0]), times=5), "'w'"),
        (lambda f: f.standardize(POPULATION, profiles={"age": 1}, times=5), "does not use"),
        (lambda f: f.standardize(POPULATION[:1], sampling=True, times=5), "two or more"),
        (lambda f: f.without(), "Name the transitions"),
        (lambda f: f.without(("dead", "well")), "not a transition"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(fitted("cox", "recovery"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "w"}, "is negative"),
        ({"weights": "nothing"}, "no covariate"),
        ({"cluster": "x", "variance": "greenwood"}, "needs robust errors"),
    ],
)
def test_bad_weights_and_clusters(options, message):
    with pytest.raises(ValueError, match=message):
        msxr.aalen_johansen(histories("recovery"), **options)


@pytest.mark.parametrize("family", ["cox", "cox_strata", "lin_ying"])
def test_a_path_that_never_changes_is_its_profile(family):
    fit, path = small(family), {"start": [0, 1, 7.5], "w": [0.3] * 3}
    for origin in ({"from_state": "ill"}, {"initial": "observed"}):
        options = {"start": 3, "times": [3, 6, TIME], **origin}
        along, plain = (
            fit.predict({"x": 1}, covariate_path=path, **options),
            fit.predict(PROFILE, **options),
        )
        xr.testing.assert_allclose(along, plain.drop_vars("w"))


@pytest.mark.parametrize("family", ["cox", "cox_strata", "mckeague_sasieni"])
def test_contrasts_and_averages_from_the_observed_start(family):
    fit, options = small(family), {"start": 3, "times": [3, TIME], "initial": "observed"}
    a, b = (fit.predict(profile, **options) for profile in (PROFILE, OTHER))
    contrast = fit.contrast(PROFILE, OTHER, **options)
    np.testing.assert_allclose(contrast.difference, a.probability - b.probability, atol=1e-12)
    # Strata have their own subjects at the start. Otherwise both sides share its error.
    apart = np.hypot(a.probability_se[0], b.probability_se[0]) * (family == "cox_strata")
    np.testing.assert_allclose(contrast.difference_se[0], apart, atol=1e-7)
    average = fit.standardize(POPULATION[:1], **options)
    xr.testing.assert_allclose(average, a.drop_vars(PROFILE))


def test_a_semi_markov_average():
    fit = msxr.cox(histories("recovery"), "x + w", clock="reset")
    options = {"times": [10, 40], "from_state": "well"}
    each, average = fit.predict(POPULATION, **options), fit.standardize(POPULATION, **options)
    for name in ("probability", "beyond_sojourns"):
        np.testing.assert_allclose(average[name], each[name].mean("profile"), atol=1e-12)
    twice = fit.standardize(POPULATION[1:], **options).probability_se
    np.testing.assert_allclose(twice, each.probability_se[1], atol=1e-12)
