"""Time of semi-Markov predictions, beside the simulation that mstate offers for them."""

import shutil
import subprocess
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import msxr

PROFILE = {"age": 0.2, "treated": 1}
TIMES = np.linspace(182.5, 3650, 20)
# Each transition's Weibull scale in days, and its shape. Illness can come back.
SOJOURNS = {
    ("well", "ill"): (1500, 1.2),
    ("well", "dead"): (9000, 1.3),
    ("ill", "well"): (900, 0.8),
    ("ill", "severe"): (1100, 1.4),
    ("ill", "dead"): (5000, 1.0),
    ("severe", "care"): (800, 1.1),
    ("severe", "dead"): (1600, 0.9),
    ("care", "dead"): (700, 1.2),
}
STATES = ["well", "ill", "severe", "care", "dead"]

MSSAMPLE = """
if (!requireNamespace("mstate", quietly = TRUE)) quit(status = 3)
arguments <- commandArgs(TRUE)
hazards <- read.csv(arguments[1])
edges <- unique(hazards[c("trans", "from", "to")])
graph <- matrix(NA, 5, 5, dimnames = list(from = 1:5, to = 1:5))
graph[cbind(edges$from, edges$to)] <- edges$trans
set.seed(1)
used <- system.time(found <- mstate::mssample(
  hazards[c("time", "Haz", "trans")], graph, clock = "reset", M = as.integer(arguments[2]),
  tvec = as.numeric(arguments[-(1:2)])))
cat(used[["user.self"]] + used[["sys.self"]], t(as.matrix(found[-1])))
"""


def cohort(subjects=2000, *, daily=True, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"age": rng.normal(size=subjects), "treated": rng.integers(0, 2, subjects)}
    )
    intensities = {
        transition: {
            "rate": np.exp(table.to_numpy() @ rng.normal(0, 0.2, 2)) / scale**k,
            "shape": k,
        }
        for transition, (scale, k) in SOJOURNS.items()
    }
    until = rng.uniform(2000, 6000, subjects)
    long = msxr.simulate(intensities, table, until=until, clock="reset", seed=rng).to_long()
    if daily:
        days = np.ceil(long["stop"] - long["start"])
        long["stop"] = days.groupby(long["id"]).cumsum()
        long["start"] = long["stop"] - days
    return msxr.Histories.from_long(long, states=STATES, time_unit="days")


def milliseconds(fit, profiles=PROFILE, **options):
    """The least processor time of several calls, after one that compiles."""
    call = partial(fit.predict, profiles, times=TIMES, chunks=None, **options)
    return 1e3 * min(timeit.repeat(call, timer=time.process_time, number=1, repeat=6))


def mssample(fit, paths):
    """Its seconds and its probabilities (times, states) from "well", or None without mstate."""
    if not shutil.which("Rscript"):
        return None
    cumulative = fit.cumulative_intensity(PROFILE, se=False).cumulative_intensity
    jumps = cumulative - cumulative.shift(time=1, fill_value=0)
    # mssample fails where a state's jumps sum past one, as Cox's do when almost nobody is left.
    jumps = jumps / (-1.000001 * jumps.min("to_state")).clip(min=1)
    parts = []
    for number, (origin, destination) in enumerate(fit.transitions, 1):
        own = jumps.sel(from_state=origin, to_state=destination).to_series()
        curve = own[(own > 0) & (own.index <= TIMES[-1])].cumsum()
        ends = {"from": STATES.index(origin) + 1, "to": STATES.index(destination) + 1}
        parts.append(curve.rename("Haz").reset_index().assign(trans=number, **ends))
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "sample.R"), Path(folder, "hazards.csv")
        script.write_text(MSSAMPLE)
        pd.concat(parts).to_csv(table, index=False)
        command = ["Rscript", script, table, str(paths), *map(str, TIMES)]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    if done.returncode:
        raise RuntimeError(f"mssample failed: {done.stderr}")
    seconds, *chances = map(float, done.stdout.split())
    return seconds, np.reshape(chances, (len(TIMES), len(STATES)))


def compare(fit, paths):
    if (peer := mssample(fit, paths)) is None:
        print("  mssample skipped: R's mstate is not installed")
        return
    ours = fit.predict(PROFILE, times=TIMES, from_state="well").probability.to_numpy()
    gap = np.abs(peer[1] - ours)
    errors = (gap / np.sqrt((ours * (1 - ours) + 1 / paths) / paths)).max()
    print(f"  mssample, {paths:,} paths, one row, no errors {1e3 * peer[0]:10.0f} ms")
    print(f"    differs by at most {gap.max():.4f}, or {errors:.1f} of its Monte Carlo errors")
    if errors > 4.5:
        raise AssertionError("msxr and mssample disagree.")


def run(paths=10_000):
    histories = cohort()
    cox = partial(msxr.cox, formula="age + treated", clock="reset")
    fit = cox(histories)
    many = pd.DataFrame({"age": np.linspace(-1, 1, 50), "treated": 1})
    print("Semi-Markov: 5 states with a loop, 2,000 subjects, daily data, ten years, 20 times")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", msxr.MsxrWarning)
        daily = milliseconds(fit)
        rows = {
            "Cox, whole matrix with errors": daily,
            "  each of 50 profiles": milliseconds(fit, many) / 50,
            "  one row with errors": milliseconds(fit, from_state="well"),
            "  whole matrix, no errors": milliseconds(fit, se=False),
            "  unrounded data, default step": milliseconds(cox(cohort(daily=False))),
            "Aalen-Johansen, whole matrix with errors": milliseconds(
                msxr.aalen_johansen(histories, clock="reset"), None
            ),
        }
        for name, taken in rows.items():
            print(f"  {name:<42} {taken:10.1f} ms")
        finer, bound = milliseconds(cox(histories, step=0.1)), 10 * np.log(36_500) / np.log(3650)
        print(f"  {'Cox, ten times the lattice':<42} {finer:10.1f} ms")
        print(f"    {finer / daily:.1f} times as long; T log T allows {bound:.1f}")
        if paths:
            compare(fit, paths)
