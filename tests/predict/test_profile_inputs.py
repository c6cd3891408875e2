"""Profiles as an xarray Dataset, and as tables that are read in batches."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import fitted, table
from handmade import no_compute

import msxr
from msxr.predict import profile_inputs
from msxr.tables.batches import TableSource

OPTIONS = {"times": [4, 9], "from_state": "well"}
MAP = xr.Dataset(
    {
        "x": ("lon", [0, 1, 1]),
        "w": (("lat", "lon"), [[0.1, np.nan, 0.3], [0.4, 0.5, -0.2]]),
        "bounds": ("edge", [0, 1]),
    },
    {"lat": ("lat", [10.0, 20.0], {"units": "degrees_north"}), "lon": [1, 2, 3], "year": 2020},
).assign_coords(region=(("lat", "lon"), [["a", "a", "b"], ["c", "c", "b"]]))
QUESTIONS = {
    "predict": lambda fit, p: fit.predict(p, covariance=True, **OPTIONS),
    "time_in_state": lambda fit, p: fit.time_in_state(p, **OPTIONS),
    "contrast": lambda fit, p: fit.contrast(p, {"x": 0, "w": 0}, **OPTIONS),
    "standardize": lambda fit, p: fit.standardize(table("recovery")[1:3], profiles=p, **OPTIONS),
    "band": lambda fit, p: fit.band(p, draws=50, **OPTIONS),
}


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("question", QUESTIONS)
def test_a_map_of_covariates(question, is_lazy):
    fit, ask = fitted("cox", "recovery"), QUESTIONS[question]
    with no_compute():
        result = ask(fit, MAP.chunk(lat=1, lon=2) if is_lazy else MAP)
    name = next(iter(result.data_vars))
    assert result[name].dims[:3] == ("lat", "lon", "time")
    assert "edge" not in result.dims
    assert result.lat.units == "degrees_north"
    assert result.year == 2020
    np.testing.assert_array_equal(result.region, MAP.region)
    if is_lazy:
        assert result.chunks["lon"] == (2, 1)
        assert result.isel(lon=[2, 0], time=0).chunks["lat"] == (1, 1)
    masked = result.sel(lat=10, lon=2).compute()
    assert masked[name].isnull().all()
    assert not masked.improper.any()
    cell, direct = result.compute().sel(lat=20, lon=3), ask(fit, {"x": 1, "w": -0.2})
    for variable in direct.data_vars:
        np.testing.assert_allclose(cell[variable], direct[variable], atol=1e-7)


def test_a_dataset_with_text_coordinates_as_covariates_and_stacked_dimensions():
    fit = msxr.cox(msxr.datasets.mgus2(), "age", strata="sex")
    sex = xr.DataArray(np.array(["F", None, "M"], object), dims="region", name="sex")
    profiles = xr.Dataset({"sex": sex}, {"age": [60, 70], "region": [1, 2, 3]})
    result = fit.predict(profiles, times=60)
    expected = fit.predict(msxr.grid(sex=["F", "M"], age=[60, 70]), times=60)
    np.testing.assert_allclose(result.probability.sel(region=[1, 3]), expected.probability)
    stacked = fit.predict(profiles.stack(cell=["region", "age"]), times=60)
    xr.testing.assert_allclose(stacked.unstack("cell").transpose("region", "age", ...), result)
    assert fit.predict(sex.assign_coords(age=60), times=60).probability.dims[0] == "region"


def test_datasets_in_a_contrast_pair_off_by_their_labels():
    fit, known = fitted("cox", "recovery"), MAP.fillna(0)
    assert fit.contrast(known, known.assign(x=0), times=5).difference.ndim == 4
    assert "lat_reference" in fit.contrast(known, known.isel(lat=[1, 0]), times=5).dims


def test_bad_datasets():
    fit = fitted("cox", "recovery")
    with pytest.raises(
        ValueError, match=r"'w' is missing or infinite where lat is 20.0 and lon is 2"
    ):
        fit.predict(MAP.assign(w=MAP.w.where(MAP.w != 0.5, np.inf)), times=5)
    with pytest.raises(ValueError, match=r"profiles' 'time' .* Rename it in the profiles"):
        fit.predict(MAP.rename(lat="time"), times=5)
    with pytest.raises(ValueError, match="lack 'x'"):
        fit.predict(MAP[["w"]], times=5)


@pytest.fixture
def patients(monkeypatch):
    monkeypatch.setattr(profile_inputs, "_FEWEST_ROWS", 10)
    monkeypatch.setattr(profile_inputs, "_MOST_ROWS", 25)
    ids = [f"P{number:03}" for number in range(70)]
    return pd.DataFrame({"ID": ids, "x": [0, 1] * 35, "w": np.linspace(-1, 1, 70), "note": "-"})


@pytest.mark.parametrize("kind", ["file", "folder", "dask"])
def test_a_table_streams_to_a_file_with_its_ids(patients, kind, tmp_path, monkeypatch):
    given = dask.dataframe.from_pandas(patients, npartitions=9)
    if kind != "dask":
        frame, given = given, tmp_path / "patients.parquet"
    if kind == "file":
        patients.to_parquet(given, row_group_size=40)
    elif kind == "folder":
        frame.to_parquet(given, write_index=False)
    lengths, read = [], TableSource.read
    monkeypatch.setattr(
        TableSource, "read", lambda s, c, a, b: lengths.append(b - a) or read(s, c, a, b)
    )
    fit = fitted("cox", "recovery")
    result, expected = fit.predict(given, **OPTIONS), fit.predict(patients, **OPTIONS)
    assert result.ID.chunks == (result.chunks["profile"],)
    result.msxr.save(tmp_path / "result.nc")
    assert max(lengths) <= 25
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "result.nc"), expected)
    lengths.clear()
    xr.testing.assert_allclose(result.isel(profile=[69]).compute(), expected.isel(profile=[69]))
    assert len(lengths) == 1
    xr.testing.assert_allclose(fit.predict(given, chunks=None, **OPTIONS), expected)


def test_a_bad_row_of_a_streamed_table_is_named(patients, tmp_path):
    patients.loc[61, "w"] = np.nan
    patients.to_parquet(tmp_path / "patients.parquet")
    result = fitted("cox", "recovery").predict(tmp_path / "patients.parquet", **OPTIONS)
    with pytest.raises(ValueError, match="'w' is missing or infinite where profile is 61"):
        result.compute()


def test_ids_and_levels_of_a_text_file(tmp_path):
    path = tmp_path / "patients.csv"
    path.write_text("id,chart,x\n007,1.10,1\n008,1.1,0\n")
    rows = table("recovery")
    fit = msxr.cox(msxr.Histories.from_long(rows.assign(x=rows.x.astype(int).astype(str))), "x")
    result = fit.predict(path, **OPTIONS)
    assert result.id.values.tolist() == ["007", "008"]
    assert result.x.values.tolist() == ["1", "0"]
    assert fit.predict(path, id="chart", **OPTIONS).chart.values.tolist() == ["1.10", "1.1"]
    with pytest.raises(ValueError, match="no column 'mrn'"):
        fit.predict(path, id="mrn", **OPTIONS)


def test_tables_pair_off_by_their_row_labels_and_not_their_ids():
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", "number"])
    rows, fit = pd.DataFrame({"x": [0, 1], "w": 0.0}, index), fitted("cox", "progressive")
    assert "profile_reference" in fit.contrast(rows, rows[::-1], times=5).dims
    paired = fit.contrast(rows.assign(id=[1, 2]), rows.assign(w=1.0, id=[3, 4]), times=5)
    assert paired.id_reference.dims == ("profile",)


def test_varying_what_the_model_ignores_is_named():
    with pytest.warns(msxr.MsxrWarning, match="does not use 'x'"):
        fitted("aalen_johansen", "recovery").predict(msxr.grid(x=[0, 1]), times=5)
    profile = {"x": 1, "w": 0}
    with pytest.warns(msxr.MsxrWarning, match="does not use 'arm'"):
        fitted("cox", "recovery").contrast(profile | {"arm": 1}, profile | {"arm": 0}, times=5)


@pytest.mark.parametrize("name", ["% blasts", "#nodes", "(age)", "mg/dl"])
def test_awkward_names_reach_a_file_and_come_back(name, tmp_path):
    h = msxr.Histories.from_long(table("recovery").rename(columns={"w": name}))
    fit = msxr.cox(h, f"`{name}`")
    for profiles in (msxr.grid(**{name: [0, 1]}), pd.DataFrame({name: [0, 1]})):
        result = fit.predict(profiles, chunks=1, **OPTIONS).msxr.interval()
        result.msxr.save(tmp_path / "result.nc")
        with msxr.open_result(tmp_path / "result.nc") as reopened:
            xr.testing.assert_identical(reopened.load(), result.compute())


@pytest.mark.parametrize("chunks", [None, 1])
def test_a_labelled_dimension_that_no_covariate_has_reaches_the_result(chunks):
    fit = fitted("cox", "recovery")
    wider = MAP.assign_coords(plan=[1, 2], edges=(("plan", "side"), [[0, 1], [1, 2]]))
    result = fit.predict(wider, times=5, chunks=chunks)
    assert result.probability.dims == ("lat", "lon", "plan", "from_state", "to_state")
    for plan in (1, 2):
        xr.testing.assert_allclose(result.sel(plan=plan, drop=True), fit.predict(MAP, times=5))


def test_a_population_may_have_a_covariate_as_its_dimension():
    fit = fitted("cox", "recovery")
    population = xr.Dataset({"w": ("x", [0.5, -0.2])}, {"x": [0, 1]})
    average = fit.standardize(population, times=5).probability
    xr.testing.assert_allclose(average, fit.predict(population, times=5).probability.mean("x"))
