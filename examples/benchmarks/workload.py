"""The benchmarks' cohort: transplant recovery with six states, 12 transitions, six covariates."""

import os

import numpy as np
import pandas as pd

import msxr

STATES = ["Tx", "Rec", "AE", "RecAE", "Rel", "Death"]
COVARIATES = [f"z{i}" for i in range(6)]
FORMULA = " + ".join(COVARIATES)
SUBJECTS = 2300
TIMES = np.linspace(200, 4000, 20)
# Each transition's cumulative intensity at 2,000 days. Most of it comes in the first months.
_RISKS = {
    "Tx": {"Rec": 1.0, "AE": 1.1, "Rel": 0.2, "Death": 0.3},
    "Rec": {"RecAE": 0.8, "Rel": 0.3, "Death": 0.2},
    "AE": {"RecAE": 1.5, "Rel": 0.2, "Death": 0.6},
    "RecAE": {"Rel": 0.4, "Death": 0.5},
}
_BREAKS = np.array([0, 30, 150, 700, 5000])
_SHARES = np.array([0.55, 0.19, 0.14, 0.14])


def profiles(count, *, covariates=6, seed=1):
    """Distinct profiles: the covariates are two binary ones in three, and normal."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            f"z{i}": rng.integers(0, 2, count).astype(float) if i % 3 else rng.normal(size=count)
            for i in range(covariates)
        }
    )


def cohort(subjects=SUBJECTS, *, covariates=6, risks=_RISKS, resolution=1.0, seed=0):
    """A long table. Times are rounded up to ``resolution`` days, or not at all if it is None."""
    rng = np.random.default_rng(seed)
    table = profiles(subjects, covariates=covariates, seed=seed + 100)
    intensities = {}
    for origin, exits in risks.items():
        for destination, risk in exits.items():
            score = np.exp(table.to_numpy() @ rng.normal(0, 0.35 / covariates**0.5, covariates))
            rates = [risk * rate * score for rate in _SHARES / np.diff(_BREAKS)]
            intensities[origin, destination] = {"rate": rates, "breaks": _BREAKS[1:-1]}
    until = rng.uniform(200, 5000, subjects)
    long = msxr.simulate(intensities, table, until=until, seed=rng).to_long()
    if resolution is not None:
        # A stay that rounding would empty lasts one unit, and delays what follows.
        order = long.groupby("id").cumcount()
        stop = (np.ceil(long["stop"] / resolution) - order).groupby(long["id"]).cummax() + order
        long["stop"] = stop * resolution
        long["start"] = long.groupby("id")["stop"].shift(fill_value=0.0)
    return long


def chain(states):
    """Risks for a chain of states, each of which leads to the next two and to death."""
    names = [f"s{i:02}" for i in range(states - 1)]
    return {
        name: {**dict.fromkeys(names[i + 1 : i + 3], 3.0), "Death": 0.8}
        for i, name in enumerate(names)
    }


def main_cohort():
    """The table that the environment's MSXR_BENCHMARK_COHORT names, or else the simulated one."""
    path = os.environ.get("MSXR_BENCHMARK_COHORT")
    return msxr.read_table(path) if path else cohort()
