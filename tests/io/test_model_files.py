"""Saving and loading fits: nothing changes, and the format stays as it was released."""

import dataclasses
import datetime
import json
import re
from decimal import Decimal

import cohorts
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cohorts import ROOT
from saved_models import FITS, FIXTURES, PROFILES, answers, fitted, histories, predictions, save

import msxr
from msxr.design import expressions
from msxr.io.models import container, model_file

# Every field of every record in a fit. One that is new must first get a place in the format, and
# once a version is released that means a new version: see docs/file-format.md.
CARRIED = {
    "FittedModel": "kind states transitions increments design statistics follow_up attributes "
    "data step jackknife landmark panel",
    "Landmark": "time states",
    "FitOptions": "variance ties weights cluster min_at_risk missing",
    "Increments": "states transitions group baselines component coefficients root multiplicative",
    "Baseline": "times jumps noise_at noise columns mean drift cross exponential smooth",
    "Drift": "starts stops mean",
    "Jackknife": "exposures coefficients",
    "Exposure": "cluster first past event weight risk at_risk",
    "AdditiveExposure": "cluster start stop event weight x rate inverse drift_inverse",
    "WeightedExposure": "observed carried stratum",
    "RiskSets": "times first past",
    "Factors": "value on_entry on_staying on_exit",
    "ProportionalSupplier": "family values parameters breaks stepwise",
    "Weibull": "unit",
    "AcceleratedSupplier": "family values parameters breaks stepwise",
    "LogNormal": "",
    "LogLogistic": "",
    "GeneralizedGamma": "",
    "ProportionalWeibull": "unit",
    "ObservationScheme": "states transitions exact censored",
    "VisitRows": "ids subject time label source covariates",
    "Spline": "knots",
    "Gompertz": "unit",
    "Piecewise": "breaks empty",
    "RateTable": "heading rates fixed running pace",
    "RunningAxis": "name labels end",
    "Design": "strata kinds factors varying constant left_out derived",
    "Relation": "block weights least greatest slack",
    "Strata": "levels codes",
    "Factor": "text levels width learnt",
    "GroupColumns": "members columns centre period repeats",
    "Column": "name term parts by_transition",
    "FitStatistics": "subjects events groups options coefficients covariance infinite effects "
    "skipped dropped first_entry likelihood log_likelihood fingerprint families",
    "Group": "name members",
    "EstimateTable": "labels value se",
    "ModelData": "histories clock rows position start stop strata stratum weight cluster missing "
    "unusable needs",
    "Rows": "ids subject start stop origin destination entered source covariates",
    "LifeTable": "kind groups by levels variance weights dropped time_unit",
    "GroupTable": "time at_risk events leaving censored weighted_at_risk weighted_events exposure "
    "rows",
    "SubjectRows": "subject first past event weight exposure",
    "DroppedRows": "rows events",
    "WaitingModel": "state formula censoring design time increments draws estimable at_risk "
    "effective_at_risk least_weight greatest_weight max_weight truncated subjects stays exits "
    "longest time_unit terms dropped",
}
CARRIED["ModelWithRates"] = CARRIED["FittedModel"] + " original"
CARRIED["DesignWithRates"] = CARRIED["Design"] + " rates"
CARRIED["TransitionStatistics"] = CARRIED["FitStatistics"] + " at_risk notes"
CARRIED["FineGrayModel"] = CARRIED["FittedModel"] + " competing censoring_by method absorbing"


def assert_same(old, new, where="fit"):
    """Walks both, down to the last bit of every array."""
    if isinstance(old, np.ndarray):
        np.testing.assert_array_equal(new, old, err_msg=where)
        assert (new.shape, new.dtype.kind) == (old.shape, old.dtype.kind), where
    elif isinstance(old, pd.DataFrame):
        pd.testing.assert_frame_equal(new, old, check_dtype=False, check_exact=True)
    elif dataclasses.is_dataclass(old) or hasattr(old, "_fields"):
        names = getattr(old, "_fields", None) or [f.name for f in dataclasses.fields(old)]
        assert set(names) == set(CARRIED[type(old).__name__].split()), where
        for name in names:
            assert_same(getattr(old, name), getattr(new, name), f"{where}.{name}")
    elif isinstance(old, dict):
        assert set(old) == set(new), where
        for key in old:
            assert_same(old[key], new[key], f"{where}[{key!r}]")
    elif isinstance(old, tuple | list):
        assert type(old) is type(new), where
        for index, pair in enumerate(zip(old, new, strict=True)):
            assert_same(*pair, f"{where}[{index}]")
    elif hasattr(old, "__dict__"):
        assert type(old) is type(new), where
        assert_same(vars(old), vars(new), where)
    else:
        assert old == new and isinstance(old, type(new)), where


def reloaded(fit, folder, **options):
    fit.save(folder / "model.nc", **options)
    return msxr.load(folder / "model.nc")


@pytest.mark.parametrize("name", FITS)
def test_every_field_comes_back(name, tmp_path):
    fit = FITS[name](histories())
    options = {"histories": True} if hasattr(fit, "_fitted") and name != "rates" else {}
    assert_same(fit, reloaded(fit, tmp_path, **options))


@pytest.mark.parametrize("name", FITS)
def test_predictions_and_summaries_are_identical(name, tmp_path):
    save(name, tmp_path / "model.nc")
    fit, loaded = fitted(name), msxr.load(str(tmp_path / "model.nc"))
    xr.testing.assert_identical(predictions(name, loaded), predictions(name, fit))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary(), check_exact=True)
    assert repr(loaded) == repr(fit)


@pytest.mark.parametrize("model", cohorts.MODELS)
def test_covariances_under_delayed_entry_are_identical(model, tmp_path):
    fit = cohorts.fitted(model, "progressive")
    loaded, options = reloaded(fit, tmp_path), {"times": [6, 18], "start": 2, "covariance": True}
    with cohorts.improper_allowed():
        for method in ("predict", "time_in_state"):
            old, new = (getattr(f, method)(cohorts.PROFILE, **options) for f in (fit, loaded))
            xr.testing.assert_identical(new, old)


@pytest.mark.parametrize("name", ["cox", "lin_ying", "cox_robust", "kaplan_meier", "waiting_time"])
def test_a_loaded_fit_saves_to_the_same_bytes(name, tmp_path):
    save(name, tmp_path / "first.nc")
    options = {"histories": True} if "robust" in name else {}
    msxr.load(tmp_path / "first.nc").save(tmp_path / "second.nc", **options)
    assert (tmp_path / "first.nc").read_bytes() == (tmp_path / "second.nc").read_bytes()


def test_this_version_has_its_fixtures():
    folder = FIXTURES / f"v{container.FORMAT_VERSION}"
    assert {path.stem for path in folder.glob("*.nc")} >= set(FITS)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("v*/*.nc")), ids=lambda path: path.stem)
def test_released_files_still_give_their_answers(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    loaded = answers(path.stem, msxr.load(path))
    for variable, values in expected.items():
        np.testing.assert_allclose(loaded[variable], values, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", ["cox", "aalen", "lin_ying", "aalen_johansen"])
def test_transitions_without_events(model, tmp_path):
    graph = [*histories().transitions, (histories().states[0], "never")]
    unused = msxr.Histories.from_long(histories().to_long(), transitions=graph)
    if model == "aalen_johansen":
        fit = msxr.aalen_johansen(unused)
    else:
        with pytest.warns(msxr.MsxrWarning, match="No events"):
            fit = cohorts.MODELS[model](unused)
    assert_same(fit, reloaded(fit, tmp_path, histories=True))


@pytest.mark.parametrize(
    "levels", [("1", "01"), (1, 2**40), (0.1, 1 / 3), (False, True), ("naïve", '"\n\\\U0001f600')]
)
def test_levels_keep_their_values_and_types(levels, tmp_path):
    table = histories().to_long()
    h = msxr.Histories.from_long(table.assign(kind=[levels[int(x)] for x in table["x"]]))
    fit, grid = (
        msxr.cox(h, "w", strata="kind", jumps="exponential"),
        msxr.grid(kind=list(levels), w=0),
    )
    loaded = reloaded(fit, tmp_path)
    assert_same(fit._fitted.design, loaded._fitted.design)
    xr.testing.assert_identical(loaded.predict(grid, times=12), fit.predict(grid, times=12))
    curves = msxr.kaplan_meier(h, by="kind")
    xr.testing.assert_identical(reloaded(curves, tmp_path).survival(12), curves.survival(12))


def test_every_function_of_a_formula_can_be_saved(tmp_path):
    calls = {"C": "C(x)", "cut": "cut(w, [-9, 0, 9])", "clip": "clip(w, 0, 1)"}
    calls |= {"where": "where(w > 0, w, 0)", "sign": "sign(w)", "cr": "cr(w, df=3)"}
    calls |= {name: f"{name}(w + 4, 4)" for name in ("maximum", "minimum", "power")}
    terms = [
        calls.get(name, f"{name}(w + 4)") for name in expressions.FUNCTIONS if name != "offset"
    ]
    for term in [*terms, "poly(w, 2, raw=True)", "ns(scale(w), knots=[0])"]:
        fit = msxr.lin_ying(histories(), {("well", "ill"): term})
        assert_same(fit._fitted.design, reloaded(fit, tmp_path)._fitted.design, term)


def test_no_rows_are_saved_unless_asked_for(tmp_path):
    table = histories().to_long()
    table = table.assign(id=[f"patient-{i}" for i in table["id"]], note="confidential")
    fit = msxr.cox(msxr.Histories.from_long(table), "x + w")
    loaded = reloaded(fit, tmp_path)
    assert not re.search(b"patient-|confidential|row_", (tmp_path / "model.nc").read_bytes())
    with pytest.raises(ValueError, match="histories=True"):
        loaded.predict(PROFILES, times=12, initial="observed")
    with pytest.raises(ValueError, match="saved without them"):
        loaded.save(tmp_path / "again.nc", histories=True)
    loaded = reloaded(fit, tmp_path, histories=True)
    old, new = (f.predict(PROFILES, times=12, initial="observed") for f in (fit, loaded))
    xr.testing.assert_identical(new, old)


@pytest.mark.parametrize(("name", "method"), [("cox", "residuals"), ("mckeague_sasieni", "tests")])
def test_diagnostics_need_the_rows(name, method, tmp_path):
    found = getattr(reloaded(fitted(name), tmp_path, histories=True), method)()
    pd.testing.assert_frame_equal(found, getattr(fitted(name), method)(), check_exact=True)
    with pytest.raises(ValueError, match="histories=True"):
        getattr(reloaded(fitted(name), tmp_path), method)()


def test_fits_that_predict_from_the_rows_are_not_saved_without_them(tmp_path):
    mixed = msxr.aalen_johansen(histories(), landmark=(4, ["well", "ill"]), variance="greenwood")
    with pytest.raises(ValueError, match=r"several states.*histories=True"):
        mixed.save(tmp_path / "model.nc")
    with pytest.raises(ValueError, match=r"robust errors.*histories=True"):
        fitted("cox_robust").save(tmp_path / "model.nc")
    assert not list(tmp_path.iterdir())


def test_columns_of_every_type_are_kept(tmp_path):
    table = histories().to_long()
    odd, days = table["id"] % 2 == 1, pd.to_timedelta(table["id"], unit="D")
    extra = {
        "big": table["id"] + 2**60,
        "text": table["site"].where(odd),
        "stage": pd.Categorical(table["site"], ["unused", *table["site"].unique()], ordered=True),
        "seen": (pd.Timestamp("2020-01-01", tz="UTC") + days).where(odd),
        "wait": days,
        "born": datetime.date(1950, 5, 1),
        "price": Decimal("1.10"),
        "count": table["id"].astype("Int64").where(odd),
        "nothing": None,
    }
    h = msxr.Histories.from_long(table.assign(**extra))
    new = reloaded(
        msxr.aalen_johansen(h), tmp_path, histories=True
    )._fitted.data.histories.to_long()
    for name, old in h.to_long().items():
        assert new[name].isna().tolist() == old.isna().tolist(), name
        assert new[name].dropna().tolist() == old.dropna().tolist(), name
    assert new["stage"].dtype == extra["stage"].dtype

    h = msxr.Histories.from_long(table.assign(visits=[[1]] * len(table)))
    with pytest.raises(ValueError, match="'visits' holds list values"):
        reloaded(msxr.aalen_johansen(h), tmp_path, histories=True)


def test_a_thousand_strata_take_no_more_variables_than_one(tmp_path):
    table = pd.DataFrame({"t": np.arange(1.0, 2001), "status": 1, "g": np.arange(2000) % 1000})
    fit = msxr.aalen_johansen(msxr.Histories.from_survival(table), by="g")
    assert_same(dataclasses.replace(fit._fitted, data=None), reloaded(fit, tmp_path)._fitted)
    assert (tmp_path / "model.nc").stat().st_size < 120_000


def test_an_old_file_survives_a_failed_save(tmp_path, monkeypatch):
    path = tmp_path / "model.nc"
    save("cox", path)
    before = path.read_bytes()
    with pytest.raises(FileExistsError):
        fitted("aalen").save(path, overwrite=False)

    def interrupted(temporary, *_):
        temporary.write_bytes(b"CDF")
        raise KeyboardInterrupt

    monkeypatch.setattr(container, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save("aalen", path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    fit = msxr.cox(histories(), "x")
    fit._fitted.increments.baselines[0][0].noise_at[0] = 10_000
    with pytest.raises(ValueError, match=r"not saved.*noise_jump"):
        fit.save(tmp_path / "model.nc")
    with pytest.raises(ValueError, match=r"Name it model\.nc"):
        fitted("cox").save(tmp_path / "model.zarr")
    assert not list(tmp_path.iterdir())


def test_a_model_too_large_for_classic_netcdf(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "_CLASSIC_BYTES", 100)
    loaded = reloaded(fitted("cox"), tmp_path, histories=True)
    assert (tmp_path / "model.nc").read_bytes().startswith(b"\x89HDF")
    assert_same(fitted("cox")._fitted, loaded._fitted)


def test_the_manual_names_every_key_and_variable(tmp_path):
    def keys(layout):
        if isinstance(layout, dict):
            yield from (key for key in layout if key is not str)
            layout = list(layout.values())
        for item in layout if isinstance(layout, list | tuple) else ():
            yield from keys(item)

    names = {*model_file.KINDS, *keys([module.LAYOUT for module in model_file.KINDS.values()])}
    for name in FITS:
        save(name, tmp_path / "model.nc")
        with xr.open_dataset(tmp_path / "model.nc", engine="netcdf4") as file:
            names |= {*file.variables, *file.attrs}
            names |= set(json.loads(file.attrs["msxr_model"]).get("options", ()))
    page = (ROOT / "docs" / "file-format.md").read_text(encoding="utf-8")
    assert sorted(names - set(re.findall(r"`(\w+)`", page))) == []
