"""Bulk prediction through the public interface, for each profile, beside the peers."""

from functools import partial

import dask
import numpy as np
import pandas as pd
import peers
from ceiling import engine_alone
from measuring import Timing, beside, line, seconds
from workload import COVARIATES, FORMULA, STATES, TIMES, main_cohort, profiles

import msxr

ONE_ROW = {"times": TIMES, "from_state": "Tx"}
ROUNDS = 25


def each(fit, table, repeat=5, **options):
    """Seconds for each profile, with the result in memory."""
    fit.predict(table[:2], **options)
    return seconds(lambda: fit.predict(table, **options).compute(), repeat) / len(table)


def on_one_thread(measure):
    with dask.config.set(num_workers=1):
        return measure()


def default_call(fit, histories, few, expected):
    """The peer and msxr take turns in every round, so that a busy machine slows them alike."""
    if not (predictor := peers.pypi_predictor(histories, few, censor=False)):
        print("  PyPI survival: not installed")
        return
    curves, answer = predictor
    jobs = {
        f"Cox, {count:,} profiles, 20 times, with errors": (profiles(count), ONE_ROW)
        for count in (2_000, 5_000, 20_000, 100_000)
    }
    every_time = {"from_state": "Tx", "se": False}
    jobs["Cox, 20,000 profiles, every event time, no errors"] = profiles(20_000), every_time
    alone, engine = "The engine alone, 2,000 profiles", engine_alone(fit, profiles(2_000))
    theirs, ours = [], {name: [] for name in [*jobs, alone]}
    for _ in range(ROUNDS):
        theirs.append(seconds(curves, 1) / len(few))
        ours[alone].append(seconds(engine, 1) / 2_000)
        for name, (table, options) in jobs.items():
            ours[name].append(each(fit, table, 1, **options))
    print("  In turns with PyPI survival, which gives every event time and no errors")
    for name, taken in ours.items():
        ratios = np.divide(theirs, taken)
        spread = f"({ratios.min():.1f} to {ratios.max():.1f})"
        line(name, Timing(taken), f"{np.median(ratios):.1f} times as fast {spread}")
    beside("PyPI survival", (Timing(theirs), answer), Timing(next(iter(ours.values()))), expected)


def cox(fit, histories):
    few, times = profiles(1000), pd.DataFrame({"time": TIMES})
    expected = fit.predict(few, se=False, chunks=None, **ONE_ROW).probability.values
    default_call(fit, histories, few, expected)

    ours = each(fit, profiles(100_000), **ONE_ROW)
    line("Cox, one starting state, 20 times, with errors", ours)
    found = peers.pypi_predictions(histories, few, censor=True)
    beside("PyPI survival as by default, with censoring times", found, ours, expected)
    found = peers.r("cox_predictions", histories, profiles=few[:100], times=times)
    beside("R survival, every time, no errors", found, ours, expected[:100])
    serial = on_one_thread(partial(each, fit, profiles(50_000), **ONE_ROW))
    line("  msxr on one thread", serial, f"all threads give {serial / ours:.2f} times that speed")

    whole = each(fit, profiles(1500), 3)
    line("Cox, whole matrix, every event time, with errors", whole)
    beside(
        "mstate", peers.r("mstate", histories, profiles=few[:3], times=times), whole, expected[:3]
    )
    return ours


def additive(histories, cox_seconds):
    varying, constant = " + ".join(COVARIATES[:3]), " + ".join(COVARIATES[3:])
    for name, fit, count in [
        ("Aalen", msxr.aalen(histories, FORMULA), 100_000),
        ("Lin-Ying", msxr.lin_ying(histories, FORMULA), 5000),
        (
            "McKeague-Sasieni",
            msxr.mckeague_sasieni(histories, varying=varying, constant=constant),
            5000,
        ),
    ]:
        taken = each(fit, profiles(count), 3, **ONE_ROW)
        line(f"{name}, as the first job", taken, f"{taken / cox_seconds:.1f} times Cox")


def small_jobs(fit):
    one = profiles(1).iloc[0].to_dict()
    line("One profile, 20 times, with errors", seconds(lambda: fit.predict(one, **ONE_ROW), 50))
    shifted = (TIMES + shift for shift in range(1, 51))
    taken = seconds(lambda: fit.predict(one, times=next(shifted), from_state="Tx"), 50)
    line("  at new times for each call", taken)
    axis = np.linspace(-2, 2, 791)
    grid = msxr.grid(**{name: [0, 1] if i % 3 else axis for i, name in enumerate(COVARIATES)})
    line(
        "Declaring a result for ten million profiles", seconds(lambda: fit.predict(grid, **ONE_ROW))
    )
    lazy, rng = fit.predict(grid, **ONE_ROW), np.random.default_rng(0)
    taken = [
        seconds(lazy.isel({name: rng.integers(lazy.sizes[name]) for name in COVARIATES}).compute, 1)
        for _ in range(21)
    ]
    line("  computing one slice of it (median)", np.median(taken))
    population = profiles(2000)
    fit.standardize(population, **ONE_ROW), fit.band(one, from_state="Tx")  # compile them
    taken = seconds(lambda: fit.standardize(population, **ONE_ROW), 3)
    line("Standardising over 2,000 subjects, 20 times, with errors", taken)
    starts = np.linspace(0, 1000, 200)
    taken = seconds(lambda: fit.predict(one, times=2000, start=starts, from_state="Tx"))
    line("One horizon from 200 starts, with errors", taken)
    taken = seconds(lambda: fit.band(one, from_state="Tx", between=(30, 2000)), 3)
    line("A band from 1,000 draws, at every event time", taken)


def run():
    histories = msxr.Histories.from_long(main_cohort(), states=STATES)
    fit = msxr.cox(histories, FORMULA)
    times = fit.predict(profiles(1), se=False).sizes["time"]
    print(f"Prediction, for each profile: {len(fit.summary())} coefficients, {times} event times")
    additive(histories, cox(fit, histories))
    small_jobs(fit)
