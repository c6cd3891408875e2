"""How often a 95% simultaneous band holds the whole true curve, on simulated cohorts.

Subjects go from "well" to "ill" or "dead", and from "ill" to "dead". A band counts as covering if
it holds the truth wherever it exists among 300 times, which are densest at the start. For a Markov
model it must also hold it on both sides of every event, where a step function is farthest off.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

import msxr

END, INTERIOR = 5.0, (0.5, 4.0)
TIMES = np.union1d(np.geomspace(1e-4, 0.3, 100), np.linspace(0, END, 201)[1:])
RATES = {("well", "ill"): 0.3, ("well", "dead"): 0.15, ("ill", "dead"): 0.4}


def no_effect(rate, x):
    return rate + 0 * x


def proportional(rate, x):
    return rate * np.exp(0.5 * x)


def additive(rate, x):
    return rate + 0.15 * x


# The effect of x, the Weibull shape of a stay in "ill", and the fit.
MODELS = {
    "aalen_johansen": (no_effect, 1, msxr.aalen_johansen),
    "cox": (proportional, 1, lambda h: msxr.cox(h, "x")),
    "aalen": (additive, 1, lambda h: msxr.aalen(h, "x")),
    "lin_ying": (additive, 1, lambda h: msxr.lin_ying(h, "x")),
    "semi-Markov": (no_effect, 2, lambda h: msxr.aalen_johansen(h, clock="reset", step=0.01)),
}


def truth(effect, shape, x):
    """(times, states) from "well", by integrating over the time of falling ill."""
    falls_ill, dies_well, dies_ill = (effect(rate, x) for rate in RATES.values())
    onset = TIMES[:, None] * np.linspace(0, 1, 1001)
    still_ill = np.exp(-dies_ill * (TIMES[:, None] - onset) ** shape)
    ill = trapezoid(falls_ill * np.exp(-(falls_ill + dies_well) * onset) * still_ill, onset)
    well = np.exp(-(falls_ill + dies_well) * TIMES)
    return np.column_stack([well, ill, 1 - well - ill])


def cohort(effect, shape, subjects, random):
    table = pd.DataFrame({"x": random.random(subjects)})
    intensities = {pair: {"rate": effect(rate, table["x"])} for pair, rate in RATES.items()}
    intensities["ill", "dead"]["shape"] = shape
    return msxr.simulate(intensities, table, until=END, censoring=0.1, clock="reset", seed=random)


def checked_times(model, fit):
    if model == "semi-Markov":  # Its curves also jump at sums of the durations.
        return TIMES
    events = fit.predict({"x": 0.6}, from_state="well", se=False)["time"].values
    events = events[events > TIMES[0]]
    return np.union1d(TIMES, np.append(events - 1e-7, events))


def covers(band, true, limits):
    """By state. Comparisons with NaN are false, so times without a band do not count."""
    lower, upper = (band[f"probability{limits}_{side}"].values for side in ("lower", "upper"))
    exists = np.isfinite(band["probability_band_lower"].values)
    return ~(((true < lower) | (true > upper)) & exists).any(axis=0)


def study(model, *, cohorts, subjects, kinds, intervals, seed=0, draws=1000):
    """The share of cohorts covered, by kind of band and interval, and by state."""
    effect, shape, fit_to = MODELS[model]
    random, on_grid = np.random.default_rng(seed), truth(effect, shape, x=0.6)
    covered = defaultdict(list)
    for number in range(cohorts):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", msxr.MsxrWarning)  # of improper early estimates
            fit = fit_to(cohort(effect, shape, subjects, random))
            times = checked_times(model, fit)
            true = np.column_stack([np.interp(times, TIMES, curve) for curve in on_grid.T])
            for between in intervals:
                for kind in kinds:
                    options = {"between": between, "kind": kind, "draws": draws, "seed": number}
                    band = fit.band({"x": 0.6}, times=times, from_state="well", **options)
                    covered[str(between), kind].append(covers(band, true, "_band"))
                covered[str(between), "pointwise"].append(covers(band, true, ""))
    shares = {key: np.mean(rows, axis=0) for key, rows in covered.items()}
    return pd.DataFrame(shares, index=fit.states).T.rename_axis(["between", "limits"])


def seconds(model, subjects):
    """The processor time of one band, at every event time."""
    effect, shape, fit_to = MODELS[model]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msxr.MsxrWarning)
        fit = fit_to(cohort(effect, shape, subjects, np.random.default_rng(0)))
        fit.band({"x": 0.6}, from_state="well", between=(0, 0.5), draws=20)  # compiles
        before = time.process_time()
        fit.band({"x": 0.6}, from_state="well")
    return time.process_time() - before


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=10)
    parser.add_argument("--subjects", type=int, default=300)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time", action="store_true", help="time one band instead")
    arguments = parser.parse_args()
    for model in arguments.models:
        if arguments.time:
            print(f"{model}: {seconds(model, arguments.subjects):.2f} s")
            continue
        table = study(
            model,
            cohorts=arguments.cohorts,
            subjects=arguments.subjects,
            kinds=("equal-precision", "hall-wellner"),
            intervals=(INTERIOR, None),
            seed=arguments.seed,
        )
        print(f"\n{model}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


if __name__ == "__main__":
    main()
