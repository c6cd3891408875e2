"""The layout of results, laziness, netCDF and bad profiles."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import PROFILE, fitted, table

import msxr
from msxr.engine.solver import Solver


@pytest.fixture(scope="module")
def fit():
    return msxr.cox(msxr.datasets.mgus2(), "age + sex")


@pytest.fixture
def computed(monkeypatch):
    """The number of profiles in each block that reaches the engine."""
    sizes, moments = [], Solver.moments

    def counting(self, profiles):
        sizes.append(len(profiles[0]))
        return moments(self, profiles)

    monkeypatch.setattr(Solver, "moments", counting)
    return sizes


def test_a_grid_gives_a_dimension_to_each_covariate(fit):
    result = fit.predict(msxr.grid(age=range(40, 91), sex=["F", "M"]), times=[12], covariance=True)
    dims = ("age", "sex", "time", "from_state", "to_state")
    assert result.probability.dims == result.probability_se.dims == result.improper.dims == dims
    assert result.probability_cov.dims == (*dims, "from_state_2", "to_state_2")
    assert isinstance(result.probability.data, np.ndarray)
    one = fit.predict({"sex": "M", "age": 63}, times=[12], covariance=True)
    xr.testing.assert_allclose(result.sel(age=63, sex="M"), one)


def test_lists_keep_their_dimension_and_single_values_drop_it(fit):
    lists = fit.predict(msxr.grid(age=[60], sex=["F"]), times=[24], start=[6], from_state=["pcm"])
    assert lists.probability.dims == ("age", "sex", "start", "time", "from_state", "to_state")
    single = fit.predict(msxr.grid(age=60, sex="F"), times=24, start=6, from_state="pcm")
    xr.testing.assert_identical(lists.squeeze(), single)


def test_a_table_keeps_its_index(fit):
    profiles = pd.DataFrame(
        {"age": [70, 50], "sex": pd.Categorical(["M", "F"]), "note": [None, "x"]}, index=["b", "a"]
    )
    result = fit.predict(profiles, times=[60], chunks=1)
    assert result.probability.dims[0] == "profile"
    assert list(result.profile.values) == ["b", "a"]
    assert list(result.sex.values) == ["M", "F"]
    one = fit.predict({"age": 50, "sex": "F"}, times=[60])
    np.testing.assert_allclose(result.probability.sel(profile="a"), one.probability)


def test_by_gives_a_dimension_and_each_group_its_own_estimate():
    rows = table("progressive").assign(high=lambda t: t.w > 0)
    rows = rows[(rows.x == 0) | rows.high]
    fit = msxr.aalen_johansen(msxr.Histories.from_long(rows), by=["x", "high"])
    result = fit.predict(times=[10, 20])
    assert result.probability.dims == ("x", "high", "time", "from_state", "to_state")
    alone = msxr.Histories.from_long(rows[rows.x == 1], states=fit.states)
    expected = msxr.aalen_johansen(alone).predict(times=[10, 20])
    np.testing.assert_allclose(result.probability_se.sel(x=1, high=True), expected.probability_se)
    assert result.probability.sel(x=1, high=False).isnull().all()
    with pytest.raises(ValueError, match=r"No subject was in the stratum .*x=1, high=False"):
        fit.predict({"x": 1, "high": False}, times=10)


def test_no_times_means_every_later_event_time():
    rows = table("recovery")
    events = np.unique(rows.stop[rows.to_state.notna() & (rows.stop > 4)])
    result = fitted("cox", "recovery").predict(PROFILE, start=4, from_state="well")
    np.testing.assert_array_equal(result.time, events)
    np.testing.assert_array_equal(result.next_change, [*events[1:], np.inf])


def test_a_huge_grid_computes_only_the_chunk_that_is_sliced(computed):
    h = msxr.datasets.mgus2()
    fit = msxr.cox(h, "age + sex + dxyr")
    profiles = msxr.grid(
        age=np.linspace(40, 90, 5000), sex=["F", "M"], dxyr=np.linspace(1960, 1994, 1000)
    )
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        result = fit.predict(profiles, times=[12, 60], from_state="mgus")
    assert result.probability.size == 10_000_000 * 2 * 3
    assert not computed
    one = result.isel(age=4321, sex=1, dxyr=777).compute()
    assert len(computed) == 1
    assert computed[0] <= 2**14
    profile = {name: one[name].item() for name in ("age", "sex", "dxyr")}
    xr.testing.assert_allclose(one, fit.predict(profile, times=[12, 60], from_state="mgus"))


def test_chunks(fit, computed):
    profiles = msxr.grid(age=range(40, 90), sex=["F", "M"])
    assert fit.predict(profiles, times=[12], chunks=10).chunks["age"] == (5,) * 10
    assert fit.predict(profiles, times=[12], chunks={"sex": 1}).chunks["sex"] == (1, 1)
    assert fit.predict({"age": 60, "sex": "F"}, times=[12], chunks=1).probability.chunks
    assert not computed
    many = fit.predict(
        msxr.grid(age=np.linspace(50, 70, 3000), sex="F"), times=range(200), chunks=None
    )
    assert isinstance(many.probability.data, np.ndarray)
    assert len(computed) > 1
    assert sum(computed) == 3000
    last = fit.predict({"age": 70.0, "sex": "F"}, times=range(200))
    xr.testing.assert_allclose(many.isel(age=-1), last)
    for bad in (0, "many", {"weight": 2}, True):
        with pytest.raises(ValueError, match="chunks="):
            fit.predict(profiles, times=[12], chunks=bad)


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize("layout", ["grid", "table", "multi", "one"])
def test_results_pass_through_plain_netcdf(tmp_path, layout, chunks):
    names = {"well": "frisk", "ill": "病気", "dead": "død"}
    rows = table("recovery").replace(names).rename(columns={"w": "größe"})
    rows = rows.assign(kön=np.where(rows.x == 1, "kvinna ♀", "man"), old=rows.id % 2 == 0)
    fit = msxr.cox(msxr.Histories.from_long(rows, time_unit="days"), "kön + größe + old")
    frame = pd.DataFrame({"kön": pd.Categorical(["man", "kvinna ♀"]), "größe": 0.5, "old": True})
    profiles = {
        "grid": msxr.grid(kön=["man", "kvinna ♀"], größe=[0, 1], old=[False, True]),
        "table": frame.set_axis(["Åsa", "李"]),
        "multi": frame.set_axis(
            pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", None])
        ),
        "one": {"kön": "kvinna ♀", "größe": 1, "old": False},
    }[layout]
    result = fit.predict(profiles, times=[5, 10], covariance=True, chunks=chunks)
    result.to_netcdf(tmp_path / "result.nc")
    with xr.open_dataset(tmp_path / "result.nc") as reopened:
        xr.testing.assert_identical(reopened.load(), result.compute())
    assert result.attrs["time_unit"] == result.time.attrs["time_unit"] == "days"
    assert result.attrs["msxr_version"] == msxr.__version__
    assert result.attrs["model"].startswith("cox('kön + größe + old'")
    assert all(variable.attrs["long_name"] for variable in result.data_vars.values())


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        (None, "lack 'age', 'sex'"),
        ({"age": 60}, "lack 'sex'"),
        ({"age": None, "sex": "F"}, "'age' is missing"),
        ({"age": "sixty", "sex": "F"}, "'age' is a number in the model, but is 'sixty'"),
        ({"age": 60, "sex": "f"}, "level 'f' .* Use one of 'F', 'M'"),
        ({"age": [60, 70], "sex": "F"}, "msxr.grid"),
        (msxr.grid(age=[60, np.inf], sex="F"), "'age' is missing or infinite where age is inf"),
        (msxr.grid(age=np.arange(10**6), sex=["F", "X"]), "level 'X'"),
        (
            pd.DataFrame({"age": [60, 70], "sex": ["F", None]}, index=[7, 9]),
            "'sex' .* profile is 9",
        ),
        (pd.DataFrame({"age": pd.array([60, None]), "sex": "F"}), "'age' .* profile is 1"),
        (pd.DataFrame({"age": [], "sex": []}), "no rows"),
    ],
)
def test_bad_profiles_are_refused_before_the_engine(fit, computed, profiles, message):
    with pytest.raises(ValueError, match=message):
        fit.predict(profiles, times=[12], chunks=100)
    assert not computed


@pytest.mark.parametrize("name", ["time", "probability", "profile", "next_change"])
def test_a_covariate_named_like_a_part_of_the_result(name, computed):
    fit = msxr.cox(msxr.Histories.from_long(table("recovery").rename(columns={"w": name})), name)
    with pytest.raises(ValueError, match=f"'{name}'.* Rename"):
        fit.predict(pd.DataFrame({name: [0.0, 1.0]}), times=[5])
    assert not computed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [5, np.nan]}, "times must be finite"),
        ({"times": ["5"]}, "times must be finite"),
        ({"times": pd.to_timedelta([5], "D")}, "time unit"),
        ({"times": []}, "at least one"),
        ({"times": [5, 5]}, "repeats 5"),
        ({"times": [5], "start": 6}, "lie before start=6"),
        ({"start": 1e6}, "No event follows"),
        ({"from_state": "sick"}, "'sick' is not a state"),
        ({"to_state": ["ill", "ill"]}, "only once"),
        ({"elapsed": 2}, "clock='reset'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fitted("cox", "recovery").predict(PROFILE, **options)


@pytest.mark.parametrize("values", [[], [1, 1], [[1, 2]], {1, 2}])
def test_bad_grids(values):
    with pytest.raises(ValueError, match="'age'"):
        msxr.grid(age=values)


def test_improper_estimates_are_marked_and_never_clipped():
    fit = fitted("cox", "recovery")
    with pytest.warns(msxr.MsxrWarning, match="outside their possible range"):
        result = fit.predict(msxr.grid(x=1, w=[0, 12]), times=[10, 30])
    outside = (result.probability < -1e-10) | (result.probability > 1 + 1e-10)
    np.testing.assert_array_equal(result.improper, outside)
    assert outside.sel(w=12).any()
    assert not outside.sel(w=0).any()


@pytest.mark.parametrize("model", ["aalen_johansen", "lin_ying"])
def test_past_follow_up_the_last_value_holds(model):
    fit, last = fitted(model, "progressive"), table("progressive").stop.max()
    with pytest.warns(msxr.MsxrWarning, match=f"past the last follow-up, {last:g}"):
        result = fit.predict(PROFILE, times=[last, last + 100], from_state="well")
    np.testing.assert_array_equal(result.probability[0], result.probability[1])


def test_without_takes_a_list():
    fit, pairs = fitted("cox", "recovery"), [("well", "dead"), ("ill", "dead")]
    listed, apart = (f.predict(PROFILE, times=9) for f in (fit.without(pairs), fit.without(*pairs)))
    assert listed.identical(apart)


def test_a_tolerance_is_kept_and_recorded(fit):
    profile, options = {"age": 70, "sex": "F"}, {"times": [60, 120], "from_state": "mgus"}
    for ask in (
        lambda **more: fit.predict(profile, **options, **more),
        lambda **more: fit.contrast(profile, {"age": 50, "sex": "M"}, **options, **more),
        lambda **more: fit.standardize(pd.DataFrame([profile]), **options, **more),
    ):
        exact, near = ask(), ask(tolerance=1e-3)
        assert near.attrs["tolerance"] == 1e-3
        assert "tolerance" not in exact.attrs
        name = next(iter(exact.data_vars))
        np.testing.assert_allclose(near[name], exact[name], rtol=0, atol=1e-3)
    for bad in (0, -1, 1, np.nan, "1e-4"):
        with pytest.raises(ValueError, match="tolerance="):
            fit.time_in_state(profile, tolerance=bad, **options)
