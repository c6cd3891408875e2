"""Parametric models, given rates and maps of profiles on the command line."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from illness_death import table

import msxr

FIT = "fit stays.csv --read time_unit=months --model parametric --formula 'x + w' -o fit.nc"
LIFE_TABLE = xr.DataArray(
    [[0.01, 0.03], [0.02, 0.05]], {"sex": ["F", "M"], "age": [60, 70]}, name="rate"
)


@pytest.fixture
def run(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    table().assign(w=lambda t: t.w.mask(t.id == 3)).to_csv("stays.csv", index=False)
    LIFE_TABLE.to_dataframe().to_csv("life.csv")
    cli(f"{FIT} --option distribution=piecewise breaks=8 breaks=16 missing=drop")
    return cli


def assert_saved(expected):
    with msxr.open_result("out.nc") as saved:
        for name in expected.data_vars:
            np.testing.assert_allclose(saved[name].squeeze(), expected[name], rtol=1e-12)


def test_a_parametric_fit_gives_the_librarys_hazards(run):
    h = msxr.Histories.from_long("stays.csv")
    fit = msxr.parametric(h, "x + w", distribution="piecewise", breaks=[8, 16], missing="drop")
    run("predict fit.nc --grid x=1 w=0 --quantity hazard --times 5 90 -o out.nc")
    assert_saved(fit.hazard({"x": 1, "w": 0}, times=[5, 90]))


def test_rates_from_a_file_and_from_a_number(run):
    rates = "--rates 'well->dead=life.csv' 'ill -> dead=0.4' attained=age unit=years"
    question = "--grid x=1 w=0 age=65 sex=F,M -o out.nc --overwrite --times"
    run(f"predict fit.nc {rates} {question} 120")
    given = {"well -> dead": LIFE_TABLE, "ill -> dead": 0.4}
    fit = msxr.load("fit.nc").with_rates(given, attained="age", unit="years")
    assert_saved(fit.predict(msxr.grid(x=1, w=0, age=65, sex=["F", "M"]), times=120))
    assert "--rates open_ended=true" in run(f"predict fit.nc {rates} {question} 600", 1).err
    without_attained = run(f"predict fit.nc --rates 'well->dead=life.csv' {question} 9", 1).err
    assert "--rates attained=age" in without_attained
    assert (
        "needs a column 'rate'"
        in run(f"predict fit.nc --rates 'well->dead=stays.csv' {question} 9", 1).err
    )


def test_a_netcdf_file_of_profiles_keeps_its_dimensions(run):
    w = xr.DataArray([[0.1, np.nan, 0.3], [0.4, 0.5, 0.6]], {"lat": [50, 51], "lon": [1, 2, 3]})
    profiles = xr.Dataset({"w": w, "x": ("lat", [0, 1])})
    profiles.to_netcdf("map.nc")
    run("predict fit.nc --profiles map.nc --times 12 --from-state well -o out.nc")
    assert_saved(msxr.load("fit.nc").predict(profiles, times=12, from_state="well"))


def test_a_fine_gray_fit_gives_the_librarys_incidence(run):
    first = table().query("from_state == 'well' and start == 0")
    first.to_csv("first.csv", index=False)
    run("fit first.csv --model fine_gray --formula x --option to_state=ill --histories -o fg.nc")
    run("predict fg.nc --grid x=1 --times 12 --from-state well --option se=false -o out.nc")
    fit = msxr.fine_gray(msxr.Histories.from_long(first), "x", to_state="ill")
    assert_saved(fit.predict({"x": 1}, times=12, from_state="well", se=False))


def test_visits_give_the_librarys_mean_sojourns(run):
    visits = {"id": [1, 1, 1, 2, 2, 2], "time": [0, 1, 3] * 2, "state": [*"aabaaa"]}
    pd.DataFrame(visits).to_csv("visits.csv", index=False)
    model = "--model parametric --option distribution=exponential"
    run(f"fit visits.csv --layout panel --transitions a=b {model} -o panel.nc")
    run("predict panel.nc --quantity mean_sojourn -o out.nc")
    panel = msxr.Panel.from_long("visits.csv", transitions={"a": ["b"]})
    assert_saved(msxr.parametric(panel, distribution="exponential").mean_sojourn())
