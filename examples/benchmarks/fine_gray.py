"""Fine-Gray regression beside cmprsk's crr, and at sizes that crr cannot reach.

Run it as a script. Times are process times, and both sides include the standard errors.
"""

import shutil
import subprocess
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import beside, duration, line

import msxr

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
CRR = """
if (!requireNamespace("cmprsk", quietly = TRUE)) quit()
d <- read.csv(commandArgs(TRUE)[1])
taken <- system.time(fit <- cmprsk::crr(d$t, d$status, d[paste0("x", 1:5)]))
cat(format(c(sum(taken[1:2]), fit$coef, sqrt(diag(fit$var))), digits = 12))
"""


def cohort(subjects):
    """Two causes with untied times. About a third of the subjects are censored."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(subjects, len(COVARIATES)))
    cause = rng.exponential(np.exp(-z @ [0.4, -0.3, 0.2, 0, 0]))
    waits = np.stack([rng.uniform(0, 1.5, subjects), cause, rng.exponential(size=subjects)])
    table = pd.DataFrame(z, columns=COVARIATES)
    return table.assign(
        t=waits.min(axis=0),
        status=waits.argmin(axis=0),
        entry=waits.min(axis=0) * rng.uniform(-1, 1, subjects).clip(0),
        site=rng.integers(0, 10, subjects),
    )


def fit(table, entry=None, **options):
    """From the table on, so validation is included."""
    h = msxr.Histories.from_survival(table, entry=entry, states=["well", "relapse", "death"])
    return msxr.fine_gray(h, " + ".join(COVARIATES), to_state="relapse", **options)


def measure(name, call, repeat):
    taken = timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat)
    line(name, np.median(taken), f"({duration(min(taken))} to {duration(max(taken))})")
    return np.median(taken)


def crr(table):
    """Its seconds, and its coefficients and errors; None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.csv")
        table.to_csv(path, index=False)
        words = subprocess.check_output(["Rscript", "-e", CRR, path], text=True).split()
    return (float(words[0]), np.array(words[1:], dtype=float)) if words else None


def run(compared=10_000, large=1_000_000):
    profiles, times = cohort(10)[COVARIATES], np.linspace(0.1, 1, 10)
    fit(cohort(500)).predict(profiles, times=times)  # This loads the compiled code.

    print(f"Fine-Gray, {compared:,} subjects")
    table = cohort(compared)
    ours = measure("fit", partial(fit, table), 7)
    expected = fit(table).summary()[["coefficient", "se"]].to_numpy().T
    beside("cmprsk's crr", crr(table), ours, expected, tolerance=1e-4)

    print(f"Fine-Gray, {large:,} subjects")
    table = cohort(large)
    measure("fit", partial(fit, table), 3)
    grouped = partial(fit, table, "entry", censoring_by="site")
    measure("fit, with late entry and ten censoring groups", grouped, 3)
    # A slight change of the times keeps each call from reusing the last one's plan.
    model, shifts = fit(table), iter([0, 1e-3, 2e-3])
    measure(
        "ten profiles at ten times, with errors",
        lambda: model.predict(profiles, times=times + next(shifts), chunks=None),
        3,
    )


if __name__ == "__main__":
    run()
