"""The infection rate per possible contact in a closed community, where Y(t) = S(t) I(t).

The outbreak is simulated, with a true rate of 0.001 a day and an infectious period of 5 days.
"""

import numpy as np
import pandas as pd

import msxr

RATE, INFECTIOUS, PEOPLE, INDEX_CASES, END = 0.001, 5.0, 500, 5, 60.0

random = np.random.default_rng(2)
onsets, now = [0.0] * INDEX_CASES, 0.0
while len(onsets) < PEOPLE and (ends := [t + INFECTIOUS for t in onsets if t + INFECTIOUS > now]):
    infection = now + random.exponential(1 / (RATE * (PEOPLE - len(onsets)) * len(ends)))
    now = min(infection, ends[0])
    if infection < ends[0]:
        onsets.append(infection)
onsets = np.array(onsets)

# One row for each person who was susceptible at first.
times = np.append(onsets[INDEX_CASES:], np.full(PEOPLE - len(onsets), END))
community = pd.DataFrame({"t": times, "status": times < END})


def contacts(time, susceptible):
    infective = (onsets < time) & (time <= onsets + INFECTIOUS)
    return len(susceptible) * infective.sum()


fit = msxr.nelson_aalen(community, exposure=contacts, time_unit="days")
result = fit.cumulative_hazard([5, 10, 15, 20]).msxr.interval()
print(f"{len(onsets)} of {PEOPLE} were infected. Cumulative infection rate per contact:")
table = result.reset_coords(drop=True).to_dataframe().assign(true=lambda t: RATE * t.index)
print(table.rename(columns=lambda name: name.removeprefix("cumulative_hazard_")).round(5))
