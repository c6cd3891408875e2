"""Parametric fits and predictions, beside msxr's own Cox model and R's flexsurv.

By default the cohort is the simulated one of workload.py. For the EBMT data of R's mstate, give
it as a long table: python parametric.py ebmt4_long.csv "match + proph + year + agecl"
"""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import workload
from measuring import duration

import msxr

PROFILES, REPEATS = 2000, 5
_MISSING = 3


def processor_seconds(*calls):
    """(calls, repeats). They take turns, so that a busy machine slows them alike."""
    taken = np.zeros((len(calls), REPEATS + 1))
    for repeat in range(REPEATS + 1):
        for number, call in enumerate(calls):
            begun = time.process_time()
            call()
            taken[number, repeat] = time.process_time() - begun
    return taken[:, 1:]  # The first turn loads the kernels.


def report(name, seconds, ratios=None, of=""):
    note = ""
    if ratios is not None:
        note = f"{np.median(ratios):,.1f} ({ratios.min():,.1f} to {ratios.max():,.1f}) {of}"
    print(f"  {name:<44}{duration(np.median(seconds)):>10}  {note}", flush=True)


def flexsurv(histories, formula, distribution, profile):
    """Its seconds to fit and to predict, its log-likelihood and its answer; or None."""
    if not shutil.which("Rscript"):
        return None
    tables = {
        "rows": histories.to_long(),
        "transitions": pd.DataFrame(histories.transitions, columns=["from", "to"]),
        "states": pd.DataFrame({"state": histories.states}),
        "times": pd.DataFrame({"time": workload.TIMES}),
        "profile": profile,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder, distribution, formula]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if done.returncode == _MISSING:
        return None
    done.check_returncode()
    fitting, predicting, log_likelihood, *answer = map(float, done.stdout.split())
    return fitting, predicting, log_likelihood, np.array(answer)


def compare(histories, formula, distribution):
    cox = msxr.cox(histories, formula)
    fit = msxr.parametric(histories, formula, distribution=distribution)
    subjects = histories.to_long().drop_duplicates("id")
    profiles = subjects[list(fit.covariates)].sample(PROFILES, replace=True, random_state=0)
    profiles, first = profiles.reset_index(drop=True), histories.states[0]

    def asking(model, **options):
        return lambda: model.predict(profiles, times=workload.TIMES, chunks=None, **options)

    print(f"{distribution}: each of {PROFILES:,} profiles at {len(workload.TIMES)} times")
    for name, states in ((f"from {first}", first), ("from every state", None)):
        ours, of_cox = processor_seconds(*(asking(m, from_state=states) for m in (fit, cox)))
        report(f"with errors, {name}", ours / PROFILES, ours / of_cox, "times Cox's time")
    plain, fitting = processor_seconds(
        asking(fit, se=False),
        lambda: msxr.parametric(histories, formula, distribution=distribution),
    )
    peer = flexsurv(histories, formula, distribution, profiles[:1])
    report("without errors, from every state", plain / PROFILES)
    report("the fit", fitting)
    if peer is None:
        print("  flexsurv: not installed")
        return
    report("flexsurv's fit", peer[0], peer[0] / fitting, "times ours")
    print(f"    our log-likelihood is higher by {fit.log_likelihood - peer[2]:.3g}")
    if not len(peer[3]):
        print("  flexsurv's prediction: its solver failed")
        return
    report(
        "flexsurv's prediction, without errors", peer[1], peer[1] * PROFILES / plain, "times ours"
    )
    ours = fit.predict(profiles[:1], times=workload.TIMES, from_state=first, se=False).probability
    print(f"    answers from {first} differ by {np.abs(ours.values.ravel() - peer[3]).max():.0e}")


def run(cohort=None, formula=workload.FORMULA):
    histories = msxr.Histories.from_long(workload.cohort() if cohort is None else cohort)
    for distribution in ("weibull", "gompertz"):
        compare(histories, formula, distribution)


if __name__ == "__main__":
    warnings.simplefilter("ignore", msxr.MsxrWarning)
    run(*sys.argv[1:])
