"""Relative mortality: patients' death rate as a multiple of the general population's.

The life table and the cohort are made up. The patients' true relative mortality is 4 for three
years after diagnosis and 1.5 afterwards.
"""

import numpy as np
import pandas as pd
import xarray as xr

import msxr

ages = np.arange(40, 111)
population = xr.DataArray(
    np.outer([2e-5, 3.5e-5], np.exp(0.095 * ages)), {"sex": ["F", "M"], "age": ages}
)


def population_rate(time, rows):
    """Each row's yearly death rate in the population, at the age reached just before `time`."""
    age = np.ceil(rows["age"].to_numpy() + time).astype(int) - 1
    return population.sel(sex=xr.DataArray(rows["sex"].to_numpy(str)), age=xr.DataArray(age)).values


random = np.random.default_rng(1)
size = 1500
patients = pd.DataFrame(
    {"age": random.integers(50, 80, size), "sex": random.choice(["F", "M"], size)}
)
life = np.full(size, np.inf)
for year in range(10):
    rate = (4 if year < 3 else 1.5) * population_rate(year + 0.5, patients)
    wait = random.exponential(1 / rate)
    life = np.where(np.isinf(life) & (wait < 1), year + wait, life)
follow_up = random.uniform(6, 10, size)
patients = patients.assign(t=np.minimum(life, follow_up), status=life <= follow_up)

fit = msxr.nelson_aalen(patients, exposure=population_rate, time_unit="years")

print("Mean relative mortality, with its 95% interval")
for start, stop, truth in [(0, 3, 4), (3, 8, 1.5)]:
    rise = fit.cumulative_hazard(stop, start=start).msxr.interval() / (stop - start)
    print(
        f"years {start} to {stop}: {rise.cumulative_hazard:.2f} "
        f"({rise.cumulative_hazard_lower:.2f} to {rise.cumulative_hazard_upper:.2f}), true {truth}"
    )
