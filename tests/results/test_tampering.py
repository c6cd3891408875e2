"""Errors that a user summed are warned of, and errors that were only rearranged are not."""

import pytest
import xarray as xr
from cohorts import histories
from handmade import multinomial

import msxr

WRONG = {
    "sum": lambda ds: ds.sel(to_state=["well", "ill"]).sum("to_state"),
    "mean": lambda ds: ds.mean("age"),
    "lazy": lambda ds: ds.chunk().mean("age"),
    "no marks": lambda ds: ds[["probability", "probability_se"]].mean("age"),
    "no attributes": lambda ds: ds.mean("age", keep_attrs=False),
    "weighted": lambda ds: ds.weighted(ds.age).mean("age"),
    "limits first": lambda ds: ds.msxr.interval().mean("age"),
    "addition": lambda ds: ds.sel(to_state="well") + ds.sel(to_state="ill"),
    "complement": lambda ds: 1 - ds,
    "subtraction": lambda ds: ds.drop_vars("improper") - ds.drop_vars("improper").isel(age=1),
}
SOUND = {
    "sel": lambda ds: ds.sel(age=50, to_state="ill"),
    "drop": lambda ds: ds.sel(age=50, to_state="ill", drop=True),
    "squeeze": lambda ds: ds.isel(age=[0]).squeeze(drop=True),
    "concat": lambda ds: xr.concat([ds.isel(age=0, drop=True), ds.isel(age=1, drop=True)], "model"),
    "outer join": lambda ds: ds.isel(sex=0, drop=True).reindex(age=[40, 45]),
    "rename": lambda ds: ds.rename(age="years").transpose("time", ...).chunk(),
    "where": lambda ds: ds.where(~ds.improper & (ds.age > 40), drop=True),
    "float32": lambda ds: ds.astype("float32"),
    "encoding": lambda ds: ds.isel(age=0, drop=True).drop_encoding(),
    "at": lambda ds: ds.msxr.at(2),
    "smooth": lambda ds: ds.isel(age=0, drop=True).msxr.monotone(increasing="dead"),
}


def result():
    return multinomial().drop_dims(["from_state_2", "to_state_2"]).isel(from_state=0)


def warned():
    return pytest.warns(msxr.MsxrWarning, match=r"probability_se has been .*combine.*standardize")


@pytest.mark.parametrize("change", WRONG)
def test_summed_errors_are_warned_of(change):
    changed = WRONG[change](result())
    with warned():
        changed.msxr.interval()
    with warned():
        changed.msxr.to_table()


@pytest.mark.parametrize("change", SOUND)
def test_no_false_alarm(change, tmp_path):
    changed = SOUND[change](result())
    assert "probability_lower" in changed.msxr.interval().msxr.to_table()
    changed.msxr.save(tmp_path / "result.csv")


def test_files_and_plots(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    result().isel(age=0, drop=True).msxr.save(tmp_path / "sound.nc")
    reopened = xr.load_dataset(tmp_path / "sound.nc")
    reopened.isel(sex=0, drop=True).msxr.interval()
    with warned():
        reopened.mean("sex").msxr.plot_curves()
    pyplot.close("all")
    with warned():
        reopened.drop_vars("improper").mean("sex").msxr.save(tmp_path / "mean.csv")
    reopened.mean("sex").to_netcdf(tmp_path / "mean.nc")
    with warned():
        xr.load_dataset(tmp_path / "mean.nc").msxr.interval()


def test_an_average_of_survival_curves():
    curves = msxr.kaplan_meier(histories("progressive"), to_state="dead", by="x").survival([5, 10])
    curves.isel(x=0, drop=True).msxr.interval()
    with pytest.warns(msxr.MsxrWarning, match="survival_se has been summed or averaged over 'x'"):
        curves.mean("x", keep_attrs=True).msxr.interval()
    # Older versions of xarray drop the attribute that names the dimension, unless asked not to.
    with pytest.warns(msxr.MsxrWarning, match="survival_se has been summed, averaged or changed"):
        curves.mean("x", keep_attrs=False).msxr.interval()
    with pytest.warns(msxr.MsxrWarning, match="survival_se has been summed"):
        curves.mean("x").msxr.interval()
