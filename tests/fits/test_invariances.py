"""Changes to the data that must change no answer, on small random cohorts with ties and loops.

Writing a table to each format and reading it back is in tests/tables.
"""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import msxr

pytestmark = pytest.mark.filterwarnings("ignore::msxr.MsxrWarning")
FEW = settings(max_examples=5)
SEEDS = st.integers(0, 10_000)
STATES = ["well", "ill", "dead"]
RATES = {("well", "ill"): 0.15, ("well", "dead"): 0.08, ("ill", "well"): 0.2, ("ill", "dead"): 0.2}
PROFILE = {"x": 1, "w": 0.3}
TIMES = np.array([3.0, 7.5])
REGRESSIONS = {
    "cox": lambda h, **options: msxr.cox(h, "x + w", **options),
    "efron": lambda h, **options: msxr.cox(h, "x + w", ties="efron", **options),
    "aalen": lambda h, **options: msxr.aalen(h, "x + w", **options),
    "lin_ying": lambda h, **options: msxr.lin_ying(h, "x + w", **options),
    "mckeague_sasieni": lambda h, **o: msxr.mckeague_sasieni(h, varying="x", constant="w", **o),
}
COUNTED = REGRESSIONS | {"aalen_johansen": msxr.aalen_johansen}
MODELS = COUNTED | {
    "robust_cox": lambda h: msxr.cox(h, "x + w", variance="robust"),
    "robust_aalen_johansen": lambda h: msxr.aalen_johansen(h, variance="robust"),
}
WITH_RESET = MODELS | {"reset_cox": lambda h: msxr.cox(h, "x + w", clock="reset")}


def cohort(seed, subjects=80):
    """A long table whose stays last whole numbers of half units."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"x": rng.integers(0, 2, subjects), "w": rng.normal(size=subjects)})
    table = msxr.simulate(RATES, people, until=rng.uniform(6, 15, subjects), seed=rng).to_long()
    lengths = np.ceil(2 * (table.stop - table.start)) / 2
    stop = lengths.groupby(table.id).cumsum()
    return table.assign(start=stop - lengths, stop=stop).astype(
        {"from_state": object, "to_state": object}
    )


def read(table, states=STATES):
    return msxr.Histories.from_long(table, states=states)


def cut_at(table, time):
    """Each stay that spans the time, as two rows."""
    spans = (table.start < time) & (time < table.stop)
    before = table[spans].assign(stop=time, to_state=None)
    return pd.concat([before, table.assign(start=table.start.mask(spans, time))], ignore_index=True)


def answers(fit, **question):
    profile = PROFILE if fit.covariates else None
    result = fit.predict(profile, **{"times": TIMES} | question)
    return result[["probability", "probability_se"]].to_dataarray()


def assert_close(ours, theirs):
    assert np.isfinite(np.asarray(ours, dtype=float)).any()
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@FEW
@given(seed=SEEDS, shift=st.sampled_from([-1000, -7, -2.5, 0.1, 1990]))
def test_shifting_the_time_axis(model, seed, shift):
    table = cohort(seed)
    shifted = table.assign(start=table.start + shift, stop=table.stop + shift)
    fit, moved = MODELS[model](read(table)), MODELS[model](read(shifted))
    assert_close(answers(moved, times=TIMES + shift, start=1 + shift), answers(fit, start=1))
    # The default start comes before every event, wherever those lie.
    assert_close(answers(moved, times=TIMES + shift), answers(fit))


@FEW
@given(seed=SEEDS, shift=st.sampled_from([-1000, -7, -2.5, 0.1, 1990]))
def test_shifting_the_time_axis_of_one_event(seed, shift):
    table = cohort(seed)
    shifted = read(table.assign(start=table.start + shift, stop=table.stop + shift))
    for curve in (
        lambda h: msxr.kaplan_meier(h).survival,
        lambda h: msxr.nelson_aalen(h).cumulative_hazard,
    ):
        assert_close(
            curve(shifted)(TIMES + shift).to_dataarray(), curve(read(table))(TIMES).to_dataarray()
        )


def with_trend(table, sizes):
    """The table, and the same with a step function of time added to everyone's w."""
    for time in (2, 5):
        table = cut_at(table, time)
    return table, table.assign(w=table.w + np.array(sizes)[np.searchsorted([2, 5], table.stop)])


TRENDS = st.lists(st.sampled_from([0, -300, 40, 85, 999]), min_size=3, max_size=3)


@pytest.mark.parametrize("variance", ["model", "robust"])
@pytest.mark.parametrize("model", ["cox", "efron"])
@FEW
@given(seed=SEEDS, sizes=TRENDS)
def test_adding_a_function_of_time_to_a_cox_covariate(model, variance, seed, sizes):
    fit, other = (
        REGRESSIONS[model](read(table), variance=variance)
        for table in with_trend(cohort(seed), sizes)
    )
    assert_close(other.summary(), fit.summary())
    assert_close(other.tests(), fit.tests())
    assert_close(other.proportional_hazards_test(), fit.proportional_hazards_test())
    for kind in ("martingale", "schoenfeld"):
        assert_close(other.residuals(kind).residual, fit.residuals(kind).residual)


@pytest.mark.parametrize("model", REGRESSIONS)
@FEW
@given(seed=SEEDS, sizes=st.lists(st.sampled_from([0, -60, 40, 85]), min_size=3, max_size=3))
def test_a_profile_that_follows_the_same_function_of_time(model, seed, sizes):
    fit, other = (REGRESSIONS[model](read(table)) for table in with_trend(cohort(seed), sizes))
    path = pd.DataFrame({"start": [0, 2, 5], "w": PROFILE["w"] + np.array(sizes)})
    followed = other.predict({"x": PROFILE["x"]}, covariate_path=path, times=TIMES)
    assert_close(other.summary()[["z"]], fit.summary()[["z"]])
    assert_close(followed[["probability", "probability_se"]].to_dataarray(), answers(fit))


@pytest.mark.parametrize("model", COUNTED)
@FEW
@given(seed=SEEDS, most=st.sampled_from([2, 20]))
def test_count_weights_stand_for_repeated_subjects(model, seed, most):
    table = cohort(seed)
    table["n"] = np.random.default_rng(seed).integers(0, most + 1, table.id.max() + 1)[table.id]
    repeated = table.loc[table.index.repeat(table.n)]
    repeated = repeated.assign(id=repeated.id * 100 + repeated.groupby(level=0).cumcount())
    variance = "greenwood" if model == "aalen_johansen" else "model"
    weighted = COUNTED[model](read(table), weights="n", variance=variance)
    fit = COUNTED[model](read(repeated.reset_index(drop=True)))
    assert_close(answers(weighted), answers(fit))
    if model in REGRESSIONS:
        assert_close(weighted.summary(), fit.summary())
        assert_close(weighted.tests(), fit.tests())
    if model in ("cox", "efron"):
        assert_close(weighted.proportional_hazards_test(), fit.proportional_hazards_test())


@pytest.mark.parametrize("model", WITH_RESET)
@FEW
@given(seed=SEEDS, time=st.sampled_from([0.25, 1.0, 3.0, 4.1]))
def test_splitting_and_shuffling_rows(model, seed, time):
    table = cohort(seed)
    split = cut_at(table, time).sample(frac=1, random_state=seed)
    fit, other = WITH_RESET[model](read(table)), WITH_RESET[model](read(split))
    assert_close(answers(other), answers(fit))
    assert_close(other.summary(), fit.summary())


@pytest.mark.parametrize("model", WITH_RESET)
@FEW
@given(
    seed=SEEDS,
    labels=st.permutations(["2", "b c", "ä"]),
    order=st.permutations(range(3)),
)
def test_relabelling_and_reordering_states(model, seed, labels, order):
    table, names = cohort(seed), dict(zip(STATES, labels, strict=True))
    renamed = table.assign(
        from_state=table.from_state.map(names), to_state=table.to_state.map(names)
    )
    other = WITH_RESET[model](read(renamed, [labels[i] for i in order]))
    relabelled = answers(other).sel(from_state=labels, to_state=labels)
    assert_close(relabelled, answers(WITH_RESET[model](read(table))))
