"""The simulation study of Lorenz and Datta (2015): bias and coverage under correlated waits.

Of 2,000 subjects, three quarters pass from "start" through "ill" to "dead", and the rest go
straight to "other". The waits in "start" and "ill" are joined by a normal copula.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import msxr

SUBJECTS, WAIT = 2000, 2.5


def histories(first, second, censoring, random, **covariates):
    ill = random.random(len(first)) < 0.75
    start = pd.DataFrame(
        {
            "id": np.arange(len(first)),
            "start": 0.0,
            "stop": np.minimum(first, censoring),
            "from_state": "start",
            "to_state": np.where(first > censoring, "", np.where(ill, "ill", "other")),
            **covariates,
        }
    )
    later = start.assign(
        start=first,
        stop=np.minimum(first + second, censoring),
        from_state="ill",
        to_state=np.where(first + second > censoring, "", "dead"),
    )
    rows = pd.concat([start, later[ill & (first < censoring)]], ignore_index=True)
    return msxr.Histories.from_long(rows)


def normals(correlation, subjects, random):
    first, noise = random.normal(size=(2, subjects))
    return first, correlation * first + np.sqrt(1 - correlation**2) * noise


def regression(correlation, random, subjects=SUBJECTS):
    """The paper's model 3, with a censoring hazard that is linear in z, as the weights assume."""
    z = random.uniform(-4, 4, subjects)
    first, second = (-log_ndtr(-u) for u in normals(correlation, subjects, random))
    censoring = random.exponential(1 / (0.15 + 0.03 * z))
    return histories(first / 0.25, second / (0.25 + 0.05 * z), censoring, random, z=z)


def one_factor(correlation, random, subjects=SUBJECTS, *, short=False):
    """The paper's model 1, with exponential censoring unless follow-up is `short`."""
    k = 1 + np.arange(subjects) % 4
    first, second = (np.exp(u + k / 4) for u in normals(correlation, subjects, random))
    censoring = 5 * random.weibull(2 * (5 - k) / k) if short else random.exponential(6 + 2 * k)
    return histories(first, second, censoring, random, k=k)


def short_follow_up(correlation, random):
    """With the paper's Weibull censoring, few are followed past time 6. No weight repairs that."""
    return one_factor(correlation, random, short=True)


BY_GROUP = -log_ndtr(np.arange(1, 5) / 4 - np.log(WAIT))
CONTRASTS = [BY_GROUP[0], *BY_GROUP[1:] - BY_GROUP[0]]
# The cohort, formula, true B(WAIT), and the censoring models: none, wrong ones, and the right one.
DESIGNS = [
    (regression, "z", [0.25 * WAIT, 0.05 * WAIT], [None, "1", "from_state", "z + from_state"]),
    (one_factor, "C(k)", CONTRASTS, [None, "C(k) + from_state"]),
    (short_follow_up, "C(k)", CONTRASTS, [None, "C(k) + from_state"]),
]


def study(design, cohorts, draws):
    cohort, formula, truth, models = design
    records = []
    for correlation in (-0.5, 0.0, 0.5):
        for seed in range(cohorts):
            h = cohort(correlation, np.random.default_rng(seed))
            for censoring in models:
                fit = msxr.waiting_time(
                    h,
                    from_state="ill",
                    formula=formula,
                    censoring=censoring,
                    draws=draws,
                    seed=seed,
                )
                found = fit.tests(WAIT).assign(true=truth, correlation=correlation)
                records.append(found.assign(censoring=censoring or "no weights"))
    table = pd.concat(records).reset_index().eval("error = estimate - true")
    table["covered"] = table["error"].abs() < 1.96 * table["se"]
    return table.groupby(["term", "correlation", "censoring"], sort=False).agg(
        true=("true", "first"),
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covered", "mean"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohorts", type=int, nargs="?", default=5, help="for each correlation")
    parser.add_argument("--draws", type=int, default=50, help="bootstrap draws for each fit")
    options = parser.parse_args()
    # Large weights late in follow-up are part of the design.
    warnings.filterwarnings("ignore", "Censoring weights pass", msxr.MsxrWarning)
    for design in DESIGNS:
        table = study(design, options.cohorts, options.draws)
        print(f"\n{design[0].__name__}: B({WAIT}) and 95% intervals in {options.cohorts} cohorts")
        print(table.sort_index(level=[0, 1], sort_remaining=False).round(3).to_string())


if __name__ == "__main__":
    main()
