"""What scoring costs beside fitting, on untied histories in which every subject is different."""

import time

import numpy as np
import pandas as pd

import msxr

TIMES = [1, 2, 3, 4, 5]


def illness_with_recovery(subjects, seed):
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"x": random.uniform(-1, 1, subjects), "z": random.random(subjects)})
    intensities = {
        ("well", "ill"): lambda t: 0.2 * np.exp(0.7 * t["x"]),
        ("ill", "well"): 0.3,
        ("well", "dead"): lambda t: 0.04 * np.exp(t["z"]),
        ("ill", "dead"): lambda t: 0.15 * np.exp(0.5 * t["x"]),
    }
    return msxr.simulate(intensities, table, until=8, censoring=0.08, seed=seed)


def timed(function, *arguments, **options):
    began = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - began


def fit_and_score(training, test):
    fit, fitting = timed(msxr.cox, training, "x + z")
    _, scoring = timed(fit.score, test, times=TIMES)
    return fitting, scoring


def run():
    fit = msxr.cox(illness_with_recovery(50_000, 0), "x + z")
    small = illness_with_recovery(2_000, 3)
    exact, pooled = (fit.score(small, times=TIMES, tolerance=t) for t in (None, 1e-4))
    print("Scores of a Cox model for three states at five times, with errors")
    for name in ("brier", "auc"):
        change = abs(exact[name] - pooled[name]).max().item()
        print(f"  tolerance=1e-4 moves {name} by at most {change:.1e}")
    for subjects in (10_000, 100_000):
        training, test = (illness_with_recovery(subjects, seed) for seed in (1, 2))
        fitting, scoring = np.transpose([fit_and_score(training, test) for _ in range(3)])
        least, median, most = np.quantile(scoring / fitting, [0, 0.5, 1])
        print(
            f"  {subjects:>7,} subjects: {np.median(scoring):.2f} s, "
            f"{median:.1f} ({least:.1f} to {most:.1f}) times the fit"
        )


if __name__ == "__main__":
    run()
