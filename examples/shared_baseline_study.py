"""The size and power of shared_baseline_test(), and the calibration of observed_expected().

Subjects of an illness-death model are followed for up to three years. Death has the same shape
from both states under the null hypothesis: in proportion for Cox, in parallel for Lin-Ying.
"""

import argparse

import numpy as np
import pandas as pd

import msxr

BREAKS = [0.75, 1.5]
BASELINE = np.array([0.3, 0.15, 0.25])
# How the ill differ: by a log hazard ratio in each period, and by a further effect of x.
SCENARIOS = {
    "shared": ([0.5, 0.5, 0.5], 0.0),
    "falling": ([1.1, 0.6, 0.2], 0.0),
    "peaked": ([0.2, 1.2, 0.2], 0.0),
    "own effect": ([0.3, 0.3, 0.3], 0.6),
}


def cohort(model, scenario, subjects, random):
    x = random.binomial(1, 0.5, subjects)
    periods, own = SCENARIOS[scenario]

    def intensity(effects):
        if model == "cox":
            rates = [base * np.exp(effect) for base, effect in zip(BASELINE, effects, strict=True)]
        else:
            rates = [base + 0.35 * effect for base, effect in zip(BASELINE, effects, strict=True)]
        return {"rate": rates, "breaks": BREAKS}

    intensities = {
        ("well", "ill"): 0.5,
        ("well", "dead"): intensity([0.4 * x] * 3),
        ("ill", "dead"): intensity([period + (0.4 + own) * x for period in periods]),
    }
    table = pd.DataFrame({"x": x, "noise": random.binomial(1, 0.3, subjects)})
    return msxr.simulate(intensities, table, until=3, censoring=0.1, seed=random)


def fit(model, histories):
    return getattr(msxr, model)(histories, {"dead": "x + from_state"}, baselines="to_state")


def rejections(model, scenario, *, subjects, cohorts, seed=0):
    """The share of cohorts in which each test rejects at 5%."""
    random, found = np.random.default_rng(seed), []
    for _ in range(cohorts):
        fitted = fit(model, cohort(model, scenario, subjects, random))
        p = fitted.shared_baseline_test().p["overall"]
        curved = fitted.shared_baseline_test(degree=2).p["overall", "baselines"]
        found.append({**p, "baselines, degree 2": curved})
    return (pd.DataFrame(found) < 0.05).mean()


def excess_outside(*, subjects, cohorts, seed=0):
    """How often the excess of a group that does not differ lies beyond 1.96 standard errors."""
    random, found = np.random.default_rng(seed), []
    for _ in range(cohorts):
        fitted = fit("lin_ying", cohort("lin_ying", "shared", subjects, random))
        check = fitted.observed_expected("noise", times=[0.25, 1, 2]).sel(noise=1)
        check = check.sel(transition="well, ill -> dead")
        found.append([check.expected, abs(check.excess) > 1.96 * check.excess_se])
    columns = pd.Index([0.25, 1, 2], name="time")
    return pd.DataFrame(np.mean(found, axis=0), ["events expected", "outside"], columns)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=600)
    parser.add_argument("--cohorts", type=int, default=1000)
    sizes = vars(parser.parse_args())
    cases = [(model, scenario) for model in ("cox", "lin_ying") for scenario in SCENARIOS]
    print(pd.DataFrame({case: rejections(*case, **sizes) for case in cases}).T.to_string())
    print(f"\n{excess_outside(**sizes).round(3)}")
