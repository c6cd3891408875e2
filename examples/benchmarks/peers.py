"""The peers. Each job returns (seconds, answer), or None if the peer is not installed."""

import shutil
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import seconds
from workload import COVARIATES, FORMULA, STATES, TIMES

PATIENCE = 60  # seconds that one R job may take, once it has read its data
_MISSING = 3


def r(job, histories, **tables):
    """Run a job of peers.R. The answer is None if it ran out of patience."""
    if not shutil.which("Rscript"):
        return None
    rows = histories.to_msdata() if job == "mstate" else histories.to_long()
    tables |= {
        "rows": rows,
        "transitions": pd.DataFrame(histories.transitions, columns=["from", "to"]),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), job, folder, *histories.states]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            process.stdout.readline()  # it has read its data
            try:
                process.wait(PATIENCE)
            except subprocess.TimeoutExpired:
                process.kill()
                return PATIENCE, None
        if process.returncode == _MISSING:
            return None
        if process.returncode:
            raise RuntimeError(f"The R job {job} failed.")
        taken, *answer = np.loadtxt(Path(folder, "answer.txt"))
    return taken, np.array(answer)


def pypi_predictor(histories, profiles, *, censor):
    """A call to time, and the probabilities at TIMES. ``censor`` adds censoring times."""
    if not find_spec("survival"):
        return None
    import survival

    rows = histories.to_long()
    rows["event"] = pd.Categorical(rows["to_state"].fillna("censored"), ["censored", *STATES[1:]])
    rows["istate"] = pd.Categorical(rows["from_state"], STATES)
    formula = f"Surv(start, stop, event) ~ {FORMULA}"
    fit = survival.coxph(formula, rows, id="id", istate="istate", ties="breslow", robust=False)

    def curves():
        return survival.survfit(fit, newdata=profiles, stype=1, censor=censor)

    found = curves()
    answer = found.pstate[np.searchsorted(found.time, TIMES, side="right") - 1].swapaxes(0, 1)
    return curves, answer


def pypi_predictions(histories, profiles, *, censor):
    """Seconds for each profile, and the probabilities."""
    if not (predictor := pypi_predictor(histories, profiles, censor=censor)):
        return None
    curves, answer = predictor
    return seconds(curves) / len(profiles), answer


def pypi_fits(histories):
    """One coxph for each transition, which is faster than its multi-state coxph."""
    if not find_spec("survival"):
        return None
    import survival

    rows, taken, coefficients = histories.to_long(), 0.0, []
    for origin, destination in histories.transitions:
        own = rows[rows["from_state"] == origin]
        own = own[["start", "stop", *COVARIATES]].assign(event=(own["to_state"] == destination) * 1)
        begun = time.perf_counter()
        fit = survival.coxph(f"Surv(start, stop, event) ~ {FORMULA}", own, ties="breslow")
        taken += time.perf_counter() - begun
        coefficients += list(fit.coefficients)
    return taken, np.array(coefficients)
