"""Panel data: the fit beside that of R's msm, and its growth with the number of visits.

Times are of the processor, and cover reading the table as well as fitting it.
"""

import shutil
import subprocess
import time
import tracemalloc
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from measuring import duration

import msxr

CAV = Path(__file__).parents[2] / "tests" / "data" / "cav.csv"
HEART = {1: [2, 4], 2: [1, 3, 4], 3: [2, 4]}
# Near those of the heart-transplant data, but with fewer deaths, so that most make ten visits.
RATES = {(1, 2): 0.13, (1, 4): 0.01, (2, 1): 0.23, (2, 3): 0.3, (2, 4): 0.02, (3, 2): 0.13}
RATES[3, 4] = 0.05
EFFECT_OF_AGE, EFFECT_OF_SEX = 0.01, -0.3


def fit(table, formula):
    panel = msxr.Panel.from_long(table, id="PTNUM", time="years", transitions=HEART, exact=4)
    return msxr.parametric(panel, formula, distribution="exponential")


def timed(call):
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def msm(formula):
    """Its seconds, -2 log L, and whether it converged; None if it is not installed."""
    if shutil.which("Rscript") is None:
        return None
    script = Path(__file__).with_suffix(".R")
    done = subprocess.run(["Rscript", script, CAV, formula], capture_output=True, text=True)
    if "no package called" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(f"msm failed: {done.stderr}")
    taken, deviance, code = map(float, done.stdout.split())
    return taken, deviance, code == 0


def peer():
    formula, table = "dage + sex", pd.read_csv(CAV)
    print(f"The heart-transplant data with {formula}: 21 parameters")
    # The effect of sex on 2 -> 4 runs to minus infinity, of which msxr warns.
    with warnings.catch_warnings(action="ignore", category=msxr.MsxrWarning):
        deviance = -2 * fit(table, formula).log_likelihood
        times = [timed(lambda: fit(table, formula))[0] for _ in range(7)]
    spread = f"{duration(min(times))} to {duration(max(times))}"
    print(f"  msxr {duration(median(times))} ({spread}), -2 log L = {deviance:.4f}")
    if (theirs := msm(formula)) is None:
        print("  msm: not installed")
        return
    taken, their_deviance, converged = theirs
    state = "converged" if converged else "not converged"
    print(f"  msm  {duration(taken)}, -2 log L = {their_deviance:.4f}, {state}")
    print(f"  msm takes {taken / median(times):,.0f} times as long")
    if deviance > their_deviance + 1e-6:
        raise AssertionError("msm found the higher likelihood.")


def simulated(subjects, visits=10):
    """About yearly visits. Whoever dies before the last has a row for that instead of the rest."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {"dage": rng.normal(30, 10, subjects), "sex": rng.integers(2, size=subjects)}
    )
    ratio = np.exp(EFFECT_OF_AGE * (people["dage"] - 30) + EFFECT_OF_SEX * people["sex"]).to_numpy()
    intensities = {pair: rate * ratio for pair, rate in RATES.items()}
    stays = msxr.simulate(intensities, people, until=visits, initial=1).to_long()
    times = (np.arange(visits) + rng.uniform(-0.3, 0.3, (subjects, visits))) * (
        np.arange(visits) > 0
    )
    planned = pd.DataFrame({"id": np.repeat(stays["id"].unique(), visits), "years": times.ravel()})
    seen = pd.merge_asof(
        planned.sort_values("years"),
        stays.sort_values("start"),
        left_on="years",
        right_on="start",
        by="id",
    )
    seen = seen[seen["years"] < seen["stop"]].assign(state=lambda t: t["from_state"].astype(int))
    last_visit = times[stays["id"] - 1, -1]
    deaths = stays[(stays["to_state"] == "4") & (stays["stop"] < last_visit)]
    table = pd.concat([seen, deaths.assign(years=deaths["stop"], state=4)], ignore_index=True)
    return table[["id", "years", "state", "dage", "sex"]].rename(columns={"id": "PTNUM"})


def growth():
    print("Simulated subjects with up to ten visits each, with dage + sex: 21 parameters")
    fit(simulated(2_000), "dage")
    # With a tenth more subjects, the deaths still leave a million visits.
    for subjects in (11_000, 110_000):
        table = simulated(subjects)
        # The fit makes few Python objects, so tracing its memory hardly slows it.
        tracemalloc.start()
        taken, fitted = timed(lambda table=table: fit(table, "dage + sex"))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        effects = fitted.summary().drop("(rate)", level="term")
        truth = np.tile([EFFECT_OF_AGE, EFFECT_OF_SEX], len(RATES))
        worst = ((effects["coefficient"] - truth).abs() / effects["se"]).max(skipna=False)
        print(
            f"  {subjects:>7,} subjects, {len(table):>9,} visits: {duration(taken)}, "
            f"{peak:,.0f} MB ({1e6 * peak / len(table):,.0f} bytes a visit); "
            f"effects within {worst:.1f} standard errors of the truth",
            flush=True,
        )


def run():
    peer()
    growth()
