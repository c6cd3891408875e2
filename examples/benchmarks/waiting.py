"""Time and memory of the weighted waiting-time regression."""

import runpy
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import megabytes, seconds

import msxr

TIMEREG = """
suppressMessages(library(timereg))
d <- read.csv(commandArgs(TRUE)[1])
fit <- function() aalen(Surv(wait, left) ~ z, d, robust = 0, n.sim = 0)
cum <- fit()$cum
cat(min(replicate(5, system.time(for (i in 1:10) fit())[["elapsed"]])) / 10,
    format(cum[findInterval(2.5, cum[, 1]), -1], digits = 12))
"""


def fit(histories, censoring="z + from_state", draws=0):
    cap = None if censoring is None else 1000
    return msxr.waiting_time(
        histories, state="ill", formula="z", censoring=censoring, draws=draws, max_weight=cap
    )


def timereg(histories):
    """Its seconds and its B(2.5), or None if R or timereg is missing."""
    if not shutil.which("Rscript"):
        return None
    rows = histories.to_long().query("from_state == 'ill'")
    rows = rows.assign(wait=rows["stop"] - rows["start"], left=(rows["to_state"] == "dead") * 1)
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "aalen.R"), Path(folder, "waits.csv")
        script.write_text(TIMEREG)
        rows[["wait", "left", "z"]].to_csv(table)
        done = subprocess.run(["Rscript", script, table], capture_output=True, text=True)
    if done.returncode:
        return None
    elapsed, *coefficients = map(float, done.stdout.split())
    return elapsed, coefficients


def run():
    study = runpy.run_path(str(Path(__file__).parents[1] / "waiting_time_study.py"))
    small, large = (study["regression"](0.5, np.random.default_rng(0), n) for n in (2_000, 20_000))
    fit(small)  # compiles
    print("Waiting-time regression, 2,000 subjects")
    print(f"  weighted fit               {seconds(partial(fit, small)):8.4f} s")
    print(f"  with 200 bootstrap draws   {seconds(partial(fit, small, draws=200), 2):8.4f} s")
    print(f"  unweighted fit             {seconds(partial(fit, small, None)):8.4f} s")
    if peer := timereg(small):
        ours = fit(small, None).cumulative_coefficients(times=2.5).cumulative_coefficient.to_numpy()
        gap = np.abs(ours - peer[1]).max()
        if gap > 1e-6:
            raise AssertionError(f"timereg and msxr disagree by {gap:g}.")
        print(f"  timereg aalen, unweighted  {peer[0]:8.4f} s (B(2.5) differs by {gap:.0e})")
    else:
        print("  timereg is not installed")
    print(f"20,000 subjects, weighted    {seconds(partial(fit, large), 2):8.4f} s")
    for name, histories in (("2,000", small), ("20,000", large)):
        one, many = (megabytes(partial(fit, histories, draws=draws)) for draws in (0, 20))
        print(f"Peak memory, {name:>6} subjects {one:6.1f} MB; with 20 draws {many:.1f} MB")
