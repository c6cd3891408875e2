"""Discounted lifetime quality-adjusted years, by age and treatment, from a five-year trial.

The trial is simulated, and the life table is made up from a Gompertz formula: it describes no real
population. Progression and death after it are fitted to the trial. Those who have not progressed
die as the life table says, since five years of follow-up show little of old age.
"""

import numpy as np
import pandas as pd
import xarray as xr

import msxr

UTILITIES = {"stable": 0.8, "progressed": 0.55}
DISCOUNT = np.log(1.035)  # 3.5% a year, as a continuous rate
HORIZON = 60  # years, by when even the youngest is 110

ages = np.arange(40, 111)
life_table = xr.DataArray(
    np.outer([1.2e-5, 2.2e-5], np.exp(0.1 * ages)), {"sex": ["F", "M"], "age": ages}
)

random, size = np.random.default_rng(1), 1200
patients = pd.DataFrame(
    {
        "age": random.integers(45, 80, size),
        "sex": random.choice(["F", "M"], size),
        "treated": random.integers(0, 2, size),
    }
)
at_entry = life_table.sel(sex=patients["sex"].to_xarray(), age=patients["age"].to_xarray())
intensities = {
    ("stable", "progressed"): {"rate": 0.15 * 0.6 ** patients["treated"].values, "shape": 1.2},
    ("stable", "dead"): {"rate": 1.25 * at_entry.values},
    ("progressed", "dead"): {"rate": 0.3 * np.exp(0.03 * (patients["age"].values - 60))},
}
trial = msxr.simulate(intensities, patients, until=5, seed=random, time_unit="years")

formulas = {("stable", "progressed"): "treated", ("progressed", "dead"): "age"}
families = ["exponential", "weibull", "gompertz", "log-normal", "log-logistic"]
aic = pd.DataFrame(
    {
        name: msxr.parametric(trial, formulas, distribution=name).criteria()["aic"]
        for name in families
    }
)
print("AIC", aic.round(1), sep="\n")

fit = msxr.parametric(trial, formulas, distribution=aic.idxmin(axis=1).to_dict())
model = fit.with_rates({("stable", "dead"): life_table}, attained="age", open_ended=True)

people = {"age": [50, 60, 70], "sex": "F"}
question = {
    "times": HORIZON,
    "from_state": "stable",
    "to_state": {"QALYs": UTILITIES},
    "discount": DISCOUNT,
}
qalys = model.time_in_state(msxr.grid(**people, treated=[0, 1]), **question).squeeze()
print("\nDiscounted lifetime QALYs of a woman, with standard errors")
print(qalys[["time_in_state", "time_in_state_se"]].reset_coords(drop=True).to_dataframe().round(2))

treated, untreated = (msxr.grid(**people, treated=arm) for arm in (1, 0))
gain = model.contrast(treated, untreated, quantity="time_in_state", **question)
limits = gain.msxr.interval().squeeze()[["difference", "difference_lower", "difference_upper"]]
print("\nQALYs gained by treatment, with 95% limits")
print(limits.reset_coords(drop=True).to_dataframe().round(2))
print("\nThe errors take the life table and the families as known, within and beyond the trial.")
