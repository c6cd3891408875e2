"""Fits that between them use every part of a model file, and a few answers from each.

Run as a script, it writes the fixtures of the current format version, in tests/data/models. It
never replaces one: files that an earlier release wrote are what they are there to test.
"""

import json
import warnings
from functools import cache
from itertools import chain, cycle, repeat

import cohorts
import numpy as np
import pandas as pd
import xarray as xr

import msxr
from msxr.io.models.container import FORMAT_VERSION

FIXTURES = cohorts.DATA / "models"
SITES = ["Zürich", "東京", "a, b"]
FAMILIES = ["weibull", "log-normal", "spline", "gompertz", "piecewise"]
OTHER_FAMILIES = ["generalized-gamma", "log-logistic", "weibull-ph"]
PROFILES = pd.DataFrame(
    {"x": [0, 1], "w": [-0.2, 0.3], "site": SITES[:2], "dose": [0.5, 2.0], "old": [True, False]}
).assign(marker=0.1, flat=0.5, entry_time=2.0)


@cache
def histories(subjects=120):
    table = cohorts.table("recovery").query("id <= @subjects")
    table = table.assign(
        site=np.array(SITES)[table["id"] % 3],
        dose=np.array([0.5, 2.0])[table["id"] // 3 % 2],
        old=table["id"] % 5 < 2,
        weight=1 + table["id"] % 4 / 2,
        family=table["id"] // 2,
        marker=table["w"].where(table["id"] % 7 > 0),
        flat=table["w"].where(table["from_state"] == "well", 0.5),
    )
    return msxr.Histories.from_long(table, time_unit="months")


def _first(h):
    return h.transitions[0]


def _visits(h):
    """The subjects as seen every three months, with dated deaths and some states unknown."""
    stays = h.to_long()
    seen = stays.merge(pd.DataFrame({"time": np.arange(0.0, 40, 3)}), how="cross")
    seen = seen.query("start <= time < stop")
    state = np.where(seen["from_state"] == "well", "well", "ill")
    seen = seen.assign(state=np.where((seen["time"] == 6) & seen["old"], "alive", state))
    deaths = stays.query("to_state == 'dead'").assign(time=lambda t: t["stop"], state="dead")
    return msxr.Panel.from_long(
        pd.concat([seen, deaths], ignore_index=True)[["id", "time", "state", "x", "site"]],
        transitions={"well": ["ill", "dead"], "ill": ["well", "dead"]},
        exact=["dead"],
        censored={"alive": ["well", "ill"]},
    )


def _recurrences(h):
    """Every transition, as one event that can happen again."""
    stays = h.to_long().assign(event=lambda t: t["to_state"].notna())
    columns = stays[["id", "start", "stop", "event", "x"]]
    return msxr.Histories.from_survival(
        columns, id="id", entry="start", time="stop", event="event", recurrent=True
    )


def _quietly(model, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is left out there", msxr.MsxrWarning)
        return model(*arguments, **options)


FITS = {
    "aalen_johansen": lambda h: msxr.aalen_johansen(h, by=["site", "old"]),
    "aalen_johansen_robust": lambda h: msxr.aalen_johansen(h, by="dose", weights="weight"),
    "landmark": lambda h: msxr.aalen_johansen(h, landmark=(4, "well"), variance="greenwood"),
    "landmark_robust": lambda h: msxr.aalen_johansen(h, landmark=(4, ["well", "ill"])),
    "cox": lambda h: msxr.cox(h, "ns(w, 2) + site + scale(x)", ties="efron"),
    "cox_terms": lambda h: msxr.cox(
        h,
        {
            h.transitions[0]: "poly(w, 2) + C(old)",
            h.transitions[1]: "bs(center(w), df=3, degree=2) + C(dose, reference=2)",
            h.transitions[2]: "cr(w, df=3) + I(site == '東京')",
        },
        common="x",
        jumps="exponential",
    ),
    "cox_r_spelling": lambda h: msxr.cox(
        h,
        "cut(w, c(-Inf, 0, Inf)) + relevel(site, ref='東京') + ifelse(x > 0 & old, pmax(w, 0), 1)",
    ),
    "cox_shared": lambda h: msxr.cox(h, "w * from_state", baselines="to_state", strata="old"),
    "cox_robust": lambda h: msxr.cox(h, "x + w", weights="weight", cluster="family", strata="dose"),
    "cox_periods": lambda h: msxr.cox(
        h, "x + w + offset(dose)", varying={_first(h): {"w": [4, 9]}}
    ),
    "cox_left_out": lambda h: _quietly(msxr.cox, h, "x + flat", strata="old"),
    "cox_dropped_robust": lambda h: msxr.cox(
        h, {_first(h): "marker"}, missing="drop", variance="robust"
    ),
    "cox_entry_time": lambda h: msxr.cox(h, {("ill", "dead"): "entry_time"}),
    "cox_without": lambda h: msxr.cox(h, "x").without(_first(h)),
    "cox_reset": lambda h: msxr.cox(h, "x + w", clock="reset"),
    "aalen_reset": lambda h: msxr.aalen(h, "x", clock="reset", step=0.5),
    "aalen": lambda h: msxr.aalen(h, "x + w", min_at_risk=10),
    "lin_ying": lambda h: msxr.lin_ying(h, "w + from_state", baselines="to_state"),
    "mckeague_sasieni": lambda h: msxr.mckeague_sasieni(h, varying="x", constant="w"),
    "additive_robust": lambda h: msxr.mckeague_sasieni(
        h, varying="x", constant="w", weights="weight", cluster="family"
    ),
    "fine_gray_robust": lambda h: msxr.fine_gray(
        h.query(lambda t: t.groupby("id").cumcount().eq(0) & t["from_state"].eq("well")),
        "x + w",
        to_state="ill",
        censoring_by="old",
        strata="dose",
    ),
    "parametric": lambda h: msxr.parametric(
        h, "x + w", distribution=dict(zip(h.transitions, cycle(FAMILIES))), df=2, breaks=[8]
    ),
    "parametric_robust": lambda h: msxr.parametric(
        h,
        "w",
        distribution=dict(
            zip(h.transitions, chain(OTHER_FAMILIES, repeat("exponential")), strict=False)
        ),
        weights="weight",
        clock="reset",
        step=0.25,
    ),
    "panel": lambda h: msxr.parametric(_visits(h), "x", distribution="exponential"),
    "panel_with_visits": lambda h: msxr.parametric(
        _visits(h), distribution="piecewise", breaks=[9]
    ),
    "rates": lambda h: msxr.from_rates(
        {("well", "dead"): xr.DataArray([[0.1, 0.2]] * 3, {"site": SITES, "time": [0, 5]})}
    ),
    "cox_with_rates": lambda h: msxr.cox(h, "x").with_rates(
        {_first(h): xr.DataArray([0.01, 0.05], {"w": [-1, 5]})},
        attained="w",
        unit="months",
        open_ended=True,
    ),
    "kaplan_meier_weighted": lambda h: msxr.kaplan_meier(h, by="dose", weights="weight"),
    "kaplan_meier": lambda h: msxr.kaplan_meier(h, by="site"),
    "nelson_aalen": lambda h: msxr.nelson_aalen(h, exposure="weight"),
    "nelson_aalen_recurrent": lambda h: msxr.nelson_aalen(_recurrences(h)),
    "cox_recurrent": lambda h: msxr.cox(_recurrences(h), "x", variance="model"),
    "waiting_time": lambda h: msxr.waiting_time(
        h, state=h.states[1], formula="x + center(w)", censoring="1", draws=4, max_weight=20
    ),
}


@cache
def fitted(name):
    return FITS[name](histories())


def save(name, path):
    keeps_rows = "robust" in name or name == "panel_with_visits"
    fitted(name).save(path, **({"histories": True} if keeps_rows else {}))


def predictions(name, fit):
    times = [6, 15]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msxr.MsxrWarning)
        if name.startswith("kaplan_meier"):
            return fit.survival(times)
        if name.startswith("nelson_aalen"):
            return fit.cumulative_hazard(times)
        if name in ("cox_entry_time", "cox_recurrent"):
            return fit.cumulative_intensity(PROFILES, times=times)
        return fit.predict(PROFILES, times=times)


def answers(name, fit):
    """Flat lists of numbers, by variable."""
    result = predictions(name, fit).drop_vars("improper", errors="ignore")
    return {variable: array.values.ravel().tolist() for variable, array in result.items()}


if __name__ == "__main__":
    folder = FIXTURES / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name in FITS:
        if not (folder / f"{name}.nc").exists():
            save(name, folder / f"{name}.nc")
            (folder / f"{name}.json").write_text(json.dumps(answers(name, fitted(name))) + "\n")
